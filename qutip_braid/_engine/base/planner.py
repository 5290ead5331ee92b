"""Choosing among the routes to one answer, and going on to the next if one fails."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from . import routes
from .doubts import TooSlow, Unreliable
from .kernels import working_time
from .limits import Need

_logger = logging.getLogger("qutip_braid")
#: The `risk` of a plan that is taken only if no other serves.
LAST_RESORT = 1e30


class Plan(NamedTuple):
    """One route to an answer."""

    route: str
    #: The expected time. It is inf if the route cannot serve.
    seconds: float
    #: Returns the answer, or None if it finds none. Its argument is the *patience*: the
    #: multiple of `seconds` that it may take before another plan would do better.
    run: Callable[[float], Any] | None = None
    need: Need = Need()
    #: Raises `Unreliable` if the answer is wrong.
    check: Callable[[Any], None] | None = None
    #: The factor on `seconds` in a comparison, for a route that may stall.
    risk: float = 1
    #: Whether it is taken at any cost, as a closed form is.
    is_preferred: bool = False

    def answer(self) -> Any:
        """Run the plan with no time limit and no check. A `rival` gives None."""
        return self.run(math.inf) if self.run else None

    @property
    def is_feasible(self) -> bool:
        return self.seconds < math.inf and self.need.fits


class Prospect(NamedTuple):
    """Plans that take a search to find. The search is made only if it may pay."""

    #: The names of the routes that those plans may have.
    routes: tuple[str, ...]
    #: There is no search while some plan is expected to take less than this.
    seconds: float
    #: Returns the plans, given the expected time of the best so far.
    search: Callable[[float], Iterable[Plan]]


Option = Plan | Prospect


def rival(route: str, seconds: float) -> Plan:
    """Return a plan that stands for what the caller will do if nothing beats it."""
    return Plan(route, min(seconds, LAST_RESORT))


def _rank(option: Option) -> tuple[bool, bool, float]:
    if isinstance(option, Prospect):
        return not routes.is_forced(*option.routes), True, option.seconds
    is_free = not routes.is_forced(option.route)
    return is_free, not option.is_preferred, option.seconds * option.risk


def in_order(options: Iterable[Option]) -> Iterator[tuple[Plan, float]]:
    """Yield each plan that fits with its patience, the best first.

    Prospects are searched in the order given, and only while they may be better. If no
    plan fits, it yields the one that comes nearest.
    """
    plans: list[Plan] = []
    unfit: list[Plan] = []
    prospects: list[Prospect] = []

    def add(option: Option) -> None:
        if isinstance(option, Prospect):
            prospects.append(option)
        else:
            (plans if option.is_feasible else unfit).append(option)

    for option in options:
        add(option)
    has_yielded = False
    while plans or prospects:
        plans.sort(key=_rank)
        hopeful = [x for x in prospects if not plans or _rank(x) < _rank(plans[0])]
        if hopeful:
            prospects.remove(hopeful[0])
            for found in hopeful[0].search(plans[0].seconds if plans else math.inf):
                add(found)
            continue
        best, has_yielded = plans.pop(0), True
        is_alone = not (plans and best.seconds) or routes.is_forced(best.route)
        yield best, math.inf if is_alone else plans[0].seconds / best.seconds / 2
    if unfit and not has_yielded:
        yield min(unfit, key=lambda x: (x.need.fits, x.need.size)), math.inf


def choose(options: Iterable[Option]) -> Plan:
    """Return the best plan without running it; if none fits, the nearest to fitting."""
    return next(in_order(options))[0]


def cheapest(seconds: Mapping[str, float]) -> str:
    """Return the name of the best route, given the `seconds` of each by name."""
    return choose(map(Plan, seconds, seconds.values())).route


def is_logging() -> bool:
    """Return whether the messages of `note` are being logged."""
    return _logger.isEnabledFor(logging.INFO)


def note(
    what: object, route: str, expected: float | None = None, began: float | None = None
) -> None:
    """Log the `route` that `what` takes. `began` is its start, by `working_time`."""
    routes.taking(route)
    if is_logging():
        times = [] if expected is None else [f"expected {expected:.2g} s"]
        times += [] if began is None else [f"took {working_time() - began:.2g} s"]
        _logger.info("%s: %s", what, ", ".join([f"route '{route}'", *times]))


def carry_out(
    what: str, options: Iterable[Option], longest_retry: float = math.inf
) -> Any:
    """Return the answer of the best plan that ends in time and passes its check.

    It is None if a `rival` is the best that is left, or if no plan finds an answer. If
    a check failed and no other plan did better, that `Unreliable` is raised. Such a
    failure gives way only to a plan of up to `longest_retry` seconds.
    """
    doubt = None
    for plan, patience in in_order(options):
        if plan.run is None:
            return None
        if doubt and plan.seconds > longest_retry:
            break
        plan.need.require()
        began = working_time()
        try:
            if (answer := plan.run(patience)) is not None:
                if plan.check:
                    plan.check(answer)
                note(what, plan.route, plan.seconds, began)
                return answer
            reason = "It found no answer."
        except TooSlow:
            reason = "It took too long."
        except Unreliable as error:
            # The traceback would keep the route's arrays alive.
            doubt, reason = error.with_traceback(None), str(error)
        answer = None
        _logger.info("%s: route '%s' gives way. %s", what, plan.route, reason)
    if doubt:
        raise doubt
    return None
