"""Numerical kernels on NumPy arrays and SciPy matrices. Nothing here uses QuTiP."""
