"""What follows from a bond alone: its solvability, its R̂ and its local charges."""
