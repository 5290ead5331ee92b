"""Each structure is used where it is there, and costs no digit where it nearly is."""

import itertools
from functools import partial

import numpy as np
import pytest
import qutip
import scipy.sparse.linalg
import scipy.special
from cuts import (
    as_ket,
    check_cut,
    entropy_of,
    gaussian,
    matrix_product,
    svd_values,
    total_level,
    with_values,
)
from helpers import assert_close, peak_bytes, thorough

import qutip_braid as qb
from qutip_braid._engine.numerics.linear_algebra import dense
from qutip_braid._studies.entanglement.numerics import low_rank, solve

X, Y, Z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()


def charged(t):
    return t * (total_level(t.shape) == sum(size - 1 for size in t.shape) // 2)


def even(t):
    return t * (total_level(t.shape) % 2 == 0)


def real(t):
    return t.real * np.exp(0.7j)


def flipped(t, sign=1):
    return t + sign * np.flip(t)


def swapped(t, sign=1):
    return t + sign * t.T


def mirrored(t, sign=1):
    half = t.ndim // 2
    return t + sign * t.transpose([(half - 1 - k) % t.ndim for k in range(t.ndim)])


def mirrored_and_flipped(t):
    return t + np.flip(mirrored(t) - t)


def low(t):
    return matrix_product(t.shape, 5, 0.01)


STRUCTURES = {
    "none": lambda t: t,
    "charge": charged,
    "parity": even,
    "real": real,
    "flip": flipped,
    "odd flip": lambda t: flipped(t, -1),
    "mirror": mirrored,
    "odd mirror": lambda t: mirrored(t, -1),
    "mirror times flip": lambda t: charged(mirrored_and_flipped(t)),
    "symmetric": lambda t: real(swapped(t)),
    "antisymmetric": lambda t: real(swapped(t, -1)),
    "swapped charges": lambda t: charged(swapped(t)),
    "low rank": low,
    "all": lambda t: real(charged(swapped(mirrored(flipped(t))))),
    "all odd": lambda t: real(charged(swapped(mirrored(flipped(t, -1), -1), -1))),
}


@pytest.mark.parametrize("sizes", [[2] * 12, [2] * 11, [3] * 7, thorough([4] * 6)])
@pytest.mark.parametrize("name", STRUCTURES)
def test_structured_kets_on_any_cut(shrunk, name, sizes):
    psi, length = as_ket(STRUCTURES[name](gaussian(sizes))), len(sizes)
    half = length // 2
    for sites in range(half), range(0, length, 2), range(1, half), [0, length - 1]:
        check_cut(psi, sites, (1, 2))


@pytest.mark.parametrize("name", ["charge", "parity", "real", "flip", "low rank"])
def test_unequal_sites(shrunk, name):
    psi = as_ket(STRUCTURES[name](gaussian([3, 2, 1, 5, 2, 4, 1, 3, 2, 3])))
    for sites in range(5), [1, 3, 4, 9], range(4, 10), [2], [2, 4, 6], [9]:
        check_cut(psi, sites)


@pytest.mark.parametrize(
    "size", [1e-13, 1e-9, 2e-8, 1e-6, thorough(1e-11), thorough(1e-3)]
)
@pytest.mark.parametrize("name", list(STRUCTURES)[1:])
def test_kets_that_nearly_have_a_structure(shrunk, name, size):
    exact = STRUCTURES[name](gaussian([2] * 12))
    exact /= np.linalg.norm(exact)
    noise, one = gaussian([2] * 12, seed=5), np.zeros(2**12, complex)
    one[0b001000000110] = 1j
    for change in noise / np.linalg.norm(noise), one.reshape(exact.shape):
        check_cut(as_ket(exact + size * change), range(6))


@pytest.mark.parametrize("size", [1e-9, 1e-7])
def test_degenerate_values_feel_a_broken_charge_at_first_order(shrunk, size):
    matrix = np.eye(64, dtype=complex) / 8
    matrix[0, 1] = size

    psi = as_ket(matrix.reshape([2] * 12))
    check_cut(psi, range(6))
    p = svd_values(psi, range(6)) ** 2
    for alpha in 3, 1e3, 1e9:
        expected = scipy.special.logsumexp(alpha * np.log(p)) / (1 - alpha)
        assert_close(qb.entanglement_entropy(psi, range(6), alpha=alpha), expected)


@pytest.mark.parametrize(
    ("name", "largest", "count", "is_real"),
    [
        ("none", 256, 1, False),
        ("charge", 70, 6, False),
        ("parity", 128, 2, False),
        ("real", 256, 1, True),
        ("flip", 128, 2, False),
        ("odd flip", 128, 2, False),
        ("mirror", 136, 2, False),
        ("swapped charges", 70, 4, False),
        ("all", 70, 4, True),
    ],
)
@pytest.mark.parametrize("noise", [0, 1e-12])
def test_structure_is_found_under_noise(solved, name, largest, count, is_real, noise):
    tensor = STRUCTURES[name](gaussian([2] * 16)) + noise * gaussian([2] * 16, 1)
    psi = as_ket(tensor)
    entropy = qb.entanglement_entropy(psi, range(8))
    assert_close(entropy, entropy_of(svd_values(psi, range(8))))
    assert (max(solved)[0], len(solved), max(solved)[2]) == (largest, count, is_real)


@pytest.mark.parametrize(("count", "largest"), [(20, 128), (20000, 256)])
def test_uneven_noise_is_judged_by_its_sum(solved, count, largest):
    tensor = even(gaussian([2] * 16))
    tensor /= np.linalg.norm(tensor)
    tensor.flat[np.flatnonzero(tensor == 0)[:count]] = 3e-16
    qb.schmidt_values(as_ket(tensor), range(8))
    assert max(solved)[0] == largest


def test_the_moves_combine(shrunk, solved):
    qb.entanglement_entropy(as_ket(STRUCTURES["all"](gaussian([2] * 12))), range(6))
    # 20 words split as 7 + 7 + 3 + 3; a pair of 15 as 9 + 6; a pair of 6 as 3 + 3.
    assert sorted(rows for rows, *_ in solved if rows > 3) == [6, 7, 7, 9]


@pytest.mark.parametrize("rank", [1, 12, 40, 100, 200])
@pytest.mark.parametrize("kind", [complex, float])
def test_values_that_fall_to_rounding(rank, kind):
    matrix = with_values(np.logspace(0, -15, rank), 256, 256)
    check_cut(
        as_ket((matrix if kind is complex else matrix.real).reshape([2] * 16)), range(8)
    )


def test_a_low_rank_spares_the_large_solvers(monkeypatch):
    sides = []

    def watched(solver, matrix, **options):
        sides.append(min(matrix.shape))
        return solver(matrix, **options)

    for name in "eigenvalues", "singular_values":
        monkeypatch.setattr(solve, name, partial(watched, getattr(solve, name)))
    for rank, most in (10, 30), (160, 128):
        psi = as_ket(with_values(np.logspace(0, -12, rank), 256, 256).reshape([4] * 8))
        qb.entanglement_entropy(psi, range(4))
        assert sides.pop() < most
    qb.schmidt_values(as_ket(matrix_product([2] * 16, 10, 0.1)), range(8))
    assert sides.pop() < 30


def test_a_wrong_guess_of_the_rank_costs_no_digit(monkeypatch):
    basis = np.linalg.qr(gaussian([256, 10]))[0]
    monkeypatch.setattr(low_rank, "_column_space", lambda *args: basis)
    monkeypatch.setattr(low_rank, "is_below_half", lambda *args: True)
    for rank in 8, 190, 256:
        values = np.r_[np.ones(8), np.full(rank - 8, 1e-8 if rank > 200 else 1e-3)]
        monkeypatch.setattr(solve, "_DECAY", 1)
        check_cut(as_ket(with_values(values, 256, 256).reshape([2] * 16)), range(8))


def test_sparse_kets():
    for psi in qutip.ghz_state(16), qutip.w_state(16), qutip.basis([2] * 16, [1] * 16):
        check_cut(psi.to("csr"), range(8), (0, 0.5, 1, 2))
    pairs = as_ket(np.eye(256).reshape([2] * 16))
    assert_close(qb.entanglement_entropy(pairs, range(8), base=2), 8)
    assert_close(qb.entanglement_entropy(pairs, [0, 1, 2, 3, 8, 9, 10, 11]), 0)


def xxz(length, boundary="periodic"):
    chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), length, boundary)
    return qb.site_sum(chain, (X & X) + (Y & Y) + 0.5 * (Z & Z))


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_what_the_solvers_return(shrunk, solved, boundary):
    H, neel = xxz(12, boundary), qutip.basis([2] * 12, [0, 1] * 6)
    matrix = H.to("csr").data.as_scipy()
    start = gaussian([2**12])
    lowest = scipy.sparse.linalg.eigsh(matrix, 1, which="SA", v0=start, tol=1e-10)[1]
    for psi in (
        qb.evolve(H, neel, [0, 2]).states[-1],
        qutip.sesolve(H.to("csr"), neel, [0, 1]).states[-1],
        H.groundstate()[1],
        as_ket(lowest.reshape([2] * 12)),
    ):
        solved.clear()
        qb.entanglement_entropy(psi, range(6))
        assert max(solved)[0] <= 20
        check_cut(psi, range(6))


def test_a_lapack_whose_hermitian_solver_crashes(monkeypatch, shrunk):
    monkeypatch.setattr(dense, "eigh_unsafe", True)
    monkeypatch.delattr(scipy.linalg.lapack, "zhetrd")
    check_cut(as_ket(even(gaussian([2] * 12))), range(6))


@pytest.mark.parametrize("length", [18, thorough(19), thorough(20)])
@pytest.mark.parametrize(
    "name", ["none", "parity", "real", "mirror", "low rank", "all"]
)
def test_memory_is_that_of_the_plain_solver(name, length):
    psi, half = as_ket(STRUCTURES[name](gaussian([2] * length))), range(length // 2)
    plain = 16 * 4 ** len(half), 16 * 2**length
    measures = qb.entanglement_entropy, qb.schmidt_values
    for measure, size in zip(measures, plain, strict=True):
        peak = peak_bytes(lambda measure=measure: measure(psi, half))
        assert peak < size + 1400 * 2 ** len(half)


def test_a_cut_too_large_is_refused_before_allocating():
    psi = as_ket(gaussian([2] * 20))
    sparse = qutip.basis([2] * 19, [0] * 19, dtype="csr")
    qb.settings.memory_limit = 2**23
    halves = range(10), range(0, 20, 2)

    def refuse():
        for measure, sites in itertools.product(
            (qb.entanglement_entropy, qb.schmidt_values, qb.negativity, qb.concurrence),
            halves,
        ):
            with pytest.raises(MemoryError, match=r"10 of 20 sites.*Use fewer sites"):
                measure(psi, sites)
        with pytest.raises(MemoryError, match="10 of 20 sites"):
            qb.mutual_information(psi, range(10), range(10, 20))

        with pytest.raises(MemoryError, match="Use fewer sites"):
            qb.entanglement_entropy(sparse, range(10))

    assert peak_bytes(refuse) < 2**18
    for sites in [3, 11], range(7), range(9):
        assert peak_bytes(lambda s=sites: qb.entanglement_entropy(psi, s)) < 2**23
