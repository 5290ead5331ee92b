"""Eigensolvers, propagators and probes, for a matrix or a product with one."""
