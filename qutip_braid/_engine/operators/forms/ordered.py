"""The propagator of a drive, held as its operators and their coefficients."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.linalg

from ...base import checks, costs, limits
from ...base.arrays import Array, Product
from ...base.caching import cached_property
from ...base.doubts import TRUSTED
from ...base.overflow import MAX_EXPONENT
from ...base.sites import with_fermions
from ...numerics.linear_algebra import rounding, taylor
from ...numerics.linear_algebra.fits import Fitter, Pole, looks
from ...numerics.linear_algebra.schedule import Schedule
from ...numerics.linear_maps.base import LinearMap
from ...numerics.sweeps.sums import safe_norm
from .base import Form
from .factors import Factors
from .layers import Layers, warn_of_rounding
from .maps import linear_map, without_constant

_SMALLER = "Use a smaller t."
_MOST_PRODUCTS = 1e8
# Up to this dimension, many products share one matrix.
_FEW_STATES = 256
# Evolving fewer amplitudes than this at once saves no time.
_AMPLITUDES_PER_CALL = 4096


def _require_short(angle: float) -> None:
    if not (products := costs.TAYLOR_PRODUCTS * angle) <= _MOST_PRODUCTS:
        raise limits.Refusal(
            f"This evolution would take {products:.2g} products with H for each state. "
            "Check that the time is in the units of 1/H, and that no coefficient "
            "diverges."
        )


def _sizes(parts: Sequence[Form]) -> Array:
    return np.array([without_constant(part)[0].magnitude for part in parts])


def _sum(forms: Sequence[Form]) -> Form:
    return functools.reduce(operator.add, forms)


class Ordered(Layers):
    """The evolution from the time 0 to 1 under Σ_j c_j(t) H_j, by Taylor's series."""

    #: The error that noise in the user's coefficients allows, when it is first made.
    noise = 0.0
    is_driven = True
    #: Those of its products so far.
    _amplitudes = 0

    def __init__(self, parts: Sequence[Form], schedule: Schedule) -> None:
        self.parts, self._schedule = list(parts), schedule
        self.shape, self.entries = parts[0].shape, float(parts[0].shape[0]) ** 2
        sums = [part.local for part in parts if part.local]
        self.generators = sums if len(sums) == len(parts) else None
        known = [each.dims for each in sums]
        self.dims = with_fermions(known) or next(iter(known), None)

    @classmethod
    def of(
        cls,
        parts: Sequence[tuple[Form, Callable | None]],
        t: float,
        name: str,
        knots: Array,
    ) -> "Ordered":
        """Return the evolution from 0 to `t`, under forms with their coefficients.

        Those with equal coefficients become one, as only their sum need be symmetric.
        The `knots` are the times of the samples of any that are interpolated.
        """

        def values(fractions: Array) -> Array:
            times = (t * fractions).tolist()
            rows = np.ones((len(times), len(parts)), dtype=complex)
            for column, (_, c) in zip(rows.T, parts, strict=True):
                column[:] = np.fromiter(map(c, times), complex) if c else 1
            if not (are_finite := np.isfinite(rows).all(axis=1)).all():
                when = times[are_finite.argmin()]
                raise ValueError(f"{name} must be finite, but is not at t={when:.6g}.")
            largest = abs(t) * float(np.abs(rows).max(initial=0))
            checks.exponent(math.log(largest or 1), "t times a coefficient", _SMALLER)
            return t * rows

        given = [form for form, _ in parts]
        with np.errstate(over="ignore"):
            _require_short(np.abs(values(looks()[::8])).mean(axis=0) @ _sizes(given))
        sizes = np.array([form.magnitude for form in given])
        try:
            with np.errstate(over="ignore"):
                fractions = np.sort(knots / (t or 1))
            lengths, series = (fitter := Fitter(values, sizes, fractions)).pieces()
        except Pole as pole:
            raise ValueError(
                f"A coefficient diverges near t={t * pole.args[0]:.6g}, too fast for "
                "its integral to be found. Cut it off there."
            ) from None
        alike: dict[bytes, list[int]] = {}
        for number in np.flatnonzero(series.any(axis=(0, 1))).tolist() or [0]:
            alike.setdefault(series[..., number].tobytes(), []).append(number)
        forms = [_sum([parts[k][0] for k in each]) for each in alike.values()]
        firsts = [each[0] for each in alike.values()]
        result = cls(forms, Schedule(lengths, series[..., firsts]))
        _require_short(result.angle)
        result.noise = float(fitter.noise @ sizes)
        return result

    @cached_property
    def angle(self) -> float:
        """About the integral of the norm of H, less any constant."""
        with np.errstate(over="ignore"):
            return float(self._schedule.integrals() @ _sizes(self.parts))

    def warn_of_noise(self) -> None:
        """Warn if the coefficients had too few digits for the usual accuracy."""
        if self.noise > TRUSTED / 10:
            checks.warn(
                f"The result may be off by {self.noise:.0e}: a coefficient is rough "
                "in its last digits, as one in single precision is."
            )

    @cached_property
    def _are_hermitian(self) -> list[bool]:
        return [part.counts_as_hermitian() for part in self.parts]

    @cached_property
    def _keeps_norms(self) -> bool:
        """Whether H is Hermitian at all times, even if its parts are not."""
        series = self._schedule.series.reshape(-1, len(self.parts))
        doubtful = series.imag.any(axis=0) | ~np.array(self._are_hermitian)
        if not doubtful.any():
            return True
        parts = [x for x, own in zip(self.parts, doubtful, strict=True) if own]
        rows = series[:, doubtful]
        sized = np.ascontiguousarray(rows * [part.magnitude for part in parts])
        # H is a real sum of the rows, and so of the few that span them.
        _, order = scipy.linalg.qr(sized.view(float).T, mode="r", pivoting=True)
        allowed = 1e-14 * np.abs(sized).max()
        sums = (
            _sum([x.scaled(c) for x, c in zip(parts, row.tolist(), strict=True)])
            for row in rows[order[: 2 * len(parts)]]
        )
        return all(each.is_hermitian(allowed) for each in sums)

    @cached_property
    def _maps(self) -> list[LinearMap]:
        return list(map(linear_map, self.parts))

    @cached_property
    def log_gains(self) -> tuple[float, float]:
        if self._keeps_norms:
            return 0, 0
        pairs = zip(self._maps, self._are_hermitian, strict=True)
        corners = np.array([np.add(H.bounds(flag), H.constant) for H, flag in pairs])
        rate = sum(
            self._schedule.integrals(one) @ np.abs(other(corners)).max(axis=1)
            for one, other in ((np.real, np.imag), (np.imag, np.real))
        )
        return -rate, rate

    @cached_property
    def magnitude(self) -> float:
        return math.exp(min(self.log_gains[1], MAX_EXPONENT))

    def counts_as_hermitian(self) -> bool:
        # Only a coincidence makes it so, and finding out would take whole vectors.
        return False

    @property
    def product_copies(self) -> float:
        return taylor.WORKING_VECTORS + 2

    def _verified(
        self, maps: Sequence[LinearMap], product: Product, rows: Array
    ) -> Array:
        """Return the `product` of some rows, with a warning if it is not sound."""

        def twin() -> Product:
            # What has shrunk to nothing must get its rounding back at every step.
            return self._schedule.product(maps, self._are_hermitian, rounding.shaken)

        with np.errstate(over="ignore", invalid="ignore"):
            images = self._finite(rows, product(rows), _SMALLER)
            if not self._keeps_norms:
                error = rounding.error_of(
                    twin, rows, images, self.log_gains[1], TRUSTED
                )
                warn_of_rounding(error, "The propagator's product", _SMALLER)
                return images
        size = safe_norm(rows)
        error = abs(safe_norm(images) / size - 1) if 0 < size < math.inf else 0
        if not error <= TRUSTED:
            checks.warn(f"The propagator changes the norm by {error:.0e}. {_SMALLER}")
        return images

    @cached_property
    def _evolved(self) -> Product:
        return self._schedule.product(self._maps, self._are_hermitian)

    @cached_property
    def unchecked(self) -> Product:
        """The product with rows, for a caller that takes many and checks its answer."""
        if self.shape[0] > _FEW_STATES:
            return self._evolved
        with np.errstate(over="ignore", invalid="ignore"):
            return self._evolved(np.eye(self.shape[0])).__rmatmul__

    def apply(self, rows: Array) -> Array:
        # Any matrix is built once the products so far have cost as much.
        self._amplitudes += max(_AMPLITUDES_PER_CALL, rows.size)
        is_early = self._amplitudes < self.shape[0] ** 2
        product = self._evolved if is_early else self.unchecked
        return self._verified(self._maps, product, rows)

    def within(self, maps: Sequence[LinearMap]) -> Array:
        """Return its matrix in a subspace, given each of its `parts` there."""
        product = self._schedule.product(maps, self._are_hermitian)
        return self._verified(maps, product, np.eye(maps[0].size)).T

    def stored(self) -> tuple[Any, ...]:
        return "ordered data", [part.stored() for part in self.parts], *self._schedule

    def scaled(self, factor: complex) -> Form:
        return Factors(None, [self], checks.number(factor, "The factor"))

    def conj(self) -> Form:
        lengths, series = self._schedule
        return Ordered(
            [x.conj() for x in self.parts], Schedule(lengths, -series.conj())
        )

    def transpose(self) -> Form:
        return Ordered([x.transpose() for x in self.parts], self._schedule.backwards())

    def inverse(self) -> Form:
        lengths, series = self._schedule.backwards()
        return Ordered(self.parts, Schedule(lengths, -series))

    def power(self, exponent: int) -> Form:
        return Factors(None, [self]).power(exponent)
