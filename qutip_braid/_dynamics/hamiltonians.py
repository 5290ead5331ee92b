"""Reading a Hamiltonian in any of QuTiP's forms, into its fastest one."""

from typing import Any

import numpy as np
from qutip import Qobj, QobjEvo

from .. import _checks
from .._backend.data import Braid, form_of
from .._backend.forms.local import recognised
from .._chain import Chain
from .._kernels.arrays import Array
from .._operators.local import hamiltonian
from . import driven


def _fastest(op: Chain | Qobj) -> Qobj:
    """Return an operator with no matrix, if it is a chain's or a local sum."""
    if isinstance(op, Chain):
        return hamiltonian(op, dtype="braid")
    if not op.isoper or op.dims[0] != op.dims[1]:
        raise TypeError(
            f"The Hamiltonian must be a square operator, got a {op.type} with dims "
            f"{op.dims}."
        )
    given = form_of(op.data)
    form = recognised(given, op.dims[0])
    return op if form is given else Qobj(Braid(form), op.dims, copy=False, dtype=Braid)


def _with_signature(coefficient: Any) -> Any:
    """Wrap a ufunc: QuTiP reads a signature, which older NumPy's ufuncs lack."""
    if isinstance(coefficient, np.ufunc):
        return lambda t: coefficient(t)
    return coefficient


def _with_fastest(item: Any) -> Any:
    """Return an entry of QuTiP's list form, with `_fastest` applied to its operator."""
    if isinstance(item, list | tuple) and item:
        return [_with_fastest(item[0]), *map(_with_signature, item[1:])]
    return _fastest(item) if isinstance(item, Chain | Qobj) else item


def _require_operators(items: list[Any]) -> None:
    """Refuse a list whose operators are not Qobjs on one space."""
    operators = [item[0] if isinstance(item, list) and item else item for item in items]
    # QuTiP also takes [operator, coefficient] with no list round it.
    if len(items) == 2 and not isinstance(items[1], list | Qobj | QobjEvo):
        operators = operators[:1]
    for op in operators:
        if not callable(op):
            raise TypeError(
                "Each operator in the Hamiltonian's list must be a Chain or a Qobj, "
                f"got {_checks.describe(op)}."
            )
    dims = [op.dims for op in operators if isinstance(op, Qobj | QobjEvo)]
    if others := [each for each in dims if each != dims[0]]:
        raise ValueError(f"The Hamiltonian mixes the dims {dims[0]} and {others[0]}.")


def read_hamiltonian(H: Any, times: Array, args: Any) -> Qobj | QobjEvo:
    """Return the Hamiltonian: a Qobj if it is constant."""
    if isinstance(H, Chain | Qobj):
        return _fastest(H)
    if isinstance(H, QobjEvo):
        H = QobjEvo(H, args=args) if args else H
        H = H.to_list() if driven.parts_of(H) else H
    if isinstance(H, list | tuple) and H:
        H = list(map(_with_fastest, H))
        _require_operators(H)
        constant = [item for item in H if isinstance(item, Qobj)]
        # One product serves all that add up with no matrix.
        if len(constant) > 1 and all(form_of(op.data).local for op in constant):
            H = [sum(constant), *(item for item in H if not isinstance(item, Qobj))]
    elif not callable(H):
        raise TypeError(
            "chain must be a Chain(model, length), or a Hamiltonian as a Qobj, a list "
            f"or a QobjEvo, got {_checks.describe(H)}."
        )
    if not isinstance(H, QobjEvo):
        # Compressing would drop or merge operators that are small on QuTiP's scale.
        H = QobjEvo(H, args=args, tlist=times, copy=False, compress=False)
    if not H.isoper:
        raise TypeError(f"The Hamiltonian must be an operator, got dims {H.dims}.")
    return _fastest(H(0)) if H.isconstant else H
