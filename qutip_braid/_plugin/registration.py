"""Adding the "braid" type and method to QuTiP: all of it, or nothing."""

import contextlib
import copy
from collections.abc import Callable, Iterator

import qutip
from qutip.core import data as _data
from qutip.solver.solver_base import Solver

from .._engine.operators.forms.base import Form
from .._engine.operators.qutip_data.data import Braid
from .._engine.operators.qutip_data.dispatch import (
    CONVERSIONS,
    SPECIALISATIONS,
    creators,
)
from .eigs import eigs
from .integrator import BraidIntegrator, KetIntegrator


@contextlib.contextmanager
def _undone_on_failure() -> Iterator[None]:
    # QuTiP cannot remove a type, but its tables can be saved as for pickling.
    saved = []
    for registry in _data.to, *_data.to.dispatchers:
        with contextlib.suppress(TypeError, ValueError):
            _, _, state = registry.__reduce__()
            tables = (copy.copy(x) if isinstance(x, dict | set) else x for x in state)
            saved.append((registry, tuple(tables)))
    try:
        yield
    except BaseException:
        for registry, state in saved:
            registry.__setstate__(state)
        raise


@contextlib.contextmanager
def _narrow_scope() -> Iterator[None]:
    """Suspend a wider `default_dtype_scope`, under which QuTiP cannot add a type."""
    core, key = qutip.settings.core, "default_dtype_scope"
    scope = core.options.get(key, "creation")
    if scope == "creation":
        yield
        return
    core.options[key] = "creation"
    try:
        yield
    finally:
        core.options[key] = scope
    for dispatcher in _data.to.dispatchers:
        dispatcher.rebuild_lookup()


def register(scalar: Callable[[int, complex], Form]) -> None:
    """Add the type, its operations and the integrator.

    `scalar` gives the form of a multiple of the identity, from its dimension.
    """
    with _undone_on_failure():
        with _narrow_scope():
            operations = SPECIALISATIONS | creators(scalar) | {"eigs": [(Braid, eigs)]}
            for path, specialisations in operations.items():
                module, _, name = path.rpartition(".")
                # Dispatchers come and go between versions of QuTiP.
                dispatcher = getattr(getattr(_data, module, _data), name, None)
                if isinstance(dispatcher, _data.Dispatcher):
                    dispatcher.add_specialisations(specialisations, _defer=True)
            # This rebuilds every lookup table, once.
            _data.to.add_conversions(CONVERSIONS)
        _data.to.register_aliases(["braid", "Braid"], Braid)
        qutip.SESolver.add_integrator(KetIntegrator, "braid")
        # Every other solver inherits the methods of their base.
        Solver.add_integrator(BraidIntegrator, "braid")
