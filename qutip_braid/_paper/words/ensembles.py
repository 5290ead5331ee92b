"""Gibbs ensembles of words, joined bond by bond with no cancellation.

An entry (a, b) of a stretch is the ensemble of the words that lead from label a to
b. It carries its weight, its entropy, and the mean and variance of its energy. Joining
stretches mixes ensembles, and every sum in that has terms of one sign.
"""

from typing import NamedTuple

import numpy as np

from ..._engine.arrays import Array
from . import semiring


class Ensembles(NamedTuple):
    """Arrays of ensembles. The weights are logarithms, up to a common constant."""

    weight: Array
    #: The mean energy, less `offset`, which keeps differences exact on a long chain.
    energy: Array
    variance: Array
    entropy: Array
    offset: float

    def mixed(self, axis: int) -> "Ensembles":
        """Return the unions along an axis."""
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
        energy, top = energy.squeeze(axis), weight.argmax()
        shift = energy.flat[top]
        weight, energy = weight - weight.flat[top], energy - shift
        return Ensembles(weight, energy, variance, entropy, self.offset + shift)

    def then(self, other: "Ensembles") -> "Ensembles":
        """Return the stretch that is followed by another."""
        pairs = zip(self[:4], other[:4], strict=True)
        weight, energy, variance, entropy = (a[:, :, None] + b for a, b in pairs)
        offset = self.offset + other.offset
        return Ensembles(weight, energy, variance, entropy, offset).mixed(1)


def stretch(table: Array, beta: float, bonds: int) -> Ensembles:
    """Return the ensembles of so many bonds, one or more, by repeated squaring."""
    least = float(table.flat[(beta * table).argmin()])
    above, zeros = table - least, np.zeros(table.shape)
    result = one = Ensembles(-beta * above, above, zeros, zeros, least)
    for bit in bin(bonds)[3:]:
        result = result.then(result)
        result = result.then(one) if bit == "1" else result
    return result


def whole_chain(table: Array, beta: float, length: int, ring: bool) -> Ensembles:
    """Return the one ensemble of all the words of a chain."""
    bonds = length - (not ring)
    every = stretch(table if bonds else 0 * table, beta, max(bonds, 1))
    closed = ring or not bonds
    weight, energy, variance, entropy = (
        (x.diagonal() if closed else x.ravel())[None] for x in every[:4]
    )
    return Ensembles(weight, energy, variance, entropy, every.offset).mixed(1)


def marginal(
    table: Array, beta: float, length: int, ring: bool, sites: list[int]
) -> Array:
    """Return the probabilities of the labels on some sites, with one axis for each."""
    N, order = len(table), sorted(sites)

    def across(bonds: int) -> Array:
        return stretch(table, beta, bonds).weight if bonds else semiring.log(np.eye(N))

    logs = np.zeros(N) if ring else semiring.log_sum(across(order[0]), 0)
    for gap in np.diff(np.array(order, dtype=object)):
        logs = logs[..., None] + across(gap)
    if not ring:
        logs = logs + semiring.log_sum(across(length - 1 - order[-1]), 1)
    elif len(order) == 1:
        logs = across(length).diagonal()
    else:
        closing = across(length - order[-1] + order[0]).T
        logs = logs + closing.reshape(N, *[1] * (len(order) - 2), N)
    p = np.exp(logs - logs.max())
    return (p / p.sum()).transpose([order.index(site) for site in sites])
