"""What the places of the entries of H and the jumps say about steady states."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from ...._engine.base.arrays import Array, with_int32
from ...._engine.base.tolerances import classes
from ...._engine.numerics.linear_algebra.dense import eigh


def _places(matrix: sp.csr_array) -> sp.csr_array:
    return sp.csr_array(matrix != 0, dtype=float)


def traps(drift: sp.csr_array, jumps: Sequence[sp.csr_array]) -> int:
    """Return how many disjoint sets of basis states there are that nothing leaves.

    Each holds a steady state of its own.
    """
    links = sum(map(_places, jumps), _places(drift))
    count, labels = csgraph.connected_components(links, connection="strong")
    targets, sources = (labels[each] for each in links.nonzero())
    return count - len(np.unique(sources[sources != targets]))


def _paths(count: int, edges: Array, jumps: int) -> Array:
    """Return how often a path from node 0 to each node takes each jump, with signs."""
    steps = {(source, target): (jump, 1) for target, source, jump in edges.tolist()}
    steps |= {(target, source): (jump, -1) for target, source, jump in edges.tolist()}
    graph = sp.csr_array((np.ones(len(edges)), edges.T[:2].tolist()), (count, count))
    order, parents = csgraph.breadth_first_order(graph, 0, directed=False)
    paths = np.zeros((count, jumps))
    for node in order[1:].tolist():
        jump, sign = steps[parents[node], node]
        paths[node] = paths[parents[node]]
        paths[node, jump] += sign
    return paths


def weak_charges(drift: sp.csr_array, jumps: Sequence[sp.csr_array]) -> Array:
    """Label the basis states by the charges that each jump changes by a fixed amount.

    The drift keeps them. They are those of continuous symmetries only: a parity may
    swap two steady states, and hide the second from the blocks of equal charge.
    """
    count, nodes = csgraph.connected_components(_places(drift), directed=False)
    if count == 1 or not jumps:
        return nodes
    links = []
    for number, jump in enumerate(jumps):
        targets, sources = (nodes[each].astype(np.int64) for each in jump.nonzero())
        pairs = np.unique(targets * count + sources)
        links.append(np.column_stack([*divmod(pairs, count), 0 * pairs + number]))
    edges = np.concatenate(links)
    paths = _paths(count, edges, len(jumps))
    # Round each loop, the changes must add up to nothing.
    loops = paths[edges[:, 0]] - paths[edges[:, 1]]
    loops[np.arange(len(edges)), edges[:, 2]] -= 1
    values, vectors = eigh(loops.T @ loops)
    free = vectors[:, values <= 1e-12 * values[-1]]
    charges = paths @ free @ np.random.default_rng(0).normal(size=free.shape[1])
    return classes(charges, 1e-6)[nodes]


def finest_blocks(drift: sp.csr_array, jumps: Sequence[sp.csr_array]) -> Array:
    """Label the basis states by the least sets that each jump takes into one such set.

    The drift keeps them, so a block-diagonal state stays one. This finds parities too.
    """
    count, labels = csgraph.connected_components(_places(drift), directed=False)
    while True:
        links = sp.csr_array((count, count))
        for jump in jumps:
            pairs = tuple(labels[each] for each in jump.nonzero())
            arrivals = sp.csr_array((np.ones(len(pairs[0])), pairs), links.shape)
            links = links + arrivals @ arrivals.T
        fewer, merged = csgraph.connected_components(with_int32(links), directed=False)
        if fewer == count:
            return labels
        count, labels = fewer, merged[labels]


def all_lead_to_one_state(jumps: Sequence[sp.csr_array]) -> bool:
    """Return whether the jumps prove that there is only one steady state.

    Take those that lower: each takes basis states to distinct others, and none can lead
    back. A subspace that they keep holds a state that all of them destroy. If only one
    state is such, the supports of all steady states share it, so no two are orthogonal.
    """
    moving = [_places(c) for c in jumps]
    moving = [c for c in moving if max(c.sum(axis=0).max(), c.sum(axis=1).max()) <= 1]
    for side in sp.triu, sp.tril:
        chosen = [c for c in moving if side(c).nnz == c.nnz and not c.diagonal().any()]
        if chosen and np.count_nonzero(sum(c.sum(axis=0) for c in chosen) == 0) == 1:
            return True
    return False
