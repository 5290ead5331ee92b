"""Reading the coefficients of a drive, as pieces of polynomials.

An interval that no polynomial fits is cut in two, and neighbours that one fits are
joined again. Many intervals are fitted at once.
"""

from collections.abc import Callable

import numpy as np

from ...base.arrays import Array
from ...base.tolerances import EPSILON
from .taylor import fitting, inside

#: The series of a piece has up to this number of terms. Those that follow show its
#: error.
TERMS = 25
# The number of times at which a drive is looked at, so that a pulse of a thousandth of
# the whole is met.
_LOOKS = 1024
# The phase by which one piece may be wrong.
_PIECE_ERROR = 1e-13
# Beside a pole, the rounding of times sets the error of a piece. It may be this large.
_NEAR_A_POLE = 1e-6
# What is left of a coefficient in a window this short is noise, up to this part of it.
_WINDOW, _MOST_NOISE = 2.0**-14, 1e-6
# The most fits, besides those that knots need, and how many are made at once.
_MOST_FITS, _AT_ONCE = 200_000, 2048
_ROUGH = (
    "A coefficient is too rough, or oscillates too often, to be followed. For noise, "
    "draw its values first and interpolate them. For many periods, take a power of the "
    "propagator of one."
)


def looks() -> Array:
    """Return times from 0 to 1 that meet no pole or jump at a round time."""
    return (np.arange(_LOOKS) + 0.5**1.01) / _LOOKS


class Pole(ValueError):
    """A coefficient grows too fast near this time."""


def tails(series: Array) -> Array:
    """Return a bound on the terms from each order on, by piece, order and part."""
    return np.cumsum(np.abs(series[:, ::-1]), axis=1)[:, ::-1]


def _at(series: Array, pieces: Array, x: Array) -> Array:
    """Return the values of some `pieces`, each at its own x from -1 to 1."""
    last = before = np.zeros(1)
    for order in range(TERMS - 1, 0, -1):
        last, before = series[pieces, order] + 2 * x[:, None] * last - before, last
    return series[pieces, 0] + x[:, None] * last - before


class Fitter:
    """Fits the `values` at times from 0 to 1, of parts that have these `sizes`.

    `values` gives a row for each time. The `knots` are the ascending times at which a
    coefficient is known to change its formula.
    """

    def __init__(
        self, values: Callable[[Array], Array], sizes: Array, knots: Array
    ) -> None:
        self._values, self._sizes, self._fits = values, sizes, -4 * len(knots)
        self._knots = np.r_[0, knots[(knots > 0) & (knots < 1)], 1]
        self._times = looks()
        self._known = values(self._times)
        largest, starts = np.abs(self._known).max(axis=0), self._times[37::139]
        if (
            np.abs(values(starts) - self._known[37::139]) > _MOST_NOISE * largest
        ).any():
            raise ValueError(_ROUGH)
        # The kink at a knot is no noise.
        ends = self._knots[np.searchsorted(self._knots, starts, "right")]
        _, samples, slack = self._sampled(starts, np.minimum(starts + _WINDOW, ends))
        left = np.median(tails(fitting()[1] @ samples)[:, TERMS], axis=0)
        rounding = 100 * EPSILON * largest
        least, most = rounding + np.median(slack, axis=0), _MOST_NOISE * largest
        #: How well each coefficient is known, if that is worse than rounding.
        self.noise = 8 * left * ((left > least) & (left < most))
        self._floor = rounding + self.noise
        if len(self._knots) > 2:
            self._remember(self._knots[:-1] + np.diff(self._knots) / 2)

    def _remember(self, times: Array) -> None:
        """Make every later fit pass through the values at these `times` too."""
        every = np.append(self._times, times)
        order = np.argsort(every)
        self._times = every[order]
        self._known = np.vstack([self._known, self._values(times)])[order]

    def _sampled(self, starts: Array, ends: Array) -> tuple[Array, Array, Array]:
        """Return each interval's times, their values, and the error from the times."""
        lengths = (ends - starts)[:, None]
        times = starts[:, None] + lengths * fitting()[0]
        times[:, 0], times[:, -1] = inside(starts, ends)
        samples = self._values(times.ravel()).reshape(*times.shape, -1)
        # The rounding of a time changes a coefficient in proportion to its slope.
        change = np.abs(np.diff(samples, axis=1)).sum(axis=1)
        return times, samples, 16 * EPSILON * ends[:, None] / lengths * change

    def _fitted(self, starts: Array, ends: Array) -> tuple[Array, Array, Array, Array]:
        """Return each interval's series, whether it fits, and its times and values."""
        self._fits += len(starts)
        if self._fits > _MOST_FITS:
            raise ValueError(_ROUGH)
        if (lengths := (ends - starts)[:, None]).min() < 1e-250:
            raise Pole(starts[lengths.argmin()])
        times, samples, slack = self._sampled(starts, ends)
        with np.errstate(divide="ignore", over="ignore"):
            allowed = _PIECE_ERROR / (self._sizes * lengths)
        allowed = np.maximum(allowed, self._floor + slack)
        left = tails(series := fitting()[1] @ samples)
        # One degree for all the parts keeps any relation between their coefficients.
        are_small = (left[:, : TERMS + 1] <= allowed[:, None]).all(axis=2)
        fits, errors = are_small[:, -1], (left[:, TERMS] - self._floor) * lengths
        if (poles := fits & (errors * self._sizes > _NEAR_A_POLE).any(axis=1)).any():
            raise Pole(starts[poles.argmax()])
        are_small[:, 0] = False
        series = series[:, :TERMS] * ~are_small[:, :TERMS, None]
        firsts, stops = np.searchsorted(self._times, [starts, ends])
        pieces = np.repeat(np.arange(len(fits)), counts := (stops - firsts) * fits)
        met = (firsts - counts.cumsum() + counts)[pieces] + np.arange(len(pieces))
        x = 2 * (self._times[met] - starts[pieces]) / lengths[pieces, 0] - 1
        misses = np.abs(_at(series, pieces, x) - self._known[met]) > 4 * allowed[pieces]
        fits[pieces[misses.any(axis=1)]] = False
        return series, fits, times, samples

    def _jumps(self, times: Array, samples: Array) -> Array:
        """Return the time of a jump that makes most of each row's change; else NaN."""

        def sizes(changes: Array) -> Array:
            return np.abs(changes) @ self._sizes

        steps, rows = sizes(np.diff(samples, axis=1)), np.arange(len(times))
        places, largest = steps.argmax(axis=1), steps.max(axis=1)
        brackets, values = (
            np.array([x[rows, places], x[rows, places + 1]]) for x in (times, samples)
        )
        found = np.full(len(times), np.nan)
        going = np.flatnonzero(largest > 0.9 * steps.sum(axis=1))
        while len(going):
            low, high = brackets[:, going]
            is_over = high - low <= 2 * np.spacing(high)
            found[going[is_over]] = high[is_over]
            going, middles = going[~is_over], (low + high)[~is_over] / 2
            new = self._values(middles)
            apart = sizes(new - values[:, going])
            nearer = apart.argmin(axis=0)
            brackets[nearer, going], values[nearer, going] = middles, new
            # A change that is shared out between the halves is no jump.
            going = going[apart.max(axis=0) > 0.8 * largest[going]]
        return found

    def _cuts(
        self, starts: Array, ends: Array, times: Array, samples: Array
    ) -> tuple[Array, Array]:
        """Return where to cut each interval, and whether that is at a jump."""
        middles = (starts + ends) / 2
        firsts = np.searchsorted(self._knots, times[:, 0], "right")
        stops = np.searchsorted(self._knots, times[:, -1])
        has_knot = firsts < stops
        cuts = np.where(has_knot, self._knots[(firsts + stops - 1) // 2], middles)
        jumps = np.full(len(cuts), np.nan)
        jumps[~has_knot] = self._jumps(times[~has_knot], samples[~has_knot])
        are_jumps = (starts < jumps) & (jumps < ends)
        return np.where(are_jumps, jumps, cuts), are_jumps

    def _divided(self) -> tuple[Array, Array, Array]:
        """Return the start and the series of each piece, and the times of any jumps."""
        waiting, found, jumps = np.array([[0.0, 1.0]]), [], [np.zeros(1)]
        while len(waiting):
            waiting, (starts, ends) = waiting[:-_AT_ONCE], waiting[-_AT_ONCE:].T
            series, fits, times, samples = self._fitted(starts, ends)
            found.append((starts[fits], series[fits]))
            starts, ends = starts[~fits], ends[~fits]
            cuts, are_jumps = self._cuts(starts, ends, times[~fits], samples[~fits])
            jumps.append(cuts[are_jumps])
            waiting = np.vstack([waiting, np.c_[starts, cuts], np.c_[cuts, ends]])
        starts, series = map(np.concatenate, zip(*found, strict=True))
        return np.sort(starts), series[np.argsort(starts)], np.concatenate(jumps)

    def pieces(self) -> tuple[Array, Array]:
        """Return the length of each piece, and its series by order and by part."""
        starts, series, jumps = self._divided()
        edges = np.append(starts, 1)
        self._remember(starts + np.diff(edges) / 2)
        is_open = np.append(~np.isin(starts, jumps), False)
        # Each edge is tried once. Those that are tried together share no piece.
        while len(tried := np.flatnonzero(is_open)[::2][:_AT_ONCE]):
            both, fits, _, _ = self._fitted(edges[tried - 1], edges[tried + 1])
            is_open[tried], gone = False, tried[fits]
            series[gone - 1] = both[fits]
            edges, series, is_open = (
                np.delete(x, gone, axis=0) for x in (edges, series, is_open)
            )
        return np.diff(edges), series
