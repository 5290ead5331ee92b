"""Entropies and other functions of a spectrum, accurate near a pure one."""

import math

import numpy as np

from ...._engine.base.arrays import Array

# Below this, a computed singular value or eigenvalue of a state is rounding.
NOISE = 1e-14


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
        excess = (p * np.expm1((alpha - 1) * logs)).sum(axis=-1)
        entropy = np.log1p(excess) / (1 - alpha)
    else:
        scaled = np.where(p > 0, (p / largest[..., None]) ** alpha, 0).sum(axis=-1)
        entropy = alpha / (1 - alpha) * np.log(largest) + np.log(scaled) / (1 - alpha)
    return np.maximum(entropy, 0) + 0.0


def pair_sum(descending: Array) -> float:
    """Return Σ_{i<j} x_i x_j, without the cancellation in (Σx)² - Σx²."""
    tails = np.cumsum(descending[::-1])[::-1]
    return float(descending[:-1] @ tails[1:])
