"""The symmetries that `gap_ratios` resolves for fermions, against dense spectra."""

import warnings

import fermionic
import numpy as np
import pytest
import qutip
import scipy.sparse.csgraph
from fermionic import FORWARD, HOP, Z, hubbard, modes, n, numbers, ring, species
from helpers import assert_close

import qutip_braid as qb

ORDERS = pytest.mark.parametrize("order", ["turns", "blocks"])


def ratios_by(H, label, values):
    """Return the gap ratios of a matrix in some eigenspaces of another, in order."""
    own, states = np.linalg.eigh(label)
    found = []
    for value in values:
        B = states[:, np.abs(own - value) < 1e-8]
        gaps = np.diff(np.linalg.eigvalsh(B.conj().T @ H @ B))
        found += [*np.minimum(gaps[1:], gaps[:-1]) / np.maximum(gaps[1:], gaps[:-1])]
    return np.sort(found)


@ORDERS
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("held", ["terms", "matrix", "tiny", "shifted"])
def test_gap_ratios_resolve_the_total_spin_of_modes(order, seed, held):
    model = hubbard(5, order, 2.0, [(k, k + 1) for k in range(4)])
    up, down = species(5, order)
    potentials = np.random.default_rng(seed).normal(size=5) * 0.6
    model = model.with_terms(*model.terms, (n, up + down, [*potentials] * 2))
    H = model.matrix() if held == "matrix" else model.ours()
    H = {"tiny": 1e-20 * H, "shifted": H + 1e9}.get(held, H)
    counts = zip("ab", zip(numbers(5, order), (3, 2), strict=True), strict=True)
    labels = {"conserved": dict(counts)} if held == "matrix" else {"charges": [3, 2]}
    [sector] = qb.sectors(H, **labels)
    raising = model.with_terms((FORWARD, list(zip(up, down, strict=True)))).matrix()
    B = sector.basis().full()
    block, square = (
        B.T @ x.full() @ B for x in (model.matrix(), raising.dag() * raising)
    )
    # S⁻S⁺ = S(S + 1) - 3/4. The largest spin has one state.
    assert_close(np.sort(qb.gap_ratios(sector)), ratios_by(block, square, [0, 3]), 1e-6)


@pytest.mark.parametrize("held", ["ours", "matrix"])
@pytest.mark.parametrize(
    "field",
    [(0.37, 0), (0.3, 0.5), (1e-3, 0), (10, 0), (5e3, 0)],
    ids=["across", "tilted", "weak", "strong", "like a penalty"],
)
@pytest.mark.parametrize("far", [[], [(0, 2), (1, 4)]], ids=["chain", "long strings"])
def test_a_uniform_field_changes_no_gap_ratio(far, field, held):
    bonds = [(0, 1), (1, 2), (2, 3), (3, 4), *far]
    model, (up, down) = hubbard(5, "turns", 2.0, bonds), species(5, "turns")
    potentials = np.random.default_rng(0).normal(size=5) * 0.6
    model = model.with_terms(*model.terms, (n, up + down, [*potentials] * 2))
    turned = model.with_terms(
        *model.terms,
        (field[0] * HOP, list(zip(up, down, strict=True))),
        (field[1] * n, up + down, [1] * 5 + [-1] * 5),
    )
    expected = np.sort(qb.gap_ratios(model.ours()))
    assert_close(np.sort(qb.gap_ratios(getattr(turned, held)())), expected, 1e-6)


@pytest.mark.parametrize(("axis", "strength"), [(0, 0.3), (2, 0.3), (0, 1e5)])
@pytest.mark.parametrize("name", ["t-J", "four levels", "kondo"])
def test_a_uniform_field_on_graded_sites_or_spins_changes_no_gap_ratio(
    name, axis, strength
):
    rng, own = np.random.default_rng(3), fermionic.spin_of(fermionic.c0, fermionic.c1)
    if name == "kondo":
        model, L = fermionic.kondo(3), 3
        exchange, places = model.terms[1]
        terms = [model.terms[0], (exchange, places, [0.4, 0.7, 1])]
        field = [
            (own[axis], [x[:2] for x in places]),
            (qutip.jmat(0.5)[axis], range(6, 9)),
        ]
    else:
        size, L = (3, 6) if name == "t-J" else (4, 5)
        model = fermionic.t_j(L) if size == 3 else fermionic.spinful(L)
        (bond, bonds), *others = model.terms
        terms = [(bond, bonds, rng.uniform(0.5, 1.5, L)), *others]
        field = [(fermionic.on_sites(own[axis], 1, size), range(L))]
    H = model.with_terms(*terms).ours()
    with warnings.catch_warnings(action="ignore"):
        expected = np.sort(qb.gap_ratios(H))
        found = np.sort(qb.gap_ratios(H + strength * model.with_terms(*field).ours()))
    assert_close(found, expected, 1e-6)


def test_free_states_count_in_gap_ratios_if_there_are_no_others():
    weights = np.random.default_rng(0).uniform(0.5, 1.5, 9)
    model = modes(9, (HOP, ring(range(9)), weights), (n & n, ring(range(9))))
    [sector] = qb.sectors(model.ours(), charges=[1])
    expected = qb.gap_ratios(sector.eigenenergies())
    assert_close(qb.gap_ratios(sector), expected, 1e-9)


@pytest.mark.parametrize("spin", [0.5, 1])
@pytest.mark.parametrize("mixed", [False, True], ids=["spins last", "by turns"])
def test_gap_ratios_tell_modes_from_spins_in_a_matrix(spin, mixed):
    places = np.arange(9).reshape(3, 3) if mixed else [[0, 1, 6], [2, 3, 7], [4, 5, 8]]
    places, rng = np.array(places), np.random.default_rng(2)
    is_spin = np.isin(range(9), places[:, 2])
    own = fermionic.spin_of(fermionic.c0, fermionic.c1)
    exchange = sum(a & b for a, b in zip(own, qutip.jmat(spin), strict=True))
    hops = [(places[j, s], places[k, s]) for j, k in ring(range(3)) for s in (0, 1)]
    model = fermionic.Model(
        np.where(is_spin, int(2 * spin + 1), 2).tolist(),
        [None if x else fermionic.MODE for x in is_spin],
        [
            (HOP, hops, rng.uniform(0.5, 1.5, 3).repeat(2)),
            (exchange, places.tolist(), rng.uniform(2, 4, 3)),
        ],
    )
    raising = model.with_terms(
        (FORWARD, places[:, :2].tolist()), (qutip.jmat(spin, "+"), places[:, 2])
    ).matrix()
    count = model.with_terms((n, places[:, :2].ravel())).matrix()
    # The states that S⁺ destroys are one of each multiplet. Here S is 3 · spin - 1/2.
    spin_z = qutip.commutator(raising, raising.dag()) / 2
    label = (1000 * raising.dag() * raising + 20 * count + spin_z).full()
    expected = ratios_by(model.matrix().full(), label, [60 + 3 * spin - 0.5])
    found = qb.gap_ratios(model.matrix())
    assert len(expected) > 10
    assert np.abs(found - expected[:, None]).min(axis=1).max() < 1e-8
    assert_close(np.sort(found), np.sort(qb.gap_ratios(model.ours())), 1e-6)


@pytest.mark.parametrize("charges", [[2, 3], [3, 4]], ids=["holes", "no hole"])
def test_gap_ratios_resolve_the_total_spin_of_graded_sites(charges):
    model = fermionic.t_j(L := sum(charges) + (charges[0] == 2))
    bonds = [(k, k + 1) for k in range(L - 1)]
    weights = np.random.default_rng(0).uniform(0.7, 1.3, L - 1)
    model = model.with_terms((model.terms[0][0], bonds, weights))
    [sector] = qb.sectors(model.ours(), charges=charges)
    raising = model.with_terms((qutip.projection(3, 2, 1), range(L))).matrix()
    B = sector.basis().full()
    block, square = (
        B.T @ x.full() @ B for x in (model.matrix(), raising.dag() * raising)
    )
    expected = ratios_by(block, square, np.unique(np.linalg.eigvalsh(square).round()))
    assert_close(np.sort(qb.gap_ratios(sector)), expected, 1e-6)


@pytest.mark.parametrize("flaw", [0, 0.1])
def test_gap_ratios_resolve_the_exchange_of_particles_and_holes(flaw):
    r, rng = 8, np.random.default_rng(1)
    bonds, far = ring(range(r)), ring(range(r), 2)
    model = modes(
        r, (HOP, bonds, rng.uniform(0.5, 1.5, r)), (0.4 * (Z & Z), bonds + far)
    )
    model = model.with_terms(*model.terms, (flaw * n, [2]))
    [sector] = qb.sectors(model.ours(), charges=[4])
    # It takes c_j to ±c†_j, with the sign of the sublattice.
    c = [qutip.fdestroy(r, j) for j in range(r)]
    exchange = np.prod([c[j] + (-1) ** j * c[j].dag() for j in range(r)])
    B = sector.basis().full()
    block, sign = (B.T @ x.full() @ B for x in (model.matrix(), exchange))
    expected = (
        ratios_by(block, 0 * sign, [0]) if flaw else ratios_by(block, sign, [-1, 1])
    )
    assert_close(np.sort(qb.gap_ratios(sector)), expected, 1e-6)


def test_low_ratios_of_two_species_of_spins_warn():
    bonds = [(k, k + 2) for k in range(10)]
    potentials = np.repeat(np.random.default_rng(0).normal(size=6) * 0.6, 2)
    H = qb.local_sum([2] * 12, HOP, bonds)
    H += qb.local_sum([2] * 12, 0.1 * (n & n), [(k, k + 1) for k in range(0, 12, 2)])
    H += qb.local_sum([2] * 12, n, range(12), weights=potentials)
    with pytest.warns(UserWarning, match="several species"):
        qb.gap_ratios(H)


def electrons(size, bonds, kinds, seed):
    """Return a t-J or Hubbard model whose sites of one kind share a potential.

    The pairs in each list of `bonds` share their random couplings.
    """
    rng, L, c = np.random.default_rng(seed), len(kinds), fermionic.c0
    spins = [fermionic.on_sites(x, 1, size) for x in fermionic.spin_of(c, fermionic.c1)]
    count = fermionic.on_sites(c.dag() * c + fermionic.c1.dag() * fermionic.c1, 1, size)
    pair = fermionic.on_sites(fermionic.BOTH_HOP, 2, size)
    others = count & count if size == 4 else sum(x & x for x in spins)
    terms = [(rng.uniform(0.7, 1.3) * x, b) for b in bonds for x in (pair, others)]
    terms.append((count, range(L), rng.normal(size=L)[kinds] / 2))
    terms += [(rng.uniform(2, 3) * count * count, range(L))] * (size == 4)
    model = (fermionic.t_j if size == 3 else fermionic.spinful)(L).with_terms(*terms)
    return model, model.with_terms((100 * count + spins[2], range(L))).matrix().diag()


def ratios_in_shared_spaces(first, second, labels):
    """Return the ratios of one matrix, in the least spaces that another keeps too."""
    H, K = (x.to("csr").data_as("csr_matrix").real for x in (first, second))
    found = []
    for label in np.unique(labels):
        inside = np.flatnonzero(labels == label)
        values, states = np.linalg.eigh(H[inside][:, inside].toarray())
        links = np.abs(states.T @ (K[inside][:, inside] @ states)) > 1e-7
        count, owners = scipy.sparse.csgraph.connected_components(links)
        for gaps in (np.diff(values[owners == k]) for k in range(count)):
            found += [*np.minimum(gaps[1:] / gaps[:-1], gaps[:-1] / gaps[1:])]
    return np.array(found)


def chain(L):
    return [[(k, k + 1)] for k in range(L - 1)], list(range(L))


# Exchanging its legs gives signs, so it is no permutation of spins.
LADDER = (
    [[(0, 1)], [(2, 3)], [(4, 5)], [(0, 2), (1, 3)], [(2, 4), (3, 5)]],
    [0, 0, 1, 1, 2, 2],
)


@pytest.mark.filterwarnings("ignore:In some sectors the energies add")
@pytest.mark.parametrize("seed", [0, pytest.param(2, marks=pytest.mark.thorough)])
@pytest.mark.parametrize(
    ("size", "geometry"),
    [(4, chain(5)), (4, chain(6)), (4, LADDER), (3, chain(6))],
    ids=["Hubbard 5", "Hubbard 6", "Hubbard ladder", "t-J"],
)
def test_large_sites_are_resolved_however_they_are_held(size, geometry, seed):
    (model, labels), (other, _) = (
        electrons(size, *geometry, x) for x in (seed, seed + 1)
    )
    H = model.ours()
    expected = ratios_in_shared_spaces(H, other.ours(), labels)
    found = np.sort(qb.gap_ratios(H))
    assert len(found) > 200
    assert np.abs(found[:, None] - expected).min(axis=1).max() < 1e-7
    assert_close(np.sort(qb.gap_ratios(H.to("csr"))), found, 1e-7)


@pytest.mark.parametrize("seed", [1, pytest.param(0, marks=pytest.mark.thorough)])
def test_nearly_degenerate_levels_keep_their_own_spin(seed):
    (model, labels), (other, _) = (electrons(4, *chain(6), x) for x in (seed, seed + 5))
    # The terms are hopping and repulsion by turns. A weak repulsion parts the spins.
    terms = [(x * 0.003 ** (k % 2), *rest) for k, (x, *rest) in enumerate(model.terms)]
    H = model.with_terms(*terms).ours()
    expected = ratios_in_shared_spaces(H, other.ours(), labels)
    with warnings.catch_warnings(action="ignore"):
        found = qb.gap_ratios(H)
    # There are 1,716 multiplets, and each counts at most once.
    assert 1500 < len(found) < 1716
    assert np.abs(found[:, None] - expected).min(axis=1).max() < 1e-6


def test_a_matrix_of_unequal_sites_is_resolved():
    def impurity(seed):
        model, _ = electrons(4, *chain(4), seed)
        model = fermionic.Model([4] * 4 + [3], [*model.grading, None], model.terms)
        own = fermionic.spin_of(fermionic.c0, fermionic.c1)
        pairs = zip(own, qutip.jmat(1), strict=True)
        exchange = sum(fermionic.on_sites(a, 1) & b for a, b in pairs)
        return model.with_terms(*model.terms, (exchange, [(0, 4), (2, 4)], [1, seed]))

    H = impurity(2).matrix()
    count = impurity(2).with_terms((qutip.qdiags([0, 99, 101, 200]), range(4)))
    labels = count.with_terms(*count.terms, (2 * qutip.jmat(1, "z"), [4])).matrix()
    expected = ratios_in_shared_spaces(H, impurity(3).matrix(), labels.diag())
    found = qb.gap_ratios(H)
    assert 200 < len(found) < len(expected) / 2
    assert np.abs(found[:, None] - expected).min(axis=1).max() < 1e-7


def test_a_mirror_that_only_one_sector_has_is_resolved():
    # With no holes nothing hops, so the uneven hopping does not break the mirror.
    bonds, model = [(k, k + 1) for k in range(7)], fermionic.t_j(8)
    hop = fermionic.on_sites(fermionic.BOTH_HOP, 2, 3)
    terms = [(model.terms[0][0], bonds), (hop, bonds, np.linspace(0.1, 0.8, 7) ** 2)]
    [uneven] = qb.sectors(model.with_terms(*terms).ours(), charges=[3, 5])
    even = qb.sectors(model.with_terms(terms[0]).ours(), charges=[3, 5])
    assert (uneven.dimension, len(even)) == (56, 2)
    assert_close(np.sort(qb.gap_ratios(uneven)), np.sort(qb.gap_ratios(even)), 1e-7)


@pytest.mark.filterwarnings("ignore:In some sectors the energies add")
def test_the_strings_of_a_matrix_show_which_levels_are_fermions():
    model, hop = fermionic.t_j(6), fermionic.on_sites(fermionic.BOTH_HOP, 2, 3)
    H = model.with_terms(
        (model.terms[0][0], ring(range(6))[:5]),
        (hop, ring(range(6))[:5], np.linspace(0.1, 0.8, 5) ** 2),
        (0.4 * hop, ring(range(6), 2)[:4]),
    ).ours()
    assert_close(np.sort(qb.gap_ratios(H.to("csr"))), np.sort(qb.gap_ratios(H)), 1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("strength", [1e-10, 1e-9])
def test_spins_that_feel_only_a_tiny_field_give_no_ratio(strength, seed):
    # With no electrons, nothing else acts on the two impurities.
    rng, own = (
        np.random.default_rng(seed),
        fermionic.spin_of(fermionic.c0, fermionic.c1),
    )
    pairs, spins = [(k, k + 1) for k in range(0, 8, 2)], qutip.jmat(0.5)
    exchange = sum(a & b for a, b in zip(own, spins, strict=True))
    terms = [
        (HOP, [(k, k + 2) for k in range(6)], rng.uniform(0.5, 1.5, 3).repeat(2)),
        (n & n, pairs, rng.uniform(1, 3, 4)),
        (exchange, [(0, 1, 8), (2, 3, 9)], rng.uniform(0.5, 1.5, 2)),
    ]
    model = fermionic.Model([2] * 10, [fermionic.MODE] * 8 + [None] * 2, terms)
    a, b = (0.36 * x + 0.48 * y + 0.8 * z for x, y, z in (own, spins))
    H, field = model.ours(), model.with_terms((a, pairs), (b, [8, 9])).ours()
    with warnings.catch_warnings(action="ignore"):
        expected, found = (qb.gap_ratios(x) for x in (H, H + strength * field))
    assert_close(np.sort(found), np.sort(expected), 1e-6)
