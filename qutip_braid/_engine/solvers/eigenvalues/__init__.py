"""Eigenvalue problems: of one subspace, and of a whole system."""
