"""Keeping steps short enough that they miss no pulse."""

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from qutip import QobjEvo
from qutip.core import data as _data

from ...base.arrays import Array
from ...numerics.linear_algebra.probes import random_phases
from ...operators.driven import Drive
from ...operators.system import System

# A step may span this number of the user's intervals, and still sample each.
_INTERVALS = 4
# Where a sample from each interval shows a smooth curve, a step may span this number.
_IF_SMOOTH = 32
# A curve is smooth if its differences of order `_ORDER` are below `_SMOOTH` times its
# values.
_ORDER, _SMOOTH = 12, 1e-9
# The intervals that are judged at once. Looking pays only after half as many.
_BLOCK = 256
# The number of samples of a run, so that a pulse of a thousandth of it is met.
_SAMPLES = 1024
# The samples of any step resolve a polynomial of degree `_DEGREE`, to `_SHOWN` of its
# range.
_DEGREE, _SHOWN = 24, 1e-7


@functools.cache
def _polynomials(count: int) -> Array:
    """Return orthonormal columns that span the smooth curves on `count` samples."""
    degree = min(_DEGREE, count // 3)
    return np.linalg.qr(chebyshev.chebvander(np.linspace(-1, 1, count), degree))[0]


def _rough_ends(samples: Array, noise: Array, first: int, count: int) -> list[int]:
    """Return where to cut some samples, so that each part is smooth or very short."""
    # One more on each side shows a pulse that just fills the part.
    part = samples[max(first - 1, 0) : first + count + 1]
    part, smooth = part - part[0], _polynomials(len(part))
    if count <= 2 or (np.abs(part - smooth @ (smooth.T @ part)) <= noise).all():
        return []
    half = count // 2
    left, right = (_rough_ends(samples, noise, k, half) for k in (first, first + half))
    return [*left, first + half, *right]


def _cuts(drives: Sequence[Drive], grid: Array) -> list[int]:
    """Return the places in a `grid` of times that part it into smooth or short runs."""
    samples = np.hstack([drive.outline(grid.tolist()) for drive in drives]).view(float)
    sizes = np.abs(samples.view(complex)).max(axis=0).repeat(2)
    noise = _SHOWN * np.ptp(samples, axis=0) + 1e-13 * sizes
    firsts = range(0, len(grid), _SAMPLES)
    runs = ((k, min(_SAMPLES, len(grid) - k)) for k in firsts)
    return [
        *firsts[1:],
        *(x for run in runs for x in _rough_ends(samples, noise, *run)),
    ]


def pulse_stops(
    ops: Sequence[System | Drive], times: Array, options: dict[str, Any]
) -> list[float]:
    """Return ascending times at which a run must stop, to feel every pulse."""
    if not (drives := [op for op in ops if isinstance(op, Drive)]):
        return []
    start, length = float(times.min()), float(np.ptp(times))
    steps = np.abs(np.diff(times)).max(initial=0), options.get("max_step")
    step = min((x for x in steps if isinstance(x, float) and x > 0), default=0)
    stops, spacing = set(), length / _SAMPLES
    if step > 2 * spacing:
        # An irrational offset meets no pole or jump at a round time.
        grid = start + spacing * (np.arange(_SAMPLES) + 0.5**1.01)
        stops = {start + spacing * cut for cut in _cuts(drives, grid)}
    # An interpolated coefficient may have a pulse in any one of its own intervals.
    knots = np.unique(np.concatenate([drive.knots for drive in drives]))
    knots = np.unique(knots.clip(start, start + length))
    if len(knots) > 2 and np.diff(knots).min() < min(0.99 * step, spacing):
        # Two samples of each show a staircase too, whose every edge is then a stop.
        grid = knots[:-1, None] + np.diff(knots)[:, None] * [0.25, 0.75]
        stops |= set(knots[[cut // 2 for cut in _cuts(drives, grid.ravel())]].tolist())
    return sorted(stops)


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
