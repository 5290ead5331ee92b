"""Evolution off the exact point: constant Hamiltonians, and driven ones."""

import numpy as np
import oracle
import pytest
import qutip
import scipy.integrate
import scipy.linalg
from helpers import (
    BOUNDARIES,
    assert_close,
    integrated,
    normal,
    peak_bytes,
    random_density,
    random_ket,
    random_operator,
    real_model,
)

import qutip_braid as qb
from qutip_braid._engine.operators.terms.windows import WindowedSum

X, Z = qutip.sigmax(), qutip.sigmaz()
ISING = qb.BraidModel(2, 1.0, -1.0)


def hermitian(sizes, seed=0):
    return random_operator(sizes, seed) + random_operator(sizes, seed).dag()


def in_a_field(length, field=0.9 * Z + 0.8 * X):
    chain = qb.Chain(ISING, length)
    return qb.hamiltonian(chain) + qb.site_sum(chain, field, dtype="braid")


def assert_evolves(H, matrix, state, times, unit=1):
    states = qb.evolve(H, state, np.array(times) / unit).states
    for t, found in zip(times, states, strict=True):
        U = scipy.linalg.expm(-1j * (t - times[0]) * matrix)
        expected = U @ state.full()
        assert found.dims == state.dims
        assert_close(found, expected if state.isket else expected @ U.conj().T, 1e-11)


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize(
    ("N", "length"), [(2, 2), (2, 3), (2, 6), (3, 2), (3, 3), (4, 3)]
)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_constant_hamiltonians_in_every_form(N, length, boundary):
    chain, sizes = qb.Chain(real_model(N), length, boundary), [N] * length
    bond = hermitian([N, N]) / N
    V = qb.site_sum(chain, bond, dtype="braid") - 3
    matrix = oracle.hamiltonian(chain)
    matrix += oracle.site_sum(bond.full(), N, length, boundary)
    matrix -= 3 * np.eye(len(matrix))
    H, times = qb.hamiltonian(chain) + V, [0.5, 0.6, 0.6, 0.8, -0.2]
    for form in H, H.to("csr"), [chain, V], qutip.QobjEvo(H):
        assert_evolves(form, matrix, random_ket(sizes), times)
    assert_evolves(H, matrix, random_density(sizes), times[:3])
    assert_evolves(H.to("dense"), matrix, random_operator(sizes).trans(), times[3:])


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("sizes", [[1], [5], [2, 3, 7], [2] * 5])
def test_a_hamiltonian_that_is_no_local_sum(sizes):
    H = hermitian(sizes)
    assert_evolves(H, H.full(), random_ket(sizes) if sizes != [1] else H, [0, 0.3, 0.1])


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("unit", [1e-24, 1e-9, 1e12, 1e100])
def test_any_scale_of_energy(unit):
    H, psi = in_a_field(4), random_ket([2] * 4)
    for scaled in unit * H, unit * H.to("dense"):
        assert_evolves(scaled, H.full(), psi, [0, 0.4, 1.3], unit)


@pytest.mark.usefixtures("blocking")
def test_constants_and_zero():
    H, psi = in_a_field(4), random_ket([2] * 4)
    for constant in (
        0 * H,
        0 * H + 2,
        qb.site_sum(qb.Chain(ISING, 4), X**0, dtype="braid"),
    ):
        assert_evolves(constant, constant.full(), psi, [0, 5])
    found, expected = (
        qb.evolve(each, psi, [0, 1]).states[1] for each in (H + 2**40, H)
    )
    assert_close(found, np.exp(-1j * 2**40) * expected, 1e-3)
    assert_close(abs(found.overlap(expected)), 1)


@pytest.mark.usefixtures("kernels")
def test_the_ising_quench_follows_free_fermions():
    length, h, times = 16, 0.6, np.linspace(0, 2, 9)
    field = qb.site_sum(qb.Chain(ISING, length), Z, dtype="braid")
    up = qutip.basis([2] * length, [0] * length)
    [found] = qb.evolve(in_a_field(length, h * Z), up, times, e_ops=field).expect
    k = np.pi * np.arange(1, 2 * length, 2) / length
    energy = np.abs(h + np.exp(1j * k))
    flipped = (np.sin(k) / energy * np.sin(2 * energy * times[:, None])) ** 2
    assert_close(found, (1 - 2 * flipped).sum(axis=1), 1e-11)


def test_a_long_time_keeps_the_norm_and_the_energy_and_can_be_undone():
    H, psi = in_a_field(12), random_ket([2] * 12)
    _, far, back = qb.evolve(H, psi, [0, 100, 0]).states
    assert_close(far.norm(), 1, 1e-11)
    assert_close(qutip.expect(H, far), qutip.expect(H, psi), 1e-10)
    assert (back - psi).norm() < 1e-10


def test_close_times_share_their_products(watch):
    calls = watch(WindowedSum, "__call__")
    qb.evolve(in_a_field(13), random_ket([2] * 13), np.linspace(0, 1, 101))
    assert 0 < len(calls) < 300


@pytest.mark.usefixtures("kernels")
def test_memory_is_flat_in_the_number_of_times(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    H, psi = in_a_field(19), random_ket([2] * 19)

    def run(count):
        options = {"store_final_state": True}
        qb.evolve(H, psi, np.arange(count) / 1000, e_ops=H, options=options)

    run(2)
    assert peak_bytes(lambda: run(12)) < 4.9 * 16 * 2**19


@pytest.mark.parametrize(
    "H", [in_a_field(13), [in_a_field(13), [in_a_field(13, X), np.cos]]]
)
def test_the_bar_moves_within_one_step(H, monkeypatch, watch):
    calls, marks = watch(WindowedSum, "__call__"), []
    bar = qutip.ui.progressbar.TextProgressBar
    monkeypatch.setattr(bar, "update", lambda self: marks.append(len(calls)))
    qb.evolve(H, random_ket([2] * 13), [0, 1], options={"progress_bar": "text"})
    assert len(set(marks)) > 10


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize(("N", "length"), [(2, 3), (3, 2)])
def test_driven_hamiltonians_in_every_form(N, length):
    chain, sizes = qb.Chain(real_model(N), length), [N] * length
    H = qb.hamiltonian(chain)
    V = qb.site_sum(chain, qutip.destroy(N), weights=normal(0, length), dtype="braid")
    A, B, times = oracle.hamiltonian(chain), V.full(), [0.2, 0.5, 0.5, 0.3]

    def up(t, w):
        return np.exp(1j * w * t)

    def down(t, w):
        return np.exp(-1j * w * t)

    propagators = [
        integrated(lambda t: A + up(t, 2) * B + down(t, 2) * B.conj().T, 0.2, end)
        for end in times
    ]
    listed = [H, [V, up], [V.dag().to("csr"), down]]
    psi, rho = random_ket(sizes), random_density(sizes)
    for form, state in (
        ([chain, *listed[1:]], psi),
        (qutip.QobjEvo(listed, args={"w": 0}), rho),
        (lambda t, w: H + up(t, w) * V + down(t, w) * V.dag(), psi),
    ):
        states = qb.evolve(form, state, times, args={"w": 2}).states
        for U, found in zip(propagators, states, strict=True):
            expected = U @ state.full()
            assert_close(
                found, expected if state.isket else expected @ U.conj().T, 1e-9
            )


@pytest.mark.parametrize("unit", [1e-24, 1, 1e15])
def test_a_long_drive_keeps_its_accuracy_at_any_scale(unit):
    H, psi = in_a_field(6), random_ket([2] * 6)
    drive = [unit * H, [unit * H, lambda t: np.cos(unit * t)]]
    expected = (-1j * (50 + np.sin(50)) * H).expm() * psi
    assert (qb.evolve(drive, psi, [0, 50 / unit]).states[1] - expected).norm() < 1e-8


def test_options_and_sampled_coefficients_reach_the_integrator():
    H, psi, times = in_a_field(4), random_ket([2] * 4), np.linspace(0, 2, 9)
    expected = (-2j * H).expm() * psi
    assert_close(qb.evolve([[H, times]], psi, times).states[-1], expected, 1e-9)
    loose = {"method": "adams", "rtol": 1e-4, "atol": 1e-4}
    found = qb.evolve([[H, times]], psi, times, options=loose).states[-1]
    assert 1e-6 < (found - expected).norm() < 0.1


@pytest.mark.parametrize("unit", [1e-20, 1])
def test_a_non_hermitian_hamiltonian_points_to_sesolve(unit):
    H, psi = unit * in_a_field(4), random_ket([2] * 4)
    loss = unit * 1e-6j * in_a_field(4, Z)
    for bad in (
        H + loss,
        (H + loss).to("dense"),
        [H, [loss, np.sin]],
        lambda t: H + t * loss,
    ):
        with pytest.raises(ValueError, match=r"Hermitian.*sesolve"):
            qb.evolve(bad, psi, [0, 1])


@pytest.mark.parametrize(
    ("H", "keywords", "message"),
    [
        (random_ket([2] * 4), {}, "square operator"),
        (qutip.liouvillian(X), {}, "square operator"),
        (np.eye(16), {}, "chain must be"),
        ([], {}, "chain must be"),
        (np.cos, {}, "chain must be"),
        ([np.cos, in_a_field(4)], {}, "coefficient after its operator"),
        (in_a_field(3), {}, "state must have dims"),
        (in_a_field(4).to("dense") * np.nan, {}, "must be finite"),
        ([[in_a_field(4), lambda t: np.nan]], {}, "must be finite"),
        (in_a_field(4), {"args": 3}, "args"),
        (in_a_field(4), {"tlist": [0, np.inf]}, "tlist"),
        (in_a_field(4), {"tlist": [-1e308, 1e308]}, "tlist"),
        ([[in_a_field(4), np.cos]], {"options": {"method": "euler"}}, "method"),
    ],
)
def test_bad_input_is_named(H, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qb.evolve(H, random_ket([2] * 4), **{"tlist": [0, 1], **keywords})


def test_a_job_too_large_is_refused_before_it_allocates():
    H, up = in_a_field(24), qutip.basis([2] * 24, [0] * 24, dtype="csr")
    qb.settings.memory_limit = 2**30

    def attempt():
        for each in H, [[H, np.cos]]:
            with pytest.raises(MemoryError, match="memory_limit"):
                qb.evolve(each, up, [0, 1], e_ops=H)

    assert peak_bytes(attempt) < 2**24
    with pytest.raises(MemoryError, match="products with H"):
        qb.evolve(in_a_field(14), random_ket([2] * 14), [0, 1e12])


@pytest.mark.parametrize(
    ("entry", "error", "message"),
    [
        ([np.eye(4), np.cos], TypeError, "must be a Chain or a Qobj"),
        ([qutip.qeye(4), np.cos], ValueError, "mixes the dims"),
        (qutip.qeye([2] * 3), ValueError, "mixes the dims"),
        ([X & X], TypeError, "one operator and one coefficient"),
        ([X & X, np.cos, np.sin], TypeError, "one operator and one coefficient"),
        ([X & X, X & X], TypeError, "one operator and one coefficient"),
        ([], TypeError, "one operator and one coefficient"),
        ([lambda t: X & X, np.cos], TypeError, "must be a Chain or a Qobj"),
        (qutip.QobjEvo([X & X, lambda t: t]), TypeError, r"QobjEvo with \+"),
    ],
)
def test_a_bad_entry_of_a_list_is_named(entry, error, message):
    with pytest.raises(error, match=message):
        qb.evolve([qb.Chain(real_model(2), 2), entry], random_ket([2, 2]), [0, 1])
