"""Filling a ``qutip.solver.Result`` as QuTiP's solvers do."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import qutip
from qutip import Qobj
from qutip.solver import Result

from .. import _checks, _limits
from .progress import Progress, require_progress_bar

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

    Options named in `others` are accepted, and left to the caller.
    """

    def __init__(
        self, solver: str, e_ops: Any, options: Any, others: Collection[str] = ()
    ) -> None:
        given = _checks.options(options, {*_DEFAULTS, *others})
        #: The options that are not about recording.
        self.others = {key: given[key] for key in given.keys() - _DEFAULTS.keys()}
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
        self.stores_all = bool(store or (store is None and not self._result.e_ops))

    def require_room(self, state: Qobj, count: int, working: float) -> None:
        """Refuse `e_ops` of the wrong dims, and a run that does not fit in memory."""
        for key, e_op in self._result.e_ops.items():
            if isinstance(e_op.op, Qobj) and e_op.op.dims != [state.dims[0]] * 2:
                raise ValueError(
                    f"e_ops[{key!r}] must have dims {[state.dims[0]] * 2}, got "
                    f"{e_op.op.dims}. Use qutip.expand_operator or site_sum."
                )
        kept = count if self.stores_all else bool(self._options["store_final_state"])
        working += not isinstance(state.data, qutip.data.Dense)
        _limits.require_vectors(
            state.shape[0] * state.shape[1],
            kept + working,
            f"A run that keeps {kept:d} states of shape {state.shape}",
            'Pass e_ops, or options={"store_states": False}, or use ProductQuench.',
        )

    def progress(self, total: float) -> Progress:
        """Return the bar that the options ask for, over `total` units of work."""
        options = self._options
        return Progress(options["progress_bar"], total, **options["progress_kwargs"])

    def run_reduced(
        self,
        times: Sequence[Any],
        initial: Qobj,
        states: Iterator[Any],
        observer: Callable[[Qobj], Callable[[Any], complex] | None],
        expand: Callable[[Any], Qobj],
    ) -> Result:
        """Record `states`, one for every time, that are costly to `expand` to Qobjs.

        ``observer(op)`` gives the expectation of `op` without that, if it can.
        """
        result, start = self._result, time.perf_counter()
        ops = {key: each.op for key, each in result.e_ops.items()}
        tried = {key: observer(op) for key, op in ops.items() if isinstance(op, Qobj)}
        direct = {key: f for key, f in tried.items() if f}
        casting = qutip.settings.core["auto_real_casting"]
        for number, (t, state) in enumerate(zip(times, states, strict=True), 1):
            final = self._options["store_final_state"] and number == len(times)
            whole = None
            if self.stores_all or final or len(direct) < len(ops):
                whole = expand(state) if number > 1 else initial.copy()
            result.times.append(t)
            for key, op in ops.items():
                if key in direct:
                    value = direct[key](state)
                    value = value.real if casting and op.isherm else value
                else:
                    value = result.e_ops[key](t, whole)
                result.e_data[key].append(value)
            if self.stores_all:
                result.states.append(whole)
            elif final:
                result._final_state = whole
        result.stats["run time"] = time.perf_counter() - start
        return result

    def run(self, times: Sequence[Any], initial: Qobj, later: Iterator[Qobj]) -> Result:
        """Record `initial` at the first time, and the `later` states at the others."""
        result, start = self._result, time.perf_counter()
        final = self._options["store_final_state"] and len(times) == 1
        result.add(times[0], initial.copy() if self.stores_all or final else initial)
        for t in times[1:]:
            # Only the last state is the final one, so this one need not wait for it.
            result._final_state = None
            result.add(t, next(later))
        result.stats["run time"] = time.perf_counter() - start
        return result
