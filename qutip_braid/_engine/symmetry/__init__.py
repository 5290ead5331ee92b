"""Finding the symmetries of an operator, and the blocks into which they split it."""
