"""The block of an operator in a sector or between two, from rows at representatives."""

import collections
import threading
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, Product
from ...base.sites import Sites
from ...base.tolerances import ROUNDING, real_if_close
from ...numerics.linear_maps.row_blocks import RowBlocks
from ...operators.terms.operator import LocalSum
from ..symmetry.moves import Move, product, relabelled_entries
from .basis import OrbitBasis
from .orbits import Elements
from .rows import PIECE, Rows, RowSource


def _in_basis(
    source: OrbitBasis, counts: Array, words: Array, values: Array, scales: Array
) -> sp.csr_array:
    """Return rows whose columns are `words` as sparse rows in the basis `source`.

    Row i has ``counts[i]`` entries, and is multiplied by ``scales[i]``.
    """
    columns, factors = source.locate(words)
    values = values * factors.conj() * np.repeat(scales, counts)
    values *= source.weights.take(columns)
    ends = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    arrays = real_if_close(values), columns.astype(np.int32), ends
    rows = sp.csr_array(arrays, (len(counts), len(source)))
    if not factors.all():
        rows.eliminate_zeros()
    return rows


def block(
    basis: OrbitBasis,
    op: RowSource,
    constant: complex = 0,
    report: Callable[[float], None] = lambda _: None,
) -> RowBlocks:
    """Return the block of an operator that commutes with the basis's moves.

    `report` is told what fraction is done, on the calling thread.
    """
    caller = threading.current_thread()

    def of_run(run: slice, rows: Rows) -> tuple[Array, sp.csr_array]:
        if threading.current_thread() is caller:
            report(run.start / len(basis))
        return rows.diagonal, _in_basis(basis, *rows[1:], 1 / basis.weights[run])

    runs = op.map(of_run, basis.representatives, basis.orbits.loops(len(basis)))
    diagonal = np.concatenate([diagonal for diagonal, _ in runs])
    return RowBlocks(diagonal, [piece for _, piece in runs], constant)


def between(
    target: OrbitBasis,
    op: RowSource,
    source: OrbitBasis,
    moves: Elements,
    constant: complex = 0,
) -> sp.csr_array:
    """Return <target|op + constant|source>, from rows at the images under `moves`.

    `moves` are all the target's, unless `op` has been `averaged` over a subgroup.
    """
    pack, loops = target.packing, target.orbits.loops(len(target))
    ratio = np.sqrt(len(target.orbits) / len(source.orbits)) / len(moves)

    def at_images(move: Move, value: complex) -> sp.csr_array:
        words = pack.image(move, target.representatives)
        phases = np.conj(pack.phases(move, target.representatives) / value)
        scales = ratio * phases / target.weights

        def of_run(run: slice, rows: Rows) -> sp.csr_array:
            own = np.ones_like(rows.counts), words[run], rows.diagonal + constant
            piece = _in_basis(source, *rows[1:], scales[run])
            piece.sum_duplicates()
            return piece + _in_basis(source, *own, scales[run])

        return sp.csr_array(sp.vstack(op.map(of_run, words, loops)))

    total = at_images(*moves[0])
    for move, value in moves[1:]:
        total = total + at_images(move, value)
    return total


def _mean(
    op: LocalSum, dims: Sites, weights: Sequence[tuple[Move, complex]]
) -> LocalSum:
    """Return the mean of g A g† over some moves g, each with a weight."""
    relabelled: dict[tuple, sp.coo_array] = {}
    totals = collections.defaultdict(list)

    def moved(
        move: Move, matrix: sp.csr_array, sites: Sequence[int]
    ) -> tuple[Array, ...]:
        rows = (
            () if move.is_plain else ((move.levels[k], move.phases[k]) for k in sites)
        )
        key = id(matrix), *rows
        if (new := relabelled.get(key)) is None:
            new = relabelled[key] = relabelled_entries(dims, move, sites, matrix)
        return new.row, new.col, new.data

    for move, weight in weights:
        image = move.image
        for sites, matrix in op.terms:
            rows, columns, values = moved(move, matrix, sites)
            totals[tuple(image[k] for k in sites)].append(
                (rows, columns, weight * values)
            )
    terms = []
    for sites, parts in totals.items():
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        shape = (dims.count(sites),) * 2
        total = sp.csr_array((values, (rows, columns)), shape)
        sizes = sp.csr_array((np.abs(values), (rows, columns)), shape)
        total.data[np.abs(total.data) <= ROUNDING / 4 * sizes.data] = 0
        terms.append((sites, total / len(weights)))
    mean = sum(weight for _, weight in weights) / len(weights)
    return op.like(terms, op.constant * mean * (abs(mean) > ROUNDING))


def averaged(
    op: LocalSum, dims: Sites, target: Elements, source: Elements
) -> tuple[LocalSum, Elements]:
    """Return a sum with the same entries between two sectors, and moves for `between`.

    It is averaged over the moves that both sectors have, so that one row serves all the
    words that those relate.
    """
    theirs = dict(source)
    shared = [(g, theirs[g] / value) for g, value in target if g in theirs]
    keys = {move.key for move, _ in shared}
    if any(product(a, b).key not in keys for a, _ in shared for b, _ in shared):
        shared = shared[:1]
    cosets, covered = [], set()
    for move, value in target:
        if move.key not in covered:
            cosets.append((move, value))
            covered |= {product(g, move).key for g, _ in shared}
    return _mean(op, dims, shared), cosets


def product_block(
    apply: Product, expand: Product, project: Product, shape: tuple[int, int]
) -> sp.csr_array:
    """Return the block of an operator that is known by its product with rows.

    `shape` is the dimension of the whole space, and the dimension that `expand` takes.
    """
    whole, size = shape
    step = max(4 * PIECE // whole, 1)
    units = (np.eye(min(step, size - k), size, k) for k in range(0, size, step))
    matrix = np.vstack([project(apply(expand(rows))) for rows in units]).T
    matrix[np.abs(matrix) < ROUNDING / 10 * np.abs(matrix).max()] = 0
    return sp.csr_array(real_if_close(matrix))
