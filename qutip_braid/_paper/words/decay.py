"""The ratio of the two largest eigenvalues of a positive matrix, however near 1 it is.

At a low temperature they differ by far less than a float resolves. So the matrix is
squared in long decimals until the ratio is plain, and only then diagonalised.
"""

import decimal
import math
from decimal import Decimal

import numpy as np

from ..._engine.arrays import Array

# Enough for a gap as small as the smallest float.
_DIGITS, _HIGHEST_POWER = 345, 2**1030
_PLAIN, _FAINT = 0.95, 1e-3
# Each round raises the matrix to this power.
_STEP = 16
# A label is transient if its cycles are lost in the rounding of the best. After this
# many rounds of that, it holds so little of any path that it can be dropped.
_IDLE_ROUNDS = 14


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


def _exp(logs: Array) -> Array:
    values, which = np.unique(logs, return_inverse=True)
    return np.array([Decimal(x).exp() for x in values])[which.reshape(logs.shape)]


def decay_length(logs: Array) -> float:
    """Return 1 / ln|λ₁/λ₂| for the matrix exp(`logs`); inf if that is past floats."""
    context = decimal.Context(_DIGITS, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
    with decimal.localcontext(context):
        matrix, power, idle = _exp(logs), 1, np.zeros(len(logs))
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
        if second < _FAINT * first:
            # The first would drown the second in rounding, so project it out.
            projector = np.linalg.matrix_power(matrix, 128)
            rest = matrix - matrix @ projector / projector.trace()
            second = _moduli(rest)[0]
        if second < 1e-300:
            return 0.0
        return float(power / Decimal(math.log(first / second)))
