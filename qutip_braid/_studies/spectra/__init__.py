"""Eigenvalues, symmetries, sectors and level statistics."""
