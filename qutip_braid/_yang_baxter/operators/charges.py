"""The conserved charges that the transfer matrix generates."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from qutip import Qobj

from ..._engine.base import checks, limits
from ..._engine.base.arrays import Array
from ..._engine.base.sites import Sites
from ..._engine.numerics.linear_algebra import probes
from ..._engine.operators.convert import as_scipy
from ..._engine.operators.qutip_data.data import Braid
from ..._engine.operators.terms import transfer_series
from ..._engine.operators.terms.placement import Term
from ..._engine.operators.user_terms import summed
from ..chains import Chain, is_ring
from ..ends.double_row import OpenChain, read_ends
from ..models.base import derivative_at, mirrored, require_finite, without_constant
from .assembly import finish, prepare
from .deformation import Deformation
from .hermitian_charges import observable
from .local import hamiltonian

# 171! overflows a double.
_MAX_ORDER = 170


def _require_series(what: str, entries: float, copies: float) -> None:
    instead = 'Use a lower order. For a long ring, dtype="braid" needs no matrix.'
    limits.require_sparse(entries, what, instead, copies)


def _spans(xi: list[complex], order: int) -> list[int]:
    """Return the sites that each bond's density reaches; too many if it wraps."""
    length, spans = len(xi), []
    for first in range(length):
        zeros = [n for n in range(1, length) if not xi[(first + n) % length]]
        spans.append(zeros[order - 1] + 1 if len(zeros) >= order else length + 1)
    return spans


def _densities(
    ring: Deformation, braids: Array, spans: list[int], rows: int
) -> list[Term]:
    """Return the density from each bond on, for a matrix of `rows` rows or for none."""
    N, length = ring.chain.model.N, ring.chain.length
    made: dict[tuple[complex, ...], sp.csr_array] = {}
    terms: list[Term] = []
    for first, span in enumerate(spans):
        sites = [(first + n) % length for n in range(span)]
        if (key := tuple(ring.xi[k] for k in sites[:-1])) not in made:
            bonds = mirrored(braids[sites[:-1]])
            density = transfer_series.charge_density(
                bonds, N, rows or N**span, _require_series
            )
            made[key] = _derivative(density, braids)
        terms.append((sites, made[key]))
    return ring.twisted(terms)


def _derivative(coefficient: sp.csr_array, braids: Array) -> sp.csr_array:
    """Return the derivative of log T, from the last coefficient of (log T)'."""
    result = coefficient * float(math.factorial(braids.shape[1] - 2))
    require_finite(result.data, "The charge", "Use a lower order.")
    return result


def _of_open_chain(chain: Chain, fields: list[Array], order: int, dtype: type) -> Qobj:
    integrable = OpenChain(chain, fields)
    if order == 1:
        return hamiltonian(chain, ends=fields, dtype=dtype)
    terms = integrable.charge(order)
    # Rounding in the equations for K must not cost a Hermitian charge its Hermiticity.
    pieces = {id(m): m for _, m in terms}
    isherm = all(
        abs(m - m.conj().T).max() <= 1e-11 * abs(m).max() for m in pieces.values()
    )
    if isherm:
        pieces = {key: sp.csr_array(m + m.conj().T) / 2 for key, m in pieces.items()}
    terms = [(sites, pieces[id(m)]) for sites, m in terms]
    dims = Sites.equal(chain.model.N, chain.length)
    return finish(chain, summed(dims, terms, dtype), dtype, isherm)


def _observable(chain: Chain, order: int, dtype: type, **options: Any) -> Qobj:
    """Return the charge for ``hermitian=True``."""
    chain = Chain(without_constant(chain.model), chain.length, chain.boundary)
    bond = derivative_at(chain.model, 1)
    size = float(np.abs(bond - bond[0, 0] * np.eye(len(bond))).max())
    found = charge(chain, order, dtype=Braid if dtype is Braid else "csr", **options)
    with np.errstate(over="ignore"):
        natural = chain.length * np.prod(
            size * np.arange(1, min(order, _MAX_ORDER) + 1)
        )
    found = observable(found, order, is_ring(chain), float(natural))
    return finish(chain, found.data, dtype, True)


def charge(
    chain: Chain,
    order: int,
    *,
    twist: Any = None,
    inhomogeneities: ArrayLike | None = None,
    ends: Any = None,
    hermitian: bool = False,
    dtype: Any = None,
) -> Qobj:
    """Return the conserved charge H_l = dˡ/dθˡ log T(θ) at θ = 0, of (4.17).

    H_l commutes with the Hamiltonian, and acts on l + 1 neighbouring sites. It comes
    from exact power series, not from finite differences. H_1 is the Hamiltonian, or
    its mirror image where the two commute, as for a BraidModel.

    For a BraidModel, **H_l is zero from l = 2**: T(θ) = S exp(θ H_1), so log T is
    linear in θ. The conserved quantities of that family are `bond_charge`.

    On an open chain it is half that derivative of the double-row T, so that H_1 is the
    Hamiltonian again. Only the odd orders are new there: the even ones are constants.

    Parameters
    ----------
    chain : Chain
    order : int
        The order l, from 1.
    twist : Qobj or array_like, optional
        An invertible one-site K with K⊗K commuting with R̂, as for `hamiltonian`.
    inhomogeneities : sequence of complex, optional
        ξ, repeated along the ring: site k has R(θ - ξ_k).
        ``[0, 1j * theta]`` and ``[-1j * theta, 0]`` give the two families of local
        charges that a `brickwork` of R̂(iθ) conserves. They reach 2l + 1 sites.
    ends : pair of Qobj, optional
        The fields on the ends of an open chain, as for `transfer_matrix`.
    hermitian : bool, default False
        Return the traceless part of H_l, times i where that makes it Hermitian, as a
        generalised Gibbs ensemble needs it. If neither is, raise `ValueError`.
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
    >>> qb.charge(chain, 2).isherm, qb.charge(chain, 2, hermitian=True).isherm
    (False, True)
    """
    fields = read_ends(chain, ends)
    order = checks.integer(order, "order", 1)
    dtype = prepare(chain, "The charge", dtype)
    if checks.flag(hermitian, "hermitian"):
        return _observable(
            chain, order, dtype, twist=twist, inhomogeneities=inhomogeneities, ends=ends
        )
    N, length = chain.model.N, chain.length
    if order > 1:
        # A constant in the bond drops out of these, and would take their digits along.
        chain = Chain(without_constant(chain.model), length, chain.boundary)
    ring = Deformation(chain, twist, inhomogeneities)
    if not fields and (known := ring.shortcuts.charge(chain, order)):
        return finish(chain, known[0], dtype, isherm=known[1])
    if order > _MAX_ORDER:
        raise ValueError(
            f"order must be at most {_MAX_ORDER}, or its factorial overflows."
        )
    if fields:
        return _of_open_chain(chain, fields, order, dtype)
    braids, spans = ring.braids(0.0, order), _spans(ring.xi, order)
    if any(np.linalg.cond(braid) > 1e12 for braid in braids[:, 0]):
        raise ValueError(
            "R̂(-ξ) is singular for one inhomogeneity, so log T has no derivative "
            "at 0. Move that one."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        if max(spans) > length:
            last = transfer_series.ring_charge(ring.traced(braids), N, _require_series)
            matrix = _derivative(last, braids)
        else:
            rows = 0 if dtype is Braid else N**length * length
            data = summed(
                Sites.equal(N, length), _densities(ring, braids, spans, rows), dtype
            )
            if dtype is Braid:
                return finish(chain, data, dtype)
            matrix = as_scipy(data)
    # The entries grow with the order, and their rounding with them, past QuTiP's
    # absolute test of Hermiticity.
    pair = probes.random_phases(matrix.shape[0], 2)
    return finish(chain, matrix, dtype, probes.is_hermitian(pair, matrix @ pair))
