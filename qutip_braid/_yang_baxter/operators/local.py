"""Sums of local terms along a chain, such as its Hamiltonian."""

from typing import Any

import scipy.sparse as sp
from numpy.typing import ArrayLike
from qutip import Qobj
from qutip.core import data as _data

from ..._engine.base import checks
from ..._engine.base.sites import Sites
from ..._engine.operators.user_terms import read_term, summed, weighted
from ..chains import Chain
from ..ends.double_row import end_terms, read_ends
from ..models.base import shortcuts_of
from .assembly import bond_term, copies, finish, prepare
from .deformation import across_the_end, read_twist


def _finish_sum(
    chain: Chain, local: sp.csr_array, span: int, dtype: type, weights: Any = None
) -> Qobj:
    what = "copies of op on this chain"
    terms, isherm = weighted(copies(chain, local, span), weights, what)
    return finish(
        chain,
        summed(Sites.equal(chain.model.N, chain.length), terms, dtype),
        dtype,
        isherm,
    )


def hamiltonian(
    chain: Chain, *, twist: Any = None, ends: Any = None, dtype: Any = None
) -> Qobj:
    """Return the Hamiltonian H = Σ_k R̂'(0)_{k,k+1}, of (4.1).

    Parameters
    ----------
    chain : Chain
    twist : Qobj or array_like, optional
        An invertible one-site K with K⊗K commuting with R̂. The bond h from site r-1 to
        site 0 becomes K h K⁻¹, with K on site r-1.
    ends : pair of Qobj, optional
        One-site operators to add on the first and the last site of an open chain. None
        stands for a free end. Only `transfer_matrix` and `charge` need them integrable.
    dtype : str or type, optional
        The QuTiP data type. Unless you have set a default in QuTiP, it is the
        matrix-free "braid" for a BraidModel, and "csr" otherwise. "braid" is
        matrix-free for every model.

    Returns
    -------
    Qobj

    Examples
    --------
    >>> H = qb.hamiltonian(qb.Chain(qb.BraidModel(2, 1.0, -1.0), 20))  # Σ XX
    >>> H.eigenenergies(eigvals=3)
    array([-20., -20., -16.])
    """
    K, fields = read_twist(chain, twist), read_ends(chain, ends)
    if K is None and ends is None:
        return bond_charge(chain, 1, dtype=dtype)
    dtype, bond = prepare(chain, "The operator", dtype), bond_term(chain, 1)
    terms = copies(chain, bond, 2) + (end_terms(chain.length, fields) if fields else [])
    if K is not None:
        terms[-1:] = copies(chain, across_the_end(K, [1, 0], bond)[1], 2)[-1:]
    return finish(
        chain, summed(Sites.equal(chain.model.N, chain.length), terms, dtype), dtype
    )


def bond_charge(chain: Chain, order: int, *, dtype: Any = None) -> Qobj:
    """Return the sum over bonds of a derivative of R̂ at 0, as in (4.19) and (4.20).

    For a BraidModel these are conserved and do not vanish. For other models they
    need not commute with H: their conserved quantities are `charge`.

    Parameters
    ----------
    chain : Chain
    order : int
        The order of the derivative, from 1, which gives the Hamiltonian.
    dtype : str or type, optional
        The QuTiP data type, as for `hamiltonian`.

    Returns
    -------
    Qobj

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel.random(3, seed=1), 6)
    >>> Q, H = qb.bond_charge(chain, 2), qb.hamiltonian(chain)
    >>> Q * H == H * Q
    True
    """
    order = checks.integer(order, "order", 1)
    dtype = prepare(chain, "The operator", dtype)
    if known := shortcuts_of(chain.model).bond_sum(chain, order):
        return finish(chain, known[0], dtype, isherm=known[1])
    return _finish_sum(chain, bond_term(chain, order), 2, dtype)


def site_sum(
    chain: Chain, op: Qobj, *, weights: ArrayLike | None = None, dtype: Any = None
) -> Qobj:
    """Return the sum, along the chain, of an operator on neighbouring sites.

    On a ring the terms wrap round. If the ring is shorter than the operator,
    factors that land on one site multiply in their order.

    Parameters
    ----------
    chain : Chain
    op : Qobj
        An operator on one or more sites, with dims ``[[N] * n, [N] * n]``.
    weights : array_like, optional
        ``weights[k]`` multiplies the copy of `op` that starts on site k: for disorder,
        a staggered field or a single site. A ring has r copies, and an open chain
        r - n + 1.
    dtype : str or type, optional
        The QuTiP data type: "csr", unless you have set a default in QuTiP. "braid"
        holds the terms and no matrix, and is far faster on a long chain.

    Returns
    -------
    Qobj

    Examples
    --------
    >>> qb.site_sum(qb.Chain(qb.YangModel(2), 2), qutip.sigmaz()).diag()
    array([ 2.,  0.,  0., -2.])
    >>> chain, signs = qb.Chain(qb.YangModel(2), 30), (-1) ** np.arange(30)
    >>> staggered = qb.site_sum(chain, qutip.sigmaz(), weights=signs, dtype="braid")
    >>> staggered[1, 1]
    (2+0j)
    """
    dtype = prepare(chain, "The operator", dtype, _data.CSR)
    N = chain.model.N
    local = read_term(op)
    span = len(op.dims[0])
    if op.dims != [[N] * span] * 2:
        raise ValueError(
            f"op must act on sites of {N} levels, got dims {op.dims}. For two sites, "
            f"set op.dims = {[[N, N], [N, N]]}."
        )
    return _finish_sum(chain, local, span, dtype, weights)
