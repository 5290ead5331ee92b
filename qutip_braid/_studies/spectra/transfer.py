"""The eigenvalues of the transfer matrix."""

import functools
import math

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._engine.base import checks, costs, limits, planner
from ..._engine.base.arrays import Array
from ..._engine.base.cyclic import roots_of_unity
from ..._engine.base.doubts import budget
from ..._engine.base.planner import Plan
from ..._engine.numerics.linear_algebra import arnoldi
from ..._engine.numerics.linear_algebra.residuals import require_eigenpairs
from ..._engine.numerics.sweeps.shift import shifted
from ..._engine.operators.forms.transfer import Transfer
from ..._engine.operators.qutip_data.data import form_of
from ..._engine.operators.qutip_data.progress import Progress
from ..._yang_baxter import chains
from ..._yang_baxter.chains import Chain
from ..._yang_baxter.models.base import shortcuts_of
from ..._yang_baxter.operators.transfer import transfer_matrix
from .momentum import read_momentum, sector_eigenenergies

# The products for each eigenvalue that a search may always take, and at the most.
_LEAST_PRODUCTS, _MOST_PRODUCTS = 2000, 20_000


def _every(chain: Chain, theta: complex, momenta: list[int] | None) -> Array:
    T = transfer_matrix(chain, theta, dtype="csr")
    sectors = sector_eigenenergies(T, momenta=momenta)
    return np.concatenate(list(sectors.values())).astype(complex)


def _leading(
    chain: Chain, theta: complex, momenta: list[int] | None, count: int, patience: float
) -> Array | None:
    """Return the eigenvalues of largest modulus from products, unless that stalls."""
    T = form_of(transfer_matrix(chain, theta, dtype="braid").data)
    assert isinstance(T, Transfer)
    N, length, size = chain.model.N, chain.length, T.shape[0]
    no_negative = (T.op.braids == np.abs(T.op.braids)).all()
    positive = no_negative and count == 1 and momenta in (None, [0])
    held = N + 4 + (12 if positive else arnoldi.working_vectors(count))
    what = "The search for the leading eigenvalues"
    limits.require_vectors(size, held, what, "Lower eigvals, or use a shorter ring.")

    def apply(rows: Array) -> Array:
        image = T.op.apply(rows) / T.magnitude
        if momenta is None or positive:
            return image
        total, phase = image, roots_of_unity(length)[-momenta[0]]
        for _ in range(length - 1):
            total = image + phase * shifted(total, N)
        return total / length

    def product(x: Array) -> Array:
        spend()
        rows = np.ascontiguousarray(x.T, dtype=complex).reshape(-1, size)
        return apply(rows).T.reshape(x.shape)

    matrix = LinearOperator(T.shape, product, matmat=product, dtype=complex)
    most = max(2 * patience * costs.ARNOLDI_PRODUCTS, _LEAST_PRODUCTS)
    with Progress(None, 1) as bar:
        spend = budget(
            count * min(most, _MOST_PRODUCTS),
            lambda _: bar.approach(1 / costs.LANCZOS_PRODUCTS),
        )
        found = arnoldi.perron(matrix) if positive else arnoldi.largest(matrix, count)
    if not found:
        return None
    values = found[0] * T.magnitude
    require_eigenpairs(T.on_column, values, found[1], 0, False)
    return values


def _solved(
    chain: Chain, theta: complex, momenta: list[int] | None, count: int
) -> Array:
    """Return the `count` eigenvalues of largest modulus or more, or 0 for all."""
    N, length = chain.model.N, chain.length
    size = min(limits.power(N, length), 1e30)
    seconds = length * costs.dense(size / length, False, False, False)
    plans = [Plan("dense", seconds, lambda _: _every(chain, theta, momenta))]
    if 0 < 20 * count * length < size:
        each = costs.STEP + N * length * costs.AMPLITUDE * size
        run = functools.partial(_leading, chain, theta, momenta, count)
        plans.append(Plan("iterative", count * costs.ARNOLDI_PRODUCTS * each, run))
    return planner.carry_out("The eigenvalues of T", plans)


def transfer_eigenvalues(
    chain: Chain, theta: complex, *, momentum: int | None = None, eigvals: int = 0
) -> Array:
    """Return the eigenvalues of the transfer matrix T(θ).

    For a BraidModel each necklace of period p gives exp(θE*) times the p-th roots of
    unity, and no matrix is built. Other models are diagonalised by sectors.

    Parameters
    ----------
    chain : Chain
        A ring.
    theta : complex
        The spectral parameter.
    momentum : int, optional
        Return only the eigenvalues in this sector.
    eigvals : int, default 0
        Return at most this many, those of largest modulus, descending. They are found
        from products with T, which is never built. 0 means all.

    Returns
    -------
    ndarray of complex
        All of them come in the order of `multiplets` for a BraidModel, and sector by
        sector for the others.

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel(2, 1.0, 0.0), 2)
    >>> qb.transfer_eigenvalues(chain, np.log(2)).real
    array([ 4.,  1., -1.,  4.])
    """
    chains.require_ring(chain, "transfer_eigenvalues")
    theta = checks.number(theta, "theta")
    count = checks.integer(eigvals, "eigvals", 0)
    momenta = None if momentum is None else [read_momentum(momentum, chain.length)]
    values = shortcuts_of(chain.model).transfer_eigenvalues(chain, theta, momenta)
    values = _solved(chain, theta, momenta, count) if values is None else values
    if not count:
        return values
    # Of a multiplet, whose moduli are equal, the positive member comes first.
    merit = np.abs(values) + 1e-12 * values.real
    largest = np.argpartition(-merit, min(count, len(values)) - 1)[:count]
    return values[largest[np.argsort(-merit[largest], kind="stable")]]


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
    chains.require_ring(chain, "vertex_free_energy")
    theta = checks.number(theta, "theta")
    known = shortcuts_of(chain.model).vertex_free_energy(chain, theta)
    if known is not None:
        return known
    [leading] = transfer_eigenvalues(chain, theta, eigvals=1)
    return 0 - math.log(abs(leading)) / chain.length if leading else math.inf
