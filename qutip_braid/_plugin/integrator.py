"""Our propagators, as ``options={"method": "braid"}`` for ``qutip.sesolve``."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import qutip
from qutip.core import data as _data
from qutip.solver.integrator import Integrator

from .. import _limits
from .._backend.convert import as_array, dense
from .._backend.data import form_of
from .._solvers.propagation import Propagator, require_hermitian
from .._subspaces.base import WholeSpace
from .._subspaces.system import System

_INSTEAD = 'Use the method "adams" or "vern9".'


class BraidIntegrator(Integrator):
    """Evolution under a constant Hermitian Hamiltonian, to about 1e-12.

    An explicit matrix that is a sum of local terms runs as those terms.
    """

    # A script that names this method keeps the options of its old one, to no effect.
    integrator_options: ClassVar[dict[str, Any]] = {
        name: None
        for integrator in qutip.SESolver.avail_integrators().values()
        for name in integrator.integrator_options
    }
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
        self._options = {**self.integrator_options, **options}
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
        system = System.on(sizes, form_of(generator.data))
        self._H = System(system.fastest.scaled(1j), system.N, system.length)
        if not self._H.form.is_exact:
            require_hermitian(self._H, 'The method "braid"', _INSTEAD)
        self._propagator = Propagator(WholeSpace(self._H))

    def set_state(self, t: float, state0: _data.Data) -> None:
        copies = self._propagator.working_vectors + 1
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
        self._propagator.prepare(len(rows), durations)
        states = self._propagator.states(rows, durations)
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
        """The method "braid" accepts the options of the others, and needs none."""
        return self._options

    @options.setter
    def options(self, new_options: dict[str, Any]) -> None:
        self._options = {**self._options, **new_options}
