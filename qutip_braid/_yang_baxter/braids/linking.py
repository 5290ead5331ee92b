"""The links of a B that only swaps two labels and gives a factor, as the paper's does.

If B|a b> = G[a, b] |b a>, each ring of a link keeps one label all the way round. Its
crossings with itself leave only the sign μ of that label. Two rings give the factor
G[a, b] G[b, a] to the power of their linking number. So the trace is a sum over a label
for each ring, whatever the number of strands. The rings are summed one by one, in
logarithms.
"""

import heapq
import itertools
import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import scipy.special

from ..._engine.base import limits
from ..._engine.base.arrays import Array
from ..._engine.base.tolerances import EPSILON, ROUNDING
from ..._engine.numerics.frame import site_matrix
from ..._engine.numerics.semiring import log_sum
from ..models.base import swapped

#: For each ring, its linking number with each ring for which that is not 0.
Links = dict[int, dict[int, int]]

# A sum of fewer terms takes milliseconds, and is not worth a search for like rings.
_FEW_TERMS = 2**14
# A sum of more terms would take over an hour.
_MOST_TERMS = 1e11


class Swap(NamedTuple):
    """A B that takes |a b> to G[a, b] |b a>, in the products of a `basis`."""

    basis: Array
    G: Array
    #: About the relative error of each entry of G.
    noise: Array

    @classmethod
    def of(cls, B: Array) -> "Swap | None":
        """Return that of a matrix, if it is one in the ordinary basis or the frame."""
        N, phases = math.isqrt(len(B)), swapped(B)
        G = phases.diagonal().reshape(N, N)
        if np.count_nonzero(phases) == np.count_nonzero(G):
            return cls(np.eye(N), G, np.full(G.shape, EPSILON))
        pair = np.kron(site_matrix(N), site_matrix(N))
        turned = pair @ phases @ pair
        G = turned.diagonal().reshape(N, N)
        rest, sizes = np.abs(turned - np.diag(G.ravel())).max(), np.abs(G)
        if rest > ROUNDING * sizes.max():
            return None
        return cls(site_matrix(N), G, max(rest, EPSILON * sizes.max()) / sizes)


def linking_numbers(letters: list[int], strands: int) -> tuple[Links, int]:
    """Return the links of a braid's rings, and how many lone rings they leave out.

    Ring 0 is that of the first strand, and is always among them.
    """
    at, crossings = {0: 0}, Counter[tuple[int, int]]()
    for letter in letters:
        j = abs(letter)
        at[j - 1], at[j] = at.get(j, j), at.get(j - 1, j - 1)
        crossings[at[j - 1], at[j]] += 1 if letter > 0 else -1
    ring: dict[int, int] = {}
    for first in sorted(at):
        strand = first
        while strand not in ring:
            ring[strand], strand = first, at[strand]
    twice = {each: Counter[int]() for each in ring.values()}
    for (a, b), count in crossings.items():
        if ring[a] != ring[b]:
            twice[ring[a]][ring[b]] += count
            twice[ring[b]][ring[a]] += count
    links = {a: {b: n // 2 for b, n in row.items() if n} for a, row in twice.items()}
    links = {a: row for a, row in links.items() if row or not a}
    return links, strands - len(at) + len(twice) - len(links)


def _like_rings(links: Links) -> dict[int, list[int]]:
    """Return groups of rings that are linked alike, each under its first ring."""
    found = defaultdict(list)
    for a in sorted(links.keys() - {0}):
        for mutual in {0, *links[a].values()}:
            row = links[a] | ({a: mutual} if mutual else {})
            found[mutual, frozenset(row.items())].append(a)
    groups = {group[0]: group for group in found.values() if len(group) > 1}
    lone = links.keys() - set(itertools.chain(*groups.values()))
    return groups | {a: [a] for a in lone}


class _Plan(NamedTuple):
    """An order of summing. Of like rings, only the count of each label matters."""

    groups: dict[int, list[int]]
    order: list[int]
    #: The terms of the largest sum, and of all.
    largest: float
    total: float

    @classmethod
    def of(cls, links: Links, groups: dict[int, list[int]], N: int) -> "_Plan":
        logs = {
            a: math.log(math.comb(len(x) + N - 1, N - 1)) for a, x in groups.items()
        }
        near = {a: links[a].keys() & groups.keys() for a in groups}

        def cost(a: int) -> float:
            return math.fsum(logs[b] for b in (a, *near[a]))

        waiting, order, sizes = sorted((cost(a), a) for a in groups if a), [], [1.0]
        while waiting and sizes[-1] < _MOST_TERMS:
            size, a = heapq.heappop(waiting)
            if a in near and size == cost(a):
                order.append(a)
                sizes.append(math.exp(min(size, 600)))
                for b in (others := near.pop(a)):
                    near[b] = (near[b] | others) - {a, b}
                    if b:
                        heapq.heappush(waiting, (cost(b), b))
        return cls(groups, order, max(sizes), sum(sizes))


def _counts(rings: int, N: int) -> Array:
    """Return every way to share some rings among N labels, as rows."""
    bars = np.array(list(itertools.combinations(range(rings + N - 1), N - 1)))[::-1]
    return np.diff(bars, prepend=-1, append=rings + N - 1) - 1.0


def _summed(links: Links, plan: _Plan, signs: Array, pairs: Array) -> Array:
    """Return the logarithm of the sum over all rings but 0, for each label of that."""
    rank = {a: k for k, a in enumerate([*plan.order, 0])}
    ways = {n: _counts(n, len(signs)) for n in set(map(len, plan.groups.values()))}
    counts = {a: ways[len(group)] for a, group in plan.groups.items()}
    # Each table waits for the first of its rings, and has an axis for each in order.
    tables: dict[int, list[tuple[list[int], Array]]] = defaultdict(list)
    for a in plan.order:
        n, group = counts[a], plan.groups[a]
        own = math.lgamma(len(group) + 1) - scipy.special.gammaln(n + 1).sum(axis=1)
        mutual = links[a].get(group[-1], 0)
        parts = tables.pop(a, [])
        parts.append(([a], own + n @ signs + mutual / 2 * (n @ pairs * n).sum(axis=1)))
        for b, number in links[a].items():
            if rank.get(b, -1) > rank[a]:
                parts.append(([a, b], number * n @ pairs @ counts[b].T))
        rings = sorted({b for on, _ in parts for b in on}, key=rank.__getitem__)
        terms = np.zeros([len(counts[b]) for b in rings], dtype=complex)
        for on, table in parts:
            terms += table.reshape([len(counts[b]) if b in on else 1 for b in rings])
        tables[rings[1] if rings[1:] else 0].append((rings[1:], log_sum(terms, 0)))
    return sum((table for _, table in tables[0]), np.zeros(len(signs), dtype=complex))


def open_strand(
    swap: Swap, alpha: complex, letters: list[int], strands: int
) -> tuple[Array, float]:
    """Return a braid's trace with its first strand open, and the error of that.

    The error is beside 1 or its own size, and comes from a run with other rounding.
    """
    N, (links, lone) = len(swap.G), linking_numbers(letters, strands)
    plan = _Plan.of(links, {a: [a] for a in links}, N)
    if plan.total > _FEW_TERMS:
        plan = min(plan, _Plan.of(links, _like_rings(links), N), key=lambda x: x.total)
    what = f"The sum over the labels of {len(links)} rings that are linked so densely"
    limits.require_vectors(plan.largest, 3, what, "Use a link with fewer rings.")
    if plan.total >= _MOST_TERMS:
        raise limits.Refusal(f"{what} is too large a job. Use a link with fewer rings.")
    G = swap.G / alpha
    mu, pairs = np.sign(G.diagonal().real), np.log(G * G.T + 0j) * (1 - np.eye(N))
    random = np.random.default_rng(0).normal(size=(N + 1, N, 2)) @ [1, 1j]
    shake = swap.noise * random[1:] * (1 - np.eye(N))
    with np.errstate(all="ignore"):
        unlinked = lone * np.log(mu.sum() + 0j) if lone and mu.sum() else 0
        left, again = (
            np.exp(_summed(links, plan, np.log(mu + 0j) + a, pairs + b) + unlinked)
            for a, b in ((0, 0), (2 * EPSILON * random[0], shake + shake.T))
        )
        if lone and not mu.sum():
            left = again = np.zeros(N)
        error = np.abs(again - left).max() / max(np.abs(left).max(), 1)
        return swap.basis * left @ swap.basis, float(error)
