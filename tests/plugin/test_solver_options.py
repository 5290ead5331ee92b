"""The method "braid" follows a solver's options as they change, and changes none."""

import pickle

import numpy as np
import pytest
import qutip
from helpers import assert_close
from lindblad_cases import LOWER, X, Z, xxz

UP, BRAID = qutip.basis(2, 0), {"method": "braid", "progress_bar": ""}
TIGHT = {"method": "vern7", "atol": 1e-12, "rtol": 1e-11}


def jumps(solver):
    result = solver.run(UP, [0, 2e-7], ntraj=30, seeds=1)
    return np.concatenate(result.col_times) * 1e8


def test_replacing_the_options_keeps_the_collapses_at_their_times():
    solver = qutip.MCSolver(0 * Z, [1e4 * LOWER], options=BRAID)
    before, first = dict(solver.options), jumps(solver)
    tight = {
        "norm_t_tol": 1e-20,
        "norm_tol": 1e-8,
        "norm_steps": 99,
        "progress_bar": "",
    }
    expected = jumps(qutip.MCSolver(0 * Z, [1e4 * LOWER], options=TIGHT | tight))
    assert_close(first, expected, 1e-4)
    assert dict(solver.options) == before
    solver.options = {"rtol": 1e-11}
    assert_close(jumps(solver), expected, 1e-4)
    assert_close(jumps(pickle.loads(pickle.dumps(solver))), expected, 1e-4)
    solver.options = {"method": "vern7"}
    assert all(solver.options[x] == before[x] for x in ("norm_t_tol", "norm_steps"))


@pytest.mark.parametrize("search", [{}, {"norm_tol": 1e-16}], ids=["usual", "unmet"])
def test_the_search_for_a_collapse_ends_in_any_unit(search):
    def times(u):
        tlist, jump = np.linspace(0, 5 / u, 3), 2 * u**0.5 * LOWER
        keywords = {"ntraj": 4 if search else 40, "seeds": 1, "options": BRAID | search}
        return u * np.concatenate(
            qutip.mcsolve(2 * u * X, UP, tlist, [jump], **keywords).col_times
        )

    for u in 100, 1e9:
        assert_close(times(u), times(1), 1e-3)


@pytest.mark.parametrize("at_first", [False, True])
def test_whether_to_normalise_is_settled_at_the_start(at_first):
    def norms(options):
        H = qutip.QobjEvo([X - 0.3j * Z, [Z, lambda t, a: 0.2j * a]], args={"a": 1})
        solver = qutip.SESolver(H, options=options | {"normalize_output": at_first})
        solver.start(UP, 0)
        solver.options["normalize_output"] = not at_first
        return [solver.step(1).norm(), solver.step(2, args={"a": 2}).norm()]

    assert_close(norms(BRAID), norms(TIGHT), 1e-8)


def test_new_arguments_in_imaginary_time_overflow_nothing():
    H = xxz(4, field=0.5)
    solver = qutip.SESolver(
        qutip.QobjEvo([-1j * H, lambda t, a: a], args={"a": 1}), options=BRAID
    )
    solver.start(qutip.basis([2] * 4, [0, 1, 0, 1]), 0)
    solver.step(10, args={"a": 0.5})
    assert_close(
        qutip.expect(H, solver.step(600, args={"a": 1})), H.eigenenergies()[0], 1e-9
    )


@pytest.mark.skipif(
    "matrix_form" not in qutip.MESolver.solver_options, reason="QuTiP 5.3"
)
@pytest.mark.parametrize("in_jump", [False, True])
def test_feedback_inside_the_matrix_form(in_jump):
    a = qutip.destroy(80)

    def photons(options):
        args = {"n": qutip.MESolver.ExpectFeedback(a.dag() * a)}
        drive = qutip.QobjEvo([a + a.dag(), lambda t, n: 1 - n.real / 2], args=args)
        H, c = (a + a.dag(), 0.3 * drive) if in_jump else (drive, 0.3 * a)
        keywords = {"e_ops": [a.dag() * a], "options": options | {"matrix_form": True}}
        return qutip.mesolve(
            0.1 * a.dag() * a + H, qutip.basis(80), [0, 1], [c], **keywords
        )

    assert_close(photons(BRAID).expect[0], photons(TIGHT).expect[0], 1e-8)
    assert in_jump or abs(photons(BRAID).expect[0][1] - 0.7128) < 1e-4
