"""What a run must keep: the norm or the trace of its states, and a constant energy."""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, empty
from ...base.threads import mapped
from ...numerics.linear_maps.base import Step
from ...numerics.sweeps.sums import safe_norm

_PIECE = 2**16


class Trace(NamedTuple):
    """The trace of a density matrix held as a row: its places there, and weights."""

    places: Array
    weights: Array

    @classmethod
    def of_bra(cls, identity: Array) -> "Trace":
        """Return the overlap with the identity, which is given as a row."""
        places = np.flatnonzero(identity)
        return cls(places, identity.take(places).conj())

    def __call__(self, row: Array) -> complex:
        return complex(row.take(self.places).dot(self.weights))


def energy_change(product: Step, before: Array, after: Array, norm: float) -> float:
    """Return how much the mean of a Hermitian operator differs between two states.

    That is Re <after - before|H|after + before>, which takes one product.
    """
    total, image = empty(*before.shape), empty(*before.shape)
    a, b, flat = before.ravel(), after.ravel(), total.ravel()
    pieces = [slice(k, k + _PIECE) for k in range(0, len(flat), _PIECE)]
    scale = 1.0 if 1e-100 < norm < 1e100 else 1 / norm

    def overlap(part: slice) -> float:
        change = (b[part] - a[part]).view(float)
        return np.einsum("i,i->", change, image.ravel()[part].view(float))

    mapped(lambda part: np.add(a[part], b[part], out=flat[part]), pieces)
    if scale != 1:
        total *= scale
    product(total.T, image.T, 0)
    return abs(math.fsum(mapped(overlap, pieces))) / norm / (norm * scale)


class Start:
    """The first state of a run, from which the later ones may not drift."""

    def __init__(self, rows: Array, trace: Trace | None, norm: float = 0) -> None:
        self.rows, self.norm = rows, norm or safe_norm(rows)
        self._trace, self._own = trace, trace(rows) if trace else self.norm
        self._size = max(self.norm, abs(self._own)) or 1
        #: The name of what is watched.
        self.what = "trace" if trace else "norm"

    def drift(self, rows: Array, norm: float) -> float:
        """Return the relative change of the trace, or else of the `norm`."""
        now = self._trace(rows) if self._trace else norm
        return abs(now - self._own) / self._size
