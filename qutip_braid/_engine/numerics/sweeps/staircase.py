"""A transfer matrix on vectors: two-site gates that hand an auxiliary site along."""

import functools
from collections.abc import Iterable

import numpy as np

from ...base.arrays import Array, Product, empty
from ...base.caching import cached_property
from ...base.sites import Sites
from ...base.threads import in_pieces
from .circuit import Circuit

_PIECE = 2**15


def _traced(
    circuit: Circuit, N: int, levels: Iterable[int], returns: bool, x: Array
) -> Array:
    """Apply a circuit with one more site to rows, and sum over that site's `levels`.

    The site comes in after the last one. If `returns`, it leaves there too, and
    otherwise before the first.
    """
    (count, size), flat = x.shape, x.ravel()
    wide, out = empty(count, N * size), np.zeros(x.shape, dtype=complex)
    entering, leaving = wide.reshape(-1, N), wide.reshape(count, N, size)
    leaving = wide.reshape(count, size, N).swapaxes(1, 2) if returns else leaving

    def enter(level: int, part: slice) -> None:
        entering[part] = 0
        entering[part, level] = flat[part]

    def leave(level: int, part: slice) -> None:
        out[:, part] += leaving[:, level, part]

    for level in levels:
        in_pieces(functools.partial(enter, level), len(flat), _PIECE)
        circuit.apply(wide, wide)
        in_pieces(functools.partial(leave, level), size, max(_PIECE // count, 1))
    return out


class Staircase:
    """The trace over a of the product of one R̂ for each site, as in (2.12).

    ``braids[k]`` has the legs [site out, a out, a in, site in].
    """

    def __init__(self, braids: Array) -> None:
        self.length, self.N = len(braids), round(braids.shape[-1] ** 0.5)
        self.braids = braids
        self.legs = braids.reshape(self.length, *[self.N] * 4)

    def transpose(self) -> "Staircase":
        return Staircase(self.legs.swapaxes(1, 4).reshape(self.braids.shape))

    def contract(self, weights: Array) -> complex:
        """Return the sum of all entries, each times Π_k weights[k, row_k, column_k]."""
        sites = np.einsum("kiabj,kij->kab", self.legs, weights)
        return complex(np.trace(functools.reduce(np.matmul, sites)))

    @cached_property
    def gates(self) -> Array:
        """For each site, the matrix that takes the auxiliary one past it."""
        return self.legs.transpose(0, 2, 1, 4, 3).reshape(self.braids.shape)

    @cached_property
    def _circuit(self) -> Circuit:
        # The auxiliary site comes in after the last site, and leaves before the first.
        steps = [([k, k + 1], self.gates[k]) for k in reversed(range(self.length))]
        return Circuit(Sites.equal(self.N, self.length + 1), steps)

    def apply(self, x: Array) -> Array:
        """Return the product with each row of `x`. Each takes N + 1 vectors."""
        # Of a block of the monodromy, only one level leaves.
        levels = np.flatnonzero(self.legs[0].any(axis=(0, 2, 3))).tolist()
        return _traced(self._circuit, self.N, levels, False, x)


def double_row(length: int, braid: Array, K: Array, dual: Array) -> Product:
    """Return the product with Tr K⁺ R̂ … R̂ K R̂ … R̂, over a site after the last."""
    bonds = [([k, k + 1], braid) for k in range(length)]
    gates = [*bonds[::-1], ([0], K), *bonds, ([length], dual)]
    circuit = Circuit(Sites.equal(len(K), length + 1), gates)
    return functools.partial(_traced, circuit, len(K), range(len(K)), True)
