"""exp(-iHt), or the evolution under a drive, as an operator."""

from typing import Any

import numpy as np
from qutip import Qobj, QobjEvo
from qutip.core import data as _data
from qutip.core.dimensions import Dimensions

from ..._engine.base import checks, costs, limits, planner, routes
from ..._engine.base.doubts import TRUSTED
from ..._engine.numerics.linear_algebra.probes import random_phases
from ..._engine.numerics.sweeps.sums import safe_norm
from ..._engine.operators.driven import HAMILTONIAN, Drive
from ..._engine.operators.forms.base import Explicit, Form
from ..._engine.operators.forms.exponential import SMALL, Exponential
from ..._engine.operators.forms.local import Local
from ..._engine.operators.forms.ordered import Ordered
from ..._engine.operators.qutip_data.data import Braid
from ..._engine.operators.qutip_data.states import dimensions_of
from ..._engine.operators.system import System
from ..._engine.operators.terms.commuting import has_gates
from ..._engine.operators.terms.product_basis import ProductBasis
from ..._engine.operators.terms.traceless import as_traceless_terms, regrouping_seconds
from ..._plugin.qobj import choose_dtype, operator
from ..._yang_baxter import chains
from ..._yang_baxter.chains import Chain
from ..._yang_baxter.models.base import require_finite, shortcuts_of
from ..._yang_baxter.operators.assembly import finish, prepare
from ..reading import read_system
from ..time_dependence import NO_TIMES, is_function, read_hamiltonian, required_parts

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


def _held(system: System) -> Form:
    return Local(system.terms) if system.terms else system.form.detached()


def _held_for(system: System, t: float) -> Form:
    """Return H as terms that commute, if it is a matrix and a series would be long.

    The terms that are read from a matrix are pieces of the true ones, with the rounding
    of the whole.
    """
    terms = system.terms
    if not (terms and isinstance(system.form, Explicit) and system.size > SMALL):
        return _held(system)
    rest, each = terms.without_constant[0], costs.sweeps(system.size, system.length)
    if t * rest.magnitude * each < regrouping_seconds(rest) or ProductBasis.of(terms):
        return Local(terms)
    if (basis := system.product_basis) and not terms.dims.has_fermions:
        return Local(basis.as_sum())
    regrouped = as_traceless_terms(terms)
    return Local(regrouped if has_gates(regrouped.without_constant[0]) else terms)


def _of_drive(H: Drive, dims: Dimensions, t: complex, dtype: Any) -> Qobj:
    if t.imag:
        raise ValueError(f"t must be real if H has coefficients, got {t}.")
    parts = [(_held(system), c) for system, c in required_parts(H)]
    dtype = choose_dtype(dtype, Braid)
    result = Ordered.of(parts, t.real, HAMILTONIAN, H.knots)
    result.warn_of_noise()
    if dtype is Braid:
        return operator(Braid(result), dims)
    return operator(result.dense(_WHAT, 4), dims, dtype)


def propagator(
    chain: Any, t: complex, *, args: dict[str, Any] | None = None, dtype: Any = None
) -> Qobj:
    """Return exp(-iHt), or the evolution from the time 0 to t under a drive.

    With the type "braid" it holds H and no matrix. If the terms of H commute, as those
    of a kick do, it acts as gates. If not, it acts by the series that `evolve` uses.
    Products of propagators stay factors, so ``propagator(A, t) * propagator(B, t)`` is
    a Floquet step, which `sectors` and `gap_ratios` take.

    They also take the propagator of a drive, and use the symmetries that all its parts
    share. Its coefficients are read at once, so a later change to them has no effect.

    Parameters
    ----------
    chain : Chain, Qobj, list or QobjEvo
        A chain, an operator on any sites, or a drive such as ``[H0, [H1, f]]``. It need
        not be Hermitian.
    t : float
        The time. For a constant H it may be complex: ``-1j * beta`` gives exp(-βH).
    args : dict, optional
        Passed to the coefficients, as in QuTiP.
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
    >>> pulse = qb.propagator([[field, lambda t: np.pi * t]], 1)
    >>> pulse * qutip.basis([2] * 20) == qutip.basis([2] * 20, [1] * 20)
    True
    """
    factor = -1j * (t := checks.number(t, "t"))
    if isinstance(chain, Chain):
        chains.dimension(chain, _WHAT)
        if known := shortcuts_of(chain.model).exponential(chain, factor):
            return finish(chain, known, prepare(chain, _WHAT, dtype))
    dims: Any
    if isinstance(chain, list | tuple | QobjEvo) or is_function(chain):
        space, system = read_hamiltonian(chain, NO_TIMES, args)
        dims = Dimensions(space, space)
        if isinstance(system, Drive):
            return _of_drive(system, dims, t, dtype)
    else:
        system = read_system(chain, "chain")
        sizes = list(system.dims.sizes)
        dims = dimensions_of(chain) if isinstance(chain, Qobj) else [sizes, sizes]
    limits.require_index(system.size, _WHAT, "Take that of its block in a sector.")
    dtype = choose_dtype(dtype, _data.Dense if isinstance(chain, Chain) else Braid)
    result = Exponential(H := _held_for(system, abs(t)), factor)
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
