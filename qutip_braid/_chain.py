"""A chain of sites, and the checks that functions make on one."""

from typing import Any

import numpy as np

from . import _checks, _limits
from ._kernels.arrays import Array
from ._models.base import Model, require_model
from ._models.braid import BraidModel, table_of, without_rounding
from ._storage import Value

ANY_LENGTH = (
    "For a BraidModel, ProductQuench, ground_energy, energy_levels, multiplet_counts "
    "and log_partition_function need no state vector."
)


class Chain(Value, kind="Chain"):
    """A model on a ring or an open chain of sites. Making one costs nothing.

    Parameters
    ----------
    model : any model
    length : int
        The number of sites r, 1 or more.
    boundary : {"periodic", "open"}, default "periodic"
        A ring has the bond (r-1, 0) too: a ring of two has both (0, 1) and (1, 0),
        and a ring of one has the bond from its site to itself.

    Attributes
    ----------
    model, length, boundary

    Examples
    --------
    >>> qb.Chain(qb.YangModel(2), 10, "open")
    Chain(YangModel(2), 10, 'open')
    """

    model: Model
    length: int
    boundary: str

    def __init__(self, model: Model, length: int, boundary: str = "periodic") -> None:
        if not isinstance(boundary, str) or boundary not in ("periodic", "open"):
            raise ValueError(
                'boundary must be "periodic" or "open", '
                f"got {_checks.describe(boundary)}."
            )
        self._set(
            model=require_model(model),
            length=_checks.integer(length, "length", 1),
            boundary=str(boundary),
        )

    def _arguments(self) -> tuple[Any, ...]:
        return self.model, self.length, self.boundary


def require_chain(chain: Any) -> Chain:
    """Return `chain`, if it is one."""
    if not isinstance(chain, Chain):
        raise TypeError(
            f"chain must be a Chain(model, length), got {_checks.describe(chain)}."
        )
    return chain


def is_ring(chain: Chain) -> bool:
    """Return whether the chain is periodic."""
    return require_chain(chain).boundary == "periodic"


def require_ring(chain: Chain, what: str) -> None:
    """Refuse an open chain."""
    if not is_ring(chain):
        raise ValueError(
            f'{what} needs a ring, but the chain is open. Use boundary="periodic".'
        )


def bond_table(model: Model, what: str, instead: str) -> Array:
    """Return the bond table of a BraidModel; for others, name the general route."""
    if not isinstance(require_model(model), BraidModel):
        raise TypeError(
            f"{what} exists only for a BraidModel, whose R̂ is diagonal in a product "
            f"basis. For a {type(model).__name__}, {instead}."
        )
    assert isinstance(model, BraidModel)
    return table_of(model)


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


def dimension(chain: Chain, what: str) -> int:
    """Return N^r, if QuTiP can hold `what` at that dimension."""
    N = require_chain(chain).model.N
    return _limits.require_dimension(N, chain.length, what, ANY_LENGTH)
