"""The shift, which is T(0) of every model, as an operator that is solved exactly."""

from typing import Any

from qutip import Qobj

from .._yang_baxter.chains import Chain, require_ring
from .._yang_baxter.operators.assembly import finish, prepare
from .form import Frame
from .frame.diagonals import Constant
from .frame.operator import FrameOperator


def shift(chain: Chain, *, dtype: Any = None) -> Qobj:
    """Return the shift ``S|a₀ a₁ … a_{r-1}> = |a₁ … a_{r-1} a₀>``, which is T(0).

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
    return finish(chain, Frame(FrameOperator.of(one, 1)), dtype)
