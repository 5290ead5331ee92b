"""The eigenvalues of the transfer matrix."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .. import _chain, _checks, _limits
from .._backend.data import form_of
from .._backend.forms.layers import Transfer
from .._backend.progress import Progress
from .._chain import Chain
from .._kernels.arrays import Array
from .._kernels.frame.operator import FrameOperator
from .._kernels.frame.spectrum import multiplet_values, necklace_bytes, sector_values
from .._kernels.solvers import arnoldi
from .._kernels.sweeps.shift import shifted
from .._kernels.words.necklaces import roots_of_unity
from .._models.braid import BraidModel, table_of
from .._operators.transfer import transfer_matrix, transfer_weights
from .._sectors.momentum import read_momentum, sector_eigenenergies
from .._solvers import costs
from .energies import require_spectrum

# Up to this dimension, all sectors are solved as fast as a few eigenvalues are found.
_LARGEST_DENSE = 1024


def _every(chain: Chain, theta: complex, momenta: list[int] | None) -> Array:
    model, length = chain.model, chain.length
    if not isinstance(model, BraidModel):
        T = transfer_matrix(chain, theta, dtype="csr")
        sectors = sector_eigenenergies(T, momenta=momenta)
        return np.concatenate(list(sectors.values())).astype(complex)
    listed = _limits.AMPLITUDE_BYTES / (length if momenta else 1)
    require_spectrum(chain, listed, necklace_bytes(model.N, length))
    weights = transfer_weights(chain, table_of(model), theta)
    if momenta is None:
        return multiplet_values(weights)
    [(values, _)] = sector_values(FrameOperator.of(weights, 1), momenta)
    return values


def _leading(
    chain: Chain, theta: complex, momenta: list[int] | None, count: int
) -> Array | None:
    """Return the eigenvalues of largest modulus from products, unless that stalls."""
    T = form_of(transfer_matrix(chain, theta, dtype="braid").data)
    assert isinstance(T, Transfer)
    N, length, size = chain.model.N, chain.length, T.shape[0]
    no_negative = (T.op.braids == np.abs(T.op.braids)).all()
    positive = no_negative and count == 1 and momenta in (None, [0])
    held = N + 4 + (12 if positive else arnoldi.working_vectors(count))
    what = "The search for the leading eigenvalues"
    _limits.require_vectors(size, held, what, "Lower eigvals, or use a shorter ring.")

    def apply(rows: Array) -> Array:
        image = T.apply(rows) / T.magnitude
        if momenta is None or positive:
            return image
        total, phase = image, roots_of_unity(length)[-momenta[0]]
        for _ in range(length - 1):
            total = image + phase * shifted(total, N)
        return total / length

    def product(x: Array) -> Array:
        bar.approach(1 / costs.LANCZOS_PRODUCTS)
        rows = np.ascontiguousarray(x.T, dtype=complex).reshape(-1, size)
        return apply(rows).T.reshape(x.shape)

    matrix = LinearOperator(T.shape, product, matmat=product, dtype=complex)
    with Progress(None, 1) as bar:
        found = arnoldi.perron(matrix) if positive else arnoldi.largest(matrix, count)
    return None if found is None else found[0] * T.magnitude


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
    _chain.require_ring(chain, "transfer_eigenvalues")
    theta = _checks.number(theta, "theta")
    count = _checks.integer(eigvals, "eigvals", 0)
    momenta = None if momentum is None else [read_momentum(momentum, chain.length)]
    values, size = None, _limits.power(chain.model.N, chain.length)
    few = 0 < 20 * count * chain.length < size and size > _LARGEST_DENSE
    if few and not isinstance(chain.model, BraidModel):
        values = _leading(chain, theta, momenta, count)
    values = _every(chain, theta, momenta) if values is None else values
    if not count:
        return values
    # Of a multiplet, whose moduli are equal, the positive member comes first.
    merit = np.abs(values) + 1e-12 * values.real
    largest = np.argpartition(-merit, min(count, len(values)) - 1)[:count]
    return values[largest[np.argsort(-merit[largest], kind="stable")]]
