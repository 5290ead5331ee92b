"""Sweep a field across the Ising transition, with the sectors spread over MPI ranks.

    mpiexec -n 3 python -m mpi4py.futures examples/mpi_sweep.py

Rank 0 runs this script, and the other ranks diagonalise the momentum blocks.
"""

import numpy as np
import qutip
from mpi4py import MPI

import qutip_braid as qb


def main():
    workers = max(MPI.COMM_WORLD.Get_size() - 1, 1)
    chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 12)
    H, field = qb.hamiltonian(chain), qb.site_sum(chain, qutip.sigmaz())
    modes = np.pi * np.arange(1, 2 * chain.length, 2) / chain.length
    print(f"{workers} workers\nfield  ground energy  free fermions       gap")
    for h in np.linspace(0.25, 1.75, 7):
        options = {"map": "mpi", "num_cpus": workers}
        spectra = qb.sector_eigenenergies(H + h * field, eigvals=2, options=options)
        ground, excited = np.sort(np.concatenate(list(spectra.values())))[:2]
        exact = -np.abs(h - np.exp(1j * modes)).sum()
        print(f"{h:5.2f}  {ground:13.9f}  {exact:13.9f}  {excited - ground:8.6f}")


# The workers import this file too.
if __name__ == "__main__":
    main()
