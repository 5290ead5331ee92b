"""Eigenvalues by ARPACK, with every copy of a degenerate one.

A Krylov space holds one vector of each eigenvalue, apart from rounding. So the vectors
found are projected out, and the search is repeated until it finds nothing better.
"""

import contextlib
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import linalg

from ...base.arrays import Array, Product, with_int32
from ..linear_maps.base import LinearMap, Step, image_of
from . import conditioning, dense
from .chebyshev import Chebyshev
from .probes import random_phases

Spend = Callable[[float], None]

_ROUGH, _FINE = 1e-4, 1e-13
# Two states are nearly the same if the angle between them is below the inverse of this.
_PARALLEL = 4
# The distance of a pole from its target, relative to the scale of the eigenvalues
# there.
_ASIDE = 1.37e-7
# Looking along this direction orders equal real parts by their imaginary parts.
_TILT = 1 - 1e-9j
# A spectrum narrower than this, relative to its height, is a line that the tilt orders.
_FLAT = 1e-13
# exp(-τA) runs from exp(-`_DECAY`) to exp(`_DECAY`) over the bounds of the real parts.
_DECAY = 4.0
# A spectrum is tall if its width over its height is below this. An edge is tall if that
# ratio is below the inverse.
_TALL = 4
# The phase of exp(-τA) at the bounds of the imaginary parts, if it is to wind an edge.
_WINDING = 24
# Eigenvalues that are closer than this, relative to the whole spectrum, show no edge.
_RESOLVED = 1e-6
#: The number of extra eigenvalues that are found, to tell a tall edge from a conjugate
#: pair.
FURTHER = 2


def working_vectors(count: int) -> int:
    """Return about how many vectors a search holds."""
    return 6 * count + 30


def _may_be_defective(matrix: Any, columns: Array) -> bool:
    """Return whether the span of `columns` has two nearly parallel eigenvectors."""
    basis = np.linalg.qr(columns)[0]
    triangle, _ = scipy.linalg.schur(basis.conj().T @ (matrix @ basis), "complex")
    gaps = np.abs(triangle.diagonal()[:, None] - triangle.diagonal())
    noise = 1e-8 * np.abs(triangle).max()
    return bool((np.abs(np.triu(triangle, 1)) > _PARALLEL * gaps + noise).any())


def _best(
    matrix: Any,
    apply: Product,
    merit: Product,
    which: str,
    count: int,
    effort: int,
    hermitian: bool,
    noise: float,
    seed: int = 0,
) -> tuple[Array, Array]:
    """Return the `count` eigenpairs of `matrix` with the highest, positive, `merit`.

    `apply` has the same eigenvectors, with the merit as the real part ("LR") or the
    modulus ("LM") of its eigenvalues. Merits whose inverses differ by less than the
    `noise` are equal.
    """
    size, generator = matrix.shape[0], np.random.default_rng(seed)
    found = np.empty((0, size), dtype=matrix.dtype if hermitian else complex)
    solver = linalg.eigsh if hermitian else linalg.eigs
    # From SciPy 1.17, ARPACK draws the vectors of its restarts from this argument.
    seeded = {"rng": generator} if "rng" in inspect.signature(solver).parameters else {}

    def projected(vector: Array) -> Array:
        if not len(found):
            return vector
        overlaps = np.einsum("ij,j->i", found, vector.conj()).conj()
        return vector - np.einsum("i,ij->j", overlaps, found)

    def search(wanted: int, tol: float, start: Array) -> tuple[float, Array]:
        operator = linalg.LinearOperator(
            matrix.shape, lambda x: projected(apply(projected(x))), dtype=found.dtype
        )
        values, vectors = solver(
            operator,
            wanted,
            which=which,
            tol=tol,
            ncv=min(effort * max(2 * wanted + 1, 20), size),
            maxiter=effort * 300,
            v0=start.astype(found.dtype),
            **seeded,
        )
        return (np.abs if which == "LM" else np.real)(values[0]), vectors

    _, new = search(count, _FINE * hermitian, generator.normal(size=size))
    while True:
        if hermitian and not len(found) and new.dtype.kind == "f":
            # These are orthonormal, and NumPy's BLAS would wait for SciPy's threads.
            values = np.einsum("ij,ij->j", new, matrix @ new)
            values, states = np.sort(values), new[:, np.argsort(values)]
            basis = states
        else:
            basis = np.linalg.qr(np.hstack([found.T, new]))[0]
            block = basis.conj().T @ (matrix @ basis)
            values, rotation = dense.diagonalise(block, hermitian, True)
            states = basis @ rotation
        best = np.argsort(-merit(values), kind="stable")[:count]
        found, last = np.ascontiguousarray(basis.T), merit(values[best[-1]])
        other, new = search(1, _ROUGH, generator.normal(size=size))
        if other > last * (1 - 3 * _ROUGH):
            other, new = search(1, 0, new[:, 0])
        if other <= last * (1 + 1e-12 + noise * other):
            break
    best.sort()
    if not (hermitian or seed) and _may_be_defective(matrix, np.hstack([basis, new])):
        # Each search rounds in its own way, and so splits a Jordan block differently.
        again, _ = _best(matrix, apply, merit, which, count, effort, False, noise, 1)
        gaps = np.abs(np.sort(merit(again)) - np.sort(merit(values[best])))
        moved = np.abs(again[:, None] - values[best]).min(axis=1).max()
        # Eigenvalues of equal merit may take each other's places.
        if gaps.max() > 1e-9 * last:
            probe = random_phases(size)
            conditioning.warn_of(moved, float(np.abs(matrix @ probe).max()))
    return values[best], states[:, best]


def _with_effort(
    matrix: Any,
    apply: Product,
    merit: Product,
    which: str,
    count: int,
    hermitian: bool = False,
    noise: float = 0,
) -> tuple[Array, Array] | None:
    """Run `_best`, and again with more room if degeneracy makes ARPACK stall."""
    for effort in 1, 3:
        with contextlib.suppress(linalg.ArpackError):
            return _best(matrix, apply, merit, which, count, effort, hermitian, noise)
    return None


class Leftmost:
    """The search for the eigenvalues of least real part.

    Arnoldi's method finds the ends of a spectrum first. If that is tall, those lie at
    its top and bottom, and an eigenvalue further left is missed with no sign. So the
    search is then for the largest moduli of exp(-τA), which winds the spectrum round a
    disc.

    A wide spectrum may have a tall left edge, as beside a strong loss. The eigenvalues
    that are found then lie above each other, and the search is repeated with a longer
    τ.
    """

    def __init__(self, A: LinearMap) -> None:
        low, high = A.bounds(hermitian=False)
        self._A, self._centre, self._half = A, (low + high) / 2, (high - low) / 2
        self._centred, self.norm = A.step(1, self._centre), abs(low) + abs(high)
        self._factor = _TILT / (abs(self._half) or 1)
        self._is_flat = self._half.real <= _FLAT * self._half.imag
        self._is_tall = not self._is_flat and self._half.real < _TALL * self._half.imag
        #: How many times more products it takes than Arnoldi's method alone.
        self.slowdown = self._series.products(1) / 4 if self._is_tall else 1.0

    @functools.cached_property
    def _series(self) -> Chebyshev:
        """The series for exp(-τ(A - centre)), as a propagator over a time of 1."""
        rate = _DECAY / self._half.real
        corner = rate * complex(self._half.imag, self._half.real)

        def step(factor: complex, shift: complex) -> Step:
            return self._A.step(-1j * rate * factor, self._centre + 1j * shift / rate)

        return Chebyshev.within(step, -corner, corner)

    @property
    def _matrix(self) -> linalg.LinearOperator:
        # Kept on self, it would make a cycle, and A would outlive the search.
        return linalg.LinearOperator(
            (self._A.size,) * 2, self._product, matmat=self._product, dtype=complex
        )

    def _product(self, x: Array) -> Array:
        return image_of(self._centred, x)

    def _plain(self, count: int, spend: Spend) -> tuple[Array, Array] | None:
        def shifted(x: Array) -> Array:
            spend(1)
            return 2 * x - self._factor * self._product(x)

        def merit(z: Array) -> Array:
            return 2 - (self._factor * z).real

        return _with_effort(self._matrix, shifted, merit, "LR", count)

    def _decay(self, spend: Spend, steps: int, edge: float) -> Product:
        """Return a product with exp(-steps·τA), scaled to 1 at the real part `edge`."""
        products = self._series.products(1)
        scale = math.exp(_DECAY / self._half.real * edge)

        def decayed(x: Array) -> Array:
            spend(steps * products)
            for _ in range(steps):
                [[x]] = self._series.states(x[None] + 0j, np.ones(1), 1, lambda _: None)
                x = scale * x
            return x

        return decayed

    @property
    def _winding_steps(self) -> int:
        return math.ceil(_WINDING * self._half.real / (_DECAY * self._half.imag))

    def has_none_below(self, bar: float, spend: Spend) -> bool:
        """Return True if a rough search shows that all real parts exceed `bar`."""
        edge = bar - self._centre.real
        if not self._is_tall or edge > self._half.real or self._winding_steps > 4:
            return False
        decay = self._decay(spend, self._winding_steps, max(edge, -2 * self._half.real))
        operator = linalg.LinearOperator((self._A.size,) * 2, decay, dtype=complex)
        start = np.random.default_rng(0).normal(size=self._A.size) + 0j
        try:
            [value] = linalg.eigs(
                operator, 1, v0=start, tol=_ROUGH, maxiter=10, return_eigenvectors=False
            )
        except linalg.ArpackError:
            return False
        return bool(abs(value) < 1 - 100 * _ROUGH)

    def _wound(
        self, count: int, spend: Spend, steps: int, edge: float
    ) -> tuple[Array, Array] | None:
        """Return the `count` eigenpairs on which `_decay` has the largest modulus."""
        rate, tilt = _DECAY / self._half.real, 1e-9j * self._factor
        decay = self._decay(spend, steps, edge)

        def decayed(x: Array) -> Array:
            x = decay(x)
            return x + tilt * self._product(x)

        def merit(z: Array) -> Array:
            return np.exp(-steps * rate * (z.real - edge)) * np.abs(1 + tilt * z)

        return _with_effort(self._matrix, decayed, merit, "LM", count)

    def _lie_above_each_other(self, values: Array) -> bool:
        least = _TALL * np.ptp(values.real) + _RESOLVED * abs(self._half)
        return bool(np.ptp(values.imag) > least)

    def eigenpairs(self, count: int, spend: Spend) -> tuple[Array, Array] | None:
        """Return the `count` leftmost eigenpairs of A less its constant, or None.

        None means a stall. `spend` is told the number of products.
        """
        width, height = self._half.real, self._half.imag
        may_mislead = not self._is_flat and _DECAY * height < _WINDING * width
        wanted = count + FURTHER if may_mislead else count
        if self._is_tall:
            found = self._wound(wanted, spend, 1, 0)
        else:
            found = self._plain(wanted, spend)
        if found and may_mislead and self._lie_above_each_other(found[0]):
            edge = found[0].real.min()
            found = self._wound(count, spend, self._winding_steps, edge)
        if found is None:
            return None
        best = np.sort(np.argsort((_TILT * found[0]).real, kind="stable")[:count])
        return found[0][best] + self._centre, found[1][:, best]


def largest(matrix: Any, count: int) -> tuple[Array, Array] | None:
    """Return the eigenpairs of largest modulus, or None on a stall."""
    return _with_effort(matrix, lambda x: matrix @ x, np.abs, "LM", count)


def perron(matrix: Any) -> tuple[Array, Array] | None:
    """Return the leading eigenpair of a matrix with no negative entry, or None."""
    # Its eigenvector is not negative either, and no eigenvalue lies further right.
    real = linalg.LinearOperator(
        matrix.shape, lambda x: matrix.matvec(x).real, dtype=float
    )
    with contextlib.suppress(linalg.ArpackError):
        return linalg.eigs(
            real, 1, which="LR", v0=np.ones(matrix.shape[0]), tol=1e-13, maxiter=300
        )
    return None


def _polished(
    matrix: Any, solve: Product, values: Array, states: Array
) -> tuple[Array, Array]:
    """Return the eigenpairs, after one more inverse iteration if they lost digits."""
    residuals = np.linalg.norm(matrix @ states - states * values, axis=0)
    if residuals.max() <= 1e-12 * np.abs(matrix.data).max(initial=0):
        return values, states
    basis = np.linalg.qr(solve(states)[:, np.argsort(np.abs(values))])[0]
    values, rotation = dense.eigh(basis.conj().T @ (matrix @ basis))
    return values, basis @ rotation


def nearest(
    matrix: sp.csr_array, target: complex, count: int, hermitian: bool, spend: Spend
) -> tuple[Array, Array] | None:
    """Return the eigenpairs nearest to `target`, by shift-invert, or None."""
    shifted = matrix - target * sp.eye_array(matrix.shape[0])
    shifted = sp.csc_array(shifted if hermitian else shifted.astype(complex))
    # The target may be an eigenvalue itself, so the pole is beside it. One more
    # eigenvalue makes up for that, if the distance is small beside those of the
    # eigenvalues that are found.
    pole = _ASIDE * (np.abs(shifted.data).max(initial=0) or 1)
    couplings = abs(shifted - sp.diags_array(shifted.diagonal())).max()
    pole = min(pole, _ASIDE * couplings) or pole
    for _ in range(3):
        moved = with_int32(sp.csc_array(shifted - pole * sp.eye_array(matrix.shape[0])))
        # Pivots that stay on the diagonal fill in half as much, and cost a few digits.
        options = {"SymmetricMode": bool(hermitian)}
        least = 0.01 if hermitian else 1
        factors = linalg.splu(moved, "MMD_AT_PLUS_A", least, options=options)

        def merit(z: Array, pole: float = pole) -> Array:
            return 1 / np.abs(z - pole)

        def solve(x: Array, factors: Any = factors) -> Array:
            spend(1)
            return factors.solve(x)

        # Rounding would make each further copy of an eigenvalue seem nearer than the
        # last.
        noise = 2e-14 * np.abs(shifted.data).max(initial=0)
        found = _with_effort(shifted, solve, merit, "LM", count + 1, hermitian, noise)
        if found is None:
            return None
        if hermitian:
            found = _polished(shifted, factors.solve, *found)
        best, reach = dense.nearest(found[0], 0, count), np.abs(found[0] - pole).max()
        certain = np.abs(found[0][best]).max() <= reach - pole
        if (
            certain
            or pole < 100 * _ASIDE * reach
            or np.abs(found[0][best]).max() < _ASIDE * pole
        ):
            return found[0][best] + target, found[1][:, best]
        pole = _ASIDE * reach
    return None
