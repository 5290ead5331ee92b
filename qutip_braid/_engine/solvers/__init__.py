"""The choice of solver for a subspace, by one table of costs."""
