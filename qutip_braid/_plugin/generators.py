"""Reading the right-hand side of one of QuTiP's solvers as i dx/dt = G(t) x."""

import functools
import operator
from typing import Any

import numpy as np
from qutip import Qobj, QobjEvo

from .._backend.data import own_form
from .._backend.forms.base import Explicit
from .._backend.forms.local import Local
from .._backend.results import has_feedback
from .._kernels.lindblad.doubling import Layout
from .._solvers.driven import Drive, Parts
from .._solvers.liouvillian import Liouvillian
from .._subspaces.system import System

_INSTEAD = 'Use the method "adams" or "vern9".'


def _total(sizes: list[int], ops: list[Qobj]) -> System:
    """Return a sum, without a matrix for the operators that have none."""
    systems = [System.on(sizes, own_form(op.data)) for op in ops]
    # mcsolve passes H and each c†c apart. From the smallest, H is copied only once.
    systems.sort(key=lambda system: system.entries)
    forms = [each.form for each in systems if not isinstance(each.form, Explicit)]
    if matrices := [each.form for each in systems if isinstance(each.form, Explicit)]:
        rest = System.on(sizes, functools.reduce(operator.add, matrices))
        forms.append(Local(rest.terms) if forms and rest.terms else rest.form)
    return System.on(sizes, functools.reduce(operator.add, forms))


def _parts(op: Any) -> Parts:
    """Return the operators of a QobjEvo, with all that are constant as one."""
    items = op.to_list() if isinstance(op, QobjEvo) and not has_feedback(op) else []
    fixed = [item for item in items if isinstance(item, Qobj)]
    driven = [item for item in items if not isinstance(item, Qobj)]
    if not items or not all(isinstance(item[0], Qobj) for item in driven):
        raise ValueError(
            'The method "braid" needs constant operators, each with any coefficient of '
            f"time: not a function that returns an operator, nor feedback. {_INSTEAD}"
        )
    sizes = np.ravel(op.dims[0]).tolist()
    parts: Parts = [(_total(sizes, fixed), None)] if fixed else []
    return parts + [(System.on(sizes, own_form(x.data)), c) for x, c in driven]


def read_generator(rhs: Any) -> tuple[System | Drive, Layout | None]:
    """Return G, and its layout if the solver's state is a matrix and G's a vector."""
    # This is how mesolve passes the equation under its option "matrix_form".
    if hasattr(rhs, "H_nh"):
        L = Liouvillian.of(_parts(rhs.H_nh), list(map(_parts, rhs.c_ops)), True)
        return L.generator, L.layout
    parts = [
        (System(system.fastest.scaled(1j), system.N, system.length), coefficient)
        for system, coefficient in _parts(rhs)
    ]
    return parts[0][0] if rhs.isconstant else Drive.of(parts), None
