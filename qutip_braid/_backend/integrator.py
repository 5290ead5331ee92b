"""Our propagators, as ``options={"method": "braid"}`` for ``qutip.sesolve``."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from qutip.core import data as _data
from qutip.solver.integrator import Integrator

from .. import _limits
from .convert import as_array, dense
from .data import form_of
from .forms.local import recognised
from .propagation import Propagator, is_exact, require_hermitian, working_vectors

_INSTEAD = 'Use the method "adams" or "vern9".'


class BraidIntegrator(Integrator):
    """Evolution under a constant Hermitian Hamiltonian, to about 1e-12.

    An explicit matrix that is a sum of local terms runs as those terms.
    """

    integrator_options: ClassVar[dict[str, Any]] = {}
    support_time_dependant = False  # QuTiP's spelling
    supports_blackbox = False
    # Versions of QuTiP that read this pass the solver, and earlier ones its `rhs`.
    rhs_format = "solver"
    name = "qutip_braid's propagator"
    method = "braid"

    def __init__(self, system: Any, options: dict[str, Any]) -> None:
        self.system = getattr(system, "rhs", system)
        self._is_set = False
        self._back = (np.inf, None)
        self._options: dict[str, Any] = {}
        self._prepare()

    def _prepare(self) -> None:
        if not getattr(self.system, "isconstant", False):
            raise ValueError(
                'The method "braid" needs a constant Hamiltonian. '
                f"{_INSTEAD[:-1]}, or call qutip_braid.evolve."
            )
        # Calling the system would copy its matrix, which may be most of the memory.
        first, *others = self.system.to_list()
        generator = self.system(0) if others or isinstance(first, list) else first
        sizes = np.ravel(generator.dims[0]).tolist()
        self._form = recognised(form_of(generator.data), sizes).scaled(1j)
        if not is_exact(self._form):
            require_hermitian(self._form, 'The method "braid"', _INSTEAD)
        self._propagator = Propagator(self._form)

    def set_state(self, t: float, state0: _data.Data) -> None:
        copies = working_vectors(self._form) + 1
        size = state0.shape[0] * state0.shape[1]
        _limits.require_vectors(size, copies, "Evolving the state", "Use fewer sites.")
        self._now = t, _data.to(_data.Dense, state0).copy()
        self._is_set = True

    def get_state(self, copy: bool = True) -> tuple[float, _data.Data]:
        t, state = self._now
        return t, state.copy() if copy else state

    def _states(self, times: Any) -> Iterator[tuple[float, _data.Data]]:
        start, state = self._now
        rows = np.ascontiguousarray(as_array(state).T)
        durations = np.array(times, dtype=float) - start
        if not np.isfinite(durations).all():
            raise ValueError("tlist must be finite, but it holds NaN or inf.")
        route = self._propagator.route(len(rows), durations, kept=False)
        states = route(rows, durations, lambda _: None)
        del state, rows
        for t in times:
            self._now = t, dense(next(states).T)
            yield self._now

    def integrate(self, t: float, copy: bool = True) -> tuple[float, _data.Data]:
        if t != self._now[0]:
            next(self._states([t]))
        return self.get_state(copy)

    def run(self, tlist: Any) -> Iterator[tuple[float, _data.Data]]:
        return self._states(tlist[1:])

    @property
    def options(self) -> dict[str, Any]:
        """The method "braid" has no options."""
        return self._options

    @options.setter
    def options(self, new_options: dict[str, Any]) -> None:
        self._options = {}
