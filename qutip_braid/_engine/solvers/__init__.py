"""Eigenvalue problems, stepping in time, and running such jobs in parallel."""
