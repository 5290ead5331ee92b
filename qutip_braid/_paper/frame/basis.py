"""The frame: the product basis in which every R̂ of the family is diagonal.

On one site, for i < N//2 and ī = N-1-i, frame label i is (|i> + |ī>)/√2 and label
ī is (|i> - |ī>)/√2. The middle level of an odd N is its own label. The matrix W
of these columns is real, symmetric and its own inverse.
"""

import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..._engine.base import kernels
from ..._engine.base.arrays import Array
from ..._engine.base.caching import cached_property
from ..._engine.base.sites import Sites
from ..._engine.base.threads import mapped
from ..._engine.numerics.frame import site_matrix
from ..._engine.numerics.sweeps import kronecker
from ..._engine.numerics.sweeps.circuit import Circuit
from ..._engine.numerics.sweeps.kronecker import Kronecker, trailing_count

# Up to this many amplitudes, calls to BLAS cost more than their arithmetic.
_SHORT = 2**11


def pair_of(N: int) -> Array:
    """Return min(a, N-1-a) for each level or label a."""
    return np.minimum(np.arange(N), np.arange(N)[::-1])


def in_frame(matrices: Array) -> Array:
    """Return W m W for one-site matrices. Entries that cancel do so exactly."""
    N = matrices.shape[-1]
    sums, halves = site_matrix(N, 1.0), site_matrix(N, 0.5).diagonal()
    return sums @ matrices @ sums * np.sqrt(np.abs(np.outer(halves, halves)))


def is_compiled(amplitudes: int) -> bool:
    """Return whether a job in the frame goes to the compiled kernels."""
    # The BLAS ones need no planning, and so win for longer than they do elsewhere.
    return kernels.compiled(amplitudes // 8) is not None


def _across(first: Array, second: Array, x: Array) -> Array:
    """Return second · (first · x)ᵀ, for two real matrices and a complex one."""
    half_done = first.dot(x.view(float)).view(complex).T.copy()
    return second.dot(half_done.view(float)).view(complex)


class Transform:
    """W ⊗ ... ⊗ W, which leads into the frame and out of it."""

    def __init__(self, N: int, length: int) -> None:
        site = site_matrix(N)
        self._blas = Kronecker([site] * length)
        self._circuit = Circuit(
            Sites.equal(N, length), [([k], site) for k in range(length)]
        )
        self._run = N ** run_sites(N, length)
        self._sites = [site] * length

    @cached_property
    def _halves(self) -> list[Array]:
        middle = len(self._sites) // 2
        halves = self._sites[:middle], self._sites[middle:]
        return [functools.reduce(np.kron, half, np.eye(1)) for half in halves]

    def apply(self, x: Array, out: Array | None = None) -> Array:
        """Transform each row of `x`. `out` may be `x` itself."""
        return (self._circuit if is_compiled(x.size) else self._blas).apply(x, out)

    def sandwich(
        self, x: Array, diagonal: Callable[[int], Array], out: Array | None = None
    ) -> Array:
        """Apply, to each row of `x`, the matrix of which ``diagonal(i)`` is run i."""
        if out is None and x.size == self._run <= _SHORT:
            front, back = self._halves
            in_frame = _across(front, back, x.reshape(len(front), -1))
            in_frame *= diagonal(0).reshape(len(front), -1).T
            return _across(back, front, in_frame).reshape(x.shape)
        if not is_compiled(x.size):
            return self._blas.sandwich(x, diagonal, out)
        out = self._circuit.apply(x, out)
        runs = out.reshape(len(out), -1, self._run)

        def scale(index: int) -> None:
            runs[:, index] *= diagonal(index)

        mapped(scale, range(runs.shape[1]))
        return self._circuit.apply(out, out)


transform = functools.lru_cache(maxsize=32)(Transform)


@functools.cache
def run_sites(N: int, length: int) -> int:
    """Return how many trailing sites make up one run of `transform`."""
    return trailing_count([N] * length, kronecker.RUN)


def parameter_index(N: int) -> Array:
    """Return which parameter each pair of labels takes.

    The entries index ``m_plus.ravel()`` followed by ``m_minus.ravel()``.
    """
    n = (N + 1) // 2
    pair, minus = pair_of(N), np.arange(N) >= n
    return (minus[:, None] != minus) * n * n + pair[:, None] * n + pair


def two_site_matrix(table: Array) -> sp.csr_array:
    """Return (W⊗W) diag(table) (W⊗W), with exact zeros where it vanishes."""
    N = len(table)
    half = site_matrix(N, 0.5)
    # The weight of keeping (low label) or flipping (high label) each of two levels.
    weights = (half @ table) @ half
    kept, flipped = np.arange(N), np.flatnonzero(np.arange(N) != np.arange(N)[::-1])
    rows = np.concatenate([kept, flipped])
    columns = np.concatenate([kept, N - 1 - flipped])
    labels = np.concatenate([pair_of(N), N - 1 - pair_of(N)[flipped]])
    values = weights[labels[:, None], labels]
    first, second = np.nonzero(values)
    where = (rows[first] * N + rows[second], columns[first] * N + columns[second])
    return sp.csr_array((values[first, second], where), shape=(N * N, N * N))
