"""Reading the right-hand side of one of QuTiP's solvers as i dx/dt = G(t) x."""

from typing import Any

import numpy as np
from qutip import Qobj, QobjEvo

from .._backend.data import form_of
from .._backend.results import has_feedback
from .._kernels.lindblad.doubling import Layout
from .._solvers.driven import Drive, Parts
from .._solvers.liouvillian import Liouvillian
from .._subspaces.system import System

_INSTEAD = 'Use the method "adams" or "vern9".'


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
    # Calling the QobjEvo would copy its matrix, which may be most of the memory.
    whole = [(sum(fixed[1:], fixed[0]), None)] if fixed else []
    sizes = np.ravel(op.dims[0]).tolist()
    return [(System.on(sizes, form_of(x.data)), c) for x, c in [*whole, *driven]]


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
