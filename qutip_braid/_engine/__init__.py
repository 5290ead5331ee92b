"""What every study stands on: base, numerics, operators, sectors and solvers."""
