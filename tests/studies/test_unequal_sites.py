"""Every study on unequal sites, against dense matrices that QuTiP builds."""

import pickle
import sys

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import (
    assert_close,
    by_route,
    integrated,
    peak_bytes,
    random_ket,
    random_operator,
    run,
    thorough,
)
from lindblad_cases import X, Z, exact, null_state, on
from unequal_cases import (
    CASES,
    dicke,
    literal,
    losses,
    mixed_ring,
    no_symmetry,
    ours,
    tavis_cummings,
)

import qutip_braid as qb

EACH = pytest.mark.parametrize("name", CASES)
BUILDS = pytest.mark.parametrize("build", [ours, literal])
BRAID = {"method": "braid", "progress_bar": ""}


def some_levels(sizes):
    return [(k + 1) % min(N, 3) for k, N in enumerate(sizes)]


@EACH
@pytest.mark.usefixtures("blocking")
def test_a_local_sum_acts_as_its_matrix(name):
    sizes, terms = CASES[name]
    H, expected, ket = ours(sizes, terms), literal(sizes, terms), random_ket(sizes)
    assert_close(H, expected)
    assert_close(H * ket, expected * ket)
    assert_close(H * random_operator(sizes), expected * random_operator(sizes))
    assert_close((H + 2j).dag().diag(), (expected + 2j).dag().diag())
    assert_close(
        [H.tr(), H[1, 2], H[3, 3]], [expected.tr(), expected[1, 2], expected[3, 3]]
    )
    assert H == pickle.loads(pickle.dumps(H)) == ours(sizes, terms[::-1])
    assert H.isherm


@pytest.mark.parametrize("place", [0, 5, 13])
@pytest.mark.usefixtures("kernels")
def test_a_large_sum_is_read_from_its_matrix_and_needs_none(place):
    sizes, terms = tavis_cummings(9, 13, place=place)
    H, matrix, ket = ours(sizes, terms), literal(sizes, terms), random_ket(sizes)
    assert_close(H * ket, matrix * ket)
    assert peak_bytes(lambda: H * ket) < 8 * ket.full().nbytes
    expected = qutip.sesolve(
        matrix, ket, [0, 0.1], options={"atol": 1e-13, "rtol": 1e-12}
    )
    assert_close(qb.evolve(matrix, ket, [0, 0.1]).states[1], expected.states[1], 1e-10)
    assert qb.symmetries(matrix) == qb.symmetries(H)


@EACH
@BUILDS
def test_the_symmetries_commute(name, build):
    sizes, terms = CASES[name]
    found, H = qb.symmetries(build(sizes, terms)), literal(sizes, terms)
    conserved = [
        literal(sizes, [(q, [k]) for k, q in enumerate(x)]) for x in found.charges
    ]
    for op in conserved + list(map(qutip.tensor, found.parities)):
        assert_close(op * H, H * op)
    assert pickle.loads(pickle.dumps(found)) == found


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("tavis-cummings", (None, False, 1, 0)),
        ("mode in the middle", (None, True, 1, 0)),
        ("jaynes-cummings", (None, False, 1, 0)),
        ("dicke", (None, False, 0, 1)),
        ("dicke turned", (None, False, 0, 1)),
        ("mixed ring", (2, True, 1, 1)),
        ("three cells", (2, True, 1, 1)),
        ("down-conversion", (None, False, 2, 0)),
        ("no symmetry", (None, False, 0, 0)),
    ],
)
@BUILDS
def test_which_symmetries_are_found(name, expected, build):
    found = qb.symmetries(build(*CASES[name]))
    assert (
        found.cell,
        found.mirror,
        len(found.charges),
        len(found.parities),
    ) == expected


def test_the_charge_counts_the_excitations_and_says_so():
    found = qb.symmetries(ours(*tavis_cummings(3, 2)))
    assert found.charges == ([qutip.num(3), qutip.fock_dm(2, 0), qutip.fock_dm(2, 0)],)
    assert "a charge: diag(0, 1, 2) on site 0; diag(1, 0) on sites 1, 2" in repr(found)


@pytest.mark.parametrize("flaw", [1e-11, 1e-6])
@pytest.mark.parametrize("constant", [0, 1e3])
@BUILDS
def test_a_symmetry_that_nearly_holds_is_not_taken(flaw, constant, build):
    sizes, terms = mixed_ring()
    found = qb.symmetries(build(sizes, [*terms, (flaw * (X + Z), [1])]) + constant)
    assert (found.cell, found.charges, found.parities) == (None, (), ())
    assert qb.symmetries(build(sizes, terms) + 1e9).charges


def test_sites_that_each_keep_a_charge_make_few_sectors():
    a, sizes = qutip.destroy(3), [3] + [2] * 8
    terms = [((k * (a + a.dag())) & Z, [0, k]) for k in range(1, 9)]
    H = ours(sizes, [*terms, (a.dag() * a, [0])])
    assert len(qb.sectors(H)) < 30
    assert_close(qb.energies(H), np.linalg.eigvalsh(H.full()))


@EACH
@BUILDS
def test_sectors_add_up_to_the_whole(name, build):
    sizes, terms = CASES[name]
    H, matrix = build(sizes, terms), literal(sizes, terms).full()
    every = qb.sectors(H)
    U = np.hstack([sector.basis().full() for sector in every])
    assert_close(U.conj().T @ U, np.eye(len(matrix)))
    blocks = scipy.linalg.block_diag(*(sector.block().full() for sector in every))
    assert_close(U.conj().T @ matrix @ U, blocks)
    assert_close(qb.energies(H), np.linalg.eigvalsh(matrix))
    assert_close(H.to("braid").eigenenergies(eigvals=2), np.linalg.eigvalsh(matrix)[:2])
    for sector in every[:: len(every) // 3 + 1]:
        assert sector in qb.sectors(H, **sector.labels)
        assert_close(pickle.loads(pickle.dumps(sector)).basis(), sector.basis())


@EACH
@pytest.mark.usefixtures("blocking")
def test_blocks_and_measures_in_a_sector(name):
    sizes, terms = CASES[name]
    every = sorted(qb.sectors(ours(sizes, terms)), key=lambda sector: -sector.dimension)
    sector, op = every[0], (random_operator([sizes[1], sizes[0]]), [1, 0])
    held = qb.sector_of(ours(sizes, terms), some_levels(sizes))
    for to in *every[:3], held, qb.sectors(ours(sizes, terms[:1]))[0]:
        expected = to.basis().dag() * literal(sizes, [op]) * sector.basis()
        assert_close(sector.block(ours(sizes, [op]), to=to), expected)
    for each in sector, pickle.loads(pickle.dumps(held)):
        ket = random_ket([each.dimension])
        whole = each.expand(ket)
        assert_close(each.project(whole), ket)
        for sites in [0], [1], [len(sizes) - 1, 0]:
            rho = whole.ptrace(sorted(sites)).permute(
                np.argsort(np.argsort(sites)).tolist()
            )
            assert_close(each.reduced_state(ket, sites), rho)
            assert_close(each.entropy(ket, sites), qutip.entropy_vn(rho), 1e-9)
    start = qutip.basis(sizes, some_levels(sizes))
    assert_close(held.expand(held.project(some_levels(sizes))), start)


@EACH
@BUILDS
@pytest.mark.parametrize("space", ["sectors", "whole space"])
def test_evolution_with_a_drive_or_without(name, build, space, force):
    sizes, terms = CASES[name]
    H, V, ket = (
        build(sizes, terms),
        build(sizes, terms[:2]),
        qutip.basis(sizes, some_levels(sizes)),
    )
    h, v = H.full(), V.full()
    force(space)
    with by_route("series"):
        found = qb.evolve(H, ket, [0, 1.3]).states[1]
    assert_close(found, scipy.linalg.expm(-1.3j * h) @ ket.full(), 1e-10)
    expected = integrated(lambda t: h + t * v, 0, 1) @ ket.full()
    with by_route("taylor"):
        driven = [H, [V, lambda t: t]]
        assert_close(qb.evolve(driven, ket, [0, 1]).states[1], expected, 1e-8)
        assert_close(
            qutip.sesolve(driven, ket, [0, 1], options=BRAID).states[1], expected, 1e-8
        )


@pytest.mark.parametrize(
    "case", [tavis_cummings(3, 2), dicke(3, 2), no_symmetry((2, 3, 2))]
)
@pytest.mark.parametrize(
    "routes", [["doubled"], ["doubled", "sectors"], ["sandwiches"]]
)
@BUILDS
def test_loss_and_the_steady_state(case, routes, build, force):
    sizes, terms = case
    H, jumps = build(sizes, terms), [build(sizes, [c]) for c in losses(sizes)]
    ket, taken = qutip.basis(sizes, some_levels(sizes)), force("series", *routes)
    found = qb.evolve(H, ket, [0, 1], c_ops=jumps).states[1]
    assert_close(found, exact(H, jumps, ket, 1), 1e-10)
    assert routes[0] in taken
    assert_close(
        qutip.mesolve(H, ket, [0, 1], jumps, options=BRAID).states[1], found, 1e-9
    )
    H += on(sizes, X, 1) if sizes[1] == 2 else 0
    assert_close(qb.steady_state(H, jumps), null_state(H, jumps), 1e-8)


@pytest.mark.parametrize(
    "name",
    [
        x if x in ("tavis-cummings", "dicke turned", "mixed ring") else thorough(x)
        for x in CASES
    ],
)
@BUILDS
@pytest.mark.parametrize("between", ["blocks", "detour"])
def test_temperature_and_response(name, build, between, force):
    sizes, terms = CASES[name]
    H, B = build(sizes, terms), build(sizes, losses(sizes)[:2])
    A, beta, times = B.dag() + build(sizes, terms[:1]), 0.7, np.array([0, 1.1])
    force("sectors", between)
    energies, U = np.linalg.eigh(H.full())
    a, b = (U.conj().T @ op.full() @ U for op in (A, B))
    hot, cold = np.exp(-beta * energies), energies < energies[0] + 1e-9
    phases = np.exp(1j * times[:, None, None] * (energies[:, None] - energies))
    for weights, keywords in (hot, {"beta": beta}), (cold, {}):
        expected = (phases * a * b.T).sum(axis=2) @ weights / weights.sum()
        assert_close(qb.correlation(H, times, A, B, **keywords), expected, 1e-9)
    x = U.conj().T @ qutip.basis(sizes, some_levels(sizes)).full().ravel()
    found = qb.correlation(H, times, A, B, state=some_levels(sizes))
    assert_close(found, x.conj() @ (phases * a) @ b @ x, 1e-9)
    lines = 0.2 / np.pi / ((1 - energies + energies[0]) ** 2 + 0.04)
    expected = lines @ abs(b) ** 2 @ cold / cold.sum()
    assert_close(qb.spectral_function(H, [1], B, width=0.2), [expected], 1e-5)
    found = qb.thermodynamics(H, [beta], e_ops=[A])
    assert_close(found.energy, [hot @ energies / hot.sum()], 1e-10)
    assert_close(found.expect[0], [hot @ a.diagonal() / hot.sum()], 1e-10)


def test_a_sampled_trace_covers_the_exact_one():
    H = ours(*mixed_ring(4))
    with by_route("samples"):
        found = qb.thermodynamics(H, [1], samples=20, seed=1)
    assert found.energy[0] == pytest.approx(
        qb.thermodynamics(H, [1]).energy[0], abs=0.1
    )


def test_gap_ratios_resolve_the_parity():
    sizes, terms = dicke(6, 5)
    H = literal(sizes, terms).full()
    odd = np.indices(sizes).sum(axis=0).ravel() % 2 == 1
    expected = [qb.gap_ratios(np.linalg.eigvalsh(H[np.ix_(x, x)])) for x in (odd, ~odd)]
    found = qb.gap_ratios(ours(sizes, terms))
    assert_close(np.sort(found), np.sort(np.concatenate(expected)), 1e-7)


@pytest.mark.parametrize("levels", [4, thorough(300)])
def test_forty_emitters_run_in_their_sector(levels):
    H = ours(*tavis_cummings(levels, 40, alike=True))
    [sector] = qb.sectors(H, charges=[1], mirror=1)
    # One excitation: a photon, and the bright state of the spins.
    bright = np.linalg.eigvalsh([[1, 0.4 * 40**0.5], [0.4 * 40**0.5, 0.9]]) - 18
    assert_close(sector.eigenenergies()[[0, -1]], bright)
    held = qb.sector_of(H, [3] + [1] * 40)
    assert held.labels == {"mirror": 1, "charges": (3,)}
    ket = qb.evolve(held.block(), held.project([3] + [1] * 40), [0, 0.01]).states[1]
    photons = held.block(qb.local_sum(H.dims[0], qutip.num(levels), [0]))
    assert qutip.expect(photons, ket) == pytest.approx(3 - 3 * 40 * 0.004**2, abs=1e-5)


@BUILDS
def test_a_mode_of_hundreds_of_levels(build):
    sizes, terms = dicke(300, 2)
    expected = np.linalg.eigvalsh(literal(sizes, terms).full())
    assert [x.dimension for x in qb.sectors(build(sizes, terms))] == [600, 600]
    assert_close(qb.energies(build(sizes, terms), eigvals=3), expected[:3], 1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda H: qb.local_sum([4, 2, 2], X & X, [(1, 0)]), "site 0 has 4 levels"),
        (lambda H: qb.sectors(H)[0].block(qutip.qeye([4, 2, 3, 2])), "from site 2 on"),
        (lambda H: qb.correlation(H, [0], H, qutip.qeye([2, 4, 2, 2])), "b_op.*site 0"),
        (lambda H: qb.sector_of(H, [3, 2, 0, 0]), "from 0 to 1, got 2 at site 1"),
        (lambda H: qb.sectors(H, charges=[7]), "from 0 to 6"),
        (lambda H: qb.energies(qutip.Qobj(H.full(), [[4, 8], [8, 4]])), "see site 0"),
        (lambda H: qb.sector_eigenenergies(H), "equal sites"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(ours(*tavis_cummings()))


@pytest.mark.parametrize(
    "a",
    [
        qutip.destroy(16),
        qutip.enr_destroy([3, 3], 2)[0],
        qutip.destroy(3) & qutip.qeye(1),
    ],
)
def test_every_study_takes_what_evolve_does_unless_it_reports_on_the_sites(a):
    H = a.dag() * a + 0.3 * (a + a.dag())
    values, kets = H.eigenstates()
    assert_close(qb.energies(H), values)
    assert_close(qb.thermodynamics(H, [0]).energy, [values.mean()])
    assert_close(qb.correlation(H, [0], H, H, state=kets[1]), [values[1] ** 2])
    assert_close(qb.evolve(H, kets[1], [0, 1], e_ops=H).expect[0], [values[1]] * 2)
    for study in qb.symmetries, qb.sectors, qb.gap_ratios:
        with pytest.raises(ValueError, match=r"flat dims|excitations|see site 1"):
            study(H)


NUMPY_DIMS = """
import numpy as np, qutip, qutip_braid as qb
# QuTiP keeps the first integer that it meets for a size, and uses it ever after.
qutip.qeye(np.int64(23))
a = qutip.destroy(23)
H = qb.local_sum([23, 23], (a & a.dag()) + (a.dag() & a), [(0, 1)])
print(sum(x.dimension for x in qb.sectors(H, charges=[4])))
"""


def test_dims_may_hold_numpy_integers():
    assert run(sys.executable, "-c", NUMPY_DIMS).stdout.split() == ["5"]
