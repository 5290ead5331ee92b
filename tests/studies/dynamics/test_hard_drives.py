"""Drives and Hamiltonians that invite a silent wrong number."""

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import assert_close, by_route, random_ket, random_operator
from planted import X, Y, Z, total

import qutip_braid as qb

UP, n = qutip.basis(2, 0), qutip.num(2)


@pytest.fixture(params=["taylor", "ode"])
def route(request):
    with by_route(request.param):
        yield


@pytest.mark.parametrize("large", [Z, X, Z**0])
@pytest.mark.parametrize("dtype", ["braid", "csr", "dense"])
@pytest.mark.parametrize("time", [1, 1e-9])
def test_a_loss_beside_a_large_field_is_refused(large, dtype, time):
    loss = total(-0.05j * n, 3)
    H, psi = (1e9 * total(large, 3) + loss).to(dtype), random_ket([2] * 3)
    for each in H, [H, [total(Y, 3), np.cos]], [1e9 * total(large, 3), [loss, np.cos]]:
        with pytest.raises(ValueError, match="Hermitian"):
            qb.evolve(each, psi, [0, time])
    assert np.iscomplexobj(qb.energies(H))


def test_noise_in_a_hamiltonian_passes_only_while_it_is_harmless():
    H, psi = 10 * total(X & Z, 4).to("dense"), random_ket([2] * 4)
    noisy = H + 2e-12 * random_operator([2] * 4) / 3
    assert_close(qb.evolve(noisy, psi, [0, 1]).states[1], (-1j * H).expm() * psi, 1e-10)
    with pytest.raises(ValueError, match="Hermitian"):
        qb.evolve(noisy, psi, [0, 1e8])


@pytest.mark.parametrize("norm", [0, 1e-200, 1e-9, 1e9])
@pytest.mark.usefixtures("route")
def test_a_drive_is_linear_in_the_ket(norm):
    H, psi = total((X & X) + (Z & Y), 5), random_ket([2] * 5)
    found = qb.evolve([[H, np.cos]], norm * psi, [0, 3]).states[1]
    expected = (-1j * np.sin(3) * H).expm() * psi
    assert_close(found.full() / (norm or 1), expected * bool(norm), 1e-9)


def test_feedback_is_refused_with_advice_that_works():
    args = {"m": qutip.SESolver.ExpectFeedback(Z)}
    listed = [0.3 * Z, [X, lambda t, m: m]]
    for H, given in (qutip.QobjEvo(listed, args=args), None), (listed, args):
        with pytest.raises(ValueError, match=r"feedback.*qutip.sesolve"):
            qb.evolve(H, UP, [0, 1], args=given)
    found = qutip.sesolve(listed, UP, [0, 1], args=args, e_ops=Z).expect[0][-1]
    assert_close(found, 0.27818, 1e-4)


@pytest.mark.usefixtures("route")
def test_samples_of_a_coefficient_belong_to_their_times():
    for H in [[X, np.array([1.5, 0])]], [X, np.array([1.5, 0])]:
        assert_close(qb.evolve(H, UP, [2, 0], e_ops=Z).expect[0][1], np.cos(3), 1e-9)
    times = np.array([1, 0, 3, 1, 2.0])
    [found] = qb.evolve([[X, times]], UP, times, e_ops=Z).expect
    assert_close(found, np.cos(times**2 - 1), 1e-9)
    with pytest.raises(ValueError, match="the same value for the same time"):
        qb.evolve([[X, np.array([1.0, 2, 3])]], UP, [0, 1, 0])


@pytest.mark.parametrize("method", ["braid", None, "vern7", "adams", "dop853"])
@pytest.mark.parametrize("closed", [False, True])
def test_a_short_pulse_whose_edges_are_in_tlist_is_felt(method, closed, force):
    force("taylor" if method == "braid" else "ode")

    def pulse(t):
        return 700.0 * (50 <= t <= 50.001 if closed else 50 < t < 50.001)

    options, times = {"method": method}, [0, 50, 50.001, 100]
    for H in [[X, pulse]], lambda t: pulse(t) * X:
        [found] = qb.evolve(H, UP, times, e_ops=Z, options=options).expect
        assert_close(found, [1, 1, np.cos(1.4), np.cos(1.4)], 1e-7)


@pytest.mark.parametrize(
    ("coefficient", "integral"),
    [
        (lambda t: t**9, 2**10 / 10),
        (lambda t: float(t > 0.777), 2 - 0.777),
        (lambda t: abs(t - 1.1), (1.1**2 + 0.9**2) / 2),
        (lambda t: np.cos(300 * t), np.sin(600) / 300),
        (lambda t: 0, 0),
    ],
)
@pytest.mark.usefixtures("route")
def test_coefficients_that_are_flat_rough_or_fast(coefficient, integral):
    H, psi = total((X & X) + (Z & Y), 3) / 3 + 0.2, random_ket([2] * 3)
    expected = scipy.linalg.expm(-1j * integral * H.full()) @ psi.full()
    assert_close(qb.evolve([[H, coefficient]], psi, [0, 2]).states[1], expected, 1e-8)


@pytest.mark.usefixtures("route")
def test_max_step_finds_a_pulse_between_the_times():
    def pulse(t):
        return np.exp(-(((t - 6.123) / 0.01) ** 2)) / (0.01 * np.pi**0.5)

    found = qb.evolve([[X, pulse]], UP, [0, 10], e_ops=Z, options={"max_step": 0.02})
    assert_close(found.expect[0][1], np.cos(2), 1e-8)


def test_a_large_constant_costs_a_drive_no_steps(force):
    force("taylor")
    H, V, psi = total(X & X, 5), total(Z, 5), random_ket([2] * 5)
    found, expected = (
        qb.evolve([each, [V, np.cos]], psi, [0, 1]).states[1] for each in (H + 1e12, H)
    )
    assert_close(abs(found.overlap(expected)), 1, 1e-10)


@pytest.mark.parametrize("option", ["atol", "rtol", "nsteps", "max_step"])
def test_the_method_accepts_the_options_of_a_script(option):
    options = {"method": "braid", option: 1}
    assert_close(
        qutip.sesolve(X, UP, [0, 1], e_ops=Z, options=options).expect[0][1], np.cos(2)
    )
    solver = qutip.SESolver(X, options={"method": "braid"})
    solver.options[option] = 1
    assert solver.run(UP, [0, 1]).states[1] == (-1j * X).expm() * UP


def test_the_advice_for_imaginary_time_works():
    chain, psi = qb.Chain(qb.YangModel(2), 5), random_ket([2] * 5)
    H = qb.hamiltonian(chain)
    for call in (
        lambda: qb.evolve(chain, psi, [0, -0.3j]),
        lambda: qb.propagator(qb.Chain(chain.model, 20), -0.3j),
    ):
        with pytest.raises((ValueError, MemoryError), match='dtype="braid"'):
            call()
    found = qb.propagator(H, -0.3j, dtype="braid") * psi
    assert_close(found, (-0.3 * H).expm() * psi, 1e-7)
