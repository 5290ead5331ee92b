"""Filling a ``qutip.solver.Result`` as QuTiP's solvers do."""

import time
from collections.abc import Callable, Collection, Sequence
from typing import Any

import qutip
from qutip import Qobj
from qutip.solver import Result
from qutip.ui.progressbar import progress_bars

from .. import _checks, _limits
from .progress import require_progress_bar

_DEFAULTS: dict[str, Any] = {
    "store_states": None,
    "store_final_state": False,
    "progress_bar": "",
    "progress_kwargs": {"chunk_size": 10},
}


def sesolve_option_names() -> set[str]:
    """Return every option that ``sesolve`` takes with one method or another."""
    integrators = qutip.SESolver.avail_integrators().values()
    return set(qutip.SESolver.solver_options).union(
        *(integrator.integrator_options for integrator in integrators)
    )


class Recorder:
    """One run of a solver: its `e_ops`, its options and its result.

    Options named in `ignored` are accepted, and have no effect.
    """

    def __init__(
        self, solver: str, e_ops: Any, options: Any, ignored: Collection[str] = ()
    ) -> None:
        given = _checks.options(options, {*_DEFAULTS, *ignored})
        self._options = {key: given.get(key, value) for key, value in _DEFAULTS.items()}
        require_progress_bar(self._options["progress_bar"])
        try:
            self._result = Result(e_ops, self._options, solver=solver, stats={})
        except TypeError:
            raise TypeError(
                "e_ops must be a Qobj, a callable f(t, state), "
                "or a list or dict of them."
            ) from None
        # Each state is new and never reused, so the Result need not copy it.
        self._result._state_processors_require_copy = False
        store = self._options["store_states"]
        self._stores_all = bool(store or (store is None and not self._result.e_ops))

    def require_room(self, state: Qobj, count: int, working: float) -> None:
        """Refuse `e_ops` of the wrong dims, and a run that does not fit in memory."""
        for key, e_op in self._result.e_ops.items():
            if isinstance(e_op.op, Qobj) and e_op.op.dims != [state.dims[0]] * 2:
                raise ValueError(
                    f"e_ops[{key!r}] must have dims {[state.dims[0]] * 2}, got "
                    f"{e_op.op.dims}. Use qutip.expand_operator or site_sum."
                )
        kept = count if self._stores_all else bool(self._options["store_final_state"])
        _limits.require_memory(
            (kept + working)
            * _limits.AMPLITUDE_BYTES
            * state.shape[0]
            * state.shape[1],
            f"A run that keeps {kept:d} states of shape {state.shape}",
            'Pass e_ops, or options={"store_states": False}, or use ProductQuench.',
        )

    def run(
        self, times: Sequence[Any], initial: Qobj, advance: Callable[[Any], Qobj]
    ) -> Result:
        """Record `initial` at the first time, and ``advance(t)`` at each later one."""
        result, options, start = self._result, self._options, time.perf_counter()
        kept = self._stores_all or (options["store_final_state"] and len(times) == 1)
        result.add(times[0], initial.copy() if kept else initial)
        bar = progress_bars[options["progress_bar"]](
            len(times) - 1, **options["progress_kwargs"]
        )
        for t in times[1:]:
            result.add(t, advance(t))
            bar.update()
        bar.finished()
        result.stats["run time"] = time.perf_counter() - start
        return result
