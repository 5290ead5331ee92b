"""The chooser: its order, its searches, its retries and what it logs."""

import logging
import math
import re

import numpy as np
import pytest
import qutip
from helpers import ring
from lattices import HEISENBERG

import qutip_braid as qb
from qutip_braid._engine.base import limits, planner, routes
from qutip_braid._engine.base.doubts import TooSlow, Unreliable
from qutip_braid._engine.base.planner import Plan, Prospect
from qutip_braid._engine.solvers.eigenvalues import spectrum

HUGE = limits.Need(1e20, "The job", "Try less.")


def plan(route, seconds, **keywords):
    return Plan(route, seconds, lambda _: route, **keywords)


def order(*options):
    return [each.route for each, _ in planner.in_order(options)]


def failing(error):
    def run(_):
        raise error

    return run


def test_the_cheapest_plan_that_fits_comes_first():
    plans = plan("a", 3), plan("b", 1, need=HUGE), plan("c", 2), plan("d", math.inf)
    assert order(*plans) == ["c", "a"]
    assert order(plan("a", 3), plan("c", 2, risk=2)) == ["a", "c"]
    assert order(plan("a", 3, is_preferred=True), plan("c", 2)) == ["a", "c"]
    with routes.forced("a", "b", "d"):
        assert order(*plans) == ["a", "c"]


def test_patience_is_half_the_time_of_the_next_plan():
    found = planner.in_order([plan("a", 1), plan("b", 10)])
    assert [patience for _, patience in found] == [5, math.inf]


def test_a_prospect_is_searched_only_while_it_may_pay():
    asked = []

    def prospect(route, least, seconds):
        return Prospect(
            (route,), least, lambda x: asked.append(x) or [plan(route, seconds)]
        )

    options = plan("a", 10), prospect("b", 5, 2), prospect("c", 3, 1)
    assert planner.choose(options).route == "b"
    assert asked == [10]
    assert order(*options) == ["b", "c", "a"]


def test_a_job_that_nothing_fits_is_refused_in_the_words_of_the_nearest():
    plans = [plan("a", 1, need=limits.Need(1e30, "Other")), plan("b", 2, need=HUGE)]
    with pytest.raises(limits.Refusal, match=r"The job needs .* Try less"):
        planner.carry_out("It", plans)
    assert issubclass(limits.Refusal, MemoryError)


@pytest.mark.parametrize(
    "first",
    [
        Plan("a", 1, lambda _: None),
        Plan("a", 1, failing(TooSlow())),
        plan("a", 1, check=failing(Unreliable("It", 1))),
    ],
)
def test_a_plan_that_fails_gives_way(first):
    with routes.forced() as taken:
        assert planner.carry_out("It", [first, plan("b", 2)]) == "b"
        assert planner.carry_out("It", [first, planner.rival("c", math.inf)]) is None
    assert taken == {"b"}


def test_a_failed_check_is_raised_if_the_next_plan_is_far_too_slow():
    plans = [plan("a", 1, check=failing(Unreliable("It", 1))), plan("b", 1000)]
    with pytest.raises(Unreliable, match="It is off by"):
        planner.carry_out("It", plans, longest_retry=600)


def test_memory_that_really_runs_out_is_not_taken_for_a_refusal(spoil):
    def exhausted(_):
        raise MemoryError("from the allocator")

    spoil(spectrum, "select", exhausted)
    with pytest.raises(MemoryError, match="from the allocator"):
        qb.energies(ring(HEISENBERG, 10))


TIMES = r", expected [\d.e+-]+ s, took [\d.e+-]+ s"
Z0 = qb.local_sum([2] * 12, qutip.sigmaz(), [0])


@pytest.mark.parametrize(
    ("call", "line"),
    [
        (qb.energies, "The spectrum: route 'sectors'"),
        (qb.ground_energy, r"Eigenvalues of \d+ states: route 'dense'"),
        (lambda H: qb.thermodynamics(H, [1]), r"\d+ jobs on up to \d+ states: .*"),
        (lambda H: qb.correlation(H, [1], Z0, Z0), "A response in .*"),
        (
            lambda H: qb.evolve(H, [0, 1] * 6, np.linspace(0, 500, 3)),
            r"Evolution of \d\d amplitudes: route 'eigenstates'",
        ),
    ],
)
def test_the_logger_gives_the_symmetries_the_route_and_both_times(call, line, caplog):
    H = ring(HEISENBERG, 12)
    call(H)
    assert not caplog.messages
    with caplog.at_level(logging.INFO, "qutip_braid"):
        call(H)
    assert any(re.fullmatch(line + TIMES, each) for each in caplog.messages)
    assert any(each.startswith("Symmetries (") for each in caplog.messages)
