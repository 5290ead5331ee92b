"""Gibbs ensembles of words, joined bond by bond with no cancellation.

An entry (a, b) of a stretch is the ensemble of the words that lead from label a to
b. It carries its weight, its entropy, and the mean and variance of its energy. Joining
stretches mixes ensembles, and every sum in that has terms of one sign.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..._engine.base.arrays import Array


class Ensembles(NamedTuple):
    """Tables of ensembles, indexed [stretch, a, b].

    The weights are logarithms, up to a constant for each stretch.
    """

    weight: Array
    #: The mean energy, less `offset`, which keeps differences exact on a long chain.
    energy: Array
    variance: Array
    entropy: Array
    offset: Array

    def part(self, stretches: slice) -> "Ensembles":
        """Return some of the stretches."""
        return Ensembles(*(each[stretches] for each in self))

    def mixed(self) -> "Ensembles":
        """Return the unions of those that are indexed [stretch, a, :, b]."""
        axis = 2
        logs = self.weight - self.weight.max(axis, keepdims=True)
        p = np.exp(logs)
        # The largest share is 1, and the rest may be far below its rounding.
        rest = np.where(logs < 0, p, 0).sum(axis, keepdims=True)
        ties = (logs == 0).sum(axis, keepdims=True)
        total = np.log(ties) + np.log1p(rest / ties)
        p /= ties + rest
        energy = (p * self.energy).sum(axis, keepdims=True)
        variance = (p * (self.variance + (self.energy - energy) ** 2)).sum(axis)
        entropy = (p * (self.entropy + total - logs)).sum(axis)
        weight = self.weight.max(axis) + total.squeeze(axis)
        energy, count = energy.squeeze(axis), len(weight)
        top = weight.reshape(count, -1).argmax(1) + np.arange(count) * weight[0].size
        shift = energy.take(top)
        weight -= weight.take(top)[:, None, None]
        energy = energy - shift[:, None, None]
        return Ensembles(weight, energy, variance, entropy, self.offset + shift)

    def then(self, other: "Ensembles") -> "Ensembles":
        """Return each stretch followed by the same one of `other`."""
        pairs = zip(self[:4], other[:4], strict=True)
        weight, energy, variance, entropy = (
            a[..., None] + b[:, None] for a, b in pairs
        )
        offset = self.offset + other.offset
        return Ensembles(weight, energy, variance, entropy, offset).mixed()

    def repeated(self, times: int) -> "Ensembles":
        """Return `times` copies in a row, one or more, by repeated squaring."""
        result = self
        for bit in bin(times)[3:]:
            result = result.then(result)
            result = result.then(self) if bit == "1" else result
        return result


def above_least(energies: Array, beta: float) -> tuple[Array, Array]:
    """Return each of some tables less its likeliest entry, and those entries."""
    flat = energies.reshape(len(energies), -1)
    least = flat.min(axis=1) if beta >= 0 else flat.max(axis=1)
    return (flat - least[:, None]).reshape(energies.shape), least


def bond_ensembles(tables: Array, fields: Array, beta: float) -> Ensembles:
    """Return those of single bonds, each with the field on its left site."""
    # Apart, a weak field keeps its digits beside the likeliest entry of a table.
    (tables, least), (fields, more) = (above_least(x, beta) for x in (tables, fields))
    energy = tables + fields[:, :, None]
    zeros = np.zeros(energy.shape)
    return Ensembles(-beta * energy, energy, zeros, zeros, least + more)


class Ring:
    """The ensembles of a ring whose bonds repeat a `cell`.

    An open chain has a `closing` bond in place of its last.
    """

    def __init__(self, cell: Ensembles, length: int, closing: Ensembles | None) -> None:
        self._length, self._closing = length, closing
        self._period = len(cell.offset)
        #: Entry k of tier j is the stretch of 2^j bonds from bond k 2^j on.
        self._tiers = [cell]
        while (count := len(cell.offset)) > 1:
            cell = cell.part(slice(0, count - 1, 2)).then(cell.part(slice(1, count, 2)))
            self._tiers.append(cell)

    def _within(self, first: int, stop: int) -> list[Ensembles]:
        """Return stretches that make up the cell's bonds from `first` to `stop`."""
        pieces = []
        while first < stop:
            # The longest one that starts here, and ends in time.
            tier = min(first & -first or stop, stop - first).bit_length() - 1
            index = first >> tier
            pieces.append(self._tiers[tier].part(slice(index, index + 1)))
            first += 2**tier
        return pieces

    def _pieces(self, first: int, bonds: int) -> list[Ensembles]:
        """Return stretches that make up `bonds` bonds of the cells, from `first` on."""
        period, first = self._period, first % self._period
        head = min(-first % period, bonds)
        cells, tail = divmod(bonds - head, period)
        pieces = self._within(first, first + head)
        if cells:
            cell = functools.reduce(Ensembles.then, self._within(0, period))
            pieces.append(cell.repeated(cells))
        return pieces + self._within(0, tail)

    def stretch(self, first: int, bonds: int) -> Ensembles:
        """Return the ensembles of 1 to r bonds, from the site `first` on."""
        before = self._length - 1 - first
        if self._closing is None or bonds <= before:
            pieces = self._pieces(first, bonds)
        else:
            pieces = [*self._pieces(first, before), self._closing]
            pieces += self._pieces(0, bonds - before - 1)
        return functools.reduce(Ensembles.then, pieces)

    def whole(self) -> Ensembles:
        """Return the one ensemble of all the words."""
        every = self.stretch(0, self._length)
        weight, energy, variance, entropy = (
            x.diagonal(0, 1, 2)[:, None, :, None] for x in every[:4]
        )
        return Ensembles(weight, energy, variance, entropy, every.offset).mixed()

    def marginal(self, sites: list[int]) -> Array:
        """Return the probabilities of the labels on `sites`, with an axis for each."""
        order = sorted(sites)
        *gaps, closing = (
            self.stretch(first, stop - first).weight[0]
            for first, stop in itertools.pairwise([*order, order[0] + self._length])
        )
        N = len(closing)
        logs = np.zeros(N) if gaps else closing.diagonal()
        for gap in gaps:
            logs = logs[..., None] + gap
        if gaps:
            logs += closing.T.reshape(N, *[1] * (len(order) - 2), N)
        p = np.exp(logs - logs.max())
        return (p / p.sum()).transpose([order.index(site) for site in sites])
