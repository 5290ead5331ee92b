"""Reshetikhin's condition, that Σ [h₁₂, h₂₃] commutes with H, in the best gauge.

Adding a ⊗ 1 - 1 ⊗ a to h leaves H alone, and adds Σ [h, a ⊗ 1 + 1 ⊗ a] to that charge.
So the best a solves a linear least-squares problem.
"""

from collections.abc import Callable

import numpy as np

from ..._engine.base.arrays import Array
from .algebra import (
    EPSILON,
    commutator,
    hermitian_basis,
    levels,
    on_ends,
    staggered_commutator,
    to_strings,
)
from .normal_form import NormalForm, is_hermitian, one_site_parts, zero_threshold

# Seconds for each of the N⁸ entries of the least-squares problem.
_PER_ENTRY = 3e-7


def _summed(density: Array, N: int) -> Array:
    """Return the coefficients of the strings in the sum of a three-site density."""
    [c] = to_strings(density, N, 3)
    pairs = c[1:, 1:, 0] + c[0, 1:, 1:]
    singles = c[1:, 0, 0] + c[0, 1:, 0] + c[0, 0, 1:]
    return np.concatenate([c[1:, :, 1:].ravel(), pairs.ravel(), singles])


def _commutator_with_sum(bond: Array, q: Array) -> Array:
    """Return the strings of [H, Σ q], for a two-site density q."""
    N = levels(bond)
    across = staggered_commutator(bond, q) - staggered_commutator(q, bond)
    return _summed(across + np.kron(commutator(bond, q), np.eye(N)), N)


def _violation(form: NormalForm) -> Array:
    """Return the strings of [H, Σ [h₁₂, h₂₃]] in the even gauge.

    Those on four sites cancel. The field is kept apart from the coupling, so that its
    cube, which cancels too, leaves no rounding.
    """
    half = one_site_parts(form.even)[0]
    N, coupling = len(half), form.even - on_ends(half, half)
    three_sites = np.kron(coupling + 2 * on_ends(half, half), np.eye(N))
    three_sites += np.kron(np.eye(N), coupling + 2 * on_ends(0 * half, half))
    longest = commutator(three_sites, staggered_commutator(coupling, coupling))
    current = commutator(coupling, on_ends(-half, half))
    return _summed(longest, N) + _commutator_with_sum(form.even, current)


def _like(bond: Array, one_site: Array) -> Array:
    """Return a one-site matrix without the rounding that a bond's symmetries forbid."""
    if is_hermitian(bond):
        one_site = (one_site + one_site.conj().T) / 2
    return one_site.real if np.isrealobj(bond) else one_site


def expected_seconds(N: int) -> float:
    """Return about how long a `Condition` takes to set up."""
    return _PER_ENTRY * N**8


class Condition:
    """The condition on one bond, in its best gauge.

    With `fields`, a stack of conserved one-site matrices, it is the condition on the
    bond less the best mix of those. They commute with the charge, and so act linearly.
    """

    def __init__(
        self,
        form: NormalForm,
        fields: Array | None = None,
        advance: Callable[[float], None] = lambda seconds: None,
    ) -> None:
        bond, N = form.even, len(form.gauge)
        self.form, self._gauges = form, hermitian_basis(N)[1:]
        self._fields = self._gauges[:0] if fields is None else fields
        changes = [on_ends(self._gauges, self._gauges)]
        changes.append(on_ends(self._fields, -self._fields) / 2)
        columns = []
        for density in commutator(bond, np.concatenate(changes)):
            columns.append(_commutator_with_sum(bond, density))
            advance(expected_seconds(N) / N**2)
        stacked: Array = np.array([*columns, _violation(form)]).T
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
        self._columns, self._violation = triangle[:, :-1], triangle[:, -1]
        # A gauge whose effect is only rounding is a symmetry, and is left alone.
        left, singular, right = np.linalg.svd(self._columns, full_matrices=False)
        kept = singular > 100 * min(form.noise, 1e-8)
        overlaps = self._violation @ left[:, kept].conj()
        self._weights = -(overlaps / singular[kept]) @ right[kept].conj()
        self._least = float(np.linalg.norm(self._violation - left[:, kept] @ overlaps))

    @property
    def residual(self) -> float:
        """The least violation, beside the bond's coupling times its size squared.

        Beside the cube of the size, a strong field would hide any violation.
        """
        coupling = self.form.coupling
        return self._least / coupling if coupling else 0.0

    @property
    def holds(self) -> bool:
        """Whether the residual is only rounding."""
        coupling = self.form.coupling
        rounding = zero_threshold(self.form.noise / max(coupling, EPSILON))
        # A conserved field, however strong, leaves a residual near the coupling.
        return self.residual <= min(rounding, 1e-3 * coupling)

    def holds_in(self, gauge: Array) -> bool:
        """Return whether a gauge is as good as the best."""
        weights = to_strings(gauge, len(gauge), 1)[0, 1:]
        violation = np.linalg.norm(self._violation + self._columns @ weights)
        return bool(violation <= 3 * self._least + min(100 * self.form.noise, 1e-12))

    def least_gauge(self) -> Array:
        """Return the smallest of the best gauges."""
        rounding = 30 * EPSILON * self.form.coupling
        if np.linalg.norm(self._violation) <= 3 * self._least + rounding:
            return np.zeros(self.form.gauge.shape)
        return _like(self.form.even, np.tensordot(self._weights, self._gauges, 1))

    def best_field(self) -> Array:
        """Return the mix of `fields` to take out: a candidate, still to be tested."""
        weights = self._weights[len(self._gauges) :]
        return _like(self.form.even, np.tensordot(weights, self._fields, 1))
