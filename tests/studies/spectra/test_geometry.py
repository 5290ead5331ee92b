"""Permutations of the sites are found in any numbering, and used unasked."""

import itertools

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import assert_close, by_route, random_ket, thorough
from lattices import HEISENBERG, Torus
from lindblad_cases import LOWER, RAISE, X, Z, exact
from unequal_cases import ours, tavis_cummings

import qutip_braid as qb
from qutip_braid._engine.base import routes
from qutip_braid._studies.spectra import companions
from qutip_braid._studies.temperature import state_response

HOP = np.exp(0.4j) * (RAISE & LOWER)
SQUARE, LADDER = Torus(3, 3, seed=1), Torus(4, 2, seed=3)
PAIRS = list(itertools.combinations(range(7), 2))
STAR = [(2, k) for k in (0, 1, 3, 4, 5)]
# Each operator, with the order of its group.
CASES = {
    "square": (SQUARE.square(), 72),
    "ising": (SQUARE.square(Z & Z) + SQUARE.field(X + 0.3 * Z), 72),
    "chiral": (SQUARE.sum(HOP + HOP.dag(), (1, 0)) + SQUARE.sum(Z & Z, (0, 1)), 18),
    "ladder": (LADDER.square(), 16),
    "shuffled ring": (Torus(7, 1, seed=1).sum(HEISENBERG + (Z & Z), (1, 0)), 14),
    "star": (qb.local_sum([2] * 6, (X & Z) + (Z & X) + 0.3 * (X & X), STAR), 120),
    "all pairs": (qb.local_sum([2] * 7, HEISENBERG + (Z & Z), PAIRS), 5040),
    "cavity": (ours(*tavis_cummings(3, 4, alike=True, place=1)), 24),
}
EACH = pytest.mark.parametrize("name", CASES)


def order(generators):
    known = new = {tuple(g) for g in generators}
    while new := {tuple(g[k] for k in h) for g in generators for h in new} - known:
        known = known | new
    return max(len(known), 1)


@EACH
@pytest.mark.parametrize("dtype", ["braid", "csr"])
def test_the_whole_group_is_found(name, dtype):
    H, expected = CASES[name]
    found, ket = qb.symmetries(H.to(dtype) + 1e3).permutations, random_ket(H.dims[0])
    for each in found:
        assert_close(H * ket.permute(each), (H * ket).permute(each))
    assert order(found) == expected


def test_a_ring_reports_its_shift_and_mirror():
    found = qb.symmetries(Torus(5, 1).sum(HEISENBERG, (1, 0)))
    assert found.permutations == ([1, 2, 3, 4, 0], [4, 3, 2, 1, 0])
    assert found == qb.symmetries(qb.Chain(qb.YangModel(2), 5))


@pytest.mark.parametrize("flaw", [2e-12, 1e-9, 1e-6])
def test_a_flaw_leaves_only_what_keeps_it(flaw):
    H = SQUARE.square() + qb.local_sum(SQUARE.sizes, flaw * Z, [4])
    found = qb.symmetries(H).permutations
    assert all(each[4] == 4 for each in found)
    assert order(found) == 8


@EACH
def test_the_sectors_of_all_add_up_to_the_whole(name):
    H = CASES[name][0]
    found = qb.sectors(H, permutations="all")
    U = np.hstack([sector.basis().full() for sector in found])
    blocks = scipy.linalg.block_diag(*(sector.block().full() for sector in found))
    assert_close(U.conj().T @ U, np.eye(H.shape[0]))
    assert_close(U.conj().T @ H.full() @ U, blocks)
    assert len(found) > len(qb.sectors(H))


@EACH
def test_levels_and_thermodynamics_use_them(name):
    H = CASES[name][0]
    op = qb.local_sum(H.dims[0], Z & X, [(0, 2)]) ** 2 + qb.local_sum(
        H.dims[0], Z & Z, [(0, 3)]
    )
    levels, rho = np.linalg.eigvalsh(H.full()), (-0.3 * H.to("dense")).expm()
    with by_route("sectors", "permutations"):
        assert_close(qb.energies(H), levels)
        assert_close(qb.energies(H, eigvals=5), levels[:5])
        assert_close(qb.ground_energy(H), levels[0])
    with by_route("permutations"):
        found = qb.thermodynamics(H, [0.3], e_ops=[op])
    assert_close(found.expect[0], [(op * rho).tr() / rho.tr()], 1e-10)


@EACH
def test_evolution_uses_them(name):
    H = CASES[name][0]
    ket = qutip.basis(H.dims[0], [1] + [0] * (len(H.dims[0]) - 1))
    with by_route("sectors", "permutations"):
        found = qb.evolve(H, ket, [0, 1]).final_state
    assert_close(found, (-1j * H.to("dense")).expm() * ket, 1e-10)


def test_so_does_an_open_system():
    H = qb.local_sum([2] * 4, HEISENBERG, [(1, 0), (1, 2), (1, 3)])
    jumps = [qb.local_sum([2] * 4, 0.4 * LOWER, [k]) for k in range(4)]
    ket = qutip.basis([2] * 4, [1, 0, 1, 1])
    with by_route("doubled", "sectors", "permutations"):
        found = qb.evolve(H, ket, [0, 1], c_ops=jumps).final_state
    assert_close(found, exact(H, jumps, ket, 1), 1e-10)


@pytest.mark.parametrize("drive", [0, 0.7])
@pytest.mark.parametrize("flaw", [0, 1e-12, 1e-6])
def test_so_does_a_steady_state(drive, flaw):
    sizes, star = [2] * 4, [(1, 0), (1, 2), (1, 3)]
    H = qb.local_sum(sizes, HOP + HOP.dag() + (Z & Z), star)
    H = (
        H
        + qb.local_sum(sizes, drive * X, range(4))
        + qb.local_sum(sizes, flaw * Z, [0])
    )
    jumps = [qb.local_sum(sizes, 0.4 * LOWER, [k]) + 0.2j * drive for k in (0, 2, 3)]
    jumps.append(qb.local_sum(sizes, 0.6 * RAISE, [1]))
    with by_route("sectors"):
        found = qb.steady_state(H, jumps)
    plain = [op.to("csr") for op in (H, *jumps)]
    assert_close(found, qutip.steadystate(plain[0], plain[1:]), 1e-9)


def test_a_large_lattice_needs_no_asking():
    torus = Torus(4, 4, seed=5)
    H = torus.square() + torus.sum(HEISENBERG, (1, 1))
    with routes.forced() as taken:
        # VarBench (Wu et al., Science 386, 296).
        assert_close(qb.energies(H)[0], -34.22205967006502)
    assert "permutations" in taken


@EACH
@pytest.mark.parametrize("between", ["blocks", "detour"])
def test_response_uses_them(name, between):
    H = CASES[name][0]
    sizes, (levels, U) = H.dims[0], np.linalg.eigh(H.full())
    spins = [k for k, size in enumerate(sizes) if size == 2]
    start, is_lowest = [1] + [0] * (len(sizes) - 1), levels < levels[0] + 1e-9
    phases = np.exp(0.7j * (levels[:, None] - levels))
    x = U.conj().T @ qutip.basis(sizes, start).full().ravel()
    for B in (
        qb.local_sum(sizes, Z + LOWER, spins) + 0.5,
        qb.local_sum(sizes, Z & X, [(0, 2)]),
    ):
        b = U.conj().T @ B.full() @ U
        with by_route("sectors", "permutations", between):
            found = qb.correlation(H, [0.7], B.dag(), B)
            given = qb.correlation(H, [0.7], B.dag(), B, state=start)
        product = (phases * b.conj().T) @ b
        assert_close(found, [product.diagonal()[is_lowest].mean()], 1e-9)
        assert_close(given, [x.conj() @ product @ x], 1e-9)


def test_a_wave_leads_to_one_momentum(watch):
    torus, images = Torus(4, 3), watch(state_response, "_images")
    H, weights = torus.square(), np.exp(2j * np.pi * (np.arange(12) % 4) / 4)
    B = qb.local_sum(torus.sizes, Z, range(12), weights=weights)
    with by_route("permutations"):
        found = qb.spectral_function(H, [1, 5], B, width=0.5)
    assert len(images) <= 4
    with routes.forced("ring"):
        assert_close(found, qb.spectral_function(H, [1, 5], B, width=0.5), 1e-5)


def test_gap_ratios_use_them(monkeypatch):
    torus = Torus(4, 3, seed=1)
    H = torus.square(Z & Z) + torus.field(2 * X + 0.7 * Z)
    # With no search for what has no label, the group alone must resolve the levels.
    monkeypatch.setattr(companions, "_local_terms", lambda system: None)
    found = qb.gap_ratios(H)
    assert abs(found.mean() - 0.53) < 0.03


@pytest.mark.parametrize("name", ["star", "cavity", thorough("shuffled ring")])
def test_so_does_response_at_a_temperature(name):
    H = CASES[name][0]
    sizes, rho = H.dims[0], (-0.2 * H.to("dense")).expm()
    spins, U = [k for k, size in enumerate(sizes) if size == 2], (-0.7j * H).expm()
    for sites in spins, spins[:1]:
        B = qb.local_sum(sizes, Z + LOWER, sites)
        expected = [(rho * U.dag() * B.dag() * U * B).tr() / rho.tr()]
        with by_route("sectors", "permutations"):
            found = qb.correlation(H, [0.7], B.dag(), B, beta=0.2)
            sampled = qb.correlation(
                H, [0.7], B.dag(), B, beta=0.2, samples=600, seed=1
            )
        assert_close(found, expected, 1e-9)
        assert_close(sampled, expected, 1e-6)


def test_the_frustrated_square_has_its_published_energies():
    # VarBench (Wu et al., Science 386, 296).
    for height, energy in (4, -33.83169340557936), (6, -50.16239379527527):
        torus = Torus(4, height, seed=2)
        H = torus.square() + 0.5 * torus.sum(HEISENBERG, (1, 1), (1, -1))
        named = {"kx": (torus.step(1, 0), 0), "ky": (torus.step(0, 1), 0)}
        [sector] = qb.sectors(H, charges=[2 * height], parities=[1], permutations=named)
        assert_close(sector.eigenenergies(eigvals=1), [energy])


def test_so_does_the_bose_hubbard_model():
    torus, a, n = Torus(3, 3, seed=4), qutip.destroy(3), qutip.num(3)
    torus.sizes = [3] * 9
    H = torus.field(0.55 * n * (n - 1)) - torus.square((a & a.dag()) + (a.dag() & a))
    filled = qb.sectors(H, charges=[9], permutations="all")
    # From the examples of the library wztzjhn/quantum_basis.
    lowest = min(sector.eigenenergies(eigvals=1)[0] for sector in filled)
    assert_close(lowest, -25.81136094, 1e-8)
