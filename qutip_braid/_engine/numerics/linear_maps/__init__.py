"""An operator as solvers need it: a product with columns, bounds, and a matrix."""
