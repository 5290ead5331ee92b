"""The monodromy, the transfer matrix, and the charges that it generates."""

import math
from typing import Any

import numpy as np
from qutip import Qobj
from qutip.core.data import CSR

from .. import _checks, _limits
from .._backend.convert import as_scipy
from .._backend.data import Braid
from .._backend.forms.frame import advised
from .._backend.qobj import require_room
from .._chain import Chain, require_ring
from .._kernels.frame import algebra
from .._kernels.frame.diagonals import Constant, Diagonal
from .._kernels.frame.operator import FrameOperator
from .._kernels.solvers import probes
from .._kernels.terms import series
from .._models.base import derivative_at_zero, matrix_at, require_finite
from .._models.braid import BraidModel
from .._models.orientation import oriented
from .assembly import bond_diagonal, copies, finish, prepare, summed

# 171! overflows a double.
_MAX_ORDER = 170
_SMALLER_THETA = "Use a smaller theta, or rescale R̂."


@advised
def transfer_weights(chain: Chain, model: BraidModel, theta: complex) -> Diagonal:
    """Return exp(θH*), where H* is the mirror image of H and T = exp(θH*) S."""
    energies = bond_diagonal(chain, model._table.T)
    factor = Constant(model.N, chain.length, _checks.number(theta, "theta"))
    return algebra.exp(algebra.multiply(energies, factor))


def shift(chain: Chain, *, dtype: Any = None) -> Qobj:
    """Return the shift S|a₀ a₁ … a_{r-1}> = |a₁ … a_{r-1} a₀>, which is T(0).

    Its eigenvalue on a state of momentum k is exp(2πi k/r).

    Parameters
    ----------
    chain : Chain
        A ring.
    dtype : str or type, optional
        The QuTiP data type, as for `hamiltonian`.

    Returns
    -------
    Qobj

    Examples
    --------
    >>> S = qb.shift(qb.Chain(qb.YangModel(3), 3))
    >>> S * qutip.basis([3, 3, 3], [0, 1, 2]) == qutip.basis([3, 3, 3], [1, 2, 0])
    True
    """
    require_ring(chain, "shift")
    dtype = prepare(chain, "The shift", dtype)
    one = Constant(chain.model.N, chain.length, 1.0)
    return finish(chain, FrameOperator.of(one, 1), dtype)


def transfer_matrix(chain: Chain, theta: complex, *, dtype: Any = None) -> Qobj:
    """Return the transfer matrix T(θ) of (2.12). Its inverse (3.4) is ``.inv()``.

    T commutes with `hamiltonian`. Where (2.12) built from R̂ would not, which needs an
    R̂ with no mirror symmetry, it is built from P R̂ P.

    Parameters
    ----------
    chain : Chain
        A ring.
    theta : complex
        The spectral parameter.
    dtype : str or type, optional
        The QuTiP data type, as for `hamiltonian`. An explicit T has up to 2^(r-1)
        entries a column for a BraidModel, and ends near r = 14.

    Returns
    -------
    Qobj

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel.random(2, seed=1), 24)
    >>> T, U = qb.transfer_matrix(chain, 0.3), qb.transfer_matrix(chain, 0.5)
    >>> T * U == U * T
    True
    """
    require_ring(chain, "transfer_matrix")
    dtype = prepare(chain, "The transfer matrix", dtype)
    model, length = chain.model, chain.length
    if isinstance(model, BraidModel):
        return finish(
            chain, FrameOperator.of(transfer_weights(chain, model, theta), 1), dtype
        )
    braid = oriented(model, length, matrix_at(model, theta)[None])
    entries = np.trace(series.entry_counts(braid, model.N, length))
    _limits.require_sparse(entries, "The transfer matrix", "Use a shorter ring.", 3)
    with np.errstate(over="ignore", invalid="ignore"):
        [matrix] = series.transfer(braid, model.N, length)
    require_finite(matrix.data, "The transfer matrix", _SMALLER_THETA)
    return finish(chain, matrix, dtype)


def monodromy(chain: Chain, theta: complex, *, dtype: Any = None) -> list[list[Qobj]]:
    """Return the blocks T_ab(θ) of the monodromy matrix, (2.10).

    Its trace is `transfer_matrix`, and it is oriented in the same way.

    Parameters
    ----------
    chain : Chain
        A ring.
    theta : complex
        The spectral parameter.
    dtype : str or type, optional
        The QuTiP data type: "csr", unless you have set a default in QuTiP.

    Returns
    -------
    list of list of Qobj
        The N×N blocks, indexed ``[a][b]``.

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel.random(2, seed=1), 3)
    >>> blocks = qb.monodromy(chain, 0.3)
    >>> blocks[0][0] + blocks[1][1] == qb.transfer_matrix(chain, 0.3)
    True
    """
    what = "The monodromy"
    require_ring(chain, "monodromy")
    dtype = prepare(chain, what, dtype, CSR)
    N, length = chain.model.N, chain.length
    require_room(dtype, (N ** (length + 1), N ** (length + 1)), what)
    braid = oriented(chain.model, length, matrix_at(chain.model, theta)[None])
    entries = series.entry_counts(braid, N, length).sum()
    _limits.require_sparse(entries, what, "Use transfer_matrix, or a shorter ring.", 2)
    with np.errstate(over="ignore", invalid="ignore"):
        blocks = series.monodromy(braid, N, length)
    for row in blocks:
        for [block] in row:
            require_finite(block.data, what, _SMALLER_THETA)
    return [[finish(chain, block, dtype) for [block] in row] for row in blocks]


def _require_series(what: str, entries: float, copies: float) -> None:
    instead = "Use a shorter ring, or a charge of lower order."
    if what == "The charge":
        instead = 'Use a lower order. With dtype="braid", the length does not count.'
    _limits.require_sparse(entries, what, instead, copies)


def charge(chain: Chain, order: int, *, dtype: Any = None) -> Qobj:
    """Return the conserved charge H_l = dˡ/dθˡ log T(θ) at θ = 0, of (4.17).

    H_l commutes with the Hamiltonian, and acts on l + 1 neighbouring sites. It comes
    from exact power series, not from finite differences. H_1 is the Hamiltonian, or
    its mirror image where the two commute, as for a BraidModel.

    For a BraidModel, **H_l is zero from l = 2**: T(θ) = S exp(θ H_1), so log T is
    linear in θ. The conserved quantities of that family are `bond_charge`.

    Parameters
    ----------
    chain : Chain
        A ring.
    order : int
        The order l, from 1.
    dtype : str or type, optional
        The QuTiP data type, as for `hamiltonian`.

    Returns
    -------
    Qobj

    Examples
    --------
    >>> chain = qb.Chain(qb.SixVertexModel(0.5), 8)
    >>> Q, H = qb.charge(chain, 3), qb.hamiltonian(chain)
    >>> Q.isherm, qutip.commutator(Q, H).norm("max") < 1e-12
    (True, True)
    """
    require_ring(chain, "charge")
    order = _checks.integer(order, "order", 1)
    dtype = prepare(chain, "The charge", dtype)
    model, length = chain.model, chain.length
    if isinstance(model, BraidModel):
        table = model._table.T * (order == 1)
        frame = FrameOperator.of(bond_diagonal(chain, table))
        return finish(chain, frame, dtype, isherm=not table.imag.any())
    if order > _MAX_ORDER:
        raise ValueError(
            f"order must be at most {_MAX_ORDER}, or its factorial overflows."
        )
    braid = np.array(
        [
            derivative_at_zero(model, k) / float(math.factorial(k))
            for k in range(order + 1)
        ]
    )
    braid = oriented(model, length, braid)
    wraps = order >= length
    with np.errstate(over="ignore", invalid="ignore"):
        if wraps:
            matrix = series.ring_charge(braid, model.N, length, _require_series)
        else:
            rows = (
                model.N ** (order + 1) if dtype is Braid else model.N**length * length
            )
            matrix = series.charge_density(braid, model.N, rows, _require_series)
        matrix = matrix * float(math.factorial(order - 1))
    require_finite(matrix.data, "The charge", "Use a lower order.")
    if not wraps:
        data = summed(chain, copies(chain, matrix, order + 1), dtype)
        if dtype is Braid:
            return finish(chain, data, dtype)
        matrix = as_scipy(data)
    # The entries grow with the order, and their rounding with them, past QuTiP's
    # absolute test of Hermiticity.
    pair = probes.random_phases(matrix.shape[0], 2)
    return finish(chain, matrix, dtype, probes.is_hermitian(pair, matrix @ pair))
