"""Units, jumps, poles and growth, which every stepper must take alike."""

import numpy as np
import pytest
import qutip
from helpers import assert_close, by_route, integrated, random_ket, thorough
from lindblad_cases import LOWER, X, Z, exact, null_state, on, xxz
from planted import total

import qutip_braid as qb

UP, BRAID = qutip.basis(2, 0), {"method": "braid"}
KEEP = {"store_states": True}


@pytest.fixture(params=["taylor", "ode"])
def route(request):
    with by_route(request.param):
        yield


def by_method(H, state, times, **keywords):
    return qutip.sesolve(H, state, times, options=BRAID, **keywords)


SOLVERS = pytest.mark.parametrize("solve", [qb.evolve, by_method])


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("outputs", [2, 11])
def test_a_norm_that_runs_away_under_a_drive_is_restored(outputs):
    bonds, field = -total(Z & Z, 10, dtype="csr"), -total(X, 10, dtype="csr")
    H, up = [-1j * bonds, [-1j * field, lambda t: t / 50]], qutip.basis([2] * 10)
    found = by_method(H, up, np.linspace(0, 50, outputs), e_ops=bonds + field)
    assert found.expect[0][-1] == pytest.approx(-12.76120, abs=1e-5)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("rate", [-300, 300])
def test_a_norm_that_is_wanted_keeps_its_digits_or_is_refused(rate):
    H, raw = (
        [X + 1j * rate, [X, lambda t: np.cos(t)]],
        {**BRAID, "normalize_output": False},
    )
    found = qutip.sesolve(H, UP, [0, 2], options=raw).final_state
    expected = (-1j * (2 + np.sin(2)) * X).expm() * UP
    assert_close(found.full() * np.exp(-2 * rate), expected, 1e-7)
    if rate > 0:
        with pytest.raises(ValueError, match="too large for a float"):
            qutip.sesolve(H, UP, [0, 3], options=raw)


@pytest.mark.parametrize(
    "make", [np.array, lambda x: qutip.coefficient(x, tlist=[0, 1]).conj()]
)
def test_small_coefficients_are_not_taken_for_equal(make):
    H = [[8.8e10 * on([2, 2], X, k), make(np.full(2, (k + 1) * 1e-9))] for k in (0, 1)]
    jump, Z1 = 1e-4 * on([2, 2], LOWER, 0), on([2, 2], Z, 1)
    found = qb.evolve(H, UP & UP, [0, 0.01], c_ops=jump, e_ops=Z1).expect[0]
    assert_close(found[1], np.cos(2 * 176 * 0.01), 1e-8)


@pytest.mark.usefixtures("route")
@SOLVERS
@pytest.mark.parametrize("unit", [1e-9, 1e-12])
@pytest.mark.parametrize("composite", [False, True])
def test_samples_on_an_uneven_grid_of_nanoseconds(solve, unit, composite):
    grid = np.array([0, 0.2, 0.5, 1.7, 2, 3.5, 4])

    def run(unit):
        f = np.sin(grid)
        if composite:
            f = qutip.coefficient(f, tlist=grid * unit)
            f = f * f.conj() + f
        return solve([Z / unit, [X / unit, f]], UP, grid * unit, e_ops=Z).expect[0]

    assert_close(run(unit), run(1), 1e-8)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("wrapped", [False, True])
def test_tiny_terms_with_arguments_are_kept(wrapped):
    H = [1e-13 * Z, [1e-13 * X, lambda t, w: w]]
    H = qutip.QobjEvo(H, args={"w": 0}, compress=False) if wrapped else H
    found = qb.evolve(H, UP, [0, 1e13], args={"w": 2}).final_state
    assert_close(found, (-1j * (Z + 2 * X)).expm() * UP, 1e-9)


@pytest.mark.usefixtures("route")
@SOLVERS
@pytest.mark.parametrize("edges", [True, False], ids=["closed", "open"])
def test_a_square_pulse_far_shorter_than_its_time(solve, edges):
    start, end, sizes = 1e-3, 1e-3 + 1e-8, [2] * 4
    H, V, ket = 1e3 * xxz(4), np.pi / 2e-8 * on(sizes, X, 0), random_ket(sizes)

    def pulse(t):
        return float(start <= t <= end if edges else start < t < end)

    expected = ket
    for G, time in (H, start), (H + V, end - start), (H, 2e-3 - end):
        expected = (-1j * time * G.to("dense")).expm() * expected
    found = solve([H, [V, pulse]], ket, [0, start, end, 2e-3]).final_state
    assert_close(found, expected, 1e-8)


@pytest.mark.usefixtures("route")
@SOLVERS
def test_a_steep_jump_between_the_times(solve):
    def pulse(t):
        return 1e6 * (t > 1 - 1e-6)

    found = solve([[X, pulse]], UP, [0, 1 - 1.5e-6, 1], e_ops=Z).expect[0]
    assert_close(found[-1], np.cos(2), 1e-8)


@pytest.mark.parametrize("place", [5, 300, 777])
@pytest.mark.parametrize("boxed", [False, True])
def test_a_pulse_that_fills_one_of_many_intervals_is_felt(place, boxed):
    times = np.linspace(0, 10, 1001)

    def pulse(t):
        return 0.01 + 100 * (times[place] < t < times[place + 1])

    H = (lambda t: pulse(t) * X) if boxed else [[X, pulse]]
    with by_route("ode"):
        assert_close(by_method(H, UP, times, e_ops=Z).expect[0][-1], np.cos(2.2), 1e-8)


def pole(t):
    return 1 / np.sqrt(t - 1) if t > 1 else 0.0


@pytest.mark.usefixtures("route")
@SOLVERS
def test_a_pole_that_can_be_integrated(solve):
    found = solve([[X, pole]], UP, [1, 2], e_ops=Z).expect[0]
    assert_close(found[1], np.cos(4), 1e-6)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("start", [1, thorough(0)])
def test_a_pole_that_cannot_be_integrated_ends_the_run(start):
    with pytest.raises(
        ValueError, match=r"(too short to finish,|finite, but is not) at t=1\."
    ):
        qb.evolve([[X, lambda t: pole(t) ** 3]], UP, [start, 2])


def test_such_a_pole_in_a_rate_empties_the_level_or_ends_the_run():
    with by_route("ode"):
        found = qb.evolve(Z, UP, [1, 2], c_ops=[[LOWER, pole]], e_ops=Z).expect[0]
    assert_close(found, [1, -1], 1e-6)
    with by_route("taylor"), pytest.raises(ValueError, match="too short to finish"):
        qb.evolve(Z, UP, [1, 2], c_ops=[[LOWER, pole]])


@pytest.mark.usefixtures("route")
@SOLVERS
def test_a_coefficient_need_have_no_value_outside_the_run(solve):
    def f(t):
        if not 0 <= t <= 1:
            raise LookupError
        return t

    found = solve([[X, f]], UP, np.linspace(0, 1, 300), e_ops=Z).expect[0]
    assert_close(found[-1], np.cos(1), 1e-9)


@pytest.mark.usefixtures("route")
def test_the_dict_style_of_coefficients_is_for_the_users_alone():
    H, jump = [Z, [X, np.cos], [Z, lambda t, args: args["w"]]], [LOWER, np.sin]
    boxed = [lambda t, args: t * LOWER]

    def runs():
        return [
            qb.evolve(H, UP, times, c_ops=c_ops, args={"w": 2}).final_state.full()
            for times, c_ops in (([0, 1, -1], None), ([0, 1], [jump]), ([0, 1], boxed))
        ]

    with qutip.CoreOptions(function_coefficient_style="dict"):
        found = runs()
    for ours, expected in zip(found, runs(), strict=True):
        assert_close(ours, expected)


def test_a_limit_on_excitations_keeps_its_dims():
    a, b = qutip.enr_destroy([3, 3], 2)
    H, V, jumps = a.dag() * b + b.dag() * a, a + a.dag(), [0.5 * a, 0.3 * b]
    ket = qutip.enr_fock([3, 3], 2, [1, 1])
    flat = [qutip.Qobj(x.full()) for x in (H, V, ket, *jumps)]
    U = integrated(lambda t: (H + np.cos(t) * V).full(), 0, 1)
    for driven in [H, [V, np.cos]], lambda t: H + np.cos(t) * V:
        found = qb.evolve(driven, ket, [0, 1]).final_state
        assert_close(found, U @ ket.full(), 1e-9)
        assert_close(V * found, V.full() @ found.full())
    for given in H, [H, [V, lambda t: 0]], lambda t: H:
        found = qb.evolve(given, ket, [0, 1], c_ops=jumps, e_ops=V, options=KEEP)
        assert_close(found.states[1], exact(flat[0], flat[3:], flat[2], 1), 1e-9)
        assert_close(qutip.expect(V, found.states[1]), found.expect[0][1])
    rho = qb.steady_state(H + V, jumps)
    assert_close(V * rho, V.full() @ null_state(flat[0] + flat[1], flat[3:]), 1e-9)
    with pytest.raises(
        ValueError, match="state has 9 states, but the Hamiltonian has 6"
    ):
        qb.evolve(H, qutip.basis([3, 3], [1, 1]), [0, 1])


def test_a_block_of_one_state_that_is_only_rounding_evolves():
    found = qb.evolve(qutip.Qobj([[-4e-16 + 7e-16j]]), qutip.basis(1, 0), [0, 10])
    assert_close(found.final_state, [[1]])
    with pytest.raises(ValueError, match="Hermitian"):
        qb.evolve(qutip.Qobj([[-4e-16 + 7e-16j]]), qutip.basis(1, 0), [0, 1e15])
    for sector in qb.sectors(xxz(6, delta=0, ring=True)):
        block = sector.block().full()
        assert np.array_equal(block, block.conj().T)


def test_the_advice_for_a_markov_generator_works():
    W = qutip.Qobj([[-1, 2], [1, -2]])
    with pytest.raises(ValueError, match=r'"normalize_output": False.*1j \* W'):
        qb.evolve(W, UP, [0, 1])
    options = {"method": "braid", "normalize_output": False}
    found = qutip.sesolve(1j * W, UP, [0, 1], options=options).final_state
    assert_close(found, W.expm() * UP)
