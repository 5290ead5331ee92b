"""Derivatives at 0 of an analytic matrix function, by Cauchy's formula."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from ..._engine.base.arrays import Array

_POINTS = 64
MAX_ORDER = _POINTS // 2
# Relative to the scale on which the function changes.
_RADII = 2.0 ** np.arange(-16, 9)


def derivatives(
    function: Callable[[complex], Array], scale: float
) -> tuple[Array, Array]:
    """Return the derivatives of orders 0 to MAX_ORDER, and a bound on each error.

    A small circle magnifies rounding and a large one may hold a pole, so circles
    are tried outwards and each order takes its best. On a circle, the last Fourier
    coefficients stand for negative powers of θ: they vanish for an analytic
    function, and so measure the error. The search ends at a circle that fails, or
    that contradicts the smaller ones. With no good circle, the bounds are inf.
    """
    orders = np.arange(MAX_ORDER + 1)
    factorials = np.array([float(math.factorial(order)) for order in orders])
    circle = np.exp(2j * np.pi * np.arange(_POINTS) / _POINTS)
    best = np.zeros((len(orders), *function(0.0).shape), dtype=complex)
    bounds = np.full(len(orders), np.inf)
    for radius in scale * _RADII:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", np.exceptions.ComplexWarning)
                samples = np.array([function(complex(radius * z)) for z in circle])
        except Exception:
            # Whatever the user's function raises, it has no values on this circle.
            break
        with np.errstate(all="ignore"):
            fourier = np.fft.fft(samples, axis=0, norm="forward")
            size = np.abs(samples).max()
            noise = 2 * np.abs(fourier[-_POINTS // 4 :]).max() + 2e-16 * size
            for part in fourier.real, fourier.imag:
                part[np.abs(part) < noise / 2] = 0
            weights = factorials / radius**orders
            values = fourier[: len(orders)] * weights[:, None, None]
            errors = 2 * noise * weights
            change = np.abs(values - best).max(axis=(1, 2))
            if not noise < 1e-9 * size or (change > 4 * (errors + bounds)).any():
                break
        better = errors < bounds
        best[better], bounds[better] = values[better], errors[better]
    return best, bounds
