"""Time evolution: under the Hamiltonian, under circuits, and after a quench."""
