"""Measuring sites of a circuit in the ordinary basis, by chance or from a record."""

import bisect
import itertools
import math
from typing import Any

import numpy as np

from ..._engine.base import checks
from ..._engine.base.arrays import Array
from ..._engine.base.doubts import TRUSTED, require_small
from ..._engine.base.sites import Sites
from ..._engine.operators.qobj_checks import NORM_TOLERANCE

# Below these, a probability is rounding: from a ket, and from a density matrix.
_IMPOSSIBLE = {False: 1e-26, True: 1e-14}


def _generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise TypeError(
            "seed must be an integer that is not negative, a SeedSequence or a "
            f"Generator, got {checks.describe(seed)}."
        ) from None


class Monitor:
    """The measurements of one run, which has `rounds` of them in each step."""

    def __init__(
        self, measure: Any, seed: Any, dims: Sites, steps: int, rounds: int
    ) -> None:
        given, shape = (
            checks.real_array(measure, "measure"),
            (steps * rounds, dims.length),
        )
        self._sizes, self._rounds, self._generator = (
            dims.sizes,
            rounds,
            _generator(seed),
        )
        self._chance, N = 0.0 if given.ndim else float(given), max(dims.sizes)
        if not 0 <= self._chance <= 1:
            raise ValueError(
                f"measure must be a probability from 0 to 1, got {self._chance}."
            )
        if given.ndim and not (
            given.shape == shape
            and np.isin(given, range(-1, N)).all()
            and (given < dims.sizes).all()
        ):
            raise ValueError(
                "measure must be one probability, or the outcomes of a run to replay: "
                f"a table of shape {shape} that holds levels below {N}, or -1. It has "
                f"shape {given.shape}."
            )
        #: For each round and site, the level that was found, or -1.
        self.outcomes = np.full(shape, -1, dtype=np.min_scalar_type(-N - 1))
        if given.ndim:
            self.outcomes[...] = given
        self.is_active = bool(self._chance or (self.outcomes >= 0).any())
        # How far the weight of the state may be from 1. The user's is not normalised.
        self._drift = 2 * NORM_TOLERANCE

    def _choose(self, turn: int) -> list[tuple[int, float | None]]:
        """Return the sites to measure, each with a uniform number if it needs one."""
        if not self._chance:
            return [
                (k, None) for k in np.flatnonzero(self.outcomes[turn] >= 0).tolist()
            ]
        # Every round takes equally many numbers, whatever the state.
        where, which = self._generator.random((2, len(self._sizes))).tolist()
        return [(k, which[k]) for k, x in enumerate(where) if x < self._chance]

    def _outcome(
        self,
        turn: int,
        site: int,
        number: float | None,
        totals: list[float],
        mixed: bool,
    ) -> int:
        """Settle the level of a site, from the weight of each."""
        least = _IMPOSSIBLE[mixed] * sum(totals)
        chances = [x if x >= least else 0 for x in totals]
        if number is not None:
            ends = list(itertools.accumulate(chances))
            level = self.outcomes[turn, site] = bisect.bisect(ends, number * ends[-1])
        elif not chances[level := int(self.outcomes[turn, site])]:
            raise ValueError(
                f"measure has the outcome {level} at step {turn // self._rounds} and "
                f"site {site}, whose probability is 0. Replay outcomes with the gates "
                "and the state of their own run."
            )
        return level

    def collapse(self, turn: int, row: Array, mixed: bool) -> None:
        """Measure, in place, a ket or a `mixed` state that is held row by row."""
        if not (chosen := self._choose(turn)):
            return
        sizes, measured = self._sizes, 1
        # A ket is cut down as its floats, and a density matrix as its diagonal.
        part = row[0, :: math.prod(sizes) + 1].real if mixed else row.view(float)
        sums = "ajb->j" if mixed else "ajb,ajb->j"
        where: list[Any] = [slice(None)] * len(sizes)
        for site, number in chosen:
            part = part.reshape(math.prod(sizes[:site]) // measured, sizes[site], -1)
            totals = np.einsum(sums, *[part] * (2 - mixed)).tolist()
            if measured == 1:
                # Collapsing would hide any drift of the gates since the last round.
                drift = abs(sum(totals) - 1)
                require_small(drift, self._drift, "The weight of the circuit's state")
                self._drift = 100 * TRUSTED
            where[site] = level = self._outcome(turn, site, number, totals, mixed)
            part, measured = part[:, level], measured * sizes[site]
        legs, index = row.reshape(sizes * (1 + mixed)), tuple(where) * (1 + mixed)
        kept = legs[index] * totals[level] ** (-1 if mixed else -0.5)
        row[...] = 0
        legs[index] = kept
