"""Measuring sites of a circuit in the ordinary basis, by chance or from a record."""

from typing import Any

import numpy as np

from ..._engine import checks
from ..._engine.arrays import Array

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
    """The measurements of one run."""

    def __init__(
        self, measure: Any, seed: Any, N: int, length: int, steps: int
    ) -> None:
        given, shape = checks.real_array(measure, "measure"), (steps, length)
        self._N, self._length, self._generator = N, length, _generator(seed)
        self._chance = 0.0 if given.ndim else float(given)
        if not 0 <= self._chance <= 1:
            raise ValueError(
                f"measure must be a probability from 0 to 1, got {self._chance}."
            )
        if given.ndim and not (
            given.shape == shape and np.isin(given, range(-1, N)).all()
        ):
            raise ValueError(
                "measure must be one probability, or the outcomes of a run to replay: "
                f"a table of shape {shape} that holds levels below {N}, or -1. It has "
                f"shape {given.shape}."
            )
        #: For each step and site, the level that was found, or -1.
        self.outcomes = np.full(shape, -1, dtype=np.min_scalar_type(-N - 1))
        if given.ndim:
            self.outcomes[...] = given
        self.is_active = bool(self._chance or (self.outcomes >= 0).any())

    def _choose(self, step: int) -> tuple[Array, Array | None]:
        """Return the sites to measure, and a uniform number for each site if needed."""
        if not self._chance:
            return np.flatnonzero(self.outcomes[step] >= 0), None
        # Every step takes equally many numbers, whatever the state.
        where, which = self._generator.random((2, self._length))
        return np.flatnonzero(where < self._chance), which

    def _read(
        self, step: int, sites: Array, which: Array | None, weights: Array, mixed: bool
    ) -> float:
        """Settle the outcomes from the weight of each word. Return what they keep."""
        N, found = self._N, self.outcomes[step]
        for done, site in enumerate(sites.tolist()):
            by_level = weights.reshape(N ** (site - done), N, -1)
            totals = np.einsum("ajb->j", by_level)
            chances = totals / totals.sum()
            chances[chances < _IMPOSSIBLE[mixed]] = 0
            if which is not None:
                ends = np.cumsum(chances)
                found[site] = np.searchsorted(ends, which[site] * ends[-1], "right")
            elif not chances[found[site]]:
                raise ValueError(
                    f"measure has the outcome {found[site]} at step {step} and site "
                    f"{site}, whose probability is 0. Replay outcomes with the gates "
                    "and the state of their own run."
                )
            weights = by_level[:, found[site]]
        return float(weights.sum())

    def collapse(self, step: int, row: Array, mixed: bool) -> Array:
        """Return a ket, or a `mixed` state row by row, after a step's measurements."""
        sites, which = self._choose(step)
        if not len(sites):
            return row
        if mixed:
            weights = row[0, :: self._N**self._length + 1].real
        else:
            weights = np.square(row.real) + np.square(row.imag)
        kept = self._read(step, sites, which, weights, mixed)
        levels = self.outcomes[step].tolist()
        where = tuple(slice(None) if a < 0 else a for a in levels) * (1 + mixed)
        legs, after = (self._N,) * len(where), np.zeros(row.shape, dtype=complex)
        scale = kept if mixed else kept**0.5
        after.reshape(legs)[where] = row.reshape(legs)[where] / scale
        return after
