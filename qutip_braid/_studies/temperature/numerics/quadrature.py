"""<r|exp(-βH)|r> at all β from one Lanczos run, and exp(-βH/2)|r>.

The method is that of Jaklič and Prelovšek, Phys. Rev. B 49, 5065 (1994).
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...._engine.base.arrays import Array
from ...._engine.numerics.linear_algebra.dense import eigh
from ...._engine.numerics.linear_algebra.recursion import Recursions
from ...._engine.numerics.linear_maps.base import real_dots

MOST_STEPS = 1200
# Beside the norm, no residual needs to be smaller, and no β tells energies apart
# better.
_ROUNDING, _COLDEST = 1e-13, 1e12
_FEWEST_STEPS = 8


class NoConvergence(ArithmeticError):
    """The run has taken `MOST_STEPS`."""


def _ladder(betas: Array, scale: float) -> Array:
    """Return the largest β of each sign, in units of 1/scale, and some of its parts."""
    with np.errstate(over="ignore"):
        ends = np.clip(
            scale * np.array([betas.min(), betas.max()]), -_COLDEST, _COLDEST
        )
    return np.outer(ends, 4.0 ** -np.arange(6)).ravel()


class Quadrature:
    """The Ritz values of some columns, which serve for exp(-βH) at all the `betas`.

    The run ends when β times the residual of exp(-βH/2)|r> is under `tolerance`, beside
    the norm. Its square is about the error of the trace. `spend` is told of each step.
    """

    def __init__(
        self,
        recursions: Recursions,
        starts: Array,
        betas: Array,
        tolerance: float,
        probes: Sequence[Array],
        spend: Callable[[], None],
    ) -> None:
        self._recursions, self._starts, self._tolerance = recursions, starts, tolerance
        self._norms = np.sqrt(real_dots(starts, starts))
        self._ladder = _ladder(betas, recursions.scale)
        self._alphas: list[Array] = []
        self._betas: list[Array] = []
        overlaps, bras = [], [probe.conj() for probe in probes]
        due = _FEWEST_STEPS + int(min(np.abs(self._ladder).max() ** 0.5, 24))
        for vectors, scales, alpha, beta in recursions.lanczos(starts):
            spend()
            self._alphas.append(alpha)
            self._betas.append(beta)
            overlaps.append([np.einsum("ij,ij->j", x, vectors) * scales for x in bras])
            steps = len(self._alphas)
            if steps < due:
                continue
            if self._has_converged(1) and self._has_converged(len(alpha)):
                break
            if steps >= MOST_STEPS:
                raise NoConvergence
            due += max(3, steps // 8)
        #: The overlap of each Ritz vector with its start, by column.
        self._amplitudes = self._norms[:, None] * self._vectors[:, 0]
        self._overlaps = np.reshape(overlaps, (steps, len(bras), len(alpha))).conj()

    def _has_converged(self, count: int) -> bool:
        """Solve the first `count` columns, and return whether they have converged."""
        alphas, betas = (np.transpose(x)[:count] for x in (self._alphas, self._betas))
        places = np.arange(alphas.shape[1])
        matrices = np.zeros((count, len(places), len(places)))
        matrices[:, places, places] = alphas
        matrices[:, places[1:], places[:-1]] = betas[:, :-1]
        self._values, self._vectors = eigh(matrices)
        amplitudes = self._norms[:count, None] * self._vectors[:, 0]
        if not amplitudes.any():
            return True
        exponents = -self._ladder[:, None, None] / 2 * self._values
        exponents = np.where(amplitudes != 0, exponents, -np.inf)
        cooled = amplitudes * np.exp(exponents - exponents.max((1, 2), keepdims=True))
        residuals = (cooled * self._vectors[:, -1]).sum(axis=2) * betas[:, -1]
        factors = np.minimum(np.abs(self._ladder) / self._tolerance, 1 / _ROUNDING)
        errors = factors**2 * (residuals**2).sum(axis=1)
        return bool((errors <= (cooled**2).sum(axis=(1, 2))).all())

    @property
    def energies(self) -> Array:
        """The Ritz values, with a row for each column."""
        return self._recursions.offset + self._recursions.scale * self._values

    @property
    def weights(self) -> Array:
        """The w with <r|f(H)|r> = Σ w f(E)."""
        return self._amplitudes**2

    @property
    def values(self) -> Array:
        """For each of the probes, the w with <r|f(H)|probe> = Σ w f(E)."""
        return (
            np.einsum("kpc,ckj->pcj", self._overlaps, self._vectors) * self._amplitudes
        )

    def cooled(self, root: Callable[[Array], Array]) -> Array:
        """Return a multiple `root`(H) of exp(-βH/2) on the columns, by a second run."""
        factors = self._amplitudes * root(self.energies)
        coefficients = np.einsum("ckj,cj->kc", self._vectors, factors)
        total = np.zeros(self._starts.shape, dtype=complex)
        run = self._recursions.lanczos(self._starts)
        for row, (vectors, scales, _, _) in zip(coefficients, run, strict=False):
            total += vectors * (row * scales)
        return total
