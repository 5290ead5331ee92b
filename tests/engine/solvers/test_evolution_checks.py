"""Spoil the states of each stepper, and see the next one run or the call warn."""

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import assert_close, integrated, random_ket, real_model
from lindblad_cases import X, Z, loss, matrix_of, xxz

import qutip_braid as qb
from qutip_braid._engine.numerics.linear_algebra.chebyshev import Chebyshev
from qutip_braid._engine.operators.forms import exponential
from qutip_braid._engine.sectors.bases.basis import OrbitBasis
from qutip_braid._engine.solvers.stepping import closed, constant, ode, taylor
from qutip_braid._studies.dynamics import bricks, propagators

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

H, KET, TIMES = xxz(5, field=0.3), random_ket([2] * 5), [0, 0.4, 1]
COMMUTING = qb.local_sum([2] * 5, X & X, [(0, 1), (1, 2), (2, 4)])
BRAID = {"method": "braid", "normalize_output": False}
GROWN = 1 + 1e-4


def grown(states):
    return (GROWN * rows for rows in states)


def grown_step(pair):
    # In place: a new array would restart QuTiP's integrator at every step.
    return pair[0], np.multiply(GROWN, pair[1], out=pair[1])


def exact(H, t=1):
    return scipy.linalg.expm(-1j * t * H.full()) @ KET.full()


@pytest.mark.parametrize(
    ("stepper", "H"),
    [
        (constant.Series, H),
        (constant.Eigenstates, H),
        (closed.Phases, COMMUTING),
        (closed.Exact, qb.hamiltonian(qb.Chain(real_model(2), 5))),
    ],
)
def test_a_norm_that_drifts(stepper, H, spoil, force):
    calls, taken = spoil(stepper, "_states", grown), force(stepper.route)
    states = qb.evolve(H, KET, TIMES).states
    for t, state in zip(TIMES, states, strict=True):
        assert_close(state, exact(H, t), 1e-10)
    assert len(calls) == 1
    assert len(taken) == 2


def test_an_energy_that_drifts(spoil, force):
    spoil(constant.Series, "_states", lambda states: (np.roll(x, 1) for x in states))
    force("series")
    assert_close(qb.evolve(H, KET, [0, 1]).final_state, exact(H), 1e-10)
    with pytest.warns(
        UserWarning, match=r"energy .* is off by \de-0\d.*Earlier states"
    ):
        qb.evolve(H, KET, TIMES)


def test_eigenstates_that_are_none(spoil, force):
    spoil(constant, "diagonalise", lambda found: (found[0] * GROWN, found[1]))
    taken = force("eigenstates")
    assert_close(qb.evolve(H, KET, TIMES).final_state, exact(H), 1e-10)
    assert "series" in taken


def test_with_no_stepper_left_the_call_warns_once(spoil):
    for stepper in constant.Series, constant.Eigenstates:
        spoil(stepper, "_states", grown)
    with pytest.warns(UserWarning, match="norm .* is off by 1e-04") as caught:
        qb.evolve(H, KET, TIMES)
    assert len(caught) == 1


@pytest.mark.parametrize("stepper", [taylor.Taylor, ode.Ode])
def test_a_drive(stepper, spoil, force):
    V = xxz(5, delta=2)
    expected = integrated(lambda t: (H + np.cos(t) * V).full(), 0, 1) @ KET.full()
    spoil(stepper, "step", grown_step)
    taken = force(stepper.route)
    assert_close(qb.evolve([H, [V, np.cos]], KET, TIMES).final_state, expected, 1e-8)
    assert taken >= {"taylor", "ode"}
    if stepper is taylor.Taylor:
        found = qutip.sesolve([H, [V, lambda t: np.cos(t)]], KET, TIMES, options=BRAID)
        assert_close(found.final_state, expected, 1e-8)


def test_a_loss_that_the_first_look_at_a_drive_misses():
    with pytest.warns(UserWarning, match="norm of the evolved state is off by"):
        qb.evolve([H, [H**0, lambda t: -9j * (0.5 < t < 0.5011)]], KET, [0, 1])


@pytest.mark.parametrize("by_mesolve", [False, True])
@pytest.mark.parametrize("stepper", [constant.Series, constant.Exponential])
def test_a_trace_that_drifts(stepper, by_mesolve, spoil, force):
    H, jumps, rho = xxz(3), loss(3), random_ket([2] * 3).proj()
    expected = scipy.linalg.expm(matrix_of(H, jumps)) @ rho.full().ravel("F")
    spoil(stepper, "_states", lambda states: (x + 1e-5 for x in states))
    taken = force(stepper.route)
    if by_mesolve:
        found = qutip.mesolve(H, rho, TIMES, jumps, options=BRAID)
    else:
        found = qb.evolve(H, rho, TIMES, c_ops=jumps)
    assert_close(found.final_state.full().ravel("F"), expected, 1e-9)
    assert taken >= {"series", "exponential"} or taken >= {stepper.route, "ode"}


def test_single_steps_of_a_solver(spoil, force):
    spoil(constant.Eigenstates, "_after", lambda rows: GROWN * rows)
    force("eigenstates")
    solver = qutip.SESolver(H, options=BRAID)
    solver.start(KET, 0)
    assert_close(solver.step(1), exact(H), 1e-9)


def test_an_equation_that_keeps_no_trace_is_left_alone():
    L = qutip.liouvillian(xxz(3), loss(3)) - 0.3
    rho = qutip.mesolve(L, qutip.basis([2] * 3), TIMES, options=BRAID).final_state
    assert_close(rho.tr(), np.exp(-0.3), 1e-9)


def test_a_sector_that_does_not_hold_the_ket(spoil, force):
    H, ket = xxz(6, ring=True), qutip.basis([2] * 6, [0, 1] * 3)
    spoil(OrbitBasis, "project", lambda rows: rows / GROWN)
    taken = force("sectors")
    assert_close(qb.evolve(H, ket, TIMES).final_state, (-1j * H).expm() * ket, 1e-10)
    assert "sectors" not in taken


@pytest.mark.parametrize(("measure", "caught"), [(0, pytest.warns), (1, pytest.raises)])
def test_a_circuit(measure, caught, spoil):
    spoil(bricks.Stepper, "apply", lambda row: GROWN * row)
    gate = qutip.rand_unitary([2, 2], seed=1)
    with caught(RuntimeError if measure else UserWarning, match=r"by \de-04"):
        qb.brickwork([2] * 5, gate, KET, 3, boundary="open", measure=measure)


def test_the_gates_of_a_propagator(spoil, force):
    spoil(
        exponential,
        "exponential_gates",
        lambda gates: [(s, GROWN * U) for s, U in gates],
    )
    taken = force("gates")
    assert_close(qb.propagator(COMMUTING, 1) * KET, exact(COMMUTING))
    assert "phases" in taken


def test_the_series_of_a_propagator(spoil):
    spoil(Chebyshev, "states", grown)
    with pytest.warns(UserWarning, match="changes the norm by 1e-04"):
        qb.propagator(xxz(8, field=0.3), 1) * random_ket([2] * 8)


def test_a_dense_propagator(spoil):
    spoil(propagators._data, "expm", lambda data: data * GROWN)
    with pytest.warns(UserWarning, match="changes the norm by 1e-04"):
        qb.propagator(X + Z, 1, dtype="dense")
