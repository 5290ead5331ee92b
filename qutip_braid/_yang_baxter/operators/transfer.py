"""The monodromy and the transfer matrix."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qutip import Qobj
from qutip.core.data import CSR

from ..._engine.base import checks, limits
from ..._engine.operators.forms.transfer import SMALLER_THETA, Transfer
from ..._engine.operators.qutip_data.data import Braid
from ..._engine.operators.terms import transfer_series
from ..._plugin.qobj import require_room
from ..chains import Chain, require_ring
from ..ends.double_row import OpenChain, read_ends
from ..models.base import require_finite
from .assembly import finish, prepare
from .deformation import Deformation, with_twist


def transfer_matrix(
    chain: Chain,
    theta: complex,
    *,
    twist: Any = None,
    inhomogeneities: ArrayLike | None = None,
    ends: Any = None,
    dtype: Any = None,
) -> Qobj:
    """Return the transfer matrix T(θ) of (2.12). Its inverse (3.4) is ``.inv()``.

    T commutes with `hamiltonian`. Where (2.12) built from R̂ would not, which needs an
    R̂ with no mirror symmetry, it is built from P R̂ P.

    An open chain has Sklyanin's double-row T, which is 1 + 2θH near 0. It is the trace,
    over one more site, of K⁺ R̂ … R̂ K R̂ … R̂, where K is the `reflection_matrix` of the
    first end and K⁺ is the dual of the last one's.

    Parameters
    ----------
    chain : Chain
    theta : complex
        The spectral parameter.
    twist : Qobj or array_like, optional
        An invertible one-site K with K⊗K commuting with R̂, as for `hamiltonian`.
        T is then Σ K_ab T_ba.
    inhomogeneities : sequence of complex, optional
        ξ, repeated along the ring: site k has R(θ - ξ_k).
        With (0, δ), T commutes with a `brickwork` step of the gate R̂(δ).
    ends : pair of Qobj, optional
        The fields on the ends of an open chain, as for `hamiltonian`.
    dtype : str or type, optional
        The QuTiP data type, as for `hamiltonian`; on an open chain, "braid" by default.
        An explicit T ends near 14 qubits.

    Returns
    -------
    Qobj

    Raises
    ------
    ValueError
        If an end is not integrable, or has no dual. The message gives the residual.

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel.random(2, seed=1), 24)
    >>> T, U = qb.transfer_matrix(chain, 0.3), qb.transfer_matrix(chain, 0.5)
    >>> T * U == U * T
    True
    """
    fields = read_ends(chain, ends)
    dtype = prepare(chain, "The transfer matrix", dtype, Braid if fields else None)
    ring = Deformation(chain, twist, inhomogeneities)
    theta = checks.number(theta, "theta")
    if fields:
        return finish(chain, OpenChain(chain, fields).transfer(theta), dtype)
    if known := ring.shortcuts.transfer(chain, theta - ring.xi[0]):
        return finish(chain, known, dtype)
    form = Transfer(ring.traced(ring.braids(theta, 0))[:, 0])
    if dtype is Braid:
        return finish(chain, Braid(form), dtype)
    with np.errstate(over="ignore", invalid="ignore"):
        matrix = form.build()
    require_finite(matrix.as_scipy().data, "The transfer matrix", SMALLER_THETA)
    return finish(chain, matrix, dtype)


def monodromy(
    chain: Chain,
    theta: complex,
    *,
    inhomogeneities: ArrayLike | None = None,
    dtype: Any = None,
) -> list[list[Qobj]]:
    """Return the blocks T_ab(θ) of the monodromy matrix, (2.10).

    Its trace is `transfer_matrix`, and it is oriented in the same way.

    Parameters
    ----------
    chain : Chain
        A ring.
    theta : complex
        The spectral parameter.
    inhomogeneities : sequence of complex, optional
        ξ, repeated along the ring: site k has R(θ - ξ_k).
    dtype : str or type, optional
        The QuTiP data type: "csr", unless you have set a default in QuTiP. With "braid"
        a block acts on a ket with no matrix, as a Bethe vector of a long ring needs.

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
    ring = Deformation(chain, None, inhomogeneities)
    braids = ring.braids(checks.number(theta, "theta"), 0)
    if dtype is Braid:
        one = np.eye(N)
        return [
            [
                finish(chain, Transfer(with_twist(np.outer(b, a), braids)[:, 0]), dtype)
                for b in one
            ]
            for a in one
        ]
    entries = transfer_series.entry_counts(braids, N).sum()
    limits.require_sparse(
        entries, what, 'Pass dtype="braid", which needs no matrix.', 2
    )
    with np.errstate(over="ignore", invalid="ignore"):
        blocks = transfer_series.monodromy(braids, N)
    for row in blocks:
        for [block] in row:
            require_finite(block.data, what, SMALLER_THETA)
    return [[finish(chain, block, dtype) for [block] in row] for row in blocks]
