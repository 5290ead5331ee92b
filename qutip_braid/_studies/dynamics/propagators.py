"""exp(-iHt) as an operator."""

from typing import Any

import numpy as np
from qutip import Qobj
from qutip.core import data as _data

from ..._engine.base import checks, limits, planner, routes
from ..._engine.base.doubts import TRUSTED
from ..._engine.numerics.linear_algebra.probes import random_phases
from ..._engine.numerics.sweeps.sums import safe_norm
from ..._engine.operators.forms.exponential import SMALL, Exponential
from ..._engine.operators.forms.local import Local
from ..._engine.operators.qutip_data.data import Braid
from ..._engine.operators.qutip_data.states import dimensions_of
from ..._engine.operators.system import System
from ..._plugin.qobj import choose_dtype, operator
from ..._yang_baxter import chains
from ..._yang_baxter.chains import Chain
from ..._yang_baxter.models.base import require_finite, shortcuts_of
from ..._yang_baxter.operators.assembly import finish, prepare
from ..reading import read_system

IMAGINARY_TIME = 'For exp(-βH), take propagator(H, -1j * β, dtype="braid").'
_WHAT = "The propagator"


def _dense(system: System, factor: complex) -> _data.Dense:
    instead = 'Pass dtype="braid", which needs no matrix.'
    limits.require_dense(system.form.shape, _WHAT, instead, copies=8)
    with np.errstate(over="ignore", invalid="ignore"):
        data = _data.expm(_data.mul(system.form.dense(), factor), dtype=_data.Dense)
    require_finite(data.as_ndarray(), _WHAT, "Use a smaller t.")
    planner.note(_WHAT, "dense")
    if not factor.real and system.hermitian:
        image = data.as_ndarray() @ random_phases(system.size)
        if (error := abs(safe_norm(image) / system.size**0.5 - 1)) > TRUSTED:
            checks.warn(
                f"The propagator changes the norm by {error:.0e}. Use a smaller t."
            )
    return data


def propagator(chain: Chain | Qobj, t: complex, *, dtype: Any = None) -> Qobj:
    """Return exp(-iHt), for a chain or any constant operator H.

    With the type "braid" it holds H and no matrix. If the terms of H commute, as those
    of a kick do, it acts as gates. If not, it acts by the series that `evolve` uses.
    Products of propagators stay factors, so ``propagator(A, t) * propagator(B, t)`` is
    a Floquet step, which `sectors` and `gap_ratios` take.

    Parameters
    ----------
    chain : Chain or Qobj
        A chain, or an operator on any sites. It need not be Hermitian.
    t : float
        The time. A complex one is allowed: ``-1j * beta`` gives exp(-βH).
    dtype : str or type, optional
        The QuTiP data type. Unless you have set a default in QuTiP, it is "braid" for
        an operator and for a chain of a BraidModel, and "dense" for any other chain.

    Returns
    -------
    Qobj

    Examples
    --------
    >>> qb.propagator(qb.Chain(qb.BraidModel.random(2, seed=1), 24), 0.7).isunitary
    True
    >>> field = qb.local_sum([2] * 20, qutip.sigmax(), range(20))
    >>> kick = qb.propagator(field, np.pi / 2)
    >>> kick * qutip.basis([2] * 20) == qutip.basis([2] * 20, [1] * 20)
    True
    """
    factor = -1j * checks.number(t, "t")
    if isinstance(chain, Chain):
        chains.dimension(chain, _WHAT)
        if known := shortcuts_of(chain.model).exponential(chain, factor):
            return finish(chain, known, prepare(chain, _WHAT, dtype))
    system = read_system(chain, "chain")
    limits.require_index(system.size, _WHAT, "Take that of its block in a sector.")
    dims = (
        dimensions_of(chain)
        if isinstance(chain, Qobj)
        else [list(system.dims.sizes)] * 2
    )
    dtype = choose_dtype(dtype, _data.Dense if isinstance(chain, Chain) else Braid)
    H = Local(system.terms) if system.terms else system.form.detached()
    result = Exponential(H, factor)
    # One that is not unitary stays as it is, so that its products are checked.
    is_small = system.size <= SMALL and bool(result.is_unitary()) and not result.gates
    is_cheap = (H.is_sparse or system.size <= SMALL) and not is_small
    # This settles the data type of the result, and so must not follow from costs.
    is_cheap = routes.is_forced("series") or (
        is_cheap and not routes.is_forced("dense")
    )
    if dtype is Braid and is_cheap:
        result.require_feasible()
        return operator(Braid(result), dims)
    isherm = (not factor.imag and system.hermitian) or None
    return operator(_dense(system, factor), dims, dtype, isherm)
