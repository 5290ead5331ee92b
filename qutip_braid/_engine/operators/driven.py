"""A generator that depends on time: its parts, and whether it is Hermitian."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from qutip import Qobj, QobjEvo, coefficient

from ..base.arrays import Array
from ..base.caching import cached_property
from ..base.tolerances import ROUNDING
from ..numerics.linear_algebra.probes import random_phases
from .forms.base import Explicit, Form
from .forms.sandwiched import Sandwiched
from .hermitian import NOT_UNITARY, allowed_loss
from .qutip_data.coefficients import knots_of
from .qutip_data.data import Braid, form_of
from .qutip_data.results import has_feedback
from .system import System

# The numbers of times at which coefficients, and black boxes, are sampled.
_SAMPLED_COEFFICIENTS, _SAMPLED_OPERATORS = 200, 5

Coefficient = Callable[[float], complex] | None
# An operator that may depend on time, as constant ones with their coefficients.
Parts = list[tuple[System, Coefficient]]
HAMILTONIAN = "The Hamiltonian"


def _samples(times: Array, count: int) -> list[float]:
    # An irrational stride meets no zero of a periodic drive twice, nor either end.
    parts = np.arange(1, count + 1) * 0.6180339887 % 1
    return (times.min() + np.ptp(times) * parts).tolist()


def _overlaps(form: Form, pair: Array) -> Array:
    """Return <u|Av>, <Au|v> and the scale of their rounding, for the rows (u, v)."""
    images, size = form.product(pair), pair.shape[1]
    left, right = (pair[0].conj() * images[1]).sum(), (images[0].conj() * pair[1]).sum()
    return np.array([left, right, np.abs(images).max() * size**0.5]) / size**0.5


class Drive:
    """H(t): operators with their coefficients, or with no `parts` a black box.

    The `function` of a black box gives H(t), or any multiple if a solver supplies the
    right-hand side itself.
    """

    def __init__(
        self, parts: Parts, function: QobjEvo | None = None, name: str = HAMILTONIAN
    ) -> None:
        self.parts, self.function, self._name = parts, function, name
        self.systems = [system for system, _ in parts]
        self.size = parts[0][0].size if function is None else function.shape[0]
        self.is_linear = not (isinstance(function, QobjEvo) and has_feedback(function))
        self._sampled: tuple[tuple[float, float], list[float], Array] | None = None

    def not_finite(self, t: float) -> ValueError:
        """Return the error for a time `t` at which the generator is not finite."""
        return ValueError(f"{self._name} must be finite, but is not at t={t:.6g}.")

    @cached_property
    def knots(self) -> Array:
        """The ascending times of the samples of any interpolated coefficients."""
        return knots_of(*(c for _, c in self.parts))

    def weights_at(self, t: float) -> list[complex]:
        """Return the coefficient of each part."""
        return [1 if c is None else c(t) for _, c in self.parts]

    def finite_weights(self, times: list[float]) -> Array:
        """Return a row of coefficients for each time. Refuse any that is not finite."""
        weights = np.array(list(map(self.weights_at, times)), dtype=complex)
        if not (are_finite := np.isfinite(weights).all(axis=1)).all():
            raise self.not_finite(times[are_finite.argmin()])
        return weights

    def outline(self, times: list[float]) -> Array:
        """Return a row for each time: the coefficients, or one entry of a black box."""
        if self.function is None:
            columns = [list(map(c, times)) for _, c in self.parts if c is not None]
        else:
            bra, ket = random_phases(2, self.size)
            forms = (form_of(self.function(t).data) for t in times)
            columns = [[np.vdot(bra, form.product(ket[None])) for form in forms]]
        rows = np.array(columns, dtype=complex).reshape(-1, len(times)).T.copy()
        # The stepper says where a value is not finite.
        return np.where(np.abs(rows) < 1e300, rows, 0)

    def _weights(self, times: Array) -> tuple[list[float], Array]:
        """Return times spread over the run, and a row of coefficients for each."""
        span = times.min(), times.max()
        if not self._sampled or self._sampled[0] != span:
            samples = _samples(times, _SAMPLED_COEFFICIENTS)
            self._sampled = span, samples, self.finite_weights(samples)
        return self._sampled[1:]

    def angle(self, times: Array, norms: Sequence[float]) -> float:
        """Estimate the integral of the norm over `times`, from the parts' `norms`."""
        norm = float(np.abs(self._weights(times)[1]).mean(axis=0) @ norms)
        return norm * float(np.abs(np.diff(times)).sum())

    def require_hermitian(
        self, times: Array, who: str = "evolve", instead: str = NOT_UNITARY
    ) -> None:
        """Refuse an H that is not Hermitian at times spread over the run."""
        if self.parts:
            samples, weights = self._weights(times)
            # A Hermitian part with a real coefficient needs no test.
            pairs = zip(self.systems, weights.T, strict=True)
            doubtful = [w.imag.any() or not system.hermitian for system, w in pairs]
            if not any(doubtful):
                return
            pair, weights = random_phases(2, self.size), weights[:, doubtful]
            forms = (s.fastest for s in itertools.compress(self.systems, doubtful))
            lefts, rights, sizes = np.array([_overlaps(form, pair) for form in forms]).T
            found = weights @ lefts, weights.conj() @ rights, np.abs(weights) @ sizes
        else:
            assert self.function is not None
            samples = _samples(times, _SAMPLED_OPERATORS)
            pair = random_phases(2, self.size)
            values = (form_of(self.function(t).data) for t in samples)
            found = tuple(np.transpose([_overlaps(form, pair) for form in values]))
        for t, left, right, size in zip(samples, *found, strict=True):
            if not np.isfinite(size):
                raise self.not_finite(t)
            allowed = allowed_loss(size.real, float(np.ptp(times)))
            if abs(left - right) > max(allowed, 10 * ROUNDING * size.real):
                raise ValueError(
                    f"{who} needs a Hermitian Hamiltonian, but this one is not at "
                    f"t={t:.6g}. {instead}"
                )

    @property
    def has_series(self) -> bool:
        """Whether Taylor's series can take its parts."""
        forms = [system.form for system in self.systems]
        return bool(forms) and all(
            form.local or isinstance(form, Explicit | Sandwiched) for form in forms
        )

    def rhs(self) -> QobjEvo:
        """Return -iH(t), for QuTiP's integrators."""
        if self.function is not None:
            return -1j * self.function
        ops = [(-1j * _as_qobj(system.fastest), c) for system, c in self.parts]
        items = [
            op if c is None else [op, coefficient(c, function_style="pythonic")]
            for op, c in ops
        ]
        return QobjEvo(items, copy=False, compress=False)


def parts_of(op: System | Drive) -> Parts:
    """Return the parts of an operator. A black box has none."""
    return [(op, None)] if isinstance(op, System) else op.parts


def _as_qobj(form: Form) -> Qobj:
    data = form.data if isinstance(form, Explicit) else form.small or Braid(form)
    return Qobj(data, copy=False, dtype=type(data))
