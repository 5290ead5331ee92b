"""Measures of entanglement, for states and for gates."""
