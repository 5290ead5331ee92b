"""How long a step that passes several of the user's times may be, and miss no pulse."""

import contextlib
import math

import numpy as np
from qutip import QobjEvo
from qutip.core import data as _data

from ..linear_algebra.probes import random_phases

# The samples of a step this many intervals long still fall in every interval.
_INTERVALS = 4
# Where a sample from each interval shows a smooth curve, a step may span this many.
_IF_SMOOTH = 32
# That is one whose differences of this order are this small, beside its values.
_ORDER, _SMOOTH = 12, 1e-9
# The intervals that are judged at once. Looking pays only after half as many.
_BLOCK = 256


class Pulses:
    """A look-out for pulses in a right-hand side that fill one interval or more."""

    def __init__(self, rhs: QobjEvo) -> None:
        self._rhs = rhs
        # The even grid that the times are on, how long for, and its blocks' verdicts.
        self._origin, self._spacing, self._equal = 0.0, math.inf, 0
        self._smooth: dict[int, bool] = {}

    def _is_smooth(self, block: int) -> bool:
        places = block * _BLOCK + np.arange(-_ORDER, _BLOCK + _IF_SMOOTH + _ORDER)
        times = (self._origin + self._spacing * (places[places >= 0] + 0.5)).tolist()
        ket = _data.Dense(random_phases(self._rhs.shape[1], 1))
        # These times may lie beyond the run, where a coefficient need have no value.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            images = (self._rhs.matmul_data(t, ket) for t in times)
            values = np.array([_data.inner_dense(ket, image) for image in images])
            roughness = np.abs(np.diff(values, _ORDER)).max()
            return bool(roughness <= _SMOOTH * np.abs(values).max())
        return False

    def longest_step(self, now: float, end: float) -> float:
        """Return the longest step from the start of an interval."""
        interval = end - now
        if abs(interval - self._spacing) > 1e-6 * interval or now < self._origin:
            self._origin, self._spacing, self._equal = now, interval, 0
            self._smooth = {}
        self._equal += 1
        if 2 * self._equal < _BLOCK:
            return _INTERVALS * interval
        block = int((now - self._origin) / self._spacing / _BLOCK)
        if block not in self._smooth:
            self._smooth[block] = self._is_smooth(block)
        return (_IF_SMOOTH if self._smooth[block] else _INTERVALS) * interval
