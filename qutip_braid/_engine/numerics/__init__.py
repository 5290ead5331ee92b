"""Linear algebra, linear maps and sweeps, with no QuTiP."""
