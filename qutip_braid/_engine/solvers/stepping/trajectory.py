"""The steps of a quantum trajectory, in which QuTiP searches for a collapse."""

import math

import numpy as np

from .evolution import Evolution
from .marching import Point

# The logarithm of how far the norm should fall in a step, and of how far it may. The
# search takes that logarithm to be nearly linear.
_USUAL_FALL, _MOST_FALL = 0.4, 1.5
_MOST_TRIES, _LOG_4 = 100, math.log(4)
# The times of a usual step, and of the guesses in it, by which a stepper is chosen.
_USUAL_STEP = np.array([0, 0.5, 0.8, 1])


def _fall(start: Point, end: Point) -> float:
    """Return the logarithm of how far the norm has fallen."""
    if not (start.norm and end.norm):
        return _MOST_TRIES if start.norm else 0
    return math.log(start.norm / end.norm) + (start.scale - end.scale) * _LOG_4


class Trajectory:
    """A trajectory's steps: short enough to search, and able to revisit the last."""

    def __init__(self, evolution: Evolution) -> None:
        self._evolution = evolution
        # The user's time that it is bound for, and the interval that was prepared.
        self._target, self._prepared = math.nan, math.inf
        #: Whether the last call took a new step.
        self.has_stepped = False
        self.restart()

    def restart(self) -> None:
        """Forget the last step, after a collapse or for another trajectory."""
        self._behind: Point | None = None
        self._front, self._trial = -math.inf, 0.0

    def _begin(self, now: float, end: float) -> None:
        evolution, interval = self._evolution, end - now
        if not 0.5 < interval / self._prepared < 2:
            evolution.prepare(1, now + interval * _USUAL_STEP)
            self._prepared = interval
        evolution.begin(now, end)
        self._target = end

    def _step(self, start: Point, end: float) -> Point:
        if end != self._target:
            self._begin(start.t, end)
        if not self._trial:
            rate = self._evolution.stepper.rate(start.t)
            self._trial = 2 * _USUAL_FALL / rate if 0 < rate < math.inf else math.inf
        for _ in range(_MOST_TRIES):
            stop = end
            if self._trial < end - start.t:
                stop = min(end, start.t + max(self._trial, 4 * math.ulp(start.t)))
            point = self._evolution.step(start, stop)
            fall = _fall(start, point)
            if point.t == stop < end or fall > _USUAL_FALL:
                factor = _USUAL_FALL / max(fall, _USUAL_FALL / 2)
                self._trial = (point.t - start.t) * factor
            if fall <= _MOST_FALL:
                break
        self._behind, self._front = start, point.t
        return point

    def towards(self, point: Point, t: float) -> Point:
        """Take a step towards `t`, or go to a `t` inside the last step."""
        self.has_stepped = t > self._front and t != point.t
        if self.has_stepped:
            return self._step(point, t)
        if self._behind is None:
            return point
        # The search never returns to before a time that was too early.
        if point.t <= t:
            self._behind = point
        return self._evolution.reach(self._behind, t)
