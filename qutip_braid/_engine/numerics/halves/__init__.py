"""The product on a sum of matrices X[left state, right state], with no stored block."""
