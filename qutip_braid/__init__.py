"""Multiparameter braid matrices, transfer matrices and spin chains for QuTiP.

Equation numbers refer to the preprint (CPHT-RR039.06.08) of B. Abdesselam and
A. Chakrabarti, Adv. Math. Phys. 2012, 193190, doi:10.1155/2012/193190. Examples
assume ``import numpy as np, qutip, qutip_braid as qb``.
"""

from . import _family
from ._chain import Chain
from ._dynamics.circuits import brickwork, floquet_operator
from ._dynamics.evolution import evolve
from ._dynamics.quench import ProductQuench
from ._dynamics.steady import steady_state
from ._entanglement.entropies import (
    entanglement_entropy,
    mutual_information,
    schmidt_values,
)
from ._entanglement.gate_measures import (
    entangling_power,
    is_dual_unitary,
    makhlin_invariants,
    operator_entanglement,
)
from ._entanglement.monotones import (
    concurrence,
    entanglement_of_formation,
    meyer_wallach,
    negativity,
    three_tangle,
)
from ._gates import braid_gate, braid_word, dual_unitary_gate
from ._limits import settings
from ._models.bonds import reshetikhin_residual
from ._models.braid import BraidModel
from ._models.custom import CustomModel
from ._models.eight_vertex import EightVertexModel
from ._models.local_charges import local_charges
from ._models.perk_schultz import PerkSchultzModel
from ._models.standard import S03Model, SixVertexModel, YangModel
from ._models.two_site import braid_residual, potential, resolvent
from ._operators.any_sites import local_sum
from ._operators.charges import charge
from ._operators.local import bond_charge, hamiltonian, propagator, site_sum
from ._operators.transfer import monodromy, shift, transfer_matrix
from ._plotting.braids import plot_braid
from ._plotting.entanglement import plot_entanglement, plot_entangling_power
from ._plotting.response import plot_spectral_function
from ._plotting.spectra import plot_sector_spectrum, plot_transfer_spectrum
from ._plotting.statistics import plot_gap_ratios
from ._sectors.listing import sector_of, sectors
from ._sectors.momentum import (
    sector_basis,
    sector_block,
    sector_eigenenergies,
    sector_eigenstates,
)
from ._sectors.statistics import gap_ratios
from ._sectors.symmetries import symmetries
from ._spectra.counting import energy_levels, multiplet_counts
from ._spectra.energies import energies
from ._spectra.multiplets import eigenstate, multiplets
from ._spectra.response import correlation, spectral_function
from ._spectra.table import multiplet_table
from ._spectra.temperature import thermodynamics
from ._spectra.thermal import ThermalState
from ._spectra.thermodynamics import (
    ground_energy,
    log_partition_function,
    log_torus_partition_function,
    vertex_free_energy,
)
from ._spectra.transfer import transfer_eigenvalues

# Stored files name this function, so it stays here for good.
from ._storage import _restore as _restore

__version__ = _family.VERSION

__all__ = [
    "BraidModel",
    "Chain",
    "CustomModel",
    "EightVertexModel",
    "PerkSchultzModel",
    "ProductQuench",
    "S03Model",
    "SixVertexModel",
    "ThermalState",
    "YangModel",
    "bond_charge",
    "braid_gate",
    "braid_residual",
    "braid_word",
    "brickwork",
    "charge",
    "concurrence",
    "correlation",
    "dual_unitary_gate",
    "eigenstate",
    "energies",
    "energy_levels",
    "entanglement_entropy",
    "entanglement_of_formation",
    "entangling_power",
    "evolve",
    "floquet_operator",
    "gap_ratios",
    "ground_energy",
    "hamiltonian",
    "is_dual_unitary",
    "local_charges",
    "local_sum",
    "log_partition_function",
    "log_torus_partition_function",
    "makhlin_invariants",
    "meyer_wallach",
    "monodromy",
    "multiplet_counts",
    "multiplet_table",
    "multiplets",
    "mutual_information",
    "negativity",
    "operator_entanglement",
    "plot_braid",
    "plot_entanglement",
    "plot_entangling_power",
    "plot_gap_ratios",
    "plot_sector_spectrum",
    "plot_spectral_function",
    "plot_transfer_spectrum",
    "potential",
    "propagator",
    "reshetikhin_residual",
    "resolvent",
    "schmidt_values",
    "sector_basis",
    "sector_block",
    "sector_eigenenergies",
    "sector_eigenstates",
    "sector_of",
    "sectors",
    "settings",
    "shift",
    "site_sum",
    "spectral_function",
    "steady_state",
    "symmetries",
    "thermodynamics",
    "three_tangle",
    "transfer_eigenvalues",
    "transfer_matrix",
    "vertex_free_energy",
]
