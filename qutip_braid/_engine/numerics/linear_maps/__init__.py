"""An operator as solvers need it: a product with rows, bounds, and a matrix."""
