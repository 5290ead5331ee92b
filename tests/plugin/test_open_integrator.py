"""The method "braid" of mesolve and mcsolve, and of sesolve with loss or a drive."""

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import assert_close, integrated, random_ket, random_operator
from lindblad_cases import (
    LOWER,
    X,
    Z,
    driven,
    exact,
    generic,
    loss,
    matrix_of,
    neel,
    on,
    xxz,
)

import qutip_braid as qb
from qutip_braid._engine.operators.forms.local import Local

BRAID = {"method": "braid"}
RAW = {**BRAID, "normalize_output": False}
JUMPS = {"norm_tol": 1e-9, "norm_t_tol": 1e-10, "norm_steps": 50, "progress_bar": ""}
KEEP = {"keep_runs_results": True, **JUMPS}
TIGHT = {"method": "vern9", "rtol": 1e-12, "atol": 1e-13, "nsteps": 10**7}


@pytest.fixture(params=["dense", "series"])
def route(request, force):
    is_dense = request.param == "dense"
    steppers = ("exponential", "ode") if is_dense else ("series", "taylor", "doubled")
    taken = force(*steppers)
    yield
    assert taken & set(steppers)


HAS_MATRIX_FORM = pytest.mark.skipif(
    "matrix_form" not in qutip.MESolver.solver_options, reason="no matrix_form"
)


@pytest.fixture(
    params=[False, pytest.param(True, marks=HAS_MATRIX_FORM)],
    ids=["superoperator", "matrix_form"],
)
def options(request):
    if not request.param:
        return RAW
    return {**RAW, "matrix_form": True}


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("sizes", [[3], [2, 3], [2] * 3], ids=str)
def test_mesolve(sizes, options):
    H, jumps = generic(sizes)
    for state in random_ket(sizes), random_operator(sizes):
        result = qutip.mesolve(H + 7, state, [1, 1.1, 1.5], jumps, options=options)
        for t, found in zip([0, 0.1, 0.5], result.states, strict=True):
            assert_close(found, exact(H, jumps, state, t), 1e-11)


@pytest.mark.usefixtures("route")
def test_mesolve_with_a_drive_and_new_arguments(options):
    (H, jumps), psi = generic([2] * 3), random_ket([2] * 3)

    def operators(w):
        field = [on([2] * 3, X, 1), lambda t, w: np.cos(w * t)]
        turning = [jumps[1], [jumps[0], lambda t, w: np.exp(1j * w * t)]]
        return [qutip.QobjEvo(x, args={"w": w}) for x in ([H, field], turning)]

    solver = qutip.MESolver(*operators(1), options=options)
    for w in 1, 3:
        found = solver.run(psi, [0, 0.5], args={"w": w}).final_state
        H_t, c_t = operators(w)
        assert_close(found, driven(H_t, [c_t], psi, 0, 0.5), 1e-9)


@pytest.mark.usefixtures("route")
def test_superoperators_and_propagators():
    (H, jumps), psi = generic([2, 2]), random_ket([2, 2])
    L = qutip.liouvillian(H, jumps[1:])
    c_ops = [qutip.lindblad_dissipator(jumps[0])]
    found = qutip.mesolve(L, psi, [0, 9], c_ops, options=BRAID).final_state
    assert_close(found, exact(H, jumps, psi, 9), 1e-11)
    U = qutip.propagator(H, 0.4, jumps, options=BRAID)
    assert_close(U, scipy.linalg.expm(0.4 * matrix_of(H, jumps)), 1e-11)


def test_a_larger_mesolve_agrees_with_evolve(options):
    H, jumps, psi = xxz(7, field=0.4), loss(7, 0.3), neel(7)
    found = qutip.mesolve(H, psi, [0, 0.5], jumps, options=options).final_state
    assert_close(found, qb.evolve(H, psi, [0, 0.5], c_ops=jumps).final_state)


@pytest.mark.usefixtures("route", "blocking")
@pytest.mark.parametrize("strength", [1e-7, 0.3, 10])
def test_sesolve_with_loss_and_gain(strength):
    sizes = [2] * 4
    skew = sum(on(sizes, random_operator([2], k), k) for k in range(4)) / 2
    H, psi = xxz(4) + strength * skew + (1000 - 0.2j), random_ket(sizes)
    times = [0, 0.5, -0.2, 1]
    states = qutip.sesolve(H, psi, times, options=RAW).states
    normalised = qutip.sesolve(H, psi, times, options=BRAID).states
    for t, found, unit in zip(times, states, normalised, strict=True):
        expected = scipy.linalg.expm(-1j * t * H.full()) @ psi.full()
        assert_close(found, expected, 1e-10)
        assert_close(unit, expected / np.linalg.norm(expected), 1e-10)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("constant", [0, 1e5, -1e5])
def test_imaginary_time_never_overflows_a_normalised_ket(constant):
    H, psi = xxz(5, field=0.7) + on([2] * 5, Z, 0), random_ket([2] * 5)
    energies, vectors = np.linalg.eigh(H.full())
    betas = [0, 0.3, 100, 1]
    states = qutip.sesolve(-1j * (H + constant), psi, betas, options=BRAID).states
    for beta, found in zip(betas, states, strict=True):
        weights = np.exp(-beta * (energies - energies[0]))[:, None]
        expected = vectors @ (weights * (vectors.conj().T @ psi.full()))
        assert_close(found, expected / np.linalg.norm(expected), 1e-10)


@pytest.mark.parametrize("beta", [0.5, 500])
def test_imaginary_time_at_the_exact_point(beta):
    H, psi = qb.hamiltonian(qb.Chain(qb.BraidModel(2, 1.0, -0.5), 4)), neel(4)
    expected = (-beta * (H - H.eigenenergies()[0]).to("dense")).expm() * psi
    found = qutip.sesolve(-1j * H, psi, [0, beta], options=BRAID).final_state
    assert_close(found, expected.unit(), 1e-10)


@pytest.mark.usefixtures("route")
def test_a_ket_that_is_not_normalised_keeps_its_norm_or_is_refused():
    H, psi = xxz(3), random_ket([2] * 3)
    expected = (-2 * H).expm() * psi
    solver = qutip.SESolver(-1j * H, options=BRAID)
    assert_close(solver.run(3 * psi, [0, 2]).final_state, 3 * expected, 1e-11)
    assert_close(solver.run(psi, [0, 2]).final_state, expected.unit(), 1e-11)
    solver.options = {"normalize_output": False}
    assert_close(solver.run(psi, [0, 2]).final_state, expected, 1e-11)
    with pytest.raises(ValueError, match="too large for a float"):
        solver.run(psi, [0, 300])


def test_sesolve_with_a_drive_and_a_short_pulse():
    psi, lower = random_ket([2] * 3), on([2] * 3, LOWER, 0)
    H = qutip.QobjEvo([xxz(3), [lower, lambda t: np.exp(1j * t)]])
    found = qutip.sesolve(H, psi, [0, 1], options=RAW).final_state
    assert_close(found, integrated(lambda t: H(t).full(), 0, 1) @ psi.full(), 1e-9)
    pulse = [[X, lambda t: 500 * np.pi * (0.41 < t < 0.411)]]
    options = {**BRAID, "max_step": 0.01}
    found = qutip.sesolve(pulse, qutip.basis(2, 0), [0, 1], options=options).final_state
    assert_close(found, [[0], [-1j]], 1e-8)


def assert_same_trajectories(ours, theirs, tolerance=1e-6):
    assert sum(map(len, theirs.col_which)) >= len(theirs.col_which)
    assert ours.col_which == theirs.col_which
    assert_close(
        np.concatenate(ours.col_times), np.concatenate(theirs.col_times), tolerance
    )
    assert_close(np.array(ours.runs_expect), np.array(theirs.runs_expect), tolerance)


def trajectories(H, state, times, jumps, options, solve=qutip.mcsolve):
    e_ops = [random_operator(state.dims[0])]
    return solve(
        H, state, times, jumps, e_ops=e_ops, ntraj=3, seeds=2, options=KEEP | options
    )


H3, JUMPS3 = generic([2] * 3)
JUMPS3 = [1.5 * c for c in JUMPS3]
PSI3 = random_ket([2] * 3)
SCRIPTS = {
    "generic": (H3, PSI3, [0, 0.3, 1], JUMPS3),
    "one long step": (xxz(4), neel(4), [0, 30], loss(4, 0.1)),
    "stiff": (xxz(3), neel(3), [0, 0.2], [*loss(3, 2)[1:], loss(3, 2e3)[0]]),
    "dark": (0 * H3, PSI3, [0, 100], loss(3, 3)),
    "unitary jumps": (xxz(3), PSI3, [0, 1], loss(3, 1, X)),
    "driven": (
        [H3, [xxz(3), lambda t: t]],
        PSI3,
        [0, 1],
        [[JUMPS3[1], lambda t: 4 * t]],
    ),
    "mixed": (
        H3,
        (neel(3).proj() + qutip.fock_dm([2] * 3, [0] * 3)) / 2,
        [0, 1],
        JUMPS3,
    ),
    "superoperator": (qutip.liouvillian(H3, JUMPS3[:1]), PSI3, [0, 1], JUMPS3[1:]),
}


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("name", SCRIPTS)
def test_trajectories_jump_when_qutips_own_do(name):
    ours, theirs = (trajectories(*SCRIPTS[name], each) for each in (BRAID, TIGHT))
    assert_same_trajectories(ours, theirs)


def test_default_tolerances_find_the_jumps_of_very_unequal_rates():
    jumps = [loss(2, 1e5)[0], loss(2, 1e-3)[1]]
    psi, H = random_ket([2, 2]), Z & Z
    result = qutip.mcsolve(
        H,
        psi,
        [0, 1e5],
        jumps,
        ntraj=20,
        seeds=1,
        options={**BRAID, "progress_bar": ""},
    )
    assert_close(result.average_final_state, qutip.basis([2, 2], [1, 1]).proj(), 1e-9)


def test_improved_sampling_and_rates_that_turn_negative():
    improved = {"improved_sampling": True}
    script = SCRIPTS["generic"]
    ours, theirs = (trajectories(*script, each | improved) for each in (BRAID, TIGHT))
    assert_same_trajectories(ours, theirs)
    assert_close(ours.expect[0], theirs.expect[0], 1e-6)
    script = X, qutip.basis(2, 0), [0, 2], [(LOWER, lambda t: 4 * np.cos(t))]
    results = (trajectories(*script, x, qutip.nm_mcsolve) for x in (BRAID, TIGHT))
    assert_same_trajectories(*results)


def test_explicit_jumps_build_no_matrix_for_an_h_of_our_type(monkeypatch):
    H = qb.local_sum([2] * 16, (X & X) + (Z & Z), [(k, k + 1) for k in range(15)])
    jumps = [qb.local_sum([2] * 16, LOWER, [k], dtype="csr") for k in (0, 2)]
    monkeypatch.setattr(Local, "build", None)
    options = {**BRAID, "progress_bar": ""}
    result = qutip.mcsolve(
        H, neel(16), [0, 0.1], jumps, e_ops=H, ntraj=1, seeds=1, options=options
    )
    assert_close(result.expect[0], -15, 0.05)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_parallel_map_gives_the_serial_trajectories():
    H = qb.hamiltonian(qb.Chain(qb.SixVertexModel(0.5), 8), dtype="braid")
    jumps = [qb.local_sum([2] * 8, LOWER, [k]) for k in range(8)]
    parallel = {**BRAID, "map": "parallel", "num_cpus": 2, "improved_sampling": True}
    ours, serial = (
        trajectories(H, neel(8), [0, 1], jumps, each)
        for each in (parallel, parallel | {"map": "serial"})
    )
    assert sorted(ours.col_which) == sorted(serial.col_which)
    # Workers finish in any order.
    assert_close(*(np.sort(x.expect[0], axis=0) for x in (ours, serial)), 1e-7)
