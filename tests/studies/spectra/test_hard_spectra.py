"""Levels and states beside penalties, constants, doublets and tall complex spectra."""

import warnings

import numpy as np
import pytest
import qutip
from helpers import assert_close, by_route, normal, random_unitary, thorough
from planted import X, Y, Z, hidden, invariant, total

import qutip_braid as qb
from qutip_braid._engine.base import routes
from qutip_braid._engine.numerics.linear_algebra import arnoldi
from qutip_braid._engine.operators.qutip_data import progress
from qutip_braid._engine.solvers.eigenvalues import problem as eigen

n, XXZ = qutip.num(2), (X & X) + (Y & Y) + 0.5 * (Z & Z)
HEISENBERG = (X & X) + (Y & Y) + (Z & Z)


def disordered(length):
    fields = np.cos(np.arange(length) ** 2)
    return total(XXZ, length, "open") + total(Z, length, weights=fields)


@pytest.fixture(params=["by cost", "iterative"])
def solver(request):
    if request.param == "iterative":
        request.getfixturevalue("iterative")


@pytest.mark.parametrize(("length", "field"), [(12, 0.05), (7, 0.005), (3, 1e-6)])
@pytest.mark.parametrize("rotated", [False, True])
def test_each_state_of_a_doublet_has_a_parity(length, field, rotated):
    bond, flip = (hidden(op, 1) if rotated else op for op in (Z & Z, X))
    H = total(-bond, length, "open", np.linspace(1, 2, length - 1))
    H -= field * total(flip, length)
    for ket in H.eigenstates(eigvals=2)[1]:
        entropy = qb.entanglement_entropy(ket, range(length // 2))
        assert abs(entropy - np.log(2)) < 0.01
        assert_close(abs(qutip.expect(qutip.tensor([flip] * length), ket)), 1, 1e-10)


def test_a_doublet_of_many_levels_has_a_parity():
    x, z = qutip.jmat(2, "x"), qutip.jmat(2, "z")
    H = total(-z & z, 2, "open") - 1e-3 * total(x, 2)
    for ket in H.eigenstates(eigvals=2)[1]:
        assert abs(qb.entanglement_entropy(ket, 0) - np.log(2)) < 1e-3


def test_a_doublet_keeps_its_parity_where_its_block_would_not_fit():
    H = total(-Z & Z, 12, "open", np.linspace(1, 2, 11)) - 0.05 * total(X, 12)
    expected = qb.energies(H, eigvals=2)
    with by_route("through the whole space"):
        values, kets = H.eigenstates(eigvals=2)
    assert_close(values, expected)
    for value, ket in zip(values, kets, strict=True):
        assert_close(H * ket, value * ket, 1e-11)
        assert_close(abs(qutip.expect(qutip.tensor([X] * 12), ket)), 1)


def test_the_leftmost_level_of_a_tall_spectrum():
    H = 1j * (disordered(9) + 0.3 * total(X, 9))
    H += total(n, 9, weights=[0.5] + [0] * 8)
    assert abs(qb.energies(H, eigvals=1)[0].real - 0.020832) < 1e-6


@pytest.mark.parametrize(
    "loss", [0.5, thorough(5), pytest.param(50, marks=pytest.mark.slow)]
)
def test_the_iterative_solver_finds_it_too(loss, iterative):
    H = 1j * (disordered(7) + 0.3 * total(X, 7)) + 1e6
    H += total(n, 7, weights=[loss] + [0] * 6)
    expected = np.sort(np.linalg.eigvals(H.full() - 1e6 * np.eye(128)))[:2]
    assert_close(qb.energies(H, eigvals=2) - 1e6, expected, 1e-9)
    assert "dense" not in iterative


@pytest.mark.parametrize("loss", [50, 500])
@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.usefixtures("iterative")
def test_the_tall_edge_beside_a_strong_loss_does_not_mislead(loss, count, monkeypatch):
    monkeypatch.setattr(eigen, "_MOST_PRODUCTS", 3e4)
    H = 1j * (disordered(7) + 0.7 * total(X, 7))
    H += total(n, 7, weights=[loss] + [0] * 6)
    expected = np.sort(np.linalg.eigvals(H.full()))[:count]
    assert_close(qb.energies(H, eigvals=count), expected, 1e-9)


def test_a_conjugate_pair_is_no_tall_edge(iterative, watch):
    H = total(-Z & Z, 7, "open", np.linspace(1, 2, 6)) - 0.1 * total(X, 7)
    H += 1e-3j * total(Z, 7)
    values = np.linalg.eigvals(H.full())
    expected = values[np.argsort(values.real + 1e-6 * values.imag)][:1]
    assert expected.imag < -1e-3
    windings = watch(arnoldi.Leftmost, "_wound")
    assert_close(qb.energies(H, eigvals=1), expected, 1e-9)
    assert "dense" not in iterative
    assert not windings


@pytest.mark.parametrize("length", [10, thorough(14)])
@pytest.mark.usefixtures("solver")
def test_the_nearest_levels_in_a_large_field(length):
    count = length // 2 - 1
    H = disordered(length) + 5e5 * total(Z, length)
    [sector], [bare] = (
        qb.sectors(op, charges=[count]) for op in (H, disordered(length))
    )
    every = np.linalg.eigvalsh(bare.block().full().real)
    expected = np.sort(every[np.argsort(np.abs(every - 0.1))[:3]])
    assert_close(sector.eigenenergies(eigvals=3, near=1e6 + 0.1) - 1e6, expected, 3e-9)
    assert_close(sector.eigenenergies(eigvals=3) - 1e6, every[:3], 3e-9)
    if length == 14:
        assert_close(expected, [0.09834, 0.10253, 0.10617], 1e-5)


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.usefixtures("solver")
def test_the_lowest_levels_beside_a_penalty(rotated):
    blockade, flip = (hidden(op, 1) if rotated else op for op in (n & n, X))
    H = 1e9 * total(blockade, 10) + total(flip, 10, weights=np.linspace(0.8, 1.2, 10))
    assert np.abs(qb.energies(H, eigvals=2) - [-6.04932, -5.09495]).max() < 2e-5
    assert abs(qb.ground_energy(H) + 6.04932) < 2e-5
    [sector] = qb.sectors(H)
    assert np.abs(sector.eigenenergies(eigvals=1, near=-5.2) + 5.09495) < 2e-5


@pytest.mark.parametrize("seed", [0, 1, 2, 3, *map(thorough, range(4, 16))])
@pytest.mark.usefixtures("solver")
def test_a_constant_and_a_scale_move_the_levels_and_leave_the_states(seed):
    N, length = [(2, 8), (3, 5)][seed % 2]
    bond = invariant(N, [np.diag(np.exp(2j * np.pi * np.arange(N) / N))], seed)
    H = total(bond, length, weights=1 + normal(seed, length).real / 5)
    expected, scale = np.linalg.eigvalsh(H.full())[:3], 10.0 ** (7 * (seed % 5) - 14)
    one = total(bond**0, length) / length
    for moved in H + 2**30, H + 2**30 * one, (H + 2**30).to("dense"):
        values, kets = (scale * moved).eigenstates(eigvals=3)
        assert_close(values / scale - 2**30, expected, 1e-6)
        assert_close(H * kets[0], expected[0] * kets[0], 1e-5)
    values, kets = (H + 2**40).eigenstates(eigvals=1)
    assert_close(H * kets[0], expected[0] * kets[0], 1e-10)


def test_complex_levels_beside_a_constant_are_not_merged():
    H = total(invariant(2, [], 1, hermitian=False), 7, weights=normal(0, 7)) / 1000
    expected = np.sort(np.linalg.eigvals(H.full()))
    assert np.abs(qb.energies(H + 1e9).real - 1e9 - expected.real).max() < 1e-5


def test_a_few_levels_of_a_small_unitary_take_the_route_of_all(watch):
    U, searches = random_unitary([2] * 9).to("braid"), watch(arnoldi, "_best")
    assert_close(qb.energies(U, eigvals=1), np.sort(np.linalg.eigvals(U.full()))[:1])
    assert not searches


@pytest.mark.parametrize(
    "H",
    [
        total(HEISENBERG, 10),
        total(-HEISENBERG, 9),
        total(hidden(HEISENBERG, 2), 9, "open"),
        total(qb.YangModel(3).derivative(), 6),
    ],
)
@pytest.mark.parametrize("count", [2, 5, thorough(17)])
@pytest.mark.usefixtures("by_sectors")
def test_multiplets_keep_every_copy_though_sectors_are_skipped(H, count, force):
    force("iterative")
    assert_close(qb.energies(H, eigvals=count), np.linalg.eigvalsh(H.full())[:count])


def test_a_singlet_ground_state_needs_few_sectors(watch):
    solved = watch(eigen.EigenProblem, "solve")
    assert_close(total(HEISENBERG / 4, 16).groundstate()[0], -7.142296361, 1e-9)
    labels = [problem.space.labels for problem, *_ in solved]
    assert {x["momentum"] for x in labels if x["charges"] != (8,)} <= {0}


@pytest.mark.parametrize(
    "call",
    [
        lambda H: H.groundstate(),
        lambda H: qb.sectors(H, charges=[4])[0].eigenenergies(eigvals=2, near=0.1),
        lambda H: qb.sector_eigenstates(total(XXZ, 9), 1, eigvals=1),
        lambda H: qb.evolve(H, qutip.basis([2] * 9, [1] + [0] * 8), [0, 1]),
        lambda H: qb.evolve([[H, np.cos]], qutip.basis([2] * 9, [1] + [0] * 8), [0, 1]),
        lambda H: qb.transfer_eigenvalues(qb.Chain(qb.YangModel(2), 11), 1, eigvals=1),
    ],
)
def test_long_work_shows_a_bar_unasked(call, capsys, monkeypatch):
    call(disordered(9))
    assert capsys.readouterr().out == ""
    monkeypatch.setattr(progress, "_LONG", -1)
    call(disordered(9))
    assert "100.0%" in capsys.readouterr().out


def exclusion(length, back, symmetric=False):
    """Return an open chain that hops right at rate 1, or its Hermitian form."""
    up, down = qutip.sigmap(), qutip.sigmam()
    right, left = (back**0.5,) * 2 if symmetric else (1, back)
    bond = (up * down & down * up) + back * (down * up & up * down)
    bond -= right * (down & up) + left * (up & down)
    return qb.local_sum([2] * length, bond, [(k, k + 1) for k in range(length - 1)])


@pytest.mark.filterwarnings("error")
def test_hopping_that_prefers_one_way_keeps_its_real_levels():
    expected = np.linalg.eigvalsh(exclusion(10, 0.01, True).full())
    assert_close(qb.energies(exclusion(10, 0.01) + 2j), expected + 2j)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("near", [None, 2.5])
def test_so_it_does_in_the_iterative_solvers(near, iterative):
    found, expected = (
        qb.sectors(exclusion(10, 0.01, x) + 7, charges=[5])[0].eigenenergies(
            eigvals=3, near=near and near + 7
        )
        for x in (False, True)
    )
    assert_close(found, expected, 1e-10)


def test_states_that_rounding_ruins_come_with_a_warning():
    mild, strong = exclusion(6, 0.5), exclusion(10, 0.01)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pairs = [(mild, *mild.eigenstates())]
    with pytest.warns(
        UserWarning, match="rounding moves some of its eigenvalues by up to"
    ):
        pairs.append((strong, *qb.sectors(strong, charges=[5])[0].eigenstates()))
    for H, values, states in pairs:
        for value, state in zip(values, states, strict=True):
            assert_close(H * state, value * state, 1e-9)


@pytest.mark.parametrize("size", [19, 101])
def test_levels_that_no_scaling_saves_come_with_the_size_of_their_error(size):
    nilpotent, U = np.eye(size, k=1), random_unitary([size]).full()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not qb.energies(qutip.Qobj(nilpotent)).any()
    with pytest.warns(UserWarning, match=r"by up to about 1e(-01|\+0)"):
        qb.energies(qutip.Qobj(U @ nilpotent @ U.conj().T))


@pytest.mark.parametrize("count", [2, 5])
def test_a_few_levels_of_a_frustrated_ring_are_found_in_sectors(count):
    bond, sites = sum(x & x for x in qutip.jmat(0.5)), np.arange(16)
    H = sum(
        J * qb.local_sum([2] * 16, bond, [(k, (k + d) % 16) for k in sites])
        for d, J in ((1, 1), (2, 0.5))
    )
    with routes.forced() as ran:
        values = qb.energies(H, eigvals=count)
    assert "sectors" in ran
    assert "whole space" not in ran
    # The two coverings by singlets, of Majumdar and Ghosh.
    assert_close(values[:2], [-6, -6])
    assert (values[2:] > -5.9).all()
