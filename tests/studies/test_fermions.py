"""Symmetries, sectors and studies of fermions, against their dense matrices."""

import itertools
import pickle

import fermionic
import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.sparse.linalg
from fermionic import (
    FORWARD,
    HOP,
    MODELS,
    X,
    Z,
    dense,
    hermitian,
    hubbard,
    modes,
    n,
    numbers,
    ring,
    species,
    spinless,
    torus,
)
from helpers import assert_close, by_route, random_ket

import qutip_braid as qb
from qutip_braid._engine.base import costs

EACH = pytest.mark.parametrize("name", MODELS)
SOME = pytest.mark.parametrize(
    "name", ["flux", "turns", "blocks", "t-J", "holstein", "kitaev", "odd"]
)
ORDERS = pytest.mark.parametrize("order", ["turns", "blocks"])
TIMES = np.array([0, 0.4, 1.3])


def few(sectors, count=4):
    picks = np.random.default_rng(0).permutation(len(sectors))[:count]
    return [max(sectors, key=lambda x: x.dimension), *(sectors[k] for k in picks)]


def probe(name, seed=0):
    """Return an operator that keeps nothing, on sites far apart."""
    r = len(MODELS[name].sizes)
    return MODELS[name].random_term([r - 1, r // 3], seed)


def a_word(model):
    return [(k * k + k // 2 + 1) % size for k, size in enumerate(model.sizes)]


@pytest.mark.parametrize(
    ("name", "cell", "mirror", "charges"),
    [
        ("spinless", 1, True, 1),
        ("flux", 1, False, 1),
        ("turns", 2, True, 2),
        ("blocks", 2, True, 2),
        ("spinful", 1, True, 2),
        ("t-J", 1, True, 2),
        ("kondo", 3, True, 2),
        ("holstein", 2, True, 1),
        ("kitaev", 1, False, 0),
        ("odd", 1, False, 0),
    ],
)
def test_the_symmetries_are_found_and_commute(name, cell, mirror, charges):
    model, H = MODELS[name], dense(name)
    found = qb.symmetries(model.ours())
    assert (found.cell, found.mirror, len(found.charges)) == (cell, mirror, charges)
    sums = [
        model.with_terms(*((q, [k]) for k, q in enumerate(x))).matrix()
        for x in found.charges
    ]
    diagonal = [x.full() for x in (*sums, *map(qutip.tensor, found.parities))]
    for op in *diagonal, *map(model.permutation, found.permutations):
        assert_close(op @ H, H @ op)
    assert pickle.loads(pickle.dumps(found)) == found
    assert "with fermions" in repr(found)


@EACH
@pytest.mark.parametrize("permutations", [None, "all"])
def test_the_sectors_fill_the_space(name, permutations, blocking):
    H, matrix = MODELS[name].ours(), dense(name)
    sectors = qb.sectors(H, permutations=permutations)
    assert sum(x.dimension for x in sectors) == len(matrix)
    assert_close(qb.energies(H), np.linalg.eigvalsh(matrix), 1e-10)
    other = probe(name)
    for sector, to in itertools.pairwise(few(sectors)):
        B, C = sector.basis().full(), to.basis().full()
        assert_close(B.conj().T @ B, np.eye(sector.dimension))
        assert_close(matrix @ B, B @ sector.block().full())
        expected = C.conj().T @ other.matrix().full() @ B
        assert_close(sector.block(other.ours(), to=to).full(), expected)
        assert pickle.loads(pickle.dumps(sector)) == sector


@ORDERS
def test_labels_are_the_eigenvalues_of_signed_permutations(order):
    model, (up, down) = hubbard(4, order), species(4, order)

    def moved(function, swap=False):
        p = [0] * 8
        for j, (a, b) in itertools.product(range(4), [(up, down), (down, up)]):
            p[a[j]] = (b if swap else a)[function(j) % 4]
        return p

    T, R, F = moved(lambda j: j + 1), moved(lambda j: 3 - j), moved(lambda j: j, True)
    c = [qutip.fdestroy(8, j).full() for j in range(8)]
    assert_close(model.permutation(T) @ c[T[0]], c[0] @ model.permutation(T))
    for sector in qb.sectors(model.ours()):
        B, labels = sector.basis().full(), sector.labels
        assert_close(model.permutation(T) @ B, 1j ** labels["momentum"] * B)
        if "mirror" in labels:
            assert_close(model.permutation(R) @ B, labels["mirror"] * B)
        for N, count in zip(numbers(4, order), labels["charges"], strict=True):
            assert_close(N.full() @ B, count * B)
    odd = qb.sectors(model.ours(), permutations={"k": (T, 1), "flip": (F, 1)})
    assert {x.labels["charges"] for x in odd} == {(1, 1), (2, 2), (3, 3)}
    for sector in odd:
        assert_close(
            model.permutation(F) @ sector.basis().full(), -sector.basis().full()
        )


@pytest.mark.parametrize("r", [7, 8])
@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.usefixtures("blocking")
def test_free_particles_at_every_momentum(r, count):
    H = spinless(r, 0, 0.3).ours()
    for k in range(r):
        filled = [x for x in itertools.combinations(range(r), count) if sum(x) % r == k]
        expected = -2 * np.cos(2 * np.pi * np.array(filled) / r + 0.3).sum(axis=1)
        [sector] = qb.sectors(H, momentum=k, charges=[count])
        assert_close(sector.eigenenergies(), np.sort(expected))
    every = [x.eigenenergies() for x in qb.sectors(H, momentum=2)]
    assert_close(qb.sector_eigenenergies(H)[2], np.sort(np.concatenate(every)), 1e-10)


@pytest.mark.parametrize(
    ("model", "charges", "energy", "tolerance"),
    [
        # From the tests of HPhi (Kawamura et al., Comput. Phys. Commun. 217, 180).
        (hubbard(8, "turns", bonds=torus(4, 2)), (4, 4), -10.2529529552637, 1e-9),
        (hubbard(8, "blocks", bonds=torus(4, 2)), (4, 4), -10.2529529552637, 1e-9),
        (fermionic.kondo(4), None, -12.6776213781764, 1e-9),
        # From the tests of XDiag (Wietek et al., arXiv:2505.02901).
        (fermionic.t_j(6), (2, 2), -4.16447847, 1e-8),
    ],
)
def test_published_ground_energies(model, charges, energy, tolerance):
    count = {"N": (qb.local_sum(model.sizes, n, range(8)), 4)} if not charges else None
    sectors = qb.sectors(
        model.ours(), charges=charges, conserved=count, permutations="all"
    )
    assert abs(qb.ground_energy(sectors) - energy) < tolerance


@pytest.mark.parametrize("r", [6, 8, 10])
@pytest.mark.usefixtures("by_sectors", "iterative")
def test_no_sector_that_holds_the_ground_state_is_skipped(r):
    # As spins, these terms would have a nodeless ground state of momentum 0.
    H = spinless(r, 0).ours()
    levels = np.sort(-2 * np.cos(2 * np.pi * np.arange(r) / r))
    for count in 2, 3, 4:
        assert_close(
            qb.ground_energy(qb.sectors(H, charges=[count])), levels[:count].sum(), 1e-9
        )
    H += qb.local_sum([2] * r, 0.5 * n, range(r))
    assert_close(qb.ground_energy(H), np.minimum(levels + 0.5, 0).sum(), 1e-9)


@EACH
@pytest.mark.parametrize(
    "routes", [["ring"], ["permutations"], ["site by site"], ["lanes"]]
)
def test_the_lowest_levels_under_any_symmetries(name, routes, force):
    force("sectors", "iterative", *routes)
    levels = np.linalg.eigvalsh(dense(name))
    assert_close(qb.energies(MODELS[name].ours(), eigvals=3), levels[:3], 1e-9)


def many_species(count, L):
    r, pairs = count * L, list(itertools.combinations(range(count), 2))
    on_a_site = [
        (first + a, first + b) for first in range(0, r, count) for a, b in pairs
    ]
    return modes(
        r, (-HOP, ring(range(r), count)), (4 * (n & n), on_a_site), (-3 * n, range(r))
    )


@pytest.mark.parametrize(("count", "L"), [(3, 3), (4, 2), (6, 2)])
@pytest.mark.parametrize("labelling", [0, 1])
def test_many_species_are_counted_apart_or_together(
    count, L, labelling, force, monkeypatch
):
    # Three charges on two levels are no su(2).
    force("sectors")
    monkeypatch.setattr(costs, "LABELLING", labelling)
    model = many_species(count, L)
    found = qb.symmetries(model.ours())
    assert (len(found.charges), found.cell) == (count, count)
    matrix = model.matrix().data.as_scipy()
    [lowest], _ = scipy.sparse.linalg.eigsh(matrix, 1, which="SA")
    assert_close(qb.ground_energy(model.ours()), lowest, 1e-9)


@pytest.mark.parametrize("flaw", [1e-9, 1e-5])
@pytest.mark.parametrize("constant", [0, 1e8])
def test_a_shift_that_nearly_holds_is_not_taken(flaw, constant):
    H = spinless(8).ours() + constant
    assert qb.symmetries(H).cell == 1
    assert qb.symmetries(H + modes(8, (flaw * HOP, [(7, 0)])).ours()).cell is None
    twisted = modes(8, (HOP, ring(range(8)), [1] * 7 + [-1])).ours()
    assert qb.symmetries(twisted + constant).cell is None


@SOME
@pytest.mark.parametrize("route", ["whole space", "sectors", "halves"])
def test_evolution(name, route, blocking, force):
    model, other = MODELS[name], probe(name)
    force(route)
    start = qutip.basis(model.sizes, a_word(model))
    result = qb.evolve(
        model.ours(),
        a_word(model),
        TIMES,
        e_ops=other.ours(),
        options={"store_states": True},
    )
    for t, state, mean in zip(TIMES, result.states, result.expect[0], strict=True):
        assert_close(
            state.full(), scipy.linalg.expm(-1j * t * dense(name)) @ start.full(), 1e-9
        )
        assert_close(mean, qutip.expect(other.matrix(), state), 1e-9)


@pytest.mark.parametrize(
    "name",
    ["spinless", "turns", "blocks", "spinful", "kondo", "holstein", "kitaev", "odd"],
)
@pytest.mark.usefixtures("blocking")
def test_the_product_by_halves(name):
    model = MODELS[name]
    r = len(model.sizes)
    # The terms at random places leave only the charges, and no move.
    flaws = [(qutip.num(model.sizes[k]) * (k + 1) ** 0.5, [k]) for k in range(r)]
    H = model.ours() + model.with_terms(*flaws).ours()
    sector = max(qb.sectors(H), key=lambda x: x.dimension)
    B, x = sector.basis().full(), random_ket([sector.dimension]).full().ravel()
    for other in (
        model,
        probe(name),
        model.random_term([r - 1, r - 2]),
        model.random_term([r - 1, 0, r // 2]),
    ):
        with by_route("halves"):
            image = sector.linear_operator(other.ours()) @ x
        assert_close(image, B.conj().T @ (other.matrix().full() @ (B @ x)))


@pytest.mark.parametrize("name", ["flux", "triangle"])
def test_drives_and_loss(name):
    model, ket = MODELS[name], random_ket(MODELS[name].sizes)
    r, tight = len(model.sizes), {"atol": 1e-12, "rtol": 1e-11}
    drive = model.with_terms((hermitian(1j * FORWARD), [(0, r - 1), (1, 3)]))
    ours, theirs = (
        [x(model), [x(drive), lambda t: np.cos(t)]]
        for x in (fermionic.Model.ours, fermionic.Model.matrix)
    )
    assert_close(
        qb.evolve(ours, ket, TIMES).final_state,
        qutip.sesolve(theirs, ket, TIMES, options=tight).final_state,
        1e-7,
    )
    jumps = [
        model.with_terms((0.5 * op, [k]))
        for op, k in [(qutip.destroy(2), r - 1), (qutip.create(2), 1), (n, 2)]
    ]
    c_ops, matrices = [x.ours() for x in jumps], [x.matrix() for x in jumps]
    expected = qutip.mesolve(
        model.matrix(), ket, TIMES[:2], matrices, options=tight
    ).final_state
    assert_close(
        qb.evolve(model.ours(), ket, TIMES[:2], c_ops=c_ops).final_state, expected, 1e-8
    )
    runs = [
        qutip.mcsolve(
            H, ket, [0, 3], c, ntraj=2, seeds=1, options={"progress_bar": "", **options}
        )
        for H, c, options in [
            (model.ours(), c_ops, {"method": "braid"}),
            (model.matrix(), matrices, tight),
        ]
    ]
    assert_close(runs[0].final_state, runs[1].final_state, 2e-3)


def of_parity(model, sites, parity, seed):
    """Return the part of a random term that is even, or the part that is odd."""
    [(op, places)] = model.random_term(sites, seed).terms
    rows = (model.grading[k] or [0] * model.sizes[k] for k in sites)
    P = qutip.tensor([qutip.qdiags((-1) ** np.array(row), 0) for row in rows])
    return model.with_terms(((op + (-1) ** parity * P * op * P) / 8, places))


LOSSY = {
    "flux": spinless(5, phase=0.4),
    "kitaev": fermionic.kitaev(5),
    "t-J": fermionic.t_j(3),
    "spinful": fermionic.spinful(3),
    "holstein": fermionic.holstein(2).with_terms((0.6 * HOP, [(2, 0)])),
    "reversed": modes(5, (HOP, ring(range(5), 2)))._replace(grading=[[1, 0]] * 5),
}


@pytest.mark.parametrize("name", LOSSY)
@pytest.mark.parametrize("route", ["whole space", "sectors"])
def test_jumps_with_strings_are_terms_on_doubled_sites(name, route, force):
    force(route)
    model, r = LOSSY[name], len(LOSSY[name].sizes)
    jumps = [of_parity(model, [k], 1, 0) for k in range(r) if model.grading[k]]
    if route == "whole space":
        jumps += [of_parity(model, [r - 1, 0], p, 1 + p) for p in (0, 1)]
    # The state has no parity, and nor has what is measured.
    rho, other = random_ket(model.sizes).proj(), model.random_term([r - 1, 0])
    L = qutip.liouvillian(model.matrix(), [x.matrix() for x in jumps]).to("csr")
    start = rho.full().ravel("F")
    later = scipy.sparse.linalg.expm_multiply(L.data.as_scipy(), start)
    expected = qutip.Qobj(later.reshape(rho.shape).T, dims=rho.dims)
    H, c_ops, stored = model.ours(), [x.ours() for x in jumps], {"store_states": True}
    with by_route("doubled"):
        ours = qb.evolve(H, rho, [0, 1], c_ops=c_ops, options=stored)
        means = qb.evolve(H, rho, [0, 1], c_ops=c_ops, e_ops=other.ours()).expect[0]
    assert_close(ours.final_state, expected, 1e-9)
    assert_close(means[1], (other.matrix() * expected).tr(), 1e-9)


@pytest.mark.skipif(
    "matrix_form" not in qutip.MESolver.solver_options, reason="QuTiP 5.3"
)
@pytest.mark.parametrize("make", [fermionic.Model.ours, fermionic.Model.matrix])
def test_mesolve_takes_a_driven_ring_with_loss(make):
    model, rho = spinless(7, phase=0.4), random_ket([2] * 7).proj()
    drive, loss = (
        model.with_terms(x) for x in [(HOP, [(1, 6)]), (qutip.destroy(2), [6])]
    )

    def solved(make, **options):
        H, c_ops = [make(model), [make(drive), lambda t: np.cos(t)]], [make(loss)]
        options |= {"matrix_form": True, "atol": 1e-12, "rtol": 1e-10}
        return qutip.mesolve(H, rho, [0, 0.5], c_ops, options=options).final_state

    expected = solved(fermionic.Model.matrix)
    with by_route("doubled", "taylor"):
        assert_close(solved(make, method="braid"), expected, 1e-8)


def test_the_rates_of_free_modes_with_loss_and_gain():
    # Each mode relaxes by itself, at half the sum of its rates.
    r, model = 5, spinless(5, 0, 0.3)
    ops = 0.6 * qutip.destroy(2), 0.8 * qutip.create(2)
    c_ops = [model.with_terms((op, [k])).ours() for op in ops for k in range(r)]
    energies = -2 * np.cos(2 * np.pi * np.arange(r) / r + 0.3)
    with by_route("doubled"):
        values = qb.liouvillian_spectrum(model.ours(), c_ops)
    even = [-1 + 1j * (a - b) for a, b in itertools.product(energies, repeat=2)]
    assert np.abs(np.subtract.outer(even, values)).min(axis=1).max() < 1e-8
    L = qutip.liouvillian(model.matrix(), [c.to("csr") for c in c_ops])
    assert_close((values**3).sum(), (L * L * L).tr(), 1e-9)


@pytest.mark.parametrize("size", [1, 1e-6])
def test_an_operator_of_no_parity_keeps_its_place_in_the_liouvillian(size):
    model, ket = spinless(7), random_ket([2] * 7)
    odd = model.with_terms((size * X, [6]))
    lower = model.with_terms((qutip.destroy(2), [6]))
    for ours, theirs in zip(
        *(
            [(f(model) + f(odd), f(lower)), (f(model), f(lower) + size)]
            for f in (fermionic.Model.ours, fermionic.Model.matrix)
        ),
        strict=True,
    ):
        L = qutip.liouvillian(theirs[0], theirs[1:]).to("csr").data.as_scipy()
        later = scipy.sparse.linalg.expm_multiply(L, ket.proj().full().ravel("F"))
        rho = qb.evolve(ours[0], ket, [0, 1], c_ops=ours[1]).final_state
        assert_close(rho.full().ravel("F"), later, 1e-9)


@pytest.mark.parametrize("route", ["doubled", "matrix"])
def test_a_steady_state_of_a_ring_with_loss_and_gain(route, force):
    force(route)
    model = spinless(4, phase=0.3)
    jumps = [
        model.with_terms((op, [k]))
        for op, k in [
            (qutip.destroy(2), 3),
            (0.6 * qutip.create(2), 1),
            (0.2 * qutip.create(2), 2),
        ]
    ]
    expected = qutip.steadystate(model.matrix(), [x.matrix() for x in jumps])
    c_ops = [x.ours() for x in jumps]
    assert_close(qb.steady_state(model.ours(), c_ops), expected, 1e-8)
    late = qb.evolve(model.ours(), [1, 0, 1, 1], [0, 300], c_ops=c_ops).final_state
    assert_close(late, expected, 1e-7)


@SOME
@pytest.mark.parametrize(
    "routes", [["whole space"], ["sectors", "lines"], ["sectors", "recursion"]]
)
def test_temperature_and_response(name, routes, force):
    force(*routes)
    H, other = MODELS[name].ours(), probe(name)
    E, V = np.linalg.eigh(dense(name))
    B = V.conj().T @ other.matrix().full() @ V
    omegas, p = np.linspace(-3, 5, 7), np.exp(-0.6 * (E - E[0]))
    heat = qb.thermodynamics(H, [0.6], e_ops=[other.ours()])
    assert_close(heat.energy, p @ E / p.sum(), 1e-9)
    assert_close(heat.expect[0], p @ B.diagonal() / p.sum(), 1e-9)
    lines = np.subtract.outer(E, E)
    ground = (E[0] + 1e-9 > E) * 1.0
    for beta, weights in (None, ground), (0.6, p):
        strengths = np.abs(B) ** 2 * weights / weights.sum()
        expected = [(strengths * np.exp(-1j * t * lines)).sum() for t in TIMES]
        assert_close(
            qb.correlation(H, TIMES, other.ours().dag(), other.ours(), beta=beta),
            expected,
            1e-7,
        )
    strengths = np.abs(B) ** 2 * ground / ground.sum()
    expected = [
        (strengths * 0.3 / np.pi / ((w - lines) ** 2 + 0.09)).sum() for w in omegas
    ]
    assert_close(
        qb.spectral_function(H, omegas, other.ours(), width=0.3), expected, 1e-5
    )


@ORDERS
@pytest.mark.parametrize("filling", [(3, 3), (2, 3)])
@pytest.mark.parametrize("route", ["lines", "recursion"])
def test_a_free_particle_is_added_only_at_an_empty_momentum(
    order, filling, route, force
):
    force(route)
    L, omegas = 6, np.linspace(-3, 3, 9)
    sectors = qb.sectors(
        hubbard(L, order, 0).ours(), charges=filling, permutations="all"
    )
    qs, down = 2 * np.pi * np.arange(L) / L, species(L, order)[1]
    waves = [
        modes(
            2 * L, (qutip.create(2), down, np.exp(1j * q * np.arange(L)) / L**0.5)
        ).ours()
        for q in qs
    ]
    energies = -2 * np.cos(qs)[:, None]
    expected = (energies > 0) * 0.2 / np.pi / ((omegas - energies) ** 2 + 0.04)
    assert_close(
        qb.spectral_function(sectors, omegas, waves, width=0.2), expected, 1e-5
    )


def test_a_matrix_of_fermions_is_studied_with_their_symmetries(caplog):
    model, omegas = spinless(12, phase=0.2), np.linspace(0, 4, 5)
    with by_route("sectors"), caplog.at_level("INFO", "qutip_braid"):
        energy = qb.ground_energy(model.matrix())
    assert "shift" in caplog.text
    assert_close(
        energy,
        qb.ground_energy(
            qb.sectors(model.matrix(), charges=[5])
            + qb.sectors(model.matrix(), charges=[6])
        ),
        1e-9,
    )
    c = qutip.fdestroy(12, 11), modes(12, (qutip.destroy(2), [11])).ours()
    curves = [
        qb.spectral_function(H, omegas, B, width=0.3)
        for H in (model.matrix(), model.ours())
        for B in c
    ]
    assert_close(curves[:3], curves[1:], 1e-5)


@pytest.mark.parametrize("name", ["three", "flux", "turns", "blocks"])
def test_a_matrix_has_the_labels_that_only_fermions_have(name):
    model = MODELS[name]
    labels = {"momentum": 1, "charges": [2, 1][: 1 + (name in ("turns", "blocks"))]}
    [ours], [read] = (qb.sectors(x, **labels) for x in (model.ours(), model.matrix()))
    assert_close(read.basis(), ours.basis())
    assert_close(pickle.loads(pickle.dumps(read)).block(), ours.block())
    with pytest.raises(ValueError, match="momentum"):
        qb.sectors(model.matrix() + probe(name).matrix(), momentum=1)


@pytest.mark.parametrize("r", [2, 8])
def test_a_sector_knows_fermions_that_have_become_a_matrix(r):
    model, N = spinless(r, phase=0.3), qb.local_sum([2] * r, n, range(r))
    H, matrix = model.ours(), model.matrix()
    for f in (lambda x: x + N * N), (lambda x: x**4 + x), (lambda x: x + N.to("csr")):
        [sector] = qb.sectors(f(H), charges=[r // 2], momentum=1)
        B, ket, sites = sector.basis(), random_ket([sector.dimension]), range(0, r, 3)
        assert_close(f(matrix) * B, B * sector.block(), 1e-9)
        expected = qb.entanglement_entropy(sector.expand(ket), sites, fermions=True)
        assert_close(sector.entropy(ket, sites), expected, 1e-9)
        assert pickle.loads(pickle.dumps(sector)) == sector


def test_operators_with_and_without_fermions_share_sectors():
    model, r = spinless(10), 10
    parts = [qb.local_sum([2] * r, n & n, ring(range(r))), model.ours()]
    assert len(qb.sectors(parts, charges=[4], momentum=3)) == 1
    spins = qb.local_sum([2] * r, HOP, ring(range(r)))
    with pytest.raises(ValueError, match="site 9 holds fermions"):
        qb.sectors([model.ours(), spins])
    for other in spins.to("csr"), model.matrix():
        sectors = qb.sectors([model.ours(), other], charges=[4])
        B, total = sectors[0].basis().full(), (model.matrix() + other.to("csr")).full()
        assert_close(total @ B, B @ sectors[0].block().full())
        assert_close(other.full() @ B, B @ sectors[0].block(other).full())
    flip = qb.local_sum([2] * r, X, [r - 1])
    [a], [b] = (qb.sectors(model.ours(), charges=[k], momentum=1) for k in (3, 4))
    assert_close(a.block(flip, to=b), b.basis().dag() * flip.to("csr") * a.basis())


@SOME
def test_the_sector_of_a_state(name):
    model = MODELS[name]
    word = [k % 2 for k in range(len(model.sizes))]
    sector = qb.sector_of(model.ours(), word)
    B = sector.basis().full()
    assert_close(dense(name) @ B, B @ sector.block().full())
    assert_close(sector.project(word).norm(), 1)
    assert pickle.loads(pickle.dumps(sector)) == sector


def test_fermions_coupled_to_a_gauge_field():
    L, sizes = 4, [2] * 8
    grading, triples = (
        [fermionic.MODE, None] * L,
        [(2 * k, (2 * k + 2) % 8, 2 * k + 1) for k in range(L)],
    )
    model = fermionic.Model(
        sizes, grading, [(-HOP & Z, triples), (0.7 * X, range(1, 8, 2))]
    )
    laws = {
        f"G{k}": (qb.local_sum(sizes, X & Z & X, [(k - 1, k, k + 1)]), 1)
        for k in range(0, 8, 2)
    }
    sectors = qb.sectors(model.ours(), conserved=laws)
    assert sum(x.dimension for x in sectors) == 16
    assert any(x.labels.get("momentum") for x in sectors)
    for sector in sectors:
        assert_close(model.matrix() * sector.basis(), sector.basis() * sector.block())
    with pytest.raises(ValueError, match="site 0, which holds fermions"):
        qb.sectors(model.ours(), conserved={"Q": (qb.local_sum(sizes, X, [0]), 1)})


@pytest.mark.parametrize("charges", [(1, 1), (2, 1), (2, 2)])
def test_the_perk_schultz_ring_is_of_fermions_with_its_twist(charges):
    r, signs = 5, [1, -1, -1]
    model = qb.PerkSchultzModel(0.4, signs, [[1, 1, 1], [1, 1, -1], [1, -1, 1]])
    graded = qb.local_sum(
        [3] * r, model.derivative(), ring(range(r)), fermions=[fermionic.T_J] * r
    )
    twist = None if sum(charges) % 2 else np.diag(signs)
    spins = qb.hamiltonian(qb.Chain(model, r), twist=twist)
    ours, theirs = (
        qb.energies(qb.sectors(x, charges=charges)) for x in (graded, spins)
    )
    assert_close(ours, theirs, 1e-10)


def reduced(model, state, sites):
    order = [*sites, *(k for k in range(len(model.sizes)) if k not in sites)]
    P, sizes = model.permutation(order), [model.sizes[k] for k in order]
    rho = state.proj() if state.isket else state
    return qutip.Qobj(P @ rho.full() @ P.T, dims=[sizes] * 2)


@pytest.mark.parametrize("name", ["spinless", "t-J", "holstein", "odd"])
@pytest.mark.parametrize("sites", [[0, 2], [4, 1], [1, 2, 4], [3]])
def test_measures_bring_the_sites_together(name, sites):
    model, first = MODELS[name], list(range(len(sites)))
    given, ket = {"fermions": model.grading}, random_ket(model.sizes)
    mixed = (ket.proj() + qutip.basis(model.sizes, a_word(model)).proj()) / 2
    for state in ket, mixed:
        front = reduced(model, state, sites)
        assert_close(
            qb.entanglement_entropy(state, sites, **given),
            qutip.entropy_vn(front.ptrace(first)),
            1e-9,
        )
        assert_close(
            qb.negativity(state, sites, **given), qb.negativity(front, first), 1e-9
        )
    front = reduced(model, ket, sites)
    assert_close(
        qb.schmidt_values(ket, sites, **given), qb.schmidt_values(front, first), 1e-9
    )
    assert_close(
        qb.concurrence(ket, sites, **given), qb.concurrence(front, first), 1e-9
    )
    for sector in few(qb.sectors(model.ours()), 2):
        own = random_ket([sector.dimension])
        rho = reduced(model, sector.expand(own), sites).ptrace(first)
        assert_close(sector.reduced_state(own, sites), rho)
        assert_close(sector.entropy(own, sites), qutip.entropy_vn(rho), 1e-9)


def test_the_entropy_of_free_modes_follows_from_their_correlations():
    r, count = 10, 5
    [sector] = qb.sectors(spinless(r, 0, 0.1).ours(), charges=[count], momentum=0)
    [own] = sector.eigenstates(eigvals=1, full=False)[1]
    ket = sector.expand(own)
    waves = np.exp(2j * np.pi / r * np.outer(range(r), range(-2, 3))) / r**0.5

    def entropy(sites):
        p = np.linalg.eigvalsh(waves[sites] @ waves[sites].conj().T)
        return -(p * np.log(p) + (1 - p) * np.log(1 - p)).sum()

    a, b = [0, 3], [5, 8]
    assert_close(sector.entropy(own, a + b), entropy(a + b), 1e-9)
    assert_close(sector.entropy(own, [1, 2, 4, 6, 7, 9]), entropy(a + b), 1e-9)
    shared = entropy(a) + entropy(b) - entropy(a + b)
    assert_close(qb.mutual_information(ket, a, b, fermions=True), shared, 1e-9)
    assert abs(qb.entanglement_entropy(ket, a + b) - entropy(a + b)) > 0.01
    assert_close(qb.meyer_wallach(ket, fermions=True), 1, 1e-9)


def test_measures_of_a_restricted_space():
    sizes = [2] * 5
    count, _, levels = qutip.enr_state_dictionaries(sizes, 2)
    amplitudes = random_ket([count]).full().ravel()
    pairs = list(zip(amplitudes, map(levels.__getitem__, range(count)), strict=True))
    small = sum(x * qutip.enr_fock(sizes, 2, word) for x, word in pairs)
    whole = sum(x * qutip.basis(sizes, list(word)) for x, word in pairs)
    expected = qb.entanglement_entropy(whole, [1, 3], fermions=True)
    for state in small, small.proj():
        assert_close(
            qb.entanglement_entropy(state, [1, 3], fermions=True), expected, 1e-9
        )


def test_what_fermions_do_not_have_is_refused():
    model = MODELS["kondo"]
    with pytest.raises(ValueError, match="different parities: site 0"):
        qb.sectors(model.ours(), permutations={"p": ([8, *range(1, 8), 0], 0)})
    with pytest.raises(ValueError, match="these sites hold fermions"):
        qb.sectors(model.ours())[5].eigenenergies(spin=0.5)


@pytest.mark.parametrize("t", [0.7, 300, 0.4 - 0.3j])
@pytest.mark.parametrize(
    "terms",
    [
        [(hermitian((1 + 0.4j) * FORWARD), [(1, 2), (3, 5), (9, 0)]), (n, [4, 8])],
        [(HOP + hermitian(fermionic.PAIR), [*ring(range(10))])],
    ],
    ids=["disjoint", "sharing"],
)
def test_commuting_terms_are_gates_however_long_their_strings(terms, t):
    model, ket = modes(10, *terms), random_ket([2] * 10)
    values, states = np.linalg.eigh(model.matrix().full() + 0.3 * np.eye(1024))
    expected = states * np.exp(-1j * t * values) @ (states.conj().T @ ket.full())
    with by_route("gates"):
        assert_close(qb.propagator(model.ours() + 0.3, t) * ket, expected, 1e-10)
    if not np.iscomplex(t):
        with by_route("commuting gates"):
            run = qb.evolve(model.ours() + 0.3, ket, [0, t / 4, t / 2, t])
        assert_close(run.states[-1], expected, 1e-10)


def majorana_ring(r):
    bond = (fermionic.c0.dag() - fermionic.c0) * (fermionic.c1 + fermionic.c1.dag())
    return modes(r, (bond, ring(range(r)), np.linspace(0.5, 1.5, r)))


@pytest.mark.parametrize("held", ["ours", "matrix"])
@pytest.mark.parametrize("state", [[0, 1, 1, 0, 1, 0, 0, 0], None])
def test_a_correlation_takes_gates_inside_a_sector(held, state):
    model, times = majorana_ring(8), np.array([-0.7, 0, 0.3, 1e4])
    A, B = (model.random_term(sites, 1) for sites in ([5, 2], [3]))
    values, states = np.linalg.eigh(model.matrix().full())
    ket = qutip.basis([2] * 8, state).full()[:, 0] if state else states[:, 0]
    ket, a, b = states.conj().T @ ket, A.matrix().full(), B.matrix().full()
    a, b = (states.conj().T @ x @ states for x in (a, b))
    phases = np.exp(-1j * np.outer(times, values))
    expected = np.einsum("tj,jk,tk->t", (phases * ket).conj(), a, phases * (b @ ket))
    with by_route("commuting gates", *["sectors"] * (state is None)):
        found = qb.correlation(
            getattr(model, held)() + 0.3, times, A.ours(), B.ours(), state=state
        )
    assert_close(found, expected, 1e-9)


@pytest.mark.parametrize("r", [8, 10])
def test_a_sector_of_a_matrix_with_a_constant_takes_gates(r):
    H, Z0 = (majorana_ring(r).matrix() + 3).to("csr"), qutip.qeye([2] * (r - 1)) & Z
    values, states = np.linalg.eigh(H.full())
    sector, ket = qb.sectors(H)[0], qutip.basis([2] * r)
    exact = states * np.exp(-50j * values) @ states.conj().T
    with by_route("commuting gates"):
        found = qb.evolve(sector, qutip.basis(sector.dimension), [0, 50]).final_state
    B = sector.basis().full()
    assert_close(B @ found.full(), exact @ B[:, :1], 1e-10)
    with by_route("commuting gates"):
        [value] = qb.correlation(H, [50], Z0, Z0, state=ket)
    assert_close(value, np.vdot(exact[:, 0], Z0.full() @ exact[:, 0]), 1e-10)


@pytest.mark.parametrize("flaw", [0, 1e-12])
@pytest.mark.parametrize("constant", [0, 2.0**20])
@pytest.mark.parametrize("kind", ["fermions", "cluster"])
def test_a_matrix_of_commuting_terms_takes_gates(kind, flaw, constant, force):
    model = majorana_ring(8)
    if kind == "cluster":
        triples = [(k, (k + 1) % 8, (k + 2) % 8) for k in range(8)]
        terms = [(Z & X & Z, triples, np.linspace(0.5, 1.5, 8))]
        model = fermionic.Model([2] * 8, [None] * 8, terms)
    H = (
        model.with_terms(*model.terms, (flaw * (1 + constant) * n, [3]))
        .matrix()
        .to("csr")
    )
    ket, taken = random_ket([2] * 8), force("commuting gates")
    found = qb.evolve(H + constant, ket, [0, 8]).states[1] * np.exp(8j * constant)
    assert_close(found, (-8j * H).expm() * ket, 1e-8 if constant else 1e-11)
    assert ("commuting gates" in taken) == (not flaw)


@pytest.mark.parametrize(
    "terms",
    [[(X, [0, 9])], [(X & X, [(0, 9), (0, 4)])], [(HOP, [(0, 9)]), (1e-9 * n, [9])]],
    ids=["odd", "commuting only as spins", "nearly"],
)
def test_terms_of_fermions_that_do_not_commute_are_no_gates(terms, force):
    model, ket = modes(10, *terms), random_ket([2] * 10)
    matrix = -0.9j * model.matrix().data_as("csr_matrix")
    expected = scipy.sparse.linalg.expm_multiply(matrix, ket.full())
    assert_close(qb.propagator(model.ours(), 0.9) * ket, expected, 1e-11)
    taken = force("commuting gates")
    assert_close(qb.evolve(model.ours(), ket, [0, 0.9]).states[1], expected, 1e-11)
    assert "commuting gates" not in taken


@pytest.mark.parametrize("r", [11, 24, 41])
def test_the_parity_as_a_product_of_majorana_operators(r):
    H, a = spinless(r).ours(), qutip.destroy(2)
    ones = [
        qb.local_sum([2] * r, x, [k], fermions=True)
        for x in (a + a.dag(), a.dag() - a)
        for k in range(r)
    ]
    # Each (c + c†)(c† - c) is 1 - 2n, once r(r - 1)/2 exchanges have paired them.
    named = {"P": (np.prod(ones) * (-1) ** (r * (r - 1) // 2), None)}
    for count in 1, 2:
        [sector] = qb.sectors(H, charges=[count], momentum=1, conserved=named)
        assert sector.labels["P"] == (-1) ** count
