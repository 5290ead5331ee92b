"""What may be dropped from a matrix of amplitudes, and why that costs no digit.

Let M have norm 1 and at most d Schmidt values, and drop a part of weight (squared
norm) w. No Schmidt value moves by more than √w (Mirsky's theorem), so a measure that
needs the small ones may drop only rounding. Entropies of order α ≥ 1 feel w, not √w:

- A charge, a mirror, a flip and complex conjugation all keep the Schmidt values. If
  one of them averages M to M₀, the first order in M - M₀ cancels. Von Neumann's
  entropy moves by at most w ln(e d²/w), from concavity and Holevo's bound, and
  Rényi's by α(2α - 1)/(α - 1) · d^(1 - 1/α) · w, from the curvature of Tr ρ^α.
- Cutting the rank takes a positive matrix of trace w from ρ, which does no more.
"""

import math
from typing import NamedTuple

# About what the rounding of an SVD does to the matrix.
_ROUNDING = 3e-15**2
# This weight moves von Neumann's entropy by under 6e-14, and at most eight are dropped.
_SECOND_ORDER = 1e-15
_ERROR_PER_STEP = 5e-14


class Budget(NamedTuple):
    """The weight that each step may drop from a block, and the memory left for it."""

    #: The weight of what breaks a symmetry.
    asymmetry: float
    #: The weight of the Schmidt values beyond the rank.
    tail: float
    #: Whether M M† will do, which loses the Schmidt values below 1e-8.
    squared: bool
    #: In bytes.
    room: float = math.inf

    def share(self, fraction: float) -> "Budget":
        """Return the budget of a part, or of a matrix of this weight."""
        asymmetry, tail = self.asymmetry * fraction, self.tail * fraction
        return Budget(asymmetry, tail, self.squared, self.room)

    def with_room(self, room: float) -> "Budget":
        return Budget(self.asymmetry, self.tail, self.squared, room)

    def workspace(self, shape: tuple[int, ...]) -> int:
        """Return the entries that the plain solver holds: M M†, or a copy of M."""
        return min(shape) ** 2 if self.squared else math.prod(shape)


#: Keeps every Schmidt value above rounding.
EVERY_VALUE = Budget(_ROUNDING, _ROUNDING, squared=False)
#: Keeps M M† to rounding, for any use.
REDUCED_STATE = Budget(_ROUNDING, _SECOND_ORDER, squared=True)
_VON_NEUMANN = Budget(_SECOND_ORDER, _SECOND_ORDER, squared=True)


def for_entropy(alpha: float, count: float) -> Budget:
    """Return the budget for an entropy, with at most `count` Schmidt values."""
    if alpha < 1:
        return EVERY_VALUE
    if alpha == 1:
        return _VON_NEUMANN
    if alpha == math.inf:
        return REDUCED_STATE
    slope = alpha / (alpha - 1) * (2 * alpha - 1) * count ** (1 - 1 / alpha)
    asymmetry = min(max(_ERROR_PER_STEP / slope, _ROUNDING), _SECOND_ORDER)
    return Budget(asymmetry, _SECOND_ORDER, squared=True)
