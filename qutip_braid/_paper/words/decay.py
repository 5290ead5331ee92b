"""The ratio of the two largest eigenvalues of a positive matrix, however near 1 it is.

At a low temperature they differ by far less than a float resolves. So the matrix is
squared in long decimals until the ratio is plain, and only then is it found. Of a long
product, the ratio may instead be far too small. It then comes from the 2×2 minors,
whose largest eigenvalue is λ₁λ₂.
"""

import decimal
import functools
import math
from collections.abc import Iterable, Iterator
from decimal import Decimal

import numpy as np

from ..._engine.base.arrays import Array
from ..._engine.base.doubts import TRUSTED
from ..._engine.numerics import semiring
from ..._engine.numerics.linear_algebra.rounding import shaken

# Enough for a gap as small as the smallest float.
_DIGITS, _HIGHEST_POWER = 345, 2**1030
# A ratio below `_PLAIN` is plain, and vanishes after `_SEPARATING` squarings.
_PLAIN, _SEPARATING = 0.95, 15
_FAINT = 1e-3
# After this number of squarings, the growth of a power is that of its largest
# eigenvalue.
_HALVINGS = 60
# Each round raises the matrix to this power.
_STEP = 16
# A label is transient if its cycles are lost in the rounding of the best. After this
# many rounds of that, it holds so little of any path that it can be dropped.
_IDLE_ROUNDS = 14
# A gap of logarithms in floats has nine digits if it is this share of their size.
_RESOLVED = 1e-7
# The terms of products that are held at once.
_BATCH = 2**20


def _balanced(matrix: Array) -> tuple[Array, Array]:
    """Return a multiple of a similar matrix, with no entry far above its radius of 1.

    The second result says which labels are transient.
    """
    logs = np.vectorize(lambda x: float(x.adjusted()))(matrix)
    paths, best, label = logs, -math.inf, 0
    for steps in range(1, len(logs) + 1):
        if (mean := paths.diagonal().max() / steps) > best:
            best, label = mean, int(paths.diagonal().argmax())
        paths = (paths[:, :, None] + logs).max(axis=1)
    paths = logs - best
    for k in range(len(logs)):
        paths = np.maximum(paths, paths[:, k, None] + paths[k])
    gauge = ((paths[:, label] - paths[label]) / 2).round()
    shifted = np.vectorize(lambda x, decades: x.scaleb(int(decades)))
    transient = paths.diagonal() < -_DIGITS
    return shifted(matrix, gauge - gauge[:, None] - round(best)), transient


def _moduli(matrix: Array) -> Array:
    return np.sort(np.abs(np.linalg.eigvals(matrix.astype(float))))[::-1]


def _squares(matrix: Array, count: int) -> Iterator[tuple[Decimal, Array]]:
    """Square a matrix again and again. Yield its largest entry, and it over that."""
    for _ in range(count):
        peak = np.abs(matrix).max()
        yield peak, (matrix := matrix / (peak or 1))
        matrix = matrix @ matrix


def _decimal_log_radius(matrix: Array) -> float:
    """Return ln|λ₁| of a matrix of decimals, from the growth of its powers."""
    short = decimal.Context(20, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
    peaks = (float(peak.ln(short)) for peak, _ in _squares(matrix, _HALVINGS))
    return math.fsum(math.ldexp(peak, -k) for k, peak in enumerate(peaks))


def _exp(logs: Array) -> Array:
    values, which = np.unique(logs, return_inverse=True)
    return np.array([Decimal(x).exp() for x in values])[which.reshape(logs.shape)]


def _log_radius(factors: Iterable[Array]) -> float:
    """Return ln|λ₁| of a product, from the logarithms of batches of its factors."""
    total = semiring.log_sum
    matrix = semiring.product(
        np.array([semiring.product(x, total) for x in factors]), total
    )
    radius = 0.0
    for halvings in range(_HALVINGS):
        if (peak := matrix.real.max()) == -np.inf:
            return -math.inf
        radius += math.ldexp(peak, -halvings)
        matrix = semiring.multiply(matrix - peak, matrix - peak, total)
    return radius


def _minors(bonds: Array, sites: Array) -> Array:
    """Return the logarithms of the 2×2 minors of each factor."""
    a, b = np.triu_indices(bonds.shape[1], 1)
    rows, others = bonds[:, a], bonds[:, b]
    gaps = (rows[:, :, a] - rows[:, :, b]) - (others[:, :, a] - others[:, :, b])
    larger = np.maximum(
        rows[:, :, a] + others[:, :, b], rows[:, :, b] + others[:, :, a]
    )
    differences = -np.sign(gaps) * np.expm1(-np.abs(gaps)) + 0j
    return larger + semiring.log(differences) + (sites[:, a] + sites[:, b])[:, :, None]


def _shaken(logs: Array) -> Array:
    return shaken(logs.real) + shaken(logs.imag + np.pi, 1) * 1j - np.pi * 1j


def plain_gap(bonds: Array, sites: Array) -> float | None:
    """Return ln|λ₁/λ₂| of the product of `decay_length`, if floats resolve it."""
    step = max(8 * _BATCH // bonds.shape[1] ** 6, 1)
    parts = [
        (bonds[k : k + step], sites[k : k + step]) for k in range(0, len(bonds), step)
    ]
    first = _log_radius(x + y[:, :, None] for x, y in parts)
    # Minors have both signs, and may cancel. A run with other rounding shows that.
    gap, again = (
        2 * first - _log_radius(change(_minors(*part)) for part in parts)
        for change in (np.asarray, _shaken)
    )
    size = len(bonds) * (1 + np.abs(bonds).max() + np.abs(sites).max())
    is_steady = math.isclose(gap, again, rel_tol=TRUSTED / 10)
    return gap if is_steady and gap > _RESOLVED * size else None


def decay_length(bonds: Array, sites: Array) -> float:
    """Return 1 / ln|λ₁/λ₂| for a product of matrices; inf if that is past floats.

    Factor k has the entries exp(sites[k, a] + bonds[k, a, b]).
    """
    context = decimal.Context(_DIGITS, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
    with decimal.localcontext(context):
        matrix = functools.reduce(np.matmul, _exp(bonds) * _exp(sites)[:, :, None])
        power, idle = 1, np.zeros(len(matrix))
        while True:
            matrix, transient = _balanced(matrix)
            first, second = _moduli(matrix)[:2]
            if second < _PLAIN * first:
                break
            idle = (idle + 1) * transient
            kept = np.flatnonzero(idle <= _IDLE_ROUNDS)
            matrix, idle = matrix[np.ix_(kept, kept)], idle[kept]
            matrix, power = np.linalg.matrix_power(matrix, _STEP), _STEP * power
            if power > _HIGHEST_POWER:
                return math.inf
        again = _moduli(shaken(matrix.astype(float)))
        is_steady = math.isclose(second / first, again[1] / again[0], rel_tol=1e-13)
        if is_steady and second > _FAINT * first:
            return float(power / Decimal(math.log(first / second)))
        # Floats lose the second beside a far larger first, or beside a Jordan block.
        *_, projector = (square for _, square in _squares(matrix, _SEPARATING))
        leading = matrix @ projector / projector.trace()
        ratio = _decimal_log_radius((matrix - leading) / leading.trace())
        return 0.0 if ratio < math.log(1e-300) else float(power / Decimal(-ratio))
