"""A sequence of gates, packed into as few sweeps over the vector as will hold it."""

from collections.abc import Sequence

import numpy as np

from ...base import kernels
from ...base.arrays import Array, Product, empty
from ...base.sites import Sites
from .tiles import Sweep, most_rows, tile_sizes

# A dense matrix, and the sites that its factors act on.
Gate = tuple[Sequence[int], Array]

# The rows of a tile. Two tiles must stay in the L2 cache.
ROWS = 729
_LARGEST_FUSED = 64
# Writing a row and reading it back costs as much as this many entries.
_STAGE_COST = 3


def _by_site(gates: Sequence[Gate]) -> list[Gate]:
    """Reorder `gates` to start from the last site, but keep each site's order."""
    latest: dict[int, int] = {}
    before = []
    for number, (sites, _) in enumerate(gates):
        before.append([latest[site] for site in sites if site in latest])
        latest.update(dict.fromkeys(sites, number))
    order: dict[int, Gate] = {}

    waiting = sorted(range(len(gates)), key=lambda n: (max(gates[n][0]), -n))
    while waiting:
        if earlier := [n for n in before[waiting[-1]] if n not in order]:
            waiting += earlier[::-1]
        else:
            number = waiting.pop()
            order.setdefault(number, gates[number])
    return list(order.values())


def _packed(dims: Sites, gates: list[Gate], rows: int) -> list[list[Gate]]:
    groups = []
    while gates:
        window: set[int] = set()
        blocked: set[int] = set()
        taken: list[Gate] = []
        left = []
        for gate in gates:
            sites = set(gate[0])
            if not taken or (
                not sites & blocked and dims.count(window | sites) <= rows
            ):
                window |= sites
                taken.append(gate)
            else:
                blocked |= sites
                left.append(gate)
        groups.append(taken)
        gates = left
    return groups


def gate_on(dims: Sites, union: list[int], gate: Gate, matrix: Array) -> Array:
    """Return gate · matrix, for a matrix on the sites `union`."""
    axes = [union.index(site) for site in gate[0]]
    axes += [axis for axis in range(len(union) + 1) if axis not in axes]
    legs = matrix.reshape(*dims.part(union).sizes, -1).transpose(axes)
    product = (gate[1] @ legs.reshape(len(gate[1]), -1)).reshape(legs.shape)
    back = sorted(range(len(axes)), key=axes.__getitem__)
    return product.transpose(back).reshape(matrix.shape)


def _cost(matrix: Array, sparse: bool) -> float:
    """Return the work for each amplitude, in real entries."""
    if sparse:
        entries = np.count_nonzero(matrix.real) + np.count_nonzero(matrix.imag)
        return entries / len(matrix) + _STAGE_COST
    return len(matrix) * (1 + bool(np.count_nonzero(matrix.imag))) + 4 * _STAGE_COST


def _fused(dims: Sites, gates: list[Gate], sparse: bool) -> list[Gate]:
    stages = gates[:1]
    for gate in gates[1:]:
        union = sorted({*stages[-1][0], *gate[0]})
        scattered = not sparse and union[-1] - union[0] >= len(union)
        if dims.count(union) <= _LARGEST_FUSED and not scattered:
            first = gate_on(dims, union, stages[-1], np.eye(dims.count(union)))
            both = gate_on(dims, union, gate, first)
            apart = _cost(stages[-1][1], sparse) + _cost(gate[1], sparse)
            if _cost(both, sparse) <= apart:
                stages[-1] = union, both
                continue
        stages.append(gate)
    return stages


class Circuit:
    """Gates on the sites `dims`, the first of which acts first."""

    def __init__(self, dims: Sites, gates: Sequence[Gate]) -> None:
        self._dims, gates = dims, gates or [([0], np.eye(dims.sizes[0]))]
        # Packing is quadratic in the gates, so a deep circuit goes in parts.
        step = 4 * dims.length
        self._runs = [_by_site(gates[k : k + step]) for k in range(0, len(gates), step)]
        self._plans: dict[tuple[int, bool], list[Sweep]] = {}

    def _plan(self, size: int) -> list[Sweep]:
        dims = self._dims
        key = most, sparse = most_rows(size, ROWS), bool(kernels.compiled(size))
        if key not in self._plans:
            limits = tile_sizes(dims, most)
            self._plans[key] = [
                Sweep(dims, _fused(dims, group, sparse))
                for run in self._runs
                for group in min((_packed(dims, run, rows) for rows in limits), key=len)
            ]
        return self._plans[key]

    def apply(self, x: Array, out: Array | None = None) -> Array:
        """Apply the gates to each row of `x`. `out` may be `x` itself."""
        out = empty(*x.shape) if out is None else out
        for sweep in self._plan(x.size):
            sweep(x, out)
            x = out
        return out


def on_every_site(matrix: Array, length: int) -> Product:
    """Return the function that applies matrix ⊗ ... ⊗ matrix to rows."""
    return Circuit(
        Sites.equal(len(matrix), length), [([k], matrix) for k in range(length)]
    ).apply


def in_basis(apply: Product, basis: Array, length: int) -> Product:
    """Return the product `apply`, in the one-site basis of the columns of `basis`."""
    there, back = (on_every_site(u, length) for u in (basis, basis.conj().T))
    return lambda x: back(apply(there(x)))
