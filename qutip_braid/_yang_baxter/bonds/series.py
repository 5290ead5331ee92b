"""The Taylor series of R̂ at 0, from Sutherland's equation.

    R̂₁₂ R̂'₂₃ - R̂'₁₂ R̂₂₃ = h₂₃ R̂₁₂ R̂₂₃ - R̂₁₂ R̂₂₃ h₁₂

Its trace over site 1 is enough to give each coefficient from the earlier ones, so
nothing on three sites is ever built.
"""

import numpy as np

from ..._engine.base.arrays import Array
from .algebra import levels, on_ends


def taylor(bond: Array, count: int) -> Array:
    """Return the first coefficients of the R̂ of a traceless bond, with Tr R̂ = N²."""
    N = levels(bond)
    h, identity = bond.reshape(N, N, N, N), np.eye(N)
    series = np.zeros((count, N, N, N, N), dtype=bond.dtype)
    series[0] = np.eye(N * N).reshape(h.shape)
    # Tr₁ R̂₁₂, and what Tr₁ (R̂₁₂ x₂ h₁₂) does to x, for each coefficient.
    traces = np.zeros((count, N, N), dtype=bond.dtype)
    sandwiches = np.zeros_like(series)

    def on_first(factors: Array, terms: Array) -> Array:
        return np.tensordot(factors, terms, ([0, 2], [0, 1]))

    for n in range(count - 1):
        traces[n] = np.einsum("aiaj->ij", series[n])
        sandwiches[n] = np.tensordot(series[n], h, ([0, 2], [2, 0]))
        earlier = series[n::-1]
        known = np.tensordot(h, on_first(traces[: n + 1], earlier), 2)
        wrapped = np.tensordot(sandwiches[: n + 1], earlier, ([0, 2, 3], [0, 1, 3]))
        known -= wrapped.transpose(0, 2, 1, 3)
        weights = 2 * np.arange(1, n + 1) - (n + 1)
        known += on_first(weights[:, None, None] * traces[1 : n + 1], earlier[:-1])
        # This is n + 1 times N x - Tr₁ x ⊗ 1, for the next coefficient x.
        known += np.einsum("aiak,jl->ijkl", known, identity) / N
        known -= np.einsum("ijij", known) / N**2 * series[0]
        series[n + 1] = known / (N * (n + 1))
    return series.reshape(count, N * N, N * N)


def exponential(bond: Array, count: int) -> Array:
    """Return the first coefficients of exp(θ bond)."""
    series = [np.eye(len(bond))]
    for n in range(1, count):
        series.append(series[-1] @ bond / n)
    return np.array(series)


def reach(series: Array) -> float:
    """Return a |θ|, at most 1, within which the series has converged to rounding."""
    orders = np.arange(len(series))[-8:]
    last = np.linalg.norm(series[-8:], axis=(1, 2)) + 1e-300
    return min(float(((1e-17 / last) ** (1 / orders)).min()), 1.0)


def normalised(series: Array, weights: Array, rate: complex) -> Array:
    """Return the series of exp(rate θ) R̂(θ) / Σ weights · R̂(θ)."""
    divisor = np.tensordot(series, weights, 2)
    exponential = np.cumprod([1, *(rate / np.arange(1, len(series)))])
    factor = np.zeros(len(series), dtype=np.result_type(divisor, exponential))
    for n in range(len(series)):
        factor[n] = (exponential[n] - factor[:n] @ divisor[n:0:-1]) / divisor[0]
    return np.array(
        [np.tensordot(factor[n::-1], series[: n + 1], 1) for n in range(len(series))]
    )


def twisted(series: Array, twist: Array) -> Array:
    """Return the last coefficient of (exp(θ twist) ⊗ 1) R̂(θ) (1 ⊗ exp(-θ twist))."""
    left, right = on_ends(twist, 0 * twist), on_ends(0 * twist, twist)
    total = series[0]
    for n, coefficient in enumerate(series[1:]):
        total = coefficient + (left @ total - total @ right) / (len(series) - 1 - n)
    return total
