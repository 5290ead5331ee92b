"""The method "braid" runs what QuTiP's own methods run, and QuTiP's own tests."""

import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
import qutip
from helpers import ROOT, assert_close, by_route, run
from lindblad_cases import LOWER, X, Z, loss
from qutip.solver import heom

UP, BRAID = qutip.basis(2, 0), {"method": "braid"}
TIGHT = {"method": "vern7", "atol": 1e-13, "rtol": 1e-12, "nsteps": 10**6}
QUIET, TIMES = {"progress_bar": ""}, np.linspace(0, 3, 7)
STEPPERS = pytest.mark.parametrize("route", ["exponential", "series", "taylor", "ode"])


def redfield(options):
    a_ops = [(X, lambda w: 0.1 * (w > 0))]
    H = [Z, [X, lambda t: np.cos(t)]]
    return qutip.brmesolve(H, UP, TIMES, a_ops, e_ops=Z, options=options)


def constant_redfield(options):
    a_ops = [(X, lambda w: 0.1 * (w > 0))]
    return qutip.brmesolve(Z + X, UP, TIMES, a_ops, e_ops=Z, options=options)


def floquet(options):
    H, keywords = [Z, [X, lambda t: np.cos(t)]], {"T": 2 * np.pi, "options": options}
    spectra = [lambda w: 0.1 * (w > 0)]
    return qutip.fmmesolve(H, UP, TIMES, [X], spectra, e_ops=[Z], **keywords)


def hierarchy(options, H=Z + X):
    bath = heom.DrudeLorentzBath(Z, lam=0.1, gamma=1, T=1, Nk=1)
    options = {**options, **QUIET}
    return heom.heomsolve(H, bath, 3, UP.proj(), TIMES, e_ops=[Z], options=options)


def driven_hierarchy(options):
    return hierarchy(options, qutip.QobjEvo([Z, [X, lambda t: np.cos(t)]]))


def feedback(options):
    args = {"m": qutip.MESolver.ExpectFeedback(Z)}
    H = [Z, [X, lambda t, m: m]]
    return qutip.mesolve(H, UP, TIMES, [LOWER], args=args, e_ops=Z, options=options)


def feedback_as_the_norm_falls(options):
    args = {"m": qutip.SESolver.ExpectFeedback(Z)}
    H, options = [Z - 2j, [X, lambda t, m: 30 * m]], {**options, "normalize_output": 0}
    return qutip.sesolve(H, UP, TIMES, args=args, e_ops=Z, options=options)


@pytest.mark.parametrize(
    "script",
    [
        redfield,
        constant_redfield,
        floquet,
        hierarchy,
        driven_hierarchy,
        feedback,
        feedback_as_the_norm_falls,
    ],
)
def test_other_solvers_and_feedback(script):
    assert_close(script(BRAID).expect[0], script(TIGHT).expect[0], 1e-8)


@pytest.mark.parametrize("route", ["taylor", "ode"])
def test_new_arguments_reach_a_solver_that_exists(route):
    H = qutip.QobjEvo([[X, lambda t, w: w]], args={"w": 1})
    with by_route(route):
        solver = qutip.SESolver(H, options=BRAID)
        for w in 1, 2:
            found = solver.run(UP, [0, 1], args={"w": w}, e_ops=Z).expect[0]
            assert_close(found[1], np.cos(2 * w), 1e-9)
        solver.start(UP, 0)
        solver.step(1)
        assert_close(qutip.expect(Z, solver.step(2, args={"w": 3})), np.cos(10), 1e-9)


def test_a_solver_goes_on_after_it_is_pickled():
    solver = qutip.SESolver(X, options=BRAID)
    solver.start(UP, 0)
    solver.step(1)
    assert_close(qutip.expect(Z, pickle.loads(pickle.dumps(solver)).step(2)), np.cos(4))


def decays(route, unit, options):
    """Return the times at which four spins decay, in the unit of their lifetime."""
    H, jumps = qutip.qzero([2] * 4), loss(4, 1 / unit)
    if route == "taylor":
        jumps = [qutip.QobjEvo([c, lambda t: 1.0]) for c in jumps]
    keywords = {"ntraj": 6, "seeds": 1, "options": {**options, **QUIET}}
    found = qutip.mcsolve(H, qutip.basis([2] * 4), [0, unit], jumps, **keywords)
    return np.concatenate(found.col_times) / unit


@STEPPERS
@pytest.mark.parametrize("unit", [1e-12, 1e-7, 1e9])
def test_collapses_come_at_their_times_in_any_unit(route, unit):
    with by_route(route):
        found = decays(route, unit, BRAID)
    assert len(found) > 10
    assert_close(found, decays(route, 1, TIGHT), 1e-3)


@STEPPERS
def test_a_tight_search_for_a_collapse_ends(route):
    tight = {"norm_tol": 1e-9, "norm_t_tol": 1e-9}
    with by_route(route):
        found = decays(route, 1, BRAID | tight)
    assert_close(found, decays(route, 1, TIGHT | tight | {"norm_steps": 99}), 1e-7)


@pytest.mark.parametrize("route", ["taylor", "ode"])
def test_trajectories_with_negative_rates_run_at_their_defaults(route):
    def script(options):
        rates = [(LOWER, lambda t: np.cos(2 * t) + 0.5)]
        keywords = {"ntraj": 4, "seeds": 2, "e_ops": Z, "options": {**options, **QUIET}}
        return qutip.nm_mcsolve(Z + X, UP, TIMES, rates, **keywords).expect[0]

    with by_route(route):
        found = script(BRAID)
    assert_close(found, script(TIGHT | {"norm_steps": 99}), 5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "subject",
    ["mcsolve", "sesolve", "mesolve", "propagator", "correlation", "integrator"],
)
def test_qutips_own_tests_pass_with_it_as_the_default(subject, tmp_path):
    tests = Path(qutip.__file__).parent / "tests" / "solver" / f"test_{subject}.py"
    command = sys.executable, "-m", "pytest", "-q", tests, "-p", "no:cacheprovider"
    path = os.pathsep.join([str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])
    done = run(*command, "-p", "braid_by_default", cwd=tmp_path, PYTHONPATH=path)
    assert " passed" in done.stdout
