"""Finding the symmetries of an operator on equal sites."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..frame.basis import site_matrix
from ..solvers.dense import eigh
from ..words.necklaces import divisors, roots_of_unity
from .lattice import Lattice
from .moves import Move
from .tester import MOST_LEVELS, Tester

#: A symmetry holds if it does to this, relative to the size of the operator.
TOLERANCE = 1e-12
# Above this N, only the ordinary basis and the frame are tried.
_ALL_BASES = 12
_ALL_PERMUTATIONS = 4
_LARGEST_GROUP = 5040
# Eigenvalues this close, relative to the largest, count as one in choosing a basis.
_CLOSE = 1e-5


@dataclasses.dataclass(frozen=True, eq=False)
class SymmetryGroup:
    """Symmetries. Those on the sites are given in the one-site `basis`."""

    N: int
    length: int
    basis: Array
    #: The least shift that commutes, if any.
    cell: int | None = None
    #: The shift that follows the reversal of the sites in the mirror, if there is one.
    mirror: int | None = None
    #: Each conserved sum, by its value on each level.
    charges: Sequence[Sequence[int]] = ()
    #: Each diagonal parity, as the exponents of a root of unity, and its order.
    clocks: Sequence[tuple[Sequence[int], int]] = ()
    #: Each other parity, as the image of each level and the phase that it takes.
    flips: Sequence[tuple[Sequence[int], Sequence[complex]]] = ()
    #: A number for each level, which every site keeps by itself.
    site_charges: Sequence[int] = ()
    #: The dimension of the algebra of all conserved sums, commuting or not.
    algebra: int = 0

    @property
    def is_ordinary(self) -> bool:
        """Whether the basis is the ordinary one."""
        return np.array_equal(self.basis, np.eye(self.N))

    @property
    def cells(self) -> int:
        """The number of momenta."""
        return self.length // (self.cell or self.length)

    def move(self, shift: int = 0, reverse: bool = False) -> Move:
        """Return a move of the sites alone."""
        levels, phases = tuple(range(self.N)), (1,) * self.N
        return Move(self.length, shift % self.length, reverse, levels, phases)

    def flip(self, levels: Sequence[int], phases: Sequence[complex]) -> Move:
        """Return a move of the levels alone."""
        return Move(self.length, 0, False, tuple(levels), tuple(phases))

    def of_sites(self) -> "SymmetryGroup":
        """Return the shift and the mirror alone, in the ordinary basis."""
        return SymmetryGroup(
            self.N, self.length, np.eye(self.N), self.cell, self.mirror
        )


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


def _bases(tester: Tester, values: Array, matrices: Array) -> Iterator[Array]:
    """Yield one-site bases in which the symmetries may be permutations with phases."""
    N, frame = tester.N, site_matrix(tester.N)
    yield np.eye(N)
    yield frame
    if not len(values):
        return
    charge, ladder = _generic(matrices[values <= TOLERANCE]), np.diag(np.arange(N))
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


def _flip(tester: Tester, levels: tuple[int, ...], weights: dict) -> Array | None:
    """Return the phases that make a permutation of the levels a symmetry, if any."""
    images, sizes = tester.overlaps(levels), np.array([*weights.values()])
    overlaps = np.array([images.get(change, 0) for change in weights], dtype=complex)
    if (np.abs(np.abs(overlaps) - sizes) > 1e-9 + 1e-6 * sizes).any():
        return None
    equations = dict(zip(weights, np.angle(overlaps), strict=True))
    phases = np.exp(1j * Lattice(tester.N, equations).solution())
    # Level 0 should come back with the phase 1, so that a flip has the eigenvalues ±1.
    cycle = [0]
    while levels[cycle[-1]]:
        cycle.append(levels[cycle[-1]])
    phases /= phases[cycle].prod() ** (1 / len(cycle))
    phases = np.where(abs(phases - phases.round()) < 1e-14, phases.round(), phases)
    return phases if tester.level_error(levels, phases) <= TOLERANCE else None


def _generated(
    permutations: set[tuple[int, ...]], generators: list[tuple[int, ...]]
) -> None:
    new = list(permutations)
    while new and len(permutations) < _LARGEST_GROUP:
        new = list(
            {tuple(g[a] for a in h) for g in generators for h in new} - permutations
        )
        permutations.update(new)


def _on_levels(
    tester: Tester, group: SymmetryGroup
) -> tuple[tuple[int, int], SymmetryGroup]:
    """Return how much the permutations with phases in one basis split, and those."""
    N, same = tester.N, tuple(range(tester.N))
    largest_first = sorted(tester.overlaps(same).items(), key=lambda x: -x[1].real)
    weights = {n: x.real for n, x in largest_first if x.real > (TOLERANCE / 4) ** 2}
    lattice = Lattice(N, dict.fromkeys(weights, 0.0))

    def holds(phases: Array) -> bool:
        return tester.level_error(same, phases) <= TOLERANCE

    charges = [tuple(q.tolist()) for q in lattice.charges() if holds(np.exp(1j * q))]
    clocks = [
        (tuple(e.tolist()), n)
        for e, n in lattice.parities()
        if holds(roots_of_unity(n)[e])
    ]
    flips, permutations = [], {same}
    for levels in level_permutations(N):
        phases = None if levels in permutations else _flip(tester, levels, weights)
        if phases is not None:
            flips.append((levels, tuple(phases.tolist())))
            _generated(permutations, [each for each, _ in flips])
    score = len(charges), len(permutations) * math.prod(n for _, n in clocks)
    return score, dataclasses.replace(
        group, charges=tuple(charges), clocks=tuple(clocks), flips=tuple(flips)
    )


def _site_charges(tester: Tester, charges: Sequence[Sequence[int]]) -> tuple[int, ...]:
    """Return a number for each level that every site keeps, or () if there is none."""
    centred = np.array(charges) - np.mean(charges, axis=1, keepdims=True)
    values, diagonals = _responses(tester.site_commutator, np.linalg.qr(centred.T)[0].T)
    generic = _generic(diagonals[values <= TOLERANCE])
    firsts = (np.abs(generic[:, None] - generic) < _CLOSE).argmax(axis=1)
    kinds = np.unique(firsts, return_inverse=True)[1]
    exact = np.abs(tester.site_commutator(kinds)).max() <= TOLERANCE
    return tuple(kinds.tolist()) if exact and kinds.any() else ()


def _on_sites(tester: Tester, shift_tolerance: float) -> SymmetryGroup:
    """Return the shift and the mirror."""
    length, none = (
        tester.length,
        SymmetryGroup(tester.N, tester.length, np.eye(tester.N)),
    )

    def first(shifts: Sequence[int], reverse: bool, tolerance: float) -> int | None:
        for shift in shifts:
            if tester.site_error(none.move(shift, reverse).image) <= tolerance:
                return shift
        return None

    cell = first(divisors(length)[:-1] or [1], False, shift_tolerance)
    mirror = first(range(cell or length), True, TOLERANCE) if length > 1 else None
    return dataclasses.replace(none, cell=cell, mirror=mirror)


def trial_matrices(N: int) -> int:
    """Return how many commutators the search holds at once."""
    return N * N if N <= _ALL_BASES else min(N, MOST_LEVELS)


def is_quick(N: int, size: int) -> bool:
    """Return whether the search costs no more than some products on `size` states."""
    return N ** (6 if N <= _ALL_BASES else 5) <= 100 * size


def discover(tester: Tester, shift_tolerance: float = TOLERANCE) -> SymmetryGroup:
    """Return the symmetries that hold to rounding."""
    N, group = tester.N, _on_sites(tester, shift_tolerance)
    if N > MOST_LEVELS:
        return group
    values, matrices = np.zeros(0), np.zeros((0, N, N))
    if N <= _ALL_BASES:
        values, matrices = _responses(tester.commutator, _hermitian_basis(N))
    tried: list[Array] = []
    best = (-1, 0), group, tester
    for basis in _bases(tester, values, matrices):
        matches = (np.abs(old.conj().T @ basis).max(axis=0).min() for old in tried)
        if max(matches, default=0) > 1 - 1e-15:
            continue
        rotated = tester.rotated(basis) if tried else tester
        tried.append(basis)
        score, candidate = _on_levels(rotated, dataclasses.replace(group, basis=basis))
        best = max(best, (score, candidate, rotated), key=lambda each: each[0])
        # Charges that tell all levels apart leave no freedom in the basis.
        if len(set(zip(*candidate.charges, strict=True))) == N:
            break
    _, group, rotated = best
    kinds = _site_charges(rotated, group.charges) if group.charges else ()
    algebra = max(int((values <= TOLERANCE).sum()), len(group.charges))
    return dataclasses.replace(group, site_charges=kinds, algebra=algebra)
