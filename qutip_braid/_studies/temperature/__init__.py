"""Thermodynamics, correlations and spectral functions."""
