"""Entropies and other functions of a spectrum, accurate near a pure one."""

import math
from typing import Any

import numpy as np

from .. import _checks
from .arrays import Array

# Below this, a computed singular value or eigenvalue of a state is rounding.
NOISE = 1e-14


def read_order(alpha: Any, base: Any) -> tuple[float, float]:
    """Return the Rényi order, and the natural logarithm of the base."""
    infinite = isinstance(alpha, float | np.floating) and alpha == math.inf
    alpha = math.inf if infinite else _checks.real(alpha, "alpha")
    if alpha < 0:
        raise ValueError(f"alpha must be from 0 to inf, got {alpha}.")
    base = _checks.real(base, "base")
    if base <= 1:
        raise ValueError(f"base must be greater than 1, got {base}.")
    return alpha, math.log(base)


def renyi(weights: Array, alpha: float) -> Array:
    """Return the Rényi entropy, in nats, of the weights along the last axis."""
    p = np.maximum(weights, 0)
    p /= p.sum(axis=-1, keepdims=True)
    if alpha < 1:
        # Low orders magnify small weights, and so would magnify rounding.
        p[p < NOISE**2] = 0
    logs = np.log(np.where(p > 0, p, 1))
    largest = p.max(axis=-1)
    if alpha == 1:
        entropy = -(p * logs).sum(axis=-1)
    elif alpha == math.inf:
        entropy = -np.log(largest)
    elif abs(alpha - 1) < 0.25:
        entropy = np.log1p((p * np.expm1((alpha - 1) * logs)).sum(axis=-1)) / (
            1 - alpha
        )
    else:
        scaled = np.where(p > 0, (p / largest[..., None]) ** alpha, 0).sum(axis=-1)
        entropy = alpha / (1 - alpha) * np.log(largest) + np.log(scaled) / (1 - alpha)
    return np.maximum(entropy, 0) + 0.0


def pair_sum(descending: Array) -> float:
    """Return Σ_{i<j} x_i x_j, without the cancellation in (Σx)² - Σx²."""
    tails = np.cumsum(descending[::-1])[::-1]
    return float(descending[:-1] @ tails[1:])
