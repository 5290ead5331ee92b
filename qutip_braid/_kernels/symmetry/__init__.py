"""The blocks into which a symmetry splits an operator."""
