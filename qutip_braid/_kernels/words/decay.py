"""The ratio of the two largest eigenvalues of a positive matrix, however near 1 it is.

At a low temperature they differ by far less than a float resolves. So the matrix is
squared in long decimals until the ratio is plain, and only then diagonalised.
"""

import decimal
import math
from decimal import Decimal

import numpy as np

from ..arrays import Array

# Enough for a gap as small as the smallest float.
_DIGITS, _HIGHEST_POWER = 345, 2**1030
_PLAIN, _FAINT = 0.95, 1e-3


def _balancing(matrix: Array) -> Array:
    """Return powers of ten that bring every entry down to about the spectral radius."""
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
    return np.vectorize(lambda n: Decimal(1).scaleb(int(n)))(
        gauge - gauge[:, None] - round(best)
    )


def _moduli(matrix: Array) -> Array:
    return np.sort(np.abs(np.linalg.eigvals(matrix.astype(float))))[::-1]


def decay_length(logs: Array) -> float:
    """Return 1 / ln|λ₁/λ₂| for the matrix exp(`logs`); inf if that is past floats."""
    limits = {"Emax": decimal.MAX_EMAX, "Emin": decimal.MIN_EMIN}
    with decimal.localcontext(decimal.Context(_DIGITS, **limits)):  # type: ignore[arg-type]
        matrix = np.vectorize(lambda x: Decimal(x).exp())(logs.astype(object))
        power = 1
        while True:
            matrix = matrix * _balancing(matrix)
            first, second = _moduli(matrix)[:2]
            if second < _PLAIN * first:
                break
            matrix, power = np.linalg.matrix_power(matrix, 16), 16 * power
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
