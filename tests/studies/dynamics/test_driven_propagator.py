"""The propagator of a drive, against SciPy and products of exponentials."""

import pickle

import fermionic
import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import (
    assert_close,
    assert_same_set,
    by_route,
    integrated,
    peak_bytes,
    random_ket,
    random_operator,
    ring,
)

import qutip_braid as qb
from qutip_braid._engine.numerics.linear_algebra import fits, schedule

X, Y, Z, up = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.sigmap()
XY = (X & X) + (Y & Y)


def wave(t):
    return 0.3 + np.cos(5 * t) + 0.4 * np.sin(10 * t)


def ising(r):
    return [ring(Z & Z, r) + 0.8 * ring(Z, r), [ring(X, r), wave]]


def circular(r):
    turn = [ring(up, r), lambda t: np.exp(3j * t)]
    return [ring(Z & X, r), turn, [ring(up.dag(), r), lambda t: np.exp(-3j * t)]]


def hubbard():
    model = fermionic.hubbard(3)
    first, *others = (model.with_terms(x).ours() for x in model.terms)
    return [sum(others), [first, wave]]


def cavity():
    a = qutip.destroy(4)
    coupling = qb.local_sum([2, 4, 2], a & up, [(1, 0), (1, 2)])
    return [
        qb.local_sum([2, 4, 2], a.dag() * a, [1]),
        [coupling + coupling.dag(), wave],
    ]


DRIVES = {
    "qubit": lambda: [Z, [X, wave]],
    "ring of 2": lambda: ising(2),
    "ring of 3": lambda: circular(3),
    "ising": lambda: ising(6),
    "circular": lambda: circular(5),
    "xxz": lambda: [
        ring(XY, 6) + 3,
        [ring(Z & Z, 6), wave],
        [ring((X & Y) - (Y & X), 6), lambda t: t],
    ],
    "rotated": lambda: [ring((Y & Y) + (Z & Z), 5), [ring(X & X, 5), wave]],
    "matrices": lambda: [
        x.to("csr") if k else [x.to("dense"), wave]
        for k, x in enumerate([ring(X, 4), ring(Z & Z, 4)])
    ],
    "fermions": hubbard,
    "cavity": cavity,
    "lossy": lambda: [ring(XY, 4), [ring(Z, 4), lambda t: wave(t) - 0.2j * t]],
    "any": lambda: [
        random_operator([3, 2]),
        [random_operator([3, 2], 1), lambda t: 1j**t],
    ],
}


def literal(H, t):
    parts = [
        (x[0].full(), x[1]) if isinstance(x, list) else (x.full(), None) for x in H
    ]
    return integrated(lambda s: sum(A * (f(s) if f else 1) for A, f in parts), 0, t)


@pytest.mark.parametrize("t", [0.9, -0.4])
@pytest.mark.parametrize("name", DRIVES)
def test_it_and_its_relatives(name, t):
    H = DRIVES[name]()
    U, expected = qb.propagator(H, t), literal(H, t)
    assert_close(U, expected, 1e-10)
    assert_close(U.dag(), expected.conj().T, 1e-10)
    assert_close(U.trans(), expected.T, 1e-10)
    assert_close(U.inv() * U, np.eye(len(expected)), 1e-10)
    assert_close(2j * U**2, 2j * expected @ expected, 1e-10)
    assert_close(pickle.loads(pickle.dumps(U)), U.full(), 1e-13)
    assert U.isunitary == (name not in ("lossy", "any"))


@pytest.mark.parametrize("name", DRIVES)
def test_its_sectors(name):
    H = DRIVES[name]()
    U, expected = qb.propagator(H, 0.9), literal(H, 0.9)
    sectors = qb.sectors(U)
    for sector in sectors:
        B = sector.basis().full()
        assert_close(B @ sector.block().full(), expected @ B, 1e-10)
    values = np.concatenate([sector.eigenenergies() for sector in sectors])
    assert_same_set(values, np.linalg.eigvals(expected), 1e-9)
    assert_same_set(qb.energies(U), values, 1e-9)


def test_it_holds_no_matrix_and_acts_as_evolve_does(kernels):
    H, ket = ising(14), random_ket([2] * 14)
    assert peak_bytes(lambda: qb.propagator(H, 0.3)) < 3e6
    U = qb.propagator(H, 0.3)
    assert_close(U * ket, qb.evolve(H, ket, [0, 0.3]).final_state, 1e-10)
    assert_close(U.dag() * (U * ket), ket)


def test_a_sector_evolves_in_its_own_states():
    U = qb.propagator([ring(XY, 26), [ring(Z & Z, 26), wave]], 0.5)
    with by_route("parts"):
        [sector] = qb.sectors(U, charges=[2], momentum=1)
        assert peak_bytes(sector.eigenenergies) < 1e8
    H = [sector.block(ring(XY, 26)), [sector.block(ring(Z & Z, 26)), wave]]
    assert_close(sector.block(), literal(H, 0.5), 1e-10)


def test_a_sector_that_only_the_whole_period_keeps():
    # The field turns every spin twice round, so U keeps a charge that it does not.
    bonds = ring(XY + (Z & Z), 4)
    U = qb.propagator([bonds, [ring(X, 4), lambda t: 4 * np.pi * t]], 1)
    for sector in qb.sectors(ring(XY, 4)):
        expected = np.exp(-1j * sector.eigenenergies(op=bonds))
        assert_same_set(sector.eigenenergies(op=U), expected)


def test_symmetries_are_those_of_all_the_parts():
    def names(*parts):
        return set(qb.sectors(qb.propagator([ring(XY, 6), *parts], 1))[0].labels)

    sites = [qb.local_sum([2] * 6, Z, [k]) for k in range(6)]
    assert names(*([x, lambda t: wave(t)] for x in sites)) >= {"momentum", "charges"}
    assert "momentum" not in names([ring(Z, 6), wave], [1e-7 * sites[0], lambda t: t])
    assert "charges" not in names(
        [1e8 + ring(Z, 6), wave], [1e-7 * ring(X, 6), lambda t: t]
    )


def test_a_driven_ring_is_chaotic_unless_the_drive_repeats_itself():
    H = ising(10)
    H[1][1] = lambda t: 0.6 + wave(t)
    assert 0.5 < qb.gap_ratios(qb.propagator(H, 2 * np.pi / 5)).mean() < 0.62
    H[1][1] = lambda t: 1.5 * np.cos(5 * t)
    with pytest.warns(UserWarning, match="drive repeats itself"):
        qb.gap_ratios(qb.propagator(H, 2 * np.pi / 5))


@pytest.mark.parametrize("unit", [1e-15, 1, 1e12])
@pytest.mark.parametrize(("start", "length"), [(0, 0.5), (1 / 3, 0.25), (0.77, 0.0011)])
def test_a_square_pulse_in_any_unit(start, length, unit):
    A, B = ring(Z & Z, 3) + ring(Z, 3), ring(X, 3) / length
    pulse = [B * unit, lambda t: start <= t * unit < start + length]
    steps = (A, 1 - start - length), (A + B, length), (A, start)
    expected = np.linalg.multi_dot(
        [scipy.linalg.expm(-1j * t * H.full()) for H, t in steps]
    )
    assert_close(qb.propagator([A * unit, pulse], 1 / unit), expected, 1e-10)


@pytest.mark.parametrize(
    ("f", "area"),
    [
        (lambda t: abs(t - 0.3), 0.29),
        (lambda t: t**0.5, 2 / 3),
        (lambda t: np.exp(-(((t - 0.61) / 3e-4) ** 2)) / 3e-4, np.pi**0.5),
        (lambda t: 1 + 40 * np.cos(600 * t), 1 + np.sin(600) / 15),
        (
            qutip.coefficient(np.arange(5.0) % 2, tlist=np.linspace(0, 1, 5), order=1),
            0.5,
        ),
        (lambda t: 0, 0),
    ],
    ids=range(6),
)
def test_hard_coefficients(f, area):
    assert_close(qb.propagator([[X, f]], 1), (-1j * area * X).expm(), 1e-11)


@pytest.mark.parametrize(("pole", "power"), [(0, 0.8), (0.3, 0.5)])
def test_a_pole_whose_integral_can_be_found(pole, power):
    area = (pole ** (1 - power) + (1 - pole) ** (1 - power)) / (1 - power)
    U = qb.propagator([[X, lambda t: (abs(t - pole) or 1) ** -power]], 1)
    assert_close(U, (-1j * area * X).expm(), 3e-7)
    assert_close(U.dag(), (1j * area * X).expm(), 3e-7)


@pytest.mark.parametrize(("pole", "power"), [(0, 1), (0.3, 0.7), (0.3, 1), (1, 0.9)])
def test_a_steeper_pole_is_refused(pole, power):
    with pytest.raises(ValueError, match=f"diverges near t={pole}"):
        qb.propagator([[X, lambda t: (abs(t - pole) or 1) ** -power]], 1)


@pytest.mark.parametrize("rounded", [np.float32, lambda x: round(x, 8)])
def test_a_coefficient_with_few_digits(rounded):
    with pytest.warns(UserWarning, match="off by .e-0[678].*last digits"):
        U = qb.propagator([Z, [X, lambda t: float(rounded(wave(t)))]], 1)
    assert_close(U, literal([Z, [X, wave]], 1), 1e-6)


@pytest.mark.parametrize("size", [60, 100, 200])
def test_what_shrinks_to_nothing_and_grows_again_is_reported(size):
    with pytest.warns(UserWarning, match="all of its size"):
        qb.propagator([[X, lambda t: 1j * size * np.sin(2 * np.pi * t)]], 1).full()
    there, back = (
        qb.propagator([[X, lambda t, k=k: k * t]], 1) for k in (1j * size, -1j * size)
    )
    with pytest.warns(UserWarning, match="all of its size"):
        back * there * qutip.basis(2)


@pytest.mark.parametrize("r", [6, 12])
def test_the_sector_of_a_state_keeps_a_constraint(r):
    empty = qutip.fock_dm(2, 0)
    parts = [ring(empty & X & empty, r), ring(Z, r)]
    U, levels = qb.propagator([parts[0], [parts[1], wave]], 1), [0] * r
    expected = qb.sector_of(parts, levels).eigenenergies(op=U)
    with by_route("parts"):
        assert_close(qb.sector_of(U, levels).eigenenergies(), expected)
    with pytest.raises(TypeError, match="list its parts"):
        qb.sector_of([parts[0], [parts[1], wave]], levels)


def test_a_power_of_a_small_one_evolves_only_once(watch):
    U, ket = qb.propagator(ising(4), 1), random_ket([2] * 4)
    expected = np.linalg.matrix_power(U.full(), 1000) @ ket.full()
    steps = watch(schedule, "summed")
    assert_close(U**1000 * ket, expected, 1e-10)
    assert not steps


def test_a_large_constant_is_only_a_phase():
    H = ising(4)
    plain, shifted = (qb.propagator(x, 1).full() for x in (H, [H[0] + 1e9, H[1]]))
    assert_close(shifted / shifted[0, 0], plain / plain[0, 0], 1e-11)


def test_a_drive_that_is_nearly_hermitian_is_not_taken_to_be():
    H = circular(3)
    H[2][1] = lambda t: (1 + 1e-7) * np.exp(-3j * t)
    assert not qb.propagator(H, 1).isunitary


def test_the_coefficients_are_read_at_once():
    made = [qb.propagator([[X, lambda t: k * t]], 1) for k in range(3)]  # noqa: B023
    assert_close(
        [U.full() for U in made], [(-0.5j * k * X).expm().full() for k in range(3)]
    )


def test_qutips_forms_and_data_types():
    H, expected = ising(3), literal(ising(3), 1)
    with_args = [H[0], [H[1][0], lambda t, k: wave(k * t)]]
    for U in (
        qb.propagator(qutip.QobjEvo(H), 1),
        qb.propagator(with_args, 1, args={"k": 1}),
    ):
        assert_close(U, expected, 1e-10)
    assert isinstance(qb.propagator(H, 1, dtype="dense").data, qutip.data.Dense)
    assert_close(qb.propagator(H, 0), np.eye(8))
    assert_close(qb.propagator([Z, [X, 2]], -1j), (-Z - 2 * X).expm())
    kick = qb.propagator(ring(Y, 3), 0.2)
    assert_close(kick * qb.propagator(H, 1), kick.full() @ expected, 1e-10)


def test_a_restricted_space():
    a, b = qutip.enr_destroy([3, 3], 2)
    H = [a.dag() * a, [a.dag() * b + b.dag() * a, wave]]
    U = qb.propagator(H, 1)
    assert_close(U * qutip.enr_fock([3, 3], 2, [0, 1]), literal(H, 1)[:, 1:2], 1e-10)


@pytest.mark.parametrize("scale", [1e-300, 1e-170, 1e160, 1e300])
def test_a_ket_of_any_size(scale):
    H, ket = ising(9), random_ket([2] * 9)
    scaled = qutip.Qobj(scale * ket.full(), dims=ket.dims)
    expected = qutip.sesolve(H, ket, [0, 0.3], options={"atol": 1e-13, "rtol": 1e-12})
    found = (qb.propagator(H, 0.3) * scaled).full() / scale
    assert_close(found, expected.final_state, 1e-9)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("unit", [1, 1e-9, -3])
@pytest.mark.parametrize("is_even", [True, False])
def test_a_pulse_in_one_sample(order, unit, is_even):
    times = np.linspace(0, 1, 20_001) ** (1 if is_even else 1.1)
    width = (times[7778] - times[7777 - order]) / (1 + order)
    values = np.eye(1, len(times), 7777)[0] * np.pi / 4 / width / unit
    if unit < 0:
        # A step holds the value at its earlier end.
        times, values = times[::-1], np.roll(values[::-1], order - 1)
    pulse = qutip.coefficient(values, tlist=unit * times, order=order)
    H, expected = [[X, pulse + pulse.conj()]], -1j * X.full()
    assert_close(qb.propagator(H, unit), expected, 1e-9)
    found = qb.evolve(H, qutip.basis(2), [0, unit]).final_state
    assert_close(found, expected[:, :1], 1e-7)


@pytest.mark.parametrize("r", [1, 3, 6])
def test_many_steps_of_a_rounded_coefficient(r):
    (fixed, [push, _]), levels = (
        ising(r) if r > 1 else [Z, [X, 0]],
        np.arange(201) / 100,
    )
    edges = np.r_[0, ((levels[:-1] + 0.005) / 2) ** 0.5, 1]
    expected = np.eye(2**r)
    for level, length in zip(levels, np.diff(edges), strict=True):
        H = fixed.full() + level * push.full()
        expected = scipy.linalg.expm(-1j * length * H) @ expected
    calls = []
    U = qb.propagator(
        [fixed, [push, lambda t: calls.append(t) or round(2 * t * t, 2)]], 1
    )
    assert_close(U, expected, 1e-11)
    # Halving an interval down to each jump would take ten times as many.
    assert len(calls) < 400 * len(levels)


def test_a_long_staircase():
    times = np.linspace(0, 5, 3001)
    values, vectors = np.linalg.eigh(
        Z.full() + np.cos(times)[:-1, None, None] * X.full()
    )
    expected = np.eye(2)[0]
    for energies, states in zip(values, vectors, strict=True):
        expected = states @ (
            np.exp(-1j * times[1] * energies) * (expected @ states.conj())
        )
    H = [Z, [X, qutip.coefficient(np.cos(times), tlist=times, order=0)]]
    assert_close(qb.propagator(H, 5).full()[:, 0], expected, 1e-11)
    found = qb.evolve(H, qutip.basis(2), [0, 5]).final_state
    assert_close(found.full()[:, 0], expected, 3e-9)


def test_the_kinks_of_many_samples_are_not_taken_for_noise():
    # They are closer together than the window in which noise is measured.
    times = np.linspace(0, 1, 2**15 + 1)
    values = np.cos(5 * times)
    U = qb.propagator([[100 * Z, qutip.coefficient(values, tlist=times, order=1)]], 1)
    area = (values[1:] + values[:-1]).mean() / 2
    assert_close(U, (-100j * area * Z).expm(), 1e-10)


def test_one_ket_does_not_pay_for_a_matrix(watch):
    U, ket = qb.propagator(ising(8), 0.2), random_ket([2] * 8)
    steps = watch(schedule, "summed")
    first, few = U * ket, len(steps)
    for _ in range(20):
        last = U * ket
    assert_close(last, first, 1e-12)
    # The matrix takes two runs of 128 kets.
    assert len(steps) == (15 + 2) * few


def test_a_thousand_periods_are_not_taken_for_noise():
    H = [Z, [X, lambda t: np.cos(2 * np.pi * t)]]
    expected = np.linalg.matrix_power(literal(H, 1), 1000)
    assert_close(qb.propagator(H, 1000), expected, 1e-8)


def test_a_coefficient_that_is_no_function_of_time_is_refused_at_once():
    rng, calls = np.random.default_rng(0), []
    with pytest.raises(ValueError, match="draw its values first"):
        qb.propagator([Z, [X, lambda t: calls.append(t) or rng.normal()]], 1)
    assert len(calls) < 2000


@pytest.mark.parametrize("drives", [True, False])
@pytest.mark.parametrize("r", [8, 30])
def test_few_particles_under_a_product_of_propagators(r, drives):
    hop, count = ring(XY + 0.3 * ((X & Y) - (Y & X)), r), ring(qutip.num(2), r)
    hop = hop + qb.local_sum([2] * r, Z, [1])
    kick = qb.local_sum([2] * r, Z, range(r), weights=np.cos(np.arange(r))) + 2
    H = [hop, [ring(Z & Z, r), wave]] if drives else [hop]
    U = 1j * qb.propagator(H, 0.2) ** 2 * qb.propagator(kick, 0.7)
    with by_route("parts"):
        [sector] = qb.sectors(U, conserved={"n": (count, 1)})
        found = sector.block().full()
    blocks = [sector.block(hop), [sector.block(ring(Z & Z, r)), wave]][: len(H)]
    step = literal(blocks, 0.2)
    assert_close(
        found, 1j * step @ step @ (-0.7j * sector.block(kick)).expm().full(), 1e-9
    )


def test_a_charge_that_one_part_nearly_keeps_is_refused():
    U = qb.propagator([ring(XY, 6), [ring(Z + 1e-7 * X, 6), wave]], 1)
    with pytest.raises(ValueError, match="conserve"):
        qb.sectors(U, conserved={"n": (ring(qutip.num(2), 6), 2)})


@pytest.mark.parametrize("strength", [0, 1])
def test_a_very_short_period_loses_no_ratios(strength):
    H = ring(Z & Z, 8) + 0.8 * ring(Z, 8) + 0.7 * ring(X, 8)

    def ratios(T):
        push = [ring(X, 8), lambda t: strength * np.cos(2 * np.pi * t / T)]
        return np.sort(qb.gap_ratios(qb.propagator([H, push][: 1 + strength], T)))

    assert_close(ratios(1e-9), ratios(1e-6), 1e-3)


def test_a_product_that_changes_the_norm_is_reported(spoil):
    spoil(schedule, "summed", lambda rows: rows * (1 + 1e-6))
    with pytest.warns(UserWarning, match="changes the norm"):
        qb.propagator(ising(9), 0.1) * random_ket([2] * 9)


@pytest.mark.parametrize(
    ("H", "t", "error", "message"),
    [
        ([Z, [X, wave]], 1j, ValueError, "t must be real"),
        ([Z, [X, np.ones(5)]], 1, TypeError, "needs the times"),
        (lambda t: Z * t, 1, TypeError, "hides its parts"),
        ([Z, [X, lambda t: np.nan if t > 0.5 else 1]], 1, ValueError, "not at t=0.5"),
        ([Z, [X, lambda t: 1e12 * t]], 1, MemoryError, "units of 1/H"),
        ([Z, [X, wave]], 1e9, MemoryError, "units of 1/H"),
        ([Z, [X, lambda t: hash(t) % 101 / 101]], 1, ValueError, "too rough"),
    ],
    ids=range(7),
)
def test_bad_input(H, t, error, message, monkeypatch):
    monkeypatch.setattr(fits, "_MOST_FITS", 500)
    with pytest.raises(error, match=message):
        qb.propagator(H, t)
