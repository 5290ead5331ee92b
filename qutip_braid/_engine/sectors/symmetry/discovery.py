"""Finding the symmetries of an operator."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from ...base.arrays import Array, with_int32
from ...base.cyclic import divisors, roots_of_unity
from ...base.sites import Sites
from ...numerics.frame import site_matrix
from ...numerics.linear_algebra.dense import eigh
from ...operators.terms.operator import LocalSum
from .automorphisms import automorphisms
from .entry_tester import EntryTester
from .group import Named, SymmetryGroup, generators
from .integer_equations import Lattice
from .moves import generated, group_of_moves
from .subgroups import labelling
from .term_tester import TermTester
from .tester import MOST_LEVELS, TOLERANCE, BasisTester, Tester

# Above this N, only the ordinary basis and the frame are tried.
_ALL_BASES = 12
_ALL_PERMUTATIONS = 4
_LARGEST_GROUP = 5040
# With more charges and diagonal parities, they are sought alike on sites of one size.
_MOST_DIAGONAL = 5
# Eigenvalues this close, relative to the largest, count as one in choosing a basis.
_CLOSE = 1e-5


def _hermitian_basis(N: int) -> Array:
    """Return an orthonormal basis of the traceless Hermitian matrices."""
    units = np.eye(N * N).reshape(-1, N, N)
    pairs = [units[a * N + b] for a, b in itertools.combinations(range(N), 2)]
    basis = [(z * e + np.conj(z) * e.T) / 2**0.5 for e in pairs for z in (1, 1j)]
    steps = (np.array([1] * a + [-a] + [0] * (N - 1 - a)) for a in range(1, N))
    return np.array(basis + [np.diag(d / np.linalg.norm(d)) for d in steps], complex)


def _responses(commutator: Callable[[Array], Array], qs: Array) -> tuple[Array, Array]:
    """Return the singular values of q -> [q, A], ascending, and the q of each."""
    columns = np.array([commutator(q) for q in qs], dtype=complex).view(float)
    square = np.zeros((len(qs), len(qs)))
    triangle = np.linalg.qr(columns.T, mode="r")
    square[: len(triangle)] = triangle
    _, values, weights = np.linalg.svd(square)
    return values[::-1], np.tensordot(weights[::-1], qs, 1)


def _generic(matrices: Array) -> Array:
    weights = np.random.default_rng(1).normal(size=len(matrices))
    return np.tensordot(weights, matrices, 1)


def _eigenbasis(matrices: Sequence[Array]) -> Array:
    """Diagonalise the first matrix, and each later one within the levels left."""
    spaces = [np.eye(len(matrices[0]), dtype=complex)]
    for matrix in matrices:
        finer: list[Array] = []
        for space in spaces:
            values, vectors = eigh(space.conj().T @ matrix @ space)
            cuts = np.flatnonzero(np.diff(values) > _CLOSE * np.abs(matrix).max())
            if cuts.size:
                finer += np.split(space @ vectors, cuts + 1, axis=1)
            else:
                finer.append(space)
        spaces = finer
    basis = np.hstack(spaces)
    largest = basis[np.abs(basis).round(9).argmax(axis=0), range(len(basis))]
    basis = basis * (np.abs(largest) / largest)
    return basis if np.abs(basis.imag).max() > 1e-15 else basis.real


def _bases(tester: BasisTester, values: Array, matrices: Array) -> Iterator[Array]:
    """Yield other one-site bases in which symmetries may be permutations."""
    N, frame = tester.N, site_matrix(tester.N)
    yield frame
    if not len(values):
        return
    charge = _generic(matrices[values <= tester.tolerance])
    ladder = np.diag(np.arange(N))
    # A symmetry takes the q of a simple singular value to ±q, so permutes its levels.
    gaps = np.minimum(np.diff(values, prepend=-np.inf), np.diff(values, append=np.inf))
    simple = [i for i in np.argsort(-gaps)[:4] if gaps[i] > _CLOSE * values[-1]]
    hints = [*tester.covariants(), *matrices[simple]]
    for first in ([ladder, frame @ ladder @ frame] if charge.any() else []) + hints:
        yield _eigenbasis([charge, first, *hints, ladder])


def level_permutations(N: int) -> list[tuple[int, ...]]:
    """Return the permutations of the levels that are tried, the likeliest first."""
    levels = tuple(range(N))
    swaps = itertools.combinations(levels, 2) if N <= _ALL_BASES else ()
    tried = [levels[::-1]]
    tried += [tuple({a: b, b: a}.get(k, k) for k in levels) for a, b in swaps]
    tried += [tuple(-k % N for k in levels), (*levels[1:], 0)]
    tried += itertools.permutations(levels) if N <= _ALL_PERMUTATIONS else ()
    return [each for each in dict.fromkeys(tried) if each != levels]


def _permutations(dims: Sites) -> list[tuple[int, ...]]:
    """Return the permutations of levels to try: on unequal sites, only reversals."""
    if dims.is_equal:
        return level_permutations(dims.N)
    sizes = sorted(set(dims.sizes))
    counts = dict.fromkeys([len(sizes), 1, 2])
    return [
        tuple(a for x in dims.kind_levels for a in (x[::-1] if len(x) in some else x))
        for count in counts
        for some in itertools.combinations(sizes, count)
    ]


def _flip(tester: Tester, levels: tuple[int, ...], weights: dict) -> Array | None:
    """Return the phases that make a permutation of the levels a symmetry, if any."""
    images, sizes = tester.overlaps(levels), np.array([*weights.values()])
    overlaps = np.array([images.get(change, 0) for change in weights], dtype=complex)
    if (np.abs(np.abs(overlaps) - sizes) > 1e-6 * sizes).any():
        return None
    equations = dict(zip(weights, np.angle(overlaps), strict=True))
    phases = np.exp(1j * Lattice(tester.dims, equations).solution())
    # Level 0 should come back with the phase 1, so that a flip has the eigenvalues ±1.
    for kind in tester.dims.kind_levels:
        cycle = [kind.start]
        while levels[cycle[-1]] != kind.start:
            cycle.append(levels[cycle[-1]])
        phases[kind] /= phases[cycle].prod() ** (1 / len(cycle))
    phases = np.where(abs(phases - phases.round()) < 1e-14, phases.round(), phases)
    # However weak a coupling is, the flip must keep it if the charges do not.
    changes = np.array(list(weights), dtype=int).reshape(-1, len(levels))
    turned = sizes * np.prod(phases**changes, axis=1)
    if (np.abs(overlaps - turned) > 1e-6 * sizes).any():
        return None
    return phases if tester.level_error(levels, phases) <= tester.tolerance else None


def _composed(g: tuple[int, ...], h: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(g[a] for a in h)


def _on_levels(
    tester: Tester, group: SymmetryGroup
) -> tuple[tuple[int, int], SymmetryGroup]:
    """Return how much the permutations with phases in one basis split, and those."""
    N, same = tester.dims.levels, tuple(range(tester.dims.levels))
    largest_first = sorted(tester.overlaps(same).items(), key=lambda x: -x[1].real)
    weights = {
        n: x.real for n, x in largest_first if x.real > (tester.tolerance / 4) ** 2
    }
    lattice = Lattice(tester.dims, dict.fromkeys(weights, 0.0))

    def holds(phases: Array) -> bool:
        return tester.level_error(same, phases) <= tester.tolerance

    charges = [tuple(q.tolist()) for q in lattice.charges() if holds(np.exp(1j * q))]
    diagonal_parities = [
        (tuple(e.tolist()), n)
        for e, n in lattice.parities()
        if holds(roots_of_unity(n)[e])
    ]
    changes = np.array(list(weights), dtype=int).reshape(-1, N)

    def permutes_labels(levels: tuple[int, ...]) -> bool:
        images = changes[:, levels]
        return not any((images @ q).any() for q in charges) and not any(
            (images @ exponents % order).any() for exponents, order in diagonal_parities
        )

    flips, permutations = [], {same}
    for levels in _permutations(tester.dims):
        is_new = levels not in permutations and permutes_labels(levels)
        phases = _flip(tester, levels, weights) if is_new else None
        if phases is not None:
            flips.append((levels, tuple(phases.tolist())))
            found = [each for each, _ in flips]
            wider = generated(permutations, found, _composed, tuple, _LARGEST_GROUP)
            permutations = set(wider)
    score = len(charges), len(permutations) * math.prod(n for _, n in diagonal_parities)
    return score, dataclasses.replace(
        group,
        charges=tuple(charges),
        diagonal_parities=tuple(diagonal_parities),
        flips=tuple(flips),
    )


def _site_charges(tester: BasisTester, group: SymmetryGroup) -> tuple[int, ...]:
    """Return a number for each level that every site keeps, or () if there is none."""
    centred = np.array(group.charges) - np.mean(group.charges, axis=1, keepdims=True)
    span = np.linalg.qr(centred.T)[0].T
    values, diagonals = _responses(tester.site_commutator, span)
    generic = _generic(diagonals[values <= tester.tolerance])
    firsts = (np.abs(generic[:, None] - generic) < _CLOSE).argmax(axis=1)
    numbers = np.unique(firsts, return_inverse=True)[1]
    exact = np.abs(tester.site_commutator(numbers)).max() <= tester.tolerance
    # Near the tolerance, they may fail to follow from the charges or to suit a flip.
    alike = numbers[:, None] == numbers
    projectors = alike - alike.mean(axis=1, keepdims=True)
    counted = np.abs(projectors @ span.T @ span - projectors).max() < _CLOSE
    permuted = all((alike[np.ix_(a, a)] == alike).all() for a, _ in group.flips)
    usable = exact and counted and permuted and numbers.any()
    return tuple(numbers.tolist()) if usable else ()


def _on_sites(tester: Tester, shift_tolerance: float) -> SymmetryGroup:
    """Return the shift and the mirror."""
    length, none = tester.dims.length, SymmetryGroup.trivial(tester.dims)

    def first(shifts: Sequence[int], reverse: bool, tolerance: float) -> int | None:
        for shift in shifts:
            if tester.site_error(none.move(shift, reverse).image) <= tolerance:
                return shift
        return None

    cell = first(divisors(length)[:-1] or [1], False, shift_tolerance)
    mirrors = range(cell or length) if length > 2 - tester.dims.is_equal else ()
    mirror = first(mirrors, True, tester.tolerance)
    return dataclasses.replace(none, cell=cell, mirror=mirror)


def site_symmetries(tester: Tester) -> tuple[list[tuple[int, ...]], bool]:
    """Return generators of the permutations that hold, and if a ring has them all.

    Each is given by where each site goes.
    """
    ring = _on_sites(tester, tester.tolerance)
    moves = [move for move in generators(ring) if move]
    images = [tuple(g.image) for g in moves if g.image != ring.move().image]
    elements = {
        tuple(g.image) for g in group_of_moves(ring.move(), moves, math.inf) or ()
    }
    others = [g for g in automorphisms(tester) or () if g not in elements]
    return images + others, not others


def named_permutations(tester: Tester, if_more: bool = True) -> Named | None:
    """Return permutations to label sectors by, with names.

    `if_more`, it is None unless there are more than the shift and the mirror give.
    """
    images, is_ring = site_symmetries(tester)
    if is_ring and if_more:
        return None
    chosen = (tuple(np.argsort(g).tolist()) for g in labelling(images, images))
    return tuple((f"p{number}", order) for number, order in enumerate(chosen))


def _on_unequal_sites(tester: EntryTester, sites: SymmetryGroup) -> SymmetryGroup:
    """Return symmetries that differ between any sites that no move exchanges."""
    length, moves = sites.length, filter(None, generators(sites))
    images = np.array([range(length), *(move.image for move in moves)])
    links = np.ones(images.size), (np.tile(images[0], len(images)), images.ravel())
    finest = csgraph.connected_components(with_int32(sp.csr_array(links)))[1].tolist()
    for kinds in finest, tester.dims.kinds:
        finer = tester.on(Sites(tester.dims.sizes, kinds))
        _, group = _on_levels(
            finer, dataclasses.replace(sites, sizes=finer.dims.plain()[0])
        )
        # If each site keeps something by itself, there would be too many sectors.
        if len(group.charges) + len(group.diagonal_parities) <= _MOST_DIAGONAL:
            break
    return dataclasses.replace(group, algebra=len(group.charges))


def shared_tester(ops: Sequence[LocalSum], loosest: float = TOLERANCE) -> Tester:
    """Return a tester of the symmetries that some sums of narrow terms share."""
    return (TermTester if ops[0].dims.is_equal else EntryTester)(ops, loosest)


def trial_matrices(N: int) -> int:
    """Return how many commutators the search holds at once."""
    return N * N if N <= _ALL_BASES else min(N, MOST_LEVELS)


def search_steps(N: int) -> int:
    """Return how the work of a search grows with the number of levels."""
    return N**6 if N <= _ALL_BASES else N**5 if N <= MOST_LEVELS else 0


def discover(
    tester: Tester,
    *,
    ordinary: bool = False,
    shift_tolerance: float = 0,
    permutations: Named | None = None,
) -> SymmetryGroup:
    """Return the symmetries that hold to the tester's tolerance.

    If `ordinary`, only those that take each word of the ordinary basis to one other.
    Named `permutations`, which must hold, take the place of the shift and the mirror.
    """
    if permutations is None:
        sites = _on_sites(tester, max(shift_tolerance, tester.tolerance))
    else:
        trivial = SymmetryGroup.trivial(tester.dims)
        sites = dataclasses.replace(trivial, permutations=tuple(permutations))
    if isinstance(tester, EntryTester):
        return _on_unequal_sites(tester, sites)
    assert isinstance(tester, BasisTester)
    if (N := tester.N) > MOST_LEVELS:
        return sites
    values, matrices = np.zeros(0), np.zeros((0, N, N))
    if N <= _ALL_BASES and not ordinary:
        values, matrices = _responses(tester.commutator, _hermitian_basis(N))
    tried, best = [sites.basis], (*_on_levels(tester, sites), tester)
    for basis in () if ordinary else _bases(tester, values, matrices):
        # Charges that tell all levels apart leave no freedom in the basis.
        if len(set(zip(*best[1].charges, strict=True))) == N:
            break
        matches = (np.abs(old.conj().T @ basis).max(axis=0).min() for old in tried)
        if max(matches) > 1 - 1e-15:
            continue
        tried.append(basis)
        rotated = tester.rotated(basis)
        score, candidate = _on_levels(rotated, dataclasses.replace(sites, basis=basis))
        best = max(best, (score, candidate, rotated), key=lambda each: each[0])
    _, group, rotated = best
    site_charges = _site_charges(rotated, group) if group.charges else ()
    algebra = max(int((values <= tester.tolerance).sum()), len(group.charges))
    return dataclasses.replace(group, site_charges=site_charges, algebra=algebra)
