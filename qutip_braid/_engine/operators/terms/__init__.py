"""Sums of few-site operators, and the power series that give their terms."""
