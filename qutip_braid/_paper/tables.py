"""The table of a chain's bonds, and the operators that follow from it."""

import numpy as np

from .._engine.base import checks
from .._engine.base.arrays import Array
from .._yang_baxter.chains import Chain, is_ring
from .._yang_baxter.models.base import Model, shortcuts_of
from .form import advised
from .frame import algebra
from .frame.diagonals import Constant, Diagonal


def without_rounding(table: Array) -> Array | None:
    """Return the real part of a table that is real up to rounding, or else None."""
    real = np.abs(table.imag).max() <= 1e-15 * np.abs(table).max()
    return table.real if real else None


def bond_table(model: Model, what: str, instead: str) -> Array:
    """Return the bond table of a BraidModel; for others, name the general route."""
    if (table := shortcuts_of(model).bond_table) is None:
        raise TypeError(
            f"{what} exists only for a BraidModel, whose R̂ is diagonal in a product "
            f"basis. For a {type(model).__name__}, {instead}."
        )
    return table


def real_bond_table(model: Model, what: str, instead: str) -> Array:
    """Return the bond table of a BraidModel whose Hamiltonian is Hermitian."""
    table = without_rounding(bond_table(model, what, instead))
    if table is None:
        raise ValueError(
            f"{what} needs a Hermitian Hamiltonian, but the model's parameters are not "
            "real. Imaginary parameters are for gates: see braid_gate and brickwork."
        )
    return table


def on_bonds(chain: Chain, table: Array) -> Array:
    """Return `table` for each of r bonds; the last is zero on an open chain."""
    tables = np.array([table] * chain.length)
    tables[-1] *= is_ring(chain)
    return tables


@advised
def bond_diagonal(chain: Chain, table: Array) -> Diagonal:
    """Return the sum of `table` over the chain's bonds, in the frame."""
    return algebra.bond_sum(on_bonds(chain, table))


@advised
def transfer_weights(chain: Chain, table: Array, theta: complex) -> Diagonal:
    """Return exp(θH*), where H* is the mirror image of H and T = exp(θH*) S."""
    energies = bond_diagonal(chain, table.T)
    factor = Constant(len(table), chain.length, checks.number(theta, "theta"))
    return algebra.exp(algebra.multiply(energies, factor))
