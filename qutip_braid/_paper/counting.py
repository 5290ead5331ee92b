"""Multiplicities of T and degeneracies of H, by counting words and not listing them."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .._engine.base import limits
from .._engine.base.arrays import Array
from .._engine.base.cyclic import divisors
from .._engine.operators.qutip_data.progress import Progress
from .._yang_baxter import chains
from .._yang_baxter.chains import Chain
from .frame.basis import parameter_index
from .tables import bond_table, real_bond_table
from .words import walks

_INSTEAD = "ground_energy and log_partition_function work at any length."
# Additions of long integers: a few minutes' worth.
_MOST_ADDITIONS = 1e10
_SECONDS_PER_STEP = 2e-9


def _exponent_bound(chain: Chain, variables: int) -> float:
    """Bound the distinct ways to share the bonds among this many parameters."""
    N, length = chain.model.N, chain.length
    n = (N + 1) // 2
    # A closed word enters each pair of labels as often as it leaves: n - 1 laws.
    free = 2 * n * n - N % 2 - n
    bounds = [
        math.comb(length + free, free) * (1 if chains.is_ring(chain) else n * n),
        math.comb(length + variables - 1, variables - 1),
        limits.power(N, length),
    ]
    return float(min(*bounds, 1e300))


def _require_terms(chain: Chain, terms: float, variables: int) -> None:
    N, length = chain.model.N, chain.length
    count_bytes = length * math.log2(N) / 7
    limits.require_memory(
        terms * (400 + 24 * variables + N * count_bytes),
        f"Counting up to {terms:.3g} distinct terms, for {N}^{length} states,",
        _INSTEAD,
    )


def _tally(
    chain: Chain, keys: list[list[int]], length: int, terms: float, progress_bar: Any
) -> walks.Tally:
    """Count words of `length` labels, with a bar if the whole chain takes long."""
    N = chain.model.N
    seconds = _SECONDS_PER_STEP * terms * length * N**3 * (N > 2)
    shown = progress_bar if length == chain.length else False
    with Progress.if_long(shown, "Counting", seconds) as bar:
        return walks.tally(
            keys,
            length,
            chains.is_ring(chain),
            chain.length,
            lambda share: bar.advance(share * seconds),
        )


def _unpack(keys: Array, base: int, variables: int) -> Array:
    return np.stack([keys // base**i % base for i in range(variables)], 1).astype(int)


def _packed(index: Array, base: int) -> list[list[int]]:
    """Return keys whose sum counts, digit by digit, the bonds of each variable."""
    return [[base**i for i in row] for row in index.tolist()]


def multiplet_counts(
    chain: Chain, *, progress_bar: Any = None
) -> dict[tuple[tuple[int, ...], int], int]:
    """Return how many multiplets of T have each exponent and period.

    These are the multiplicities that the paper leaves open after (3.35). Closed
    words are counted bond by bond, and Möbius inversion separates their periods.

    Parameters
    ----------
    chain : Chain
        A ring of a BraidModel. Only N and the length matter.
    progress_bar : str or bool, optional
        As for QuTiP's solvers. By default a bar shows only if the count is long.

    Returns
    -------
    dict
        Maps ``(exponent, period)`` to an exact count. `exponent` holds the integer
        coefficients of ``m_plus.ravel()`` and then ``m_minus.ravel()``: the
        multiplet's eigenvalues are exp(θ exponent·m) times the period-th roots of
        unity. The sum of count × period is N^r.

    Examples
    --------
    >>> qb.multiplet_counts(qb.Chain(qb.BraidModel(2, 1.0, 0.0), 5))  # (3.33)
    {((5, 0), 1): 2, ((3, 2), 5): 4, ((1, 4), 5): 2}
    """
    chains.require_ring(chain, "multiplet_counts")
    bond_table(chain.model, "multiplet_counts", "use transfer_eigenvalues")
    N, length = chain.model.N, chain.length
    variables, base = 2 * ((N + 1) // 2) ** 2, length + 1
    terms = _exponent_bound(chain, variables)
    _require_terms(chain, terms, variables)
    keys = _packed(parameter_index(N).T, base)
    of_period: dict[int, walks.Tally] = {}
    result = {}
    for period in divisors(length):
        sums, counts = _tally(chain, keys, period, terms, progress_bar)
        shorter = [(s, -n) for p, (s, n) in of_period.items() if period % p == 0]
        sums, counts = walks.merge([(sums * (length // period), counts), *shorter])
        of_period[period] = sums, counts
        exponents = _unpack(sums, base, variables).tolist()
        for exponent, count in zip(exponents, (counts // period).tolist(), strict=True):
            result[tuple(exponent), period] = count
    return result


def _on_lattice(table: Array) -> tuple[list[list[int]], float] | None:
    """Return integers and a unit, if the table's entries are simply commensurate."""
    largest = np.abs(table).max() or 1.0
    ratios = table.ravel() / largest
    fractions = [Fraction(ratio).limit_denominator(10_000) for ratio in ratios.tolist()]
    common = math.lcm(*(fraction.denominator for fraction in fractions))
    if common > 10**6 or np.abs(ratios - np.array(fractions, float)).max() > 4e-16:
        return None
    steps = np.reshape([int(fraction * common) for fraction in fractions], table.shape)
    return steps.tolist(), largest / common


def energy_levels(chain: Chain, *, progress_bar: Any = None) -> tuple[Array, list[int]]:
    """Return the distinct energies and their exact degeneracies, without the states.

    Energies that agree to rounding count as one.

    Parameters
    ----------
    chain : Chain
        A chain of a BraidModel with real parameters.
    progress_bar : str or bool, optional
        As for QuTiP's solvers. By default a bar shows only if the count is long.

    Returns
    -------
    energies : ndarray
        Ascending.
    degeneracies : list of int
        They add up to N^r.

    Examples
    --------
    >>> qb.energy_levels(qb.Chain(qb.BraidModel(2, 1.0, -1.0), 4))
    (array([-4.,  0.,  4.]), [2, 12, 2])
    """
    N, length = chains.require_chain(chain).model.N, chain.length
    table = real_bond_table(chain.model, "energy_levels", "use energies")
    values, index = np.unique(table, return_inverse=True)
    terms = _exponent_bound(chain, len(values))
    lattice = _on_lattice(table)
    points = length * float(np.ptp(lattice[0])) + 1 if lattice else math.inf
    if lattice and points < terms:
        _require_terms(chain, points, 1)
        if N > 2 and points * length * N**3 > _MOST_ADDITIONS:
            raise limits.Refusal(
                f"Counting up to {points:.3g} energies of {N}^{length} states is too "
                f"large a job. {_INSTEAD}"
            )
        sums, counts = _tally(chain, lattice[0], length, 5 * points, progress_bar)
        energies = sums.astype(float) * lattice[1]
    else:
        _require_terms(chain, terms, len(values))
        keys = _packed(index.reshape(N, N), length + 1)
        sums, counts = _tally(chain, keys, length, terms, progress_bar)
        energies = _unpack(sums, length + 1, len(values)) @ values
    order = np.argsort(energies)
    rounding = 8 * np.finfo(float).eps * length * np.abs(table).max()
    starts = np.flatnonzero(np.diff(energies[order], prepend=-np.inf) > rounding)
    return energies[order][starts], np.add.reduceat(counts[order], starts).tolist()


WITHOUT_STATES = (
    "energy_levels, multiplet_counts and ground_energy work without listing states."
)
