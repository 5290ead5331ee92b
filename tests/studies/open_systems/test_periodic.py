"""The periodic state of a drive, against the dense map over one period."""

import fermionic
import numpy as np
import pytest
import qutip
from helpers import (
    assert_close,
    by_route,
    integrated,
    random_density,
    random_operator,
    ring,
)

import qutip_braid as qb
from qutip_braid._studies.open_systems.numerics import steady

X, Y, Z, lower = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.sigmam()
PERIOD = 2 * np.pi / 5


def wave(t):
    return 0.3 + np.cos(5 * t + 0.4)


def on_each(op, r):
    return [qb.local_sum([2] * r, op, [k]) for k in range(r)]


def ising(r, rate=0.3):
    H = [ring(Z & Z, r) + 0.8 * ring(Z, r), [ring(X, r), wave]]
    return H, on_each(rate**0.5 * lower, r)


def cavity():
    a = qutip.destroy(5)
    pump = [a, lambda t: np.exp(5j * t)], [a.dag(), lambda t: np.exp(-5j * t)]
    return [4.5 * a.dag() * a + 0.2 * a.dag() ** 2 * a**2, *pump], [a + 0.3]


def fermions():
    model = fermionic.spinless(3, phase=0.4)
    ends = (qutip.create(2), [0]), (qutip.destroy(2), [2]), (qutip.num(2), [1])
    source, drain, gate = (model.with_terms(x).ours() for x in ends)
    return [model.ours(), [gate, wave]], [source, 0.5 * drain]


def any_jumps():
    A, B, C = (random_operator([3, 2], k) / 4 for k in range(3))
    return A + A.dag(), [[B, [C, wave]], [C, lambda t: np.exp(0.77j * t)]]


CASES = {
    "qubit": lambda: ([2.5 * Z, [X, wave]], [0.2 * lower]),
    "ring of 2": lambda: ising(2),
    "ring of 3": lambda: ising(3),
    "strong loss": lambda: ising(2, 300),
    "dark": lambda: (
        [
            ring(lower & lower.dag(), 3) + ring(lower.dag() & lower, 3),
            [ring(Z & Z, 3), wave],
        ],
        on_each(lower, 3),
    ),
    "cavity": cavity,
    "fermions": fermions,
    "driven jumps": any_jumps,
}


def dense_map(H, c_ops):
    H, *jumps = (qutip.QobjEvo(x) for x in (H, *c_ops))

    def generator(t):
        cs = [c(t).full() for c in jumps]
        drift = -1j * H(t).full() - sum(c.conj().T @ c for c in cs) / 2
        one = np.eye(len(drift))
        L = np.kron(drift, one) + np.kron(one, drift.conj())
        return 1j * (L + sum(np.kron(c, c.conj()) for c in cs))

    return integrated(generator, 0, PERIOD)


@pytest.mark.parametrize("name", CASES)
def test_it_is_the_fixed_point_of_one_period(name):
    H, c_ops = CASES[name]()
    with by_route("relaxation"):
        rho = qb.steady_state(H, c_ops, period=PERIOD)
    matrix = dense_map(H, c_ops)
    expected = (
        np.linalg.svd(matrix - np.eye(len(matrix)))[2][-1].conj().reshape(rho.shape)
    )
    assert_close(rho, expected / expected.trace(), 1e-9)
    assert_close(qb.steady_state(H, c_ops, period=2 * PERIOD), rho, 1e-9)


@pytest.mark.parametrize(("unit", "rate"), [(1e-9, 1), (1e9, 1), (1, 1e-6)])
def test_a_rotating_field_is_constant_in_its_own_frame(unit, rate):
    bonds, up = ring((X & X) + (Y & Y), 4), ring(lower.dag(), 4)
    c_ops = [
        (rate * unit * (k + 1)) ** 0.5 * c for k, c in enumerate(on_each(lower, 4))
    ]
    H = [
        unit * (bonds + 2.8 * ring(Z, 4)) + 1e7 * unit,
        [unit * up, lambda t: np.exp(-5j * unit * t)],
        [unit * up.dag(), lambda t: np.exp(5j * unit * t)],
    ]
    rotating = unit * (bonds + 0.3 * ring(Z, 4) + up + up.dag())
    found = qb.steady_state(H, c_ops, period=PERIOD / unit)
    assert_close(found, qb.steady_state(rotating, c_ops), 1e-8)


def test_a_square_wave_with_args():
    H = [Z, [X, lambda t, on: t % 1 < on]]
    rho = qb.steady_state(H, [lower], period=1, args={"on": 0.3})
    first, second = (qutip.liouvillian(x, [lower]) for x in (Z + X, Z))
    assert_close(((0.7 * second).expm() * (0.3 * first).expm())(rho), rho, 1e-11)


def test_a_constant_equation_has_any_period():
    H, c_ops = ring(Z & Z, 3) + ring(X, 3), on_each(lower, 3)
    assert_close(qb.steady_state(H, c_ops, period=3), qb.steady_state(H, c_ops))
    # A coherence that turns once in each period is still there at the start of one.
    plus = (qutip.basis(2, 0) + qutip.basis(2, 1)).unit()
    assert_close(qb.steady_state(Z, [], period=np.pi, state=plus), plus.proj(), 1e-9)
    assert_close(qb.steady_state(Z, [], period=1, state=plus), np.eye(2) / 2, 1e-9)


@pytest.mark.parametrize("axis", [Z, (X + Z) / 2**0.5])
def test_several_periodic_states(axis):
    H = [ring((X & X) + (Y & Y) + (Z & Z), 3), [on_each(axis, 3)[0], wave]]
    c_ops, start = on_each(axis, 3), random_density([2] * 3)
    with pytest.raises(ValueError, match="more than one steady state"):
        qb.steady_state(H, c_ops, period=PERIOD)
    late = np.linalg.matrix_power(dense_map(H, c_ops), 200) @ start.full().ravel()
    found = qb.steady_state(H, c_ops, period=PERIOD, state=start)
    assert_close(found, late.reshape(8, 8), 1e-8)


@pytest.mark.parametrize(
    ("f", "size"),
    [
        (lambda t: np.cos(5.00001 * t), "6.3e-06"),
        (lambda t: np.cos(2.5 * t), "1"),
        (lambda t: 1e6 + t, "0.5"),
        (lambda t: 0.5 < t < 0.503, "1"),
        (lambda t: t / PERIOD % 3 > 2.5, "1"),
    ],
    ids=range(5),
)
def test_a_drive_without_the_period_is_refused_with_the_mismatch(f, size):
    with pytest.raises(ValueError, match=f"does not have the period.* by {size} of"):
        qb.steady_state([Z, [X, f]], [lower], period=PERIOD)


def test_a_strong_drive_does_not_hide_a_weak_jump_without_the_period():
    jumps = [[2e-4 * lower, lambda t: 1 + t], 2e-4 * lower.dag()]
    with pytest.raises(ValueError, match="does not have the period"):
        qb.steady_state([Z, [100 * X, wave]], jumps, period=PERIOD)


def test_a_coefficient_that_is_only_rounding_has_any_period():
    H = [Z + X, [Y, lambda t: np.sin(5 * t) + np.sin(5 * t + np.pi)]]
    found = qb.steady_state(H, [lower], period=PERIOD)
    assert_close(found, qutip.steadystate(Z + X, [lower]), 1e-9)


def test_samples_of_a_few_periods_with_a_very_short_pulse():
    times = np.linspace(0, 3, 3 * 2**13 + 1)
    values = (np.arange(len(times)) % 2**13 == 1234) * 2**13 * 0.7
    pulse = qutip.coefficient(values, tlist=times, order=0)
    free, kicked = (qutip.liouvillian(H, [lower]) for H in (Z, Z + 2**13 * 0.7 * X))
    stages = (free, 2**13 - 1235), (kicked, 1), (free, 1234)
    period = np.prod([(L * count / 2**13).expm() for L, count in stages])
    found = qb.steady_state([Z, [X, pulse]], [lower], period=1)
    assert_close(period(found), found, 1e-9)


@pytest.mark.parametrize(
    ("H", "jump", "period", "message"),
    [
        ([Z, [X, wave]], 1e-7 * lower, PERIOD, "loss is too weak"),
        (Z + 0.1 * X, 1e-9 * lower, None, "loss is too weak"),
        ([Z, [X, wave]], [lower, lambda t: 0], PERIOD, "Give your start"),
        ([Z, [X, lambda t: wave(1e15 * t)]], lower, PERIOD / 1e15, "mean of the eq"),
    ],
    ids=range(4),
)
def test_a_loss_that_rounding_swamps_is_refused(H, jump, period, message):
    with pytest.raises(ValueError, match=message):
        qb.steady_state(H, [jump], period=period)


@pytest.mark.parametrize(("H", "period"), [([Z, [X, wave]], PERIOD), (Z, None)])
def test_with_a_start_such_a_loss_gives_a_warning(H, period):
    with pytest.warns(UserWarning, match="ignores the jumps"):
        qb.steady_state(H, [1e-9 * lower], period=period, state=qutip.basis(2))


def test_a_start_does_no_harm_where_there_is_one_state():
    omega, life = 10 * np.pi, 1e6
    H = [omega / 2 * Z, [X, lambda t: np.cos(omega * t) / life]]
    rho = qb.steady_state(H, [lower / life**0.5], period=0.2, state=qutip.basis(2))
    assert_close(rho.diag(), [1 / 3, 2 / 3], 1e-6)


def test_two_sites_are_not_said_to_have_a_mirror_that_they_lack():
    [Z0, _] = on_each(Z, 2)
    with pytest.raises(ValueError, match="more than one") as error:
        qb.steady_state((X & X) + (Y & Y) + Z0, [Z0])
    assert "mirror" not in str(error.value)


def test_a_state_that_does_not_come_back_is_not_returned(spoil):
    spoil(
        steady,
        "relax",
        lambda x: x._replace(vector=x.vector + 1e-6 * np.eye(4).ravel()),
    )
    with pytest.raises(RuntimeError, match="changes by"):
        qb.steady_state(*ising(2), period=PERIOD)


@pytest.mark.parametrize(
    ("H", "c_ops", "period", "error", "message"),
    [
        ([Z, [X, wave]], [lower], None, TypeError, "give period="),
        (Z, [[lower, wave]], None, ValueError, "give period="),
        (Z, [[lower, lambda t: t]], 1, ValueError, "does not have the period"),
        ([Z, [X, wave]], [lower], 0, ValueError, "period must be positive"),
        ([Z, [lower, wave]], [lower], PERIOD, ValueError, "steady_state needs a Herm"),
        ([Z, [X, wave]], [], PERIOD, ValueError, "more than one steady state"),
        (lambda t: Z, [lower], 1, TypeError, "hides its parts"),
        (*ising(16), PERIOD, MemoryError, "trajectories"),
    ],
    ids=range(8),
)
def test_bad_input(H, c_ops, period, error, message):
    with pytest.raises(error, match=message):
        qb.steady_state(H, c_ops, period=period)
