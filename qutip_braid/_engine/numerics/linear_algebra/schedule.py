"""The coefficients of a drive as pieces of polynomials, and the evolution under them.

A propagator outlives the call that made it. A user's function may change by then, and
may not be storable, so it is read once into plain arrays.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...base.arrays import Array, Product
from ..linear_maps.base import LinearMap
from .fits import TERMS, tails
from .taylor import DEGREE, LONGEST, Part, fitting, summed

# The error of one step in time.
_STEP_ERROR = 2e-15
# The most norm times time in a step. Longer ones cost fewer products, but more digits.
_ANGLE = 4.0
# The logarithm of how far a constant may change the norm in a step.
_MOST_GROWTH = 100.0
# The amplitudes that evolve together, and the steps that are planned together.
_BATCH, _PLANNED = 2**15, 1024
# Up to this dimension, the matrices of many steps are found together.
_FEW_STATES = 32


class Schedule(NamedTuple):
    """Coefficients over the times from 0 to 1, in pieces of some `lengths`."""

    lengths: Array
    #: Chebyshev's series, by piece, by order and by part.
    series: Array

    def backwards(self) -> "Schedule":
        """Return the coefficients in the reverse order of time."""
        signs = (-1) ** np.arange(self.series.shape[1])[:, None]
        return Schedule(self.lengths[::-1], self.series[::-1] * signs)

    def integrals(self, of: Callable[[Array], Array] = np.asarray) -> Array:
        """Return a bound on the integral of ``abs(of(c))``, for each coefficient c."""
        return self.lengths @ np.abs(of(self.series)).sum(axis=1)

    def _steps(self, parts: Sequence[Part]) -> Iterator[Array]:
        """Yield runs of steps in their order: polynomials by step, power and part.

        Each step has a time of its own, from 0 to 1, in which no digits are lost.
        """
        radii, constants = np.transpose([(x.radius, x.constant) for x in parts])
        radii, series = radii.real, self.lengths[:, None, None] * self.series
        sizes, growths = np.abs(series).sum(axis=1), np.abs((series * constants).imag)
        counts = np.maximum(sizes @ radii / _ANGLE, growths.sum((1, 2)) / _MOST_GROWTH)
        counts = np.ceil(counts).clip(1).astype(np.int64)
        with np.errstate(divide="ignore", over="ignore"):
            allowed = _STEP_ERROR / (radii + np.abs(constants))
        ends, (nodes, to_series, to_powers) = counts.cumsum(), fitting()
        for first in range(0, ends[-1], _PLANNED):
            numbers = np.arange(first, min(first + _PLANNED, ends[-1]))
            pieces = np.searchsorted(ends, numbers, "right")
            # A step is the part `places` of a piece that is cut into `shares`.
            places, shares = numbers - (ends - counts)[pieces], counts[pieces]
            while True:
                x = 2 * (places[:, None] + nodes) / shares[:, None] - 1
                samples = chebyshev.chebvander(x, TERMS - 1) @ series[pieces]
                own = to_series @ samples / shares[:, None, None]
                rounding = 1e-14 * sizes[pieces] / shares[:, None]
                are_small = tails(own) <= np.maximum(allowed, rounding)[:, None]
                are_small[:, 0] = False
                powers = to_powers @ (own * ~are_small)[:, : DEGREE + 1]
                is_short = np.abs(powers).sum(axis=1) @ radii <= LONGEST
                if (fit := are_small[:, DEGREE + 1].all(axis=1) & is_short).all():
                    break
                cuts = 2 - fit
                pieces, places, shares = (
                    x.repeat(cuts) for x in (pieces, places * cuts, shares * cuts)
                )
                places[cuts.cumsum()[~fit] - 1] += 1
            yield powers

    def product(
        self,
        maps: Sequence[LinearMap],
        hermitian: Sequence[bool],
        after_step: Product = np.asarray,
    ) -> Product:
        """Return the evolution of rows under the sum of the `maps`, from 0 to 1."""
        parts = [Part(H, flag, None) for H, flag in zip(maps, hermitian, strict=True)]
        size, first = maps[0].size, next(self._steps(parts))
        is_brief = len(first) < _PLANNED

        def after(rows: Array, powers: Array) -> Array:
            return summed(parts, list(map(_trimmed, powers.T)), rows, _STEP_ERROR)

        def steps() -> Iterator[Product]:
            for run in [first] if is_brief else self._steps(parts):
                if size > _FEW_STATES:
                    yield from (functools.partial(after, powers=x) for x in run)
                    continue
                for some in np.array_split(run, run.shape[0] * size**2 // _BATCH + 1):
                    units = np.tile(np.eye(size, dtype=complex), (len(some), 1))
                    matrices = after(units, some).reshape(-1, size, size)
                    yield from (
                        functools.partial(_times, matrix) for matrix in matrices
                    )

        def product(rows: Array) -> Array:
            images, count = np.empty(rows.shape, complex), _BATCH // size or 1
            for start in range(0, len(rows), count):
                some = np.array(rows[start : start + count], dtype=complex, order="C")
                for step in steps():
                    some = after_step(step(some))
                images[start : start + count] = some
            return images

        return product


def _times(matrix: Array, rows: Array) -> Array:
    return rows @ matrix


def _trimmed(powers: Array) -> Array:
    """Return a part's polynomial, by power and any step, less its last zeros."""
    present = np.flatnonzero(powers.reshape(len(powers), -1).any(axis=1))
    return powers[: present.max(initial=0) + 1]
