"""The eigensolver methods of our operators, by way of their sectors."""

import contextlib

from qutip import Qobj

from .._backend.data import form_of
from .._backend.eigen import Levels
from .._backend.forms.base import Explicit, Form
from .._backend.propagation import is_exact
from .._backend.qobj import Operator
from .levels import system_levels
from .maps import TaskMap
from .system import System

# Below this dimension, diagonalising takes less time than finding the symmetries.
_SMALLEST = 512


class _BySectors(Explicit):
    """Stands for an operator in one call of ``qutip.data.eigs``."""

    def __init__(self, form: Form, N: int, length: int) -> None:
        self.shape, self._form, self._sites = form.shape, form, (N, length)

    def eigs(
        self, hermitian: bool | None, vectors: bool, highest: bool, count: int
    ) -> Levels:
        system = System(self._form.scaled(-1) if highest else self._form, *self._sites)
        if hermitian is not None:
            system.hermitian = hermitian
        # The whole space may fit where the sectors do not, since it needs no block.
        with contextlib.suppress(MemoryError):
            quiet = TaskMap({"progress_bar": False})
            values, rows = system_levels(system, count, vectors, quiet)
            return -values if highest else values, None if rows is None else rows.T
        return self._form.eigs(hermitian, vectors, highest, count)


def _diagonalised_as(op: Qobj) -> Form:
    form, sizes = form_of(op.data), op.dims[0]
    equal = op.isoper and len(sizes) > 1 and op.dims == [[sizes[0]] * len(sizes)] * 2
    if not equal or op.shape[0] < _SMALLEST or is_exact(form):
        return form
    return _BySectors(form, sizes[0], len(sizes))


def register() -> None:
    """Make `eigenenergies`, `eigenstates` and `groundstate` use the sectors."""
    Operator._diagonalised_as = staticmethod(_diagonalised_as)
