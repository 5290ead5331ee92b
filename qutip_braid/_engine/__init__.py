"""What every study stands on: sites, terms, forms, symmetry, subspaces and solvers."""
