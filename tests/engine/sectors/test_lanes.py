"""One list of entries for many sectors: their blocks, their lanes, and the studies."""

import numpy as np
import pytest
import qutip
from helpers import assert_close, by_route, normal, ring, thorough
from lindblad_cases import X, Y, Z
from literal_sums import both, conserving

import qutip_braid as qb
from qutip_braid._engine.base import routes
from qutip_braid._engine.numerics.linear_algebra import lanczos
from qutip_braid._engine.numerics.linear_maps import lanes
from qutip_braid._engine.sectors.bases import blocks
from qutip_braid._engine.sectors.subspaces import bundles
from qutip_braid._studies.spectra.sector import subspace_of

pytestmark = [
    pytest.mark.usefixtures("blocking"),
    pytest.mark.parametrize("blocking", ["compiled"], indirect=True),
]
EXCHANGE = ((X & X) + (Y & Y) + (Z & Z)).full()
XXZ = ((X & X) + (Y & Y) + 0.6 * (Z & Z)).full()


def on_a_ring(N, length, *bonds):
    """Return a ring with each of the `bonds` at one more site's distance."""
    pairs = [
        (bond, (k, (k + j) % length))
        for j, bond in enumerate(bonds, 1)
        for k in range(length)
    ]
    return both([N] * length, pairs)


def torus(width, height, bond):
    grid = np.arange(width * height).reshape(height, width)
    pairs = [
        (a, b)
        for axis in (0, 1)
        for a, b in zip(grid.flat, np.roll(grid, 1, axis).flat, strict=True)
    ]
    return both([2] * grid.size, [(bond, tuple(map(int, x))) for x in pairs])


def mirrored(bond, N):
    return bond + bond.reshape([N] * 4).transpose(1, 0, 3, 2).reshape(bond.shape)


MODELS = {
    "frustrated": lambda: on_a_ring(2, 10, EXCHANGE, 0.3 * EXCHANGE),
    "Majumdar-Ghosh": lambda: on_a_ring(2, 10, EXCHANGE, 0.5 * EXCHANGE),
    "odd": lambda: on_a_ring(2, 9, XXZ, 0.8 * XXZ),
    "complex": lambda: on_a_ring(2, 9, conserving([2, 2], 1), conserving([2, 2], 2)),
    "no mirror": lambda: on_a_ring(3, 6, conserving([3, 3], 3, "real", 3)),
    "qutrits": lambda: on_a_ring(3, 6, mirrored(conserving([3, 3], 4, "real"), 3)),
    "no charge": lambda: on_a_ring(2, 9, mirrored((X & X + Z).full() + XXZ, 2)),
    "a flip with signs": lambda: on_a_ring(
        2, 8, XXZ + (X & Z).full() + (Z & X).full(), 0.7 * (X & X).full()
    ),
    "torus": lambda: torus(3, 3, XXZ),
    "two sites": lambda: on_a_ring(6, 2, conserving([6, 6], 5, "real", 2)),
    "three sites": lambda: on_a_ring(
        5, 3, mirrored(conserving([5, 5], 6, "real", 2), 5)
    ),
}


@pytest.fixture(params=MODELS)
def model(request):
    return MODELS[request.param]()


def spaces_of(H):
    return list(map(subspace_of, qb.sectors(H, permutations="all")))


def test_shared_blocks_are_those_of_the_sectors(model):
    (H, dense), spaces = model, spaces_of(model[0])
    with by_route("shared entries"):
        for space, own in zip(bundles.sharing(spaces), spaces, strict=True):
            block = space.block()
            rows = own.expand(np.eye(own.dimension))
            found = block.toarray() + block.constant * np.eye(own.dimension)
            assert_close(found, rows.conj() @ dense @ rows.T)
            assert_close(space.expand(np.eye(own.dimension)), rows)
    assert H.isherm


def test_a_lane_has_the_moments_of_its_sector(model):
    found = bundles.bundles(spaces_of(model[0]), mirrors=True)
    assert found
    for bundle in found:
        entries = bundle.entries()
        for member in bundle.members:
            sector, H = member.sector, bundles.lanes_of(entries, [member] * 2)
            row = normal(0, sector.dimension)
            whole = sector.expand(row[None])[0]
            matrix = model[1] - H.constant * np.eye(len(whole))
            powers = [whole, matrix @ whole, matrix @ (matrix @ whole)]
            totals = np.zeros(2)
            for part in bundles.as_lanes(entries, member, sector.basis, row):
                x, image = H.admitted(part[:, None]), H.admitted(0)
                assert_close(x[:, 1], part)
                totals[0] += H.step()(x, image, 0)[1]
                totals[1] += np.linalg.norm(image[:, 1]) ** 2
            assert_close(totals, [np.vdot(whole, x).real for x in powers[1:]], 1e-11)


def test_a_real_ring_has_one_list_for_each_charge():
    spaces = [
        x for x in spaces_of(MODELS["frustrated"]()[0]) if x.numbers.label == (5,)
    ]
    [bundle] = bundles.bundles(spaces, mirrors=True)
    assert len(bundle.members) == len(spaces)
    assert len(bundle.entries().moves) == 40


@pytest.mark.parametrize("name", [x for x in MODELS if "sites" not in x])
@pytest.mark.parametrize(
    ("unit", "constant"), [(1, 0), thorough(1e-20, 1e6), (-1e15, 7)]
)
def test_the_lowest_energies(name, unit, constant, force):
    H, dense = MODELS[name]()
    every = np.linalg.eigvalsh(np.sign(unit) * (dense + constant * np.eye(len(dense))))
    force("sectors", "iterative", "every sector", "permutations")
    with by_route("lanes"):
        for count in 1, 2, 5:
            found = qb.energies(unit * (H + constant), eigvals=count) / abs(unit)
            assert_close(found, every[:count], 1e-11)


@pytest.fixture
def frustrated(force):
    force("sectors", "iterative", "lanes")
    H = ring(qutip.Qobj(XXZ, [[2, 2]] * 2), 14)
    pairs = [(k, (k + 2) % 14) for k in range(14)]
    H += 0.4 * qb.local_sum([2] * 14, qutip.Qobj(XXZ, [[2, 2]] * 2), pairs)
    with routes.forced("in turn"):
        return H, min(x.eigenenergies(eigvals=1)[0] for x in qb.sectors(H, charges=[7]))


def test_few_sectors_are_left_to_solve(frustrated, watch):
    solved = watch(lanczos, "lowest")
    with by_route("lanes"):
        assert_close(qb.ground_energy(frustrated[0]), frustrated[1])
    assert 1 <= len(solved) <= 4


@pytest.mark.parametrize("change", [lambda x: 1.01 * x, lambda x: x + 0.01 * (x != 0)])
def test_spoilt_lanes_give_way(frustrated, spoil, change, force):
    calls, taken = spoil(lanes, "table", change), force()
    assert_close(qb.ground_energy(frustrated[0]), frustrated[1])
    assert calls
    assert "in turn" in taken


def test_too_many_values_for_codes(frustrated, monkeypatch):
    monkeypatch.setattr(blocks, "MOST_CODES", 2)
    assert_close(qb.ground_energy(frustrated[0]), frustrated[1])


@pytest.mark.parametrize("flaw", [0, 1e-9])
def test_spectral_functions(model, flaw, force):
    H, dense = model
    sizes, omegas = H.dims[0], np.linspace(-1, 12, 9)
    N, length = sizes[0], len(sizes)
    if flaw:
        # The mirror and any flip are then broken, and the shift is kept.
        more, matrix = on_a_ring(N, length, conserving([N, N], 9))
        H, dense = H + flaw * more, dense + flaw * matrix
    levels = [k % 2 for k in range(length)]
    ket = qutip.basis(sizes, levels).full()[:, 0]
    wave = [(np.exp(0.9j * k) * np.diag(np.arange(N)), (k,)) for k in range(length)]
    ops = [both(sizes, [(normal(1, N, N), (0,))]), both(sizes, wave)]
    energies, states = np.linalg.eigh(dense)
    own = (ket @ dense @ ket).real
    shapes = 0.7 / np.pi / ((omegas[:, None] - energies + own) ** 2 + 0.49)
    expected = [shapes @ abs(states.conj().T @ B @ ket) ** 2 for _, B in ops]
    force("sectors", "recursion", "lanes")
    found = qb.spectral_function(
        H, omegas, [B for B, _ in ops], width=0.7, state=levels
    )
    assert_close(found, expected, 2e-6)


@pytest.mark.parametrize("name", ["frustrated", "Majumdar-Ghosh", "odd", "complex"])
def test_the_structure_factor_at_all_q(name, force):
    H, dense = MODELS[name]()
    sizes, omegas = H.dims[0], np.linspace(0, 12, 25)
    waves = [
        both(sizes, [(np.exp(1j * q * k) * Z.full(), (k,)) for k in range(len(sizes))])
        for q in 2 * np.pi * np.arange(len(sizes)) / len(sizes)
    ]
    energies, states = np.linalg.eigh(dense)
    ground = states[:, energies < energies[0] + 1e-9]
    shapes = 0.2 / np.pi / ((omegas[:, None] - energies + energies[0]) ** 2 + 0.04)
    weights = ((abs(states.conj().T @ B @ ground) ** 2).mean(axis=1) for _, B in waves)
    force("sectors", "recursion")
    with by_route("lanes"):
        found = qb.spectral_function(H, omegas, [B for B, _ in waves], width=0.2)
    assert_close(found, [shapes @ w for w in weights], 2e-6)


def test_a_sampled_trace_is_the_same_with_shared_entries(force, request):
    force("samples")
    H = ring(qutip.Qobj(XXZ, [[2, 2]] * 2), 12)
    op = ring(Z & Z, 12)
    with by_route("shared entries"):
        shared = qb.thermodynamics(H, [0.3, 2], e_ops=op, samples=4, seed=1)
    request.getfixturevalue("without_numba")
    alone = qb.thermodynamics(H, [0.3, 2], e_ops=op, samples=4, seed=1)
    assert_close(shared.heat_capacity, alone.heat_capacity, 1e-4)
    assert_close(shared.expect[0], alone.expect[0], 1e-4)


def test_a_block_with_codes_takes_six_bytes_for_each_entry():
    [sector] = qb.sectors(MODELS["complex"]()[0], momentum=2, charges=[4])
    pieces = subspace_of(sector).block()._pieces
    assert all(len(x.codes) == len(x.columns) > 0 for x in pieces)
    assert {x.codes.itemsize + x.columns.itemsize for x in pieces} == {6}
