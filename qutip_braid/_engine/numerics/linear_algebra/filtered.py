"""The eigenvalues nearest to any energy, from products alone.

A polynomial of H that peaks at that energy turns them into its largest eigenvalues, and
block Lanczos finds those (Sierant, Lewenstein and Zakrzewski, Phys. Rev. Lett. 125,
156601). They are accepted only once all that the polynomial ranks as high have
converged.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, Product
from ...base.threads import thread_count
from ..linear_maps.polynomials import Polynomials
from ..linear_maps.row_blocks import RowBlocks
from . import dense
from .block_lanczos import BlockLanczos, Ritz, overlaps
from .recursion import Recursions

Spend = Callable[[float], None]

# After `_EDGE_STEPS` Lanczos steps, the chance that an end of the spectrum lies beyond
# the margin is 1e-10 times the root of the dimension (Kuczyński and Woźniakowski, SIAM
# J. Matrix Anal. Appl. 13, 1094). The filter then grows there, and the search fails.
_EDGE_STEPS, _MARGIN = 84, 0.02
# The residual of an eigenvalue, relative to half the width of the spectrum.
_TOLERANCE = 1e-12
# Residuals under the filter: of a vector that may join the rest, and of a finished one.
_JOINS, _FINISHED = 1e-7, 1e-13
# The filter is 1 at its peak. Beyond the main lobe it stays well below this.
_LOBE = 0.3
# The filter's degree is this times the eigenvalues per radian, over the number wanted.
_DEGREE = 4.0
# Eigenvalues under the filter this close may be copies: once converged, and before
# that.
_COPIES, _ALIKE = 1e-9, 1e-6
# The search gives up after this multiple of the usual number of passes.
_PATIENCE = 30


def width(is_real: bool) -> int:
    """Return how many vectors are filtered at once: a batch for each of a few cores."""
    return (8 if is_real else 4) * min(max(thread_count(), 2), 4)


def room(count: int, is_real: bool) -> int:
    """Return the number of vectors in the basis."""
    return 4 * count + 12 * width(is_real)


def passes(count: int, is_real: bool) -> int:
    """Return about how often the filter is applied."""
    return 3 * count // width(is_real) + 10


def degree(density: float, count: int, is_real: bool) -> float:
    """Return the filter's degree, for `density` eigenvalues per radian of arccos X."""
    return _DEGREE * density / (count + 1.5 * width(is_real))


def scaled(matrix: sp.csr_array) -> Polynomials:
    """Return the polynomials of a Hermitian matrix, scaled to a spectrum within ±1."""
    recursions = Recursions(RowBlocks.of(matrix))
    start = np.random.default_rng(0).normal(size=(matrix.shape[0], 1))
    steps = itertools.islice(recursions.lanczos(start), _EDGE_STEPS)
    alphas, betas = np.array([(alpha[0], beta[0]) for _, _, alpha, beta in steps]).T
    count = 1 + np.argmax(np.append(betas[:-1], 0) < 1e-13)
    above = np.diag(betas[: count - 1], 1)
    ends = dense.eigvalsh(np.diag(alphas[:count]) + above + above.T)
    low, high = recursions.offset + recursions.scale * ends[[0, -1]]
    half = (0.5 + _MARGIN) * (high - low) + 1e-12 * recursions.scale
    return Polynomials(matrix, low / 2 + high / 2, half)


def _peaked(angle: float, window: Array) -> Array:
    """Return the weights of a series that has a peak of 1 at cos(angle)."""
    cosines = np.cos(angle * np.arange(len(window)))
    weights = cosines * window
    weights[0] /= 2
    return weights / (weights @ cosines)


def _leading(flags: Array) -> int:
    """Return how many flags are true before the first that is not."""
    return int(np.argmin(np.append(flags, False)))


def _repeated(values: Array, known: Array, times: int, tolerance: float) -> float:
    """Return the greatest of `values` that has `times` more copies than in `known`."""
    now, before = (
        (np.abs(values[:, None] - each) < tolerance).sum(axis=1)
        for each in (values, known)
    )
    return values[now - before >= times].max(initial=-math.inf)


class _Stalled(Exception):
    """The eigenvalues do not converge, or their copies fill the basis."""


class _Search:
    def __init__(
        self, X: Polynomials, target: float, count: int, project: Product, spend: Spend
    ) -> None:
        self._X, self._count, self._project, self._spend = X, count, project, spend
        self._target = min(max((target - X.centre) / X.half, -1), 1)
        self._angle, self._is_real = math.acos(self._target), X.dtype.kind == "f"
        self._generator = np.random.default_rng(0)

    def _random(self) -> Array:
        shape = width(self._is_real), self._X.size * self._X.dtype.itemsize // 8
        rows = self._generator.normal(size=shape).view(self._X.dtype)
        return self._project(self._project(rows if self._is_real else rows / 2**0.5))

    def first_degree(self) -> int:
        """Return a first degree, from counts of eigenvalues under narrowing peaks."""
        probes, order, before = self._random(), 8, math.inf
        few = 8 * (self._count + len(probes))
        while True:
            hann = np.cos(np.pi / 2 * np.arange(order) / order) ** 2
            images = self._X(_peaked(self._angle, hann), probes, self._spend)
            under = np.linalg.norm(images) ** 2 / len(probes)
            # The copies of one eigenvalue stay under every peak, and so drop out of
            # this.
            smooth = min(under, abs(before - under)) if order > 32 else under
            if smooth <= few:
                density = smooth * order / (1.5 * np.pi)
                return round(
                    max(degree(density, self._count, self._is_real), order / 4)
                )
            order, before = 2 * order, under

    def _nearest(self, rows: Array) -> tuple[Array, Array, float]:
        """Return the eigenpairs of X nearest the target, within the span of `rows`.

        The result is the eigenvalues, their vectors as rows, and the largest residual.
        """
        images = self._X([0.0, 1.0], rows)
        values, turn = dense.eigh(overlaps(rows, images))
        best = dense.nearest(values, self._target, self._count)
        states, images = (turn[:, best].T @ each for each in (rows, images))
        images -= values[best, None] * states
        return values[best], states, np.linalg.norm(images, axis=1).max()

    def _least_within(self, weights: Array, reach: float) -> float:
        """Return the least value of the filter within `reach` of the target."""
        points = np.clip(self._target + np.linspace(-reach, reach, 33), -1, 1)
        angles = np.outer(np.arccos(points), np.arange(len(weights)))
        return float((np.cos(angles) @ weights).min())

    def _settled(
        self, basis: BlockLanczos, ritz: Ritz, weights: Array
    ) -> tuple[Array, Array, float] | None:
        """Return the nearest eigenvalues, their rows, and the filter's minimum there.

        None means that these, or others that the filter ranks as high, need more
        passes.
        """
        joined = _leading(ritz.residuals <= _JOINS)
        if ritz.residuals[: self._count].max() > 100 * _TOLERANCE:
            return None
        values, states, residual = self._nearest(
            basis.vectors(ritz.weights[:, :joined])
        )
        reach = np.abs(values - self._target).max()
        least = self._least_within(weights, reach) + 100 * _FINISHED
        if residual > _TOLERANCE or (ritz.values[joined:] > least).any():
            return None
        return self._X.centre + self._X.half * values, states, least

    def run(self, order: int) -> tuple[Array, Array] | None:
        """Return eigenvalues and rows, or None if degree `order` peaks too narrowly."""
        X, count, most = self._X, self._count, room(self._count, self._is_real)
        # With its peak beside the target, the filter tells the two sides apart.
        angle = self._angle + 0.1 / order * (0 < self._angle < np.pi)
        weights = _peaked(angle, np.append(np.ones(order), 0.5))
        basis = BlockLanczos(
            lambda rows: self._project(X(weights, rows, self._spend)),
            self._random,
            most,
        )
        usual = passes(count, self._is_real)
        known, starts, due, first_run = np.zeros(0), basis.width, usual - 1, 0
        for done in range(1, _PATIENCE * usual):
            basis.grow()
            if done < due and not basis.is_full:
                continue
            values, turn, residuals = ritz = basis.ritz()
            if not np.abs(values).max() < 10:
                raise _Stalled
            finished = _leading(residuals <= _FINISHED)
            crowded = _repeated(values[:finished], known, starts, _COPIES)
            if done >= due:
                found = self._settled(basis, ritz, weights)
                # Each start adds one copy of an eigenvalue. If all did, there may be
                # more.
                if found and _repeated(values, known, starts, _COPIES) <= found[2]:
                    return found[0], found[1]
                is_narrow = order > 1 and values[count - 1] < _LOBE
                if is_narrow and _repeated(values, known, starts, _ALIKE) < _LOBE:
                    return None
                digits = math.log10(residuals[:count].max() / _TOLERANCE + 1)
                due = done + max(int(digits / 2), 1)
                if crowded > (found[2] if found else _LOBE):
                    if finished > most - 4 * basis.width:
                        raise _Stalled
                    basis.restart(values[:finished], turn[:, :finished], afresh=True)
                    first_run = first_run or done
                    known, due = values[:finished], done + first_run
                    continue
            if basis.is_full:
                kept = max(
                    most // 2, min(finished + basis.width, most - 2 * basis.width)
                )
                basis.restart(values[:kept], turn[:, :kept], afresh=False)
        raise _Stalled


def nearest(
    matrix: sp.csr_array, target: float, count: int, project: Product, spend: Spend
) -> tuple[Array, Array] | None:
    """Return the eigenpairs nearest to `target`, which may be infinite; or None.

    The search is among the states that `project` keeps. That projector acts on rows,
    and commutes with the matrix. `spend` is told of the steps of the filter.
    """
    search = _Search(scaled(matrix), target, count, project, spend)
    order = search.first_degree()
    try:
        while not (found := search.run(order)):
            order = order * 3 // 5
    except _Stalled:
        return None
    return found[0], found[1].T
