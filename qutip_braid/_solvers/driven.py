"""Evolution under a Hamiltonian that depends on time: checking it, and its route."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from qutip import Qobj, QobjEvo

from .. import _checks
from .._backend.data import Braid, form_of
from .._backend.forms.base import Explicit, Form
from .._backend.forms.sandwiched import Sandwiched
from .._backend.progress import Progress
from .._kernels.arrays import Array
from .._kernels.solvers import taylor
from .._kernels.solvers.probes import random_phases
from .._kernels.tolerances import ROUNDING
from .._subspaces.base import Subspace, WholeSpace
from .._subspaces.system import System
from . import costs, ode
from .propagation import Tick, allowed_loss, require_few_products

_SAMPLED_COEFFICIENTS, _SAMPLED_OPERATORS = 200, 5

Coefficient = Callable[[float], complex] | None
# An operator that may depend on time, as constant ones with their coefficients.
Parts = list[tuple[System, Coefficient]]
HAMILTONIAN = "The Hamiltonian"


def _samples(times: Array, count: int) -> list[float]:
    # An irrational stride meets no zero of a periodic drive twice.
    return (
        times.min() + np.ptp(times) * (np.arange(count) * 0.6180339887 % 1)
    ).tolist()


def _overlaps(form: Form, pair: Array) -> Array:
    """Return <u|Av> and <Au|v> for two unit vectors, and the size of their rounding."""
    images, size = form.product(pair), pair.shape[1]
    left, right = (pair[0].conj() * images[1]).sum(), (images[0].conj() * pair[1]).sum()
    return np.array([left, right, np.abs(images).max() * size**0.5]) / size**0.5


class Drive:
    """H(t), with its operators and their coefficients, unless it is a function."""

    def __init__(self, H: QobjEvo, parts: Parts, name: str = HAMILTONIAN) -> None:
        self.operator, self.parts, self._name = H, parts, name
        self.systems = [system for system, _ in parts]

    @classmethod
    def of(cls, parts: Parts, name: str = HAMILTONIAN) -> "Drive":
        """Return the sum of some parts."""
        return cls(_evolving(parts, [[parts[0][0].size]] * 2), parts, name)

    def _not_finite(self, t: float) -> ValueError:
        return ValueError(f"{self._name} must be finite, but is not at t={t:.6g}.")

    def _weights(self, times: Array) -> tuple[list[float], Array]:
        """Return times spread over the run, and a row of coefficients for each."""
        samples = _samples(times, _SAMPLED_COEFFICIENTS)
        rows = [[1 if c is None else c(t) for _, c in self.parts] for t in samples]
        weights = np.array(rows, dtype=complex)
        if not np.isfinite(weights).all():
            raise self._not_finite(samples[np.isfinite(weights).all(axis=1).argmin()])
        return samples, weights

    def require_hermitian(self, times: Array) -> None:
        """Refuse an H that is not Hermitian at times spread over the run."""
        if self.parts:
            samples, weights = self._weights(times)
            # A Hermitian part with a real coefficient needs no test.
            pairs = zip(self.systems, weights.T, strict=True)
            doubtful = [w.imag.any() or not system.hermitian for system, w in pairs]
            if not any(doubtful):
                return
            pair, weights = (
                random_phases(2, self.operator.shape[0]),
                weights[:, doubtful],
            )
            forms = (s.fastest for s in itertools.compress(self.systems, doubtful))
            lefts, rights, sizes = np.array([_overlaps(form, pair) for form in forms]).T
            found = weights @ lefts, weights.conj() @ rights, np.abs(weights) @ sizes
        else:
            samples, pair = (
                _samples(times, _SAMPLED_OPERATORS),
                random_phases(2, self.operator.shape[0]),
            )
            found = tuple(
                np.transpose(
                    [_overlaps(form_of(self.operator(t).data), pair) for t in samples]
                )
            )
        for t, left, right, size in zip(samples, *found, strict=True):
            if not np.isfinite(size):
                raise self._not_finite(t)
            allowed = allowed_loss(size.real, float(np.ptp(times)))
            if abs(left - right) > max(allowed, 10 * ROUNDING * size.real):
                raise ValueError(
                    "evolve needs a Hermitian Hamiltonian, but this one is not at "
                    f"t={t:.6g}. Use qutip.sesolve."
                )

    def suits_series(self, options: dict[str, Any]) -> bool:
        """Return whether Taylor's series serves, and beats QuTiP's integrators."""
        forms = [system.form for system in self.systems]
        if options.get("method", "braid") != "braid" or not forms:
            return False
        if not all(
            form.local or isinstance(form, Explicit | Sandwiched) for form in forms
        ):
            return False
        entries = sum(system.entries for system in self.systems)
        by_ode = costs.ODE_PRODUCTS * (
            costs.ODE_STEP * len(forms) + costs.ODE_ENTRY * entries
        )
        return costs.TAYLOR_PRODUCTS * self.step_seconds() < by_ode

    def step_seconds(self, vectors: int = 1) -> float:
        """Return the time of one product with every part, in the whole space."""
        return sum(costs.product(WholeSpace(s), vectors) for s in self.systems)

    def products(self, times: Array) -> float:
        """Return roughly how many products the series takes, for local sums."""
        sums = (system.terms for system in self.systems)
        sizes = [terms.without_constant[0].magnitude if terms else 0 for terms in sums]
        norm = float(np.abs(self._weights(times)[1]).mean(axis=0) @ sizes)
        angle = norm * float(np.abs(np.diff(times)).sum())
        return costs.TAYLOR_PRODUCTS * (angle + 2 * len(times))

    def by_series(
        self,
        space: Subspace,
        rows: Array,
        times: Array,
        options: dict[str, Any],
        bar: Progress,
    ) -> Iterator[Array]:
        """Return the rows at each later time, in a space that every part keeps."""
        series = self.series(space, options)
        radii = [part.radius for part in series.parts]
        norm = np.abs(self._weights(times)[1]).mean(axis=0) @ radii
        require_few_products(
            costs.TAYLOR_PRODUCTS * norm * np.abs(np.diff(times)).sum()
        )
        return self.states(series, rows, times, bar.advance)

    def series(self, space: Subspace, options: dict[str, Any]) -> taylor.Taylor:
        """Return the propagator in a space that every part keeps."""
        parts = [taylor.Part(space.operator(s), s.hermitian, c) for s, c in self.parts]
        tolerance = _positive(options, "rtol") or ode.TOLERANCE
        longest = _positive(options, "max_step") or math.inf
        return taylor.Taylor(parts, tolerance, longest)

    def states(
        self,
        series: taylor.Taylor,
        rows: Array,
        times: Array,
        tick: Tick = lambda _: None,
    ) -> Iterator[Array]:
        """Yield the rows at each later time. `tick` is told the time gone by."""
        for now, t in itertools.pairwise(times.tolist()):
            try:
                rows = series.advance(rows, now, t, tick)
            except taylor.TooRough as error:
                raise self._not_finite(*error.args) from None
            yield rows

    def by_ode(
        self, rows: Array, times: Array, options: dict[str, Any], bar: Progress
    ) -> Iterator[Array]:
        """Yield what `by_series` does, in the whole space."""
        H = self.operator
        if self.parts:
            H = _evolving(self.parts, H.dims)
        return ode.states(H, rows, times, options, bar)


def _evolving(parts: Parts, dims: list[Any]) -> QobjEvo:
    ops = [(_as_qobj(system.fastest, dims), c) for system, c in parts]
    items = [op if c is None else [op, c] for op, c in ops]
    return QobjEvo(items, copy=False, compress=False)


def _as_qobj(form: Form, dims: list[Any]) -> Qobj:
    data = form.data if isinstance(form, Explicit) else form.small or Braid(form)
    return Qobj(data, dims, copy=False, dtype=type(data))


def _positive(options: dict[str, Any], name: str) -> float:
    """Return an option that is a size; 0, as in QuTiP, if it is not set."""
    if options.get(name) == math.inf:
        return 0
    if (value := _checks.real(options.get(name, 0), f'options["{name}"]')) < 0:
        raise ValueError(f'options["{name}"] must not be negative, got {value}.')
    return value
