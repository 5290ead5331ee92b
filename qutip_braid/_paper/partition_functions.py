"""Sums over all states of a chain of any length, by powers of N×N tables."""

import math

import numpy as np

from .._engine.base import checks, limits
from .._engine.base.arrays import Array
from .._engine.numerics import semiring
from .._yang_baxter import chains
from .._yang_baxter.chains import Chain
from .tables import bond_table


def require_summable(table: Array, factor: complex, length: int) -> None:
    """Refuse a sum of ``factor * table`` over a chain that is too large in any way."""
    N = len(table)
    limits.require_dense((N * N, N), "A product of bond tables", "Use a smaller N.", 6)
    if not abs(factor) * float(np.abs(table).max()) * length < 1e300:
        raise ValueError(
            "The result would overflow a float: use a smaller argument or length."
        )


def chain_total(
    table: Array, factor: complex, length: int, ring: bool, total: semiring.Total
) -> complex:
    """Return the total of ``factor * table`` over all words of `length` labels."""
    require_summable(table, factor, length)
    return semiring.chain_total(factor * table, length, ring, total).item()


def log_partition_function(chain: Chain, beta: complex) -> complex:
    """Return ln Tr exp(-βH), at any length and temperature.

    Parameters
    ----------
    chain : Chain
        A chain of a BraidModel.
    beta : float or complex
        The inverse temperature.

    Returns
    -------
    float or complex
        Complex, on the principal branch, if β or a parameter is.

    Examples
    --------
    >>> ising = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 10**9)
    >>> round(qb.log_partition_function(ising, 1.0) / 10**9, 12)  # ln(2 cosh 1)
    1.126928011043
    """
    name, ring = "log_partition_function", chains.is_ring(chain)
    table = bond_table(chain.model, name, "sum over energies")
    beta = checks.number(beta, "beta")
    return chain_total(table, -beta, chain.length, ring, semiring.log_sum)


def log_torus_partition_function(chain: Chain, theta: complex, rows: int) -> complex:
    """Return ln Tr T(θ)^rows: the vertex model on a torus of r × `rows` sites.

    Only words that the shift by `rows` leaves alone contribute, so the sum is that
    of a ring of gcd(r, rows) sites. The result for each site therefore depends on that
    gcd however large the torus is: see `vertex_free_energy`.

    Parameters
    ----------
    chain : Chain
        A ring of a BraidModel.
    theta : float or complex
        The spectral parameter.
    rows : int
        The height of the torus, from 1, which gives the trace (3.32).

    Returns
    -------
    float or complex
        Complex, on the principal branch, if θ or a parameter is.

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel(2, 1.0, 0.0), 10**6)
    >>> round(qb.log_torus_partition_function(chain, 0.5, 1), 6)  # ln 2 + rθ m_plus
    500000.693147
    """
    name = "log_torus_partition_function"
    chains.require_ring(chain, name)
    table = bond_table(chain.model, name, "sum powers of transfer_eigenvalues")
    theta, rows = checks.number(theta, "theta"), checks.integer(rows, "rows", 1)
    period = math.gcd(chain.length, rows)
    repeats = rows * chain.length // period
    return chain_total(table, theta * repeats, period, True, semiring.log_sum)
