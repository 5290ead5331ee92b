"""The steppers that may serve an equation, and the choice among them."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from qutip import QobjEvo

from ...base import checks, costs, limits, planner, routes
from ...base.arrays import Array
from ...base.planner import Plan
from ...operators.driven import Drive
from ...sectors.subspaces.base import Subspace, WholeSpace
from . import ode
from .base import Stepper
from .closed import Exact, Gates, Lifted, Phases
from .constant import Eigenstates, Exponential, Generator, Series
from .taylor import Taylor, step_seconds

# A stepper that fails gives way to one that takes up to this multiple of its time.
_SLOWEST = 30
# QuTiP's integrator reads a coefficient on both sides of a jump, and errs at each.
_MOST_JUMPS = 1024
Rhs = Callable[[], QobjEvo] | None


def _size_option(options: dict[str, Any], name: str) -> float:
    """Return an option that is a size; 0, as in QuTiP, if it is not set."""
    if options.get(name) in (None, math.inf):
        return 0
    if (value := checks.real(options[name], f'options["{name}"]')) < 0:
        raise ValueError(f'options["{name}"] must not be negative, got {value}.')
    return value


def _closed_forms(H: Generator) -> list[Stepper]:
    """Return the steppers whose cost does not grow with the time, if H has them."""
    G, kinds = H.space.system, (Phases, Gates)
    if not H.hermitian or G.size > limits.MAX_INDEX:
        return []
    if H.space.dimension == G.size:
        return [kind(H) for kind in kinds]
    whole = Generator(WholeSpace(G), True)
    return [Lifted(H, kind(whole)) for kind in kinds]


def of_constant(H: Generator, options: dict[str, Any], rhs: Rhs) -> list[Stepper]:
    """Return the steppers of a constant H, the slowest to price last."""
    G = H.space.system
    is_whole = H.space.dimension == G.size
    steppers: list[Stepper] = [Exact(H)] if G.form.is_exact and is_whole else []
    steppers.append(Eigenstates(H) if H.hermitian else Exponential(H))

    def seconds(vectors: int, times: Array) -> float:
        each = costs.ode_product(1, G.size, G.entries, vectors)
        return costs.ode(H.angle(times), len(times), each, H.hermitian)

    is_small = H.whole_matrix is not None and G.entries <= costs.MOST_HANDED_OVER
    if rhs and (is_small or routes.is_forced("ode")):
        steppers.append(ode.Ode(rhs, seconds, options, True))
    return [*steppers, Series(H), *_closed_forms(H)]


def of_drive(
    G: Drive, space: Subspace, options: dict[str, Any], rhs: Rhs, stops: int
) -> list[Stepper]:
    """Return the steppers of a drive with this many `stops`, the better one first."""
    longest, rtol = (_size_option(options, x) for x in ("max_step", "rtol"))
    steppers: list[Stepper] = []
    if isinstance(space, WholeSpace):
        # The method sees as short a pulse in a step by either stepper.
        own = options | {"max_step": longest / (5 if rhs else 1)}
        steppers.append(ode.Ode(rhs or G.rhs, lambda *_: 0, own, bool(rhs)))
    if options.get("method", "braid") == "braid" and G.has_series:
        entries = sum(system.entries for system in G.systems)
        each = costs.ode_product(len(G.parts), G.size, entries, 1)
        # Both times are for one unit of norm times time.
        ways = {"taylor": costs.TAYLOR_PRODUCTS * step_seconds(G)}
        may_serve = steppers and stops <= _MOST_JUMPS
        ways["ode"] = costs.ODE_PRODUCTS * each if may_serve else math.inf
        # A solver's tolerance is for QuTiP's integrator, which beats it.
        rtol = min(rtol, ode.TOLERANCE) if rhs else rtol
        series = Taylor(G, space, rtol or ode.TOLERANCE, longest)
        steppers.insert(planner.cheapest(ways) != "taylor", series)
    return steppers


def in_order(
    steppers: list[Stepper], size: int, vectors: int, times: Array
) -> Iterator[tuple[Stepper, Plan]]:
    """Yield the steppers for a run of some `vectors`, the best first, with plans."""
    by_route = {stepper.route: stepper for stepper in steppers}
    options = [stepper.prospect(size, vectors, times) for stepper in steppers]
    return ((by_route[plan.route], plan) for plan, _ in planner.in_order(options))


def in_place_of(
    failed: Stepper, steppers: list[Stepper], size: int, vectors: int, times: Array
) -> Stepper | None:
    """Return the best of the other steppers, if it fits and is not far slower."""
    others = [each for each in steppers if each is not failed]
    stepper, plan = next(in_order(others, size, vectors, times), (None, None))
    longest = _SLOWEST * failed.seconds(vectors, times) + 60
    return stepper if plan and plan.is_feasible and plan.seconds < longest else None
