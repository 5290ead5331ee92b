"""Exact time evolution, as ``options={"method": "braid"}`` for ``qutip.sesolve``."""

from typing import Any, ClassVar

import numpy as np
from qutip.core import data as _data
from qutip.solver.integrator import Integrator

from .._kernels.frame.operator import FrameOperator
from .convert import as_array, dense
from .data import frame_of


def propagate(
    generator: FrameOperator, duration: float, state: _data.Data
) -> _data.Dense:
    """Return exp(generator · duration) applied to the columns of `state`."""
    rows = np.ascontiguousarray(as_array(state).T)
    return dense((generator * duration).exp().apply(rows).T)


class BraidIntegrator(Integrator):
    """Exact evolution under a constant Hamiltonian of the "braid" type.

    Every state is computed from the initial one, so no error builds up.
    """

    integrator_options: ClassVar[dict[str, Any]] = {}
    support_time_dependant = False  # QuTiP's spelling
    supports_blackbox = False
    # Versions of QuTiP that read this pass the solver, and earlier ones its `rhs`.
    rhs_format = "solver"
    name = "exact evolution in the braid frame"
    method = "braid"

    def __init__(self, system: Any, options: dict[str, Any]) -> None:
        self.system = getattr(system, "rhs", system)
        self._is_set = False
        self._back = (np.inf, None)
        self._options: dict[str, Any] = {}
        self._prepare()

    def _prepare(self) -> None:
        constant = getattr(self.system, "isconstant", False)
        frame = frame_of(self.system(0).data) if constant else None
        if frame is None or not frame.is_solved:
            raise ValueError(
                'The method "braid" needs a constant Hamiltonian of dtype "braid", '
                "such as hamiltonian(chain) for a BraidModel. With a field, "
                "a drive or an "
                'explicit matrix, use the method "adams", "vern9" or "krylov".'
            )
        self._generator = frame

    def set_state(self, t: float, state0: _data.Data) -> None:
        self._start = self._now = t, _data.to(_data.Dense, state0).copy()
        self._is_set = True

    def get_state(self, copy: bool = True) -> tuple[float, _data.Data]:
        t, state = self._now
        return t, state.copy() if copy else state

    def integrate(self, t: float, copy: bool = True) -> tuple[float, _data.Data]:
        if t != self._now[0]:
            start, state = self._start
            self._now = t, propagate(self._generator, t - start, state)
        return self.get_state(copy)

    @property
    def options(self) -> dict[str, Any]:
        """The method "braid" is exact, and has no options."""
        return self._options

    @options.setter
    def options(self, new_options: dict[str, Any]) -> None:
        self._options = {}
