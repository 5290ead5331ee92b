"""The state of a few sites of the paper's chain, with jumps on every site.

The bonds spread an observable to its neighbours only as a factor that is diagonal in
the frame. If the jumps keep such factors diagonal, it spreads no further. So the sites
obey a closed equation with their neighbours, of which only the probabilities count.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._engine.base import limits
from .._engine.base.arrays import Array
from .._engine.base.sites import Sites
from .._engine.base.tolerances import ROUNDING, dominant_constant
from .._engine.operators.forms.local import Local
from .._engine.operators.qutip_data.progress import Progress
from .._engine.operators.system import System
from .._engine.operators.terms.operator import LocalSum
from .._engine.solvers.stepping.evolution import Evolution
from .cells import ProductState
from .couplings import Couplings
from .frame.basis import in_frame

_INSTEAD = "Use fewer sites, or sites that are at least three apart."


def _of_jump(jump: Array) -> tuple[Array, float]:
    """Return the dissipator of one jump, and the size of the numbers that make it."""
    one, constant = np.eye(len(jump)), dominant_constant(jump.diagonal())
    rest = in_frame(jump - constant * one)
    # A constant in a jump acts as a field.
    field = np.conj(constant) * rest - constant * rest.conj().T
    drift = (field - rest.conj().T @ rest) / 2
    size = float(np.abs(rest).max())
    matrix = np.kron(rest, rest.conj()) + np.kron(drift, one)
    return matrix + np.kron(one, drift.conj()), size * (size + abs(constant))


class Loss(NamedTuple):
    """What the jumps add to dρ/dt on a site, in the frame."""

    #: It acts on the entries of ρ row by row.
    matrix: Array
    #: The rate of the weakest jump.
    weakest: float


def dissipator(jumps: Array) -> Loss | None:
    """Return the loss that some jumps cause, or None if they do nothing."""
    N = jumps.shape[1]
    limits.require_dense((N * N, N * N), "The loss on a site", "Use a smaller N.", 6)
    if np.abs(jumps).max(initial=0) > 1e150:
        raise ValueError("c_ops are too large for their squares to fit a float.")
    is_diagonal = np.eye(N, dtype=bool).ravel()
    leaving = np.ix_(is_diagonal, ~is_diagonal)
    total = np.zeros((N * N, N * N), dtype=complex)
    # Jumps may leave the frame singly and keep it together. A strong one that keeps
    # it by itself must not hide a weak one that does not.
    leak, scale, weakest = total[leaving], 0.0, math.inf
    for matrix, size in map(_of_jump, jumps):
        if np.abs(matrix[leaving]).max() > ROUNDING * size:
            leak, scale = leak + matrix[leaving], scale + size
        total += matrix
        weakest = min(weakest, size or math.inf)
    if (size := np.abs(leak).max()) > ROUNDING * scale:
        raise ValueError(
            "c_ops must take operators that are diagonal in model.frame() to such "
            f"operators, but they leave the frame at the rate {size:.3g}. Such loss "
            "has no closed form: use evolve with c_ops."
        )
    return Loss(total, weakest) if total.any() else None


def _clusters(couplings: Couplings, sites: list[int]) -> list[list[int]]:
    """Return the `sites` in groups that share no bond and no neighbour."""
    groups: list[tuple[list[int], set[int]]] = []
    for site in sites:
        reach = {site}.union(*(bond[:2] for bond in couplings.bonds([site])))
        joined = [group for group in groups if group[1] & reach]
        groups = [group for group in groups if not group[1] & reach]
        members = [k for group in joined for k in group[0]]
        groups.append(([*members, site], reach.union(*(x for _, x in joined))))
    return [members for members, _ in groups]


def _equation(
    couplings: Couplings, loss: Array, sites: list[int], neighbours: list[int]
) -> System:
    """Return the G of i dx/dt = Gx, on N² entries a site and N a neighbour."""
    N = couplings.N
    place = {site: index for index, site in enumerate(sites + neighbours)}
    # The labels of the row and of the column, for each entry that a site holds.
    labels = dict.fromkeys(sites, np.divmod(np.arange(N * N), N))
    labels |= dict.fromkeys(neighbours, (np.arange(N), np.arange(N)))
    rates = loss[:: N + 1, :: N + 1].real
    terms = [([place[k]], 1j * rates) for k in neighbours]
    for site in sites:
        row, column = (couplings.field(site)[each] for each in labels[site])
        terms.append(([place[site]], 1j * loss + np.diag(row - column)))
    for left, right, table in couplings.bonds(sites):
        pairs = zip(labels[left], labels[right], strict=True)
        row, column = (
            table[(a, b) if left == right else np.ix_(a, b)] for a, b in pairs
        )
        on = [place[left], place[right]][: 1 + (left != right)]
        terms.append((on, sp.diags_array((row - column).ravel() + 0j)))
    dims = Sites([N * N] * len(sites) + [N] * len(neighbours))
    total = LocalSum(dims, [(on, sp.csr_array(matrix)) for on, matrix in terms])
    return System(Local(total), dims)


def _cluster_states(
    couplings: Couplings,
    loss: Loss,
    start: ProductState,
    sites: list[int],
    times: Array,
) -> Iterator[Array]:
    """Yield the state of one cluster at each time, with N² entries for each site."""
    N = couplings.N
    reach = set[int]().union(*(bond[:2] for bond in couplings.bonds(sites)))
    neighbours = sorted(reach - set(sites))
    size, what = (
        N ** (2 * len(sites) + len(neighbours)),
        "The state with its neighbours",
    )
    limits.require_index(size, what, _INSTEAD)
    limits.require_vectors(size, 12, what, _INSTEAD)
    factors = [start.density(k).ravel() for k in sites]
    factors += [start.probabilities[k % start.period] for k in neighbours]
    row = functools.reduce(np.kron, factors)[None]
    traced = [np.eye(N, dtype=bool).ravel()] * len(sites)
    traced += [np.ones(N ** len(neighbours), dtype=bool)]
    evolution = Evolution(
        _equation(couplings, loss.matrix, sites, neighbours),
        conserving=True,
        diagonal=np.flatnonzero(functools.reduce(np.kron, traced)),
    )

    def reduced(state: Array) -> Array:
        return state.reshape(N ** (2 * len(sites)), -1).sum(axis=1)

    if not times[0]:
        yield reduced(row)
    if len(run := np.append(0, times[times > 0])) > 1:
        seconds = evolution.prepare(1, run)
        terms = [*map(couplings.field, sites), *(x for *_, x in couplings.bonds(sites))]
        coupling = min(float(np.ptp(each)) or math.inf for each in terms)
        evolution.warn_if_stiff(loss.weakest, coupling, run)
        with Progress.if_long(None, "The lossy quench", seconds) as bar:
            states = evolution.states(row, run, tick=lambda x: bar.advance(x * seconds))
            yield from map(reduced, states)


def lossy_matrices(
    couplings: Couplings,
    loss: Loss,
    start: ProductState,
    sites: list[int],
    times: Array,
) -> Iterator[Array]:
    """Yield the density matrix of `sites` in the frame, at ascending `times`."""
    if not len(times):
        return
    if times[0] < 0:
        raise ValueError("With c_ops, t must not be negative: loss cannot be undone.")
    N, clusters = couplings.N, _clusters(couplings, sites)
    order = [site for cluster in clusters for site in cluster]
    axes = [2 * order.index(site) + side for side in (0, 1) for site in sites]
    runs = [_cluster_states(couplings, loss, start, each, times) for each in clusters]
    for parts in zip(*runs, strict=True):
        entries = functools.reduce(np.multiply.outer, parts).reshape([N] * len(axes))
        matrix = entries.transpose(axes).reshape(N ** len(sites), -1)
        # The stepper has checked that the drift is no more than its rounding.
        yield (matrix + matrix.conj().T) / (2 * matrix.trace().real)
