"""A chain of sites, and the checks that functions make on one."""

from typing import Any

from .._engine.base import checks, limits
from .._engine.base.storage import Value
from .models.base import Model, require_model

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
                f"got {checks.describe(boundary)}."
            )
        self._set(
            model=require_model(model),
            length=checks.integer(length, "length", 1),
            boundary=str(boundary),
        )

    def _arguments(self) -> tuple[Any, ...]:
        return self.model, self.length, self.boundary


def require_chain(chain: Any) -> Chain:
    """Return `chain`, if it is one."""
    if not isinstance(chain, Chain):
        raise TypeError(
            f"chain must be a Chain(model, length), got {checks.describe(chain)}."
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


def dimension(chain: Chain, what: str) -> int:
    """Return N^r, if QuTiP can hold `what` at that dimension."""
    N = require_chain(chain).model.N
    return limits.require_dimension(N, chain.length, what, ANY_LENGTH)
