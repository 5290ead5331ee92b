"""The stepper of a large driven H: Taylor's series in time."""

import math

import numpy as np

from ...base import costs
from ...base.arrays import Array
from ...base.caching import cached_property
from ...numerics.linear_algebra import taylor
from ...operators.driven import Drive
from ...sectors.subspaces.base import Subspace, WholeSpace
from .base import Stepper, Tick, require_few_products


def step_seconds(H: Drive, vectors: int = 1) -> float:
    """Return the time of one product with every part, in the whole space."""
    return sum(WholeSpace(system).product_seconds(vectors) for system in H.systems)


class Taylor(Stepper):
    """The series, in a space that every part of the drive keeps."""

    route, working_vectors = "taylor", taylor.WORKING_VECTORS

    def __init__(
        self, H: Drive, space: Subspace, tolerance: float, longest: float
    ) -> None:
        self._H, self._space = H, space
        self._tolerance, self._longest = tolerance, longest or math.inf

    @cached_property
    def _series(self) -> taylor.Taylor:
        parts = [
            taylor.Part(self._space.operator(system), system.hermitian, coefficient)
            for system, coefficient in self._H.parts
        ]
        return taylor.Taylor(parts, self._tolerance, self._longest)

    @property
    def keeps_norm(self) -> bool:  # type: ignore[override]
        return self._series.is_unitary

    def allowed_drift(self, times: Array) -> float:
        return max(super().allowed_drift(times), 1e4 * self._tolerance)

    def products(self, times: Array) -> float:
        """Return roughly how many products it takes, for local sums."""
        sums = (system.terms for system in self._H.systems)
        sizes = [terms.without_constant[0].magnitude if terms else 0 for terms in sums]
        return costs.TAYLOR_PRODUCTS * (self._H.angle(times, sizes) + 2 * len(times))

    def seconds(self, vectors: int, times: Array) -> float:
        return self.products(times) * step_seconds(self._H, vectors)

    def require_finish(self, times: Array) -> None:
        radii = [part.radius for part in self._series.parts]
        require_few_products(costs.TAYLOR_PRODUCTS * self._H.angle(times, radii))

    def rate(self, t: float) -> float:
        parts = self._series.parts
        return float(np.abs(self._H.weights_at(t)) @ [part.radius for part in parts])

    def step(
        self, rows: Array, now: float, end: float, tick: Tick
    ) -> tuple[float, Array]:
        return self._series.step(rows, now, end, tick)
