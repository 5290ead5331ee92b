"""A Hamiltonian that depends on time, through QuTiP's integrators."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import qutip
from qutip import Qobj, QobjEvo

from .._backend.convert import as_array, dense
from .._backend.progress import Progress
from .._kernels.arrays import Array

#: The states that the default integrator holds.
WORKING_VECTORS = 32
#: For each step, so that thousands of them stay within 1e-8.
TOLERANCE = 1e-11


def _reversed(H: QobjEvo) -> QobjEvo:
    """Return -H(-t), under which the state runs backwards."""

    def backwards(item: Any) -> Any:
        if isinstance(item, Qobj):
            return -item
        return [-item[0], lambda t: item[1](-t)]

    items = H.to_list()
    if all(isinstance(x, Qobj) or isinstance(x[0], Qobj) for x in items):
        return QobjEvo(list(map(backwards, items)), compress=False)
    return QobjEvo(lambda t: -H(-t))


def _solver_options(given: dict[str, Any], size: int, span: float) -> dict[str, Any]:
    method = given.get("method", "braid")
    method = "vern9" if method == "braid" else method
    integrators = qutip.SESolver.avail_integrators()
    if not isinstance(method, str) or method not in integrators:
        raise ValueError(f'options["method"] must be one of {list(integrators)}.')
    tight = {"rtol": TOLERANCE, "atol": TOLERANCE / size**0.5, "nsteps": 2**31 - 1}
    known = integrators[method].integrator_options
    if "interpolate" in known:
        # Its own floor is absolute, and would stop a run of femtoseconds.
        tight |= {"min_step": 1e-15 * span, "interpolate": False}
    chosen = {key: value for key, value in (tight | given).items() if key in known}
    normalise = given.get("normalize_output", False)
    return chosen | {"method": method, "normalize_output": normalise}


def states(
    H: QobjEvo, rows: Array, times: Array, given: dict[str, Any], bar: Progress
) -> Iterator[Array]:
    """Yield the rows at each time but the first. The bar counts the time gone by."""
    options = _solver_options(given, H.shape[0], float(np.ptp(times)))
    dims = [H.dims[0], [1] * len(H.dims[0]) if len(rows) == 1 else H.dims[0]]
    current = Qobj(dense(rows.T), dims, dtype="dense")
    solvers: dict[float, qutip.SESolver] = {}
    sign = 0.0
    for now, t in itertools.pairwise(times.tolist()):
        if t != now:
            # QuTiP's integrators go forwards only.
            turned, sign = np.sign(t - now) != sign, float(np.sign(t - now))
            if sign not in solvers:
                solvers[sign] = qutip.SESolver(
                    H if sign > 0 else _reversed(H), options=options
                )
            # One that steps past its target would miss a pulse that starts there.
            if turned or options.get("interpolate", True):
                solvers[sign].start(current, sign * now)
            stops = np.linspace(now, t, bar.ticks_in(abs(t - now)) + 1)[1:].tolist()
            for stop in stops:
                current = solvers[sign].step(sign * stop)
                bar.advance(abs(t - now) / len(stops))
        yield as_array(current.data).T.copy()
