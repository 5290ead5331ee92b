"""Sums over all states of a chain of any length, by powers of N×N tables."""

import math

import numpy as np
from qutip import Qobj

from .. import _chain, _checks, _limits
from .._chain import Chain
from .._kernels.arrays import Array
from .._kernels.words import semiring
from .._models.braid import BraidModel, table_of
from .energies import energies
from .transfer import transfer_eigenvalues


def require_summable(table: Array, factor: complex, length: int) -> None:
    """Refuse a sum of ``factor * table`` over a chain that is too large in any way."""
    N = len(table)
    _limits.require_dense((N * N, N), "A product of bond tables", "Use a smaller N.", 6)
    if not abs(factor) * float(np.abs(table).max()) * length < 1e300:
        raise ValueError(
            "The result would overflow a float: use a smaller argument or length."
        )


def _total(
    table: Array, factor: complex, length: int, ring: bool, total: semiring.Total
) -> complex:
    """Return the total of ``factor * table`` over all words of `length` labels."""
    require_summable(table, factor, length)
    return semiring.chain_total(factor * table, length, ring, total).item()


def ground_energy(chain: Chain | Qobj) -> float:
    """Return the lowest eigenvalue of a Hermitian Hamiltonian.

    For a BraidModel, H is diagonal in the frame, where the cheapest word is a min-plus
    power of the bond table. That takes O(N³ log r) steps, at any length. Anything else
    is searched sector by sector.

    Parameters
    ----------
    chain : Chain or Qobj
        A chain, or an operator on equal sites.

    Returns
    -------
    float

    Examples
    --------
    >>> qb.ground_energy(qb.Chain(qb.BraidModel(2, 1.0, -1.0), 10**9))
    -1000000000.0
    """
    if isinstance(chain, Chain) and isinstance(chain.model, BraidModel):
        table = _chain.real_bond_table(chain.model, "ground_energy", "")
        ring = _chain.is_ring(chain)
        return _total(table, 1.0, chain.length, ring, np.minimum.reduce).real
    [lowest] = energies(chain, eigvals=1)
    if np.iscomplexobj(lowest):
        raise ValueError(
            "ground_energy needs a Hermitian Hamiltonian, but this one is not. "
            "energies(chain, eigvals=1) gives the level of least real part."
        )
    return float(lowest)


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
    name, ring = "log_partition_function", _chain.is_ring(chain)
    table = _chain.bond_table(chain.model, name, "sum over energies")
    beta = _checks.number(beta, "beta")
    return _total(table, -beta, chain.length, ring, semiring.log_sum)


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
    _chain.require_ring(chain, name)
    table = _chain.bond_table(chain.model, name, "sum powers of transfer_eigenvalues")
    theta, rows = _checks.number(theta, "theta"), _checks.integer(rows, "rows", 1)
    period = math.gcd(chain.length, rows)
    repeats = rows * chain.length // period
    return _total(table, theta * repeats, period, True, semiring.log_sum)


def vertex_free_energy(chain: Chain, theta: complex) -> float:
    """Return -ln|λ| / r for the largest eigenvalue λ of T(θ).

    The paper's vertex model is frozen. Its T is a weighted permutation in the frame, so
    λ is the weight of the one best word, a max-plus power of the bond table, at any
    length. A torus of r × L sites reaches this value only if that word fits: its ln Z
    for each site depends on gcd(r, L), however large both are. Other models take the
    leading eigenvalue of `transfer_eigenvalues`.

    Parameters
    ----------
    chain : Chain
        A ring.
    theta : complex
        The spectral parameter.

    Returns
    -------
    float

    Examples
    --------
    >>> qb.vertex_free_energy(qb.Chain(qb.BraidModel(2, 1.0, 0.4), 10**9), 0.5)
    -0.5
    >>> ice = qb.Chain(qb.SixVertexModel(0.5), 12)
    >>> print(f"{np.exp(-qb.vertex_free_energy(ice, 2 * np.pi / 27**0.5)):.3f}")
    1.545
    """
    _chain.require_ring(chain, "vertex_free_energy")
    theta, length = _checks.number(theta, "theta"), chain.length
    if not isinstance(chain.model, BraidModel):
        [leading] = transfer_eigenvalues(chain, theta, eigvals=1)
        return float(0 - semiring.log(abs(leading)) / length)
    require_summable(table_of(chain.model), theta, length)
    exponents = (theta * table_of(chain.model)).real
    return 0 - _total(exponents, 1.0, length, True, np.maximum.reduce).real / length
