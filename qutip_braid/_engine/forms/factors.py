"""A product that is held as its factors: the gates of a circuit."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qutip.core.data import Data

from .. import checks
from ..arrays import Array
from ..caching import cached_property
from ..sites import Sites
from ..sweeps.circuit import Circuit, Gate
from .base import Form
from .layers import Layers

# A power of a circuit stays one up to this many gates.
_MOST_GATES = 20_000


class Factors(Layers):
    """A number times some gates, the first of which acts first."""

    def __init__(self, dims: Sites, gates: Sequence[Gate], factor: complex = 1) -> None:
        self.dims, self.gates, self.factor = dims, list(gates), factor
        self.shape, self.entries = (dims.size,) * 2, float(dims.size) ** 2

    @classmethod
    def from_plain(cls, N: Any, length: int, gates: Any, factor: complex) -> "Factors":
        """Rebuild a product from its stored form."""
        return cls(Sites.from_plain(N, length), gates, factor)

    def _with(self, gates: Sequence[Gate], factor: complex) -> "Factors":
        return Factors(self.dims, gates, checks.number(factor, "The factor"))

    def _each(self, function: Callable[[Array], Any]) -> list[Any]:
        """Return the gates with a function of each matrix, which many may share."""
        distinct = {id(U): U for _, U in self.gates}
        images = {key: function(U) for key, U in distinct.items()}
        return [(sites, images[id(U)]) for sites, U in self.gates]

    @cached_property
    def magnitude(self) -> float:
        norms = self._each(lambda U: float(np.linalg.norm(U, 2)))
        return abs(self.factor) * math.prod(norm for _, norm in norms)

    @cached_property
    def _circuit(self) -> Circuit:
        (sites, first), *others = self.gates or [([0], np.eye(self.dims.sizes[0]))]
        return Circuit(self.dims, [(sites, self.factor * first), *others])

    @property
    def is_square(self) -> bool:
        """Whether it is one gate on every bond of a ring, so a shifted layer twice."""
        same = all(np.array_equal(gate, self.gates[0][1]) for _, gate in self.gates)
        return same and len(self.gates) == self.dims.length > 2

    def stored(self) -> tuple[Any, ...]:
        return "gate data", *self.dims.plain(), self.gates, self.factor

    def scaled(self, factor: complex) -> Form:
        return self._with(self.gates, self.factor * factor)

    def conj(self) -> Form:
        return self._with(self._each(np.conj), self.factor.conjugate())

    def transpose(self) -> Form:
        return self._with(self._each(np.transpose)[::-1], self.factor)

    def apply(self, rows: Array) -> Array:
        return self._circuit.apply(rows)

    def times(self, other: Form) -> Form | None:
        if not isinstance(other, Factors) or other.dims != self.dims:
            return None
        gates = other.gates + self.gates
        short = len(gates) <= _MOST_GATES and not self.is_modest
        return self._with(gates, self.factor * other.factor) if short else None

    def power(self, exponent: int) -> Form:
        if self.is_modest or exponent * len(self.gates) > _MOST_GATES:
            return super().power(exponent)
        return self._with(self.gates * exponent, self.factor**exponent)

    def inverse(self) -> Form | Data:
        if not self.factor:
            return super().inverse()
        return self._with(self._each(np.linalg.inv)[::-1], 1 / self.factor)
