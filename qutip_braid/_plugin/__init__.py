"""What QuTiP calls that needs a solver: our Qobj, eigenvalues and the integrator."""
