"""Sectors of operators that a user names, against the dense matrices of those."""

import copy
import itertools
import pickle

import conserving
import numpy as np
import pytest
import qutip
from conserving import MODELS, X, Y, Z, any_operator, n, string, windows
from helpers import by_route, peak_bytes, thorough

import qutip_braid as qb

every_model = pytest.mark.parametrize("name", MODELS)


def close(a, b):
    np.testing.assert_allclose(a, b, atol=1e-10)


def few(sectors, count=5):
    """Return the largest sector, and some others from all over the list."""
    picks = np.random.default_rng(0).permutation(len(sectors))[:count]
    return [max(sectors, key=lambda x: x.dimension), *(sectors[k] for k in picks)]


@every_model
def test_the_sectors_are_joint_eigenspaces_that_fill_the_space(name, blocking):
    model = MODELS[name]()
    sectors, H = model.sectors(), model.H.full()
    bases = [x.basis().full() for x in sectors]
    whole = np.hstack(bases)
    close(whole.conj().T @ whole, np.eye(len(H)))
    for key, Q in model.conserved.items():
        values = np.repeat(
            [x.labels[key] for x in sectors], [x.dimension for x in sectors]
        )
        close(Q.full() @ whole, whole * values)
    for sector, B in zip(sectors, bases, strict=True):
        close(H @ B, B @ sector.block().full())


@every_model
def test_the_labels_of_a_sector_select_it_and_it_is_stored(name):
    model = MODELS[name]()
    for sector in few(model.sectors()):
        assert sector in model.sectors(sector.labels) or model.permutations == "all"
        for again in pickle.loads(pickle.dumps(sector)), copy.deepcopy(sector):
            assert (again, again.labels, hash(again)) == (
                sector,
                sector.labels,
                hash(sector),
            )
            close(again.basis().full(), sector.basis().full())


@every_model
def test_momenta_and_permutations_are_those_of_the_states(name):
    model = MODELS[name]()
    dims, cell = model.H.dims[0], qb.symmetries(model.H).cell
    shift = np.roll(range(len(dims)), -(cell or 0)), len(dims) // (cell or 1)
    moves = {"momentum": shift}
    if isinstance(model.permutations, dict):
        moves = {key: (p, 2) for key, (p, _) in model.permutations.items()}
    for sector in model.sectors():
        ket = sector.expand(qutip.rand_ket(sector.dimension, seed=1))
        for key in moves.keys() & sector.labels.keys():
            order, count = moves[key]
            value = np.exp(2j * np.pi * sector.labels[key] / count)
            close(ket.permute(list(order)).full(), value * ket.full())


@every_model
def test_blocks_between_any_sectors(name):
    model = MODELS[name]()
    op = any_operator(model.H.dims[0], 1)
    sectors = [*few(model.sectors(), 4), few(qb.sectors(model.H))[0]]
    matrix, wide = op.full(), (op * op.dag()).to("csr") ** 2
    for a, b in itertools.product(sectors, repeat=2):
        A, B = a.basis().full(), b.basis().full()
        close(a.block(op, to=b).full(), B.conj().T @ matrix @ A)
        if a is sectors[0]:
            close(a.block(wide, to=b).full() / 1e3, B.conj().T @ wide.full() @ A / 1e3)
    for sector in sectors:
        x = np.arange(sector.dimension)
        close(sector.linear_operator(op) @ x, sector.block(op).full() @ x)


@every_model
def test_projections_and_measures(name, blocking):
    model = MODELS[name]()
    dims = model.H.dims[0]
    whole, r = qutip.rand_ket(dims, seed=2), len(dims)
    for sector in few(model.sectors(), 2):
        B, ket = sector.basis(), qutip.rand_ket(sector.dimension, seed=3)
        close(sector.project(whole).full(), B.dag().full() @ whole.full())
        close((state := sector.expand(ket)).full(), B.full() @ ket.full())
        levels = list(np.unravel_index(np.abs(state.full()).argmax(), dims))
        close(
            sector.project(levels).full(),
            B.dag().full() @ qutip.basis(dims, levels).full(),
        )
        for sites in [0], [1, 2, 3], range(r // 2), range(0, r, 2):
            close(
                sector.reduced_state(ket, sites).full(),
                state.ptrace(list(sites)).full(),
            )
            close(sector.schmidt_values(ket, sites), qb.schmidt_values(state, sites))


@pytest.mark.parametrize("route", ["counted", "pruned"])
@pytest.mark.parametrize("name", ["dipoles", "dipoles on a ring", "two species"])
def test_charges_give_the_same_states_by_either_route(name, route, force):
    expected = [(x.labels, x.basis().full()) for x in MODELS[name]().sectors()]
    ran = force(route)
    for sector, (labels, B) in zip(MODELS[name]().sectors(), expected, strict=True):
        assert sector.labels == labels
        close(sector.basis().full(), B)
    assert route in ran


@pytest.mark.parametrize("links", [2, 3, 4, 7])
def test_the_gauge_chain_has_the_spectrum_of_its_links(links, blocking):
    model, ring = conserving.gauge_chain(links), conserving.ring_of_links(links)
    for k in range(links):
        own = model.sectors(dict.fromkeys(model.conserved, 1), momentum=k)
        close(qb.energies(own), qb.energies(qb.sectors(ring, momentum=k)))


@pytest.mark.parametrize("shape", [(2, 2), (3, 2), (3, 3), (4, 3)])
@pytest.mark.parametrize("couplings", [(1.0, 0.8, 0.6), (0.3, 0.5, 1.2)])
def test_kitaevs_model_without_flux_is_free_fermions(shape, couplings):
    model = conserving.honeycomb(*shape, couplings)
    free = model.sectors(dict.fromkeys(model.conserved, 1))
    assert sum(x.dimension for x in free) == 2 ** (shape[0] * shape[1] + 1)
    close(qb.ground_energy(free), conserving.free_majoranas(*shape, couplings))


@pytest.mark.parametrize("letters", ["ZZZ", "XZX"])
def test_dozens_of_strings_on_sixty_scrambled_qubits(letters):
    """The ground state of a cluster ring has ln 2 of entropy at each end of a block."""
    r, order = 60, np.random.default_rng(0).permutation(60)
    laws = [string(r, letters, order[sites]) for sites in windows(r, 3)]
    named = {f"S{k}": (S, 1) for k, S in enumerate(laws)}
    sectors = qb.sectors(-sum(laws), conserved=named, permutations={})
    assert sum(x.dimension for x in sectors) == (4 if letters == "ZZZ" else 1)
    assert qb.ground_energy(sectors) == pytest.approx(-r)
    if letters == "XZX":
        close(sectors[0].entropy(qutip.basis(1, 0), order[:30]), 2 * np.log(2))


def test_a_constraint_on_more_sites_than_a_qobj_has():
    r, P = 34, 1 - n
    H = qb.local_sum([2] * r, P & X & P, windows(r, 3))
    blockade = {"pairs": (qb.local_sum([2] * r, n & n, windows(r, 2)), 0)}
    few_up = {"up": (qb.local_sum([2] * r, n, range(r)), 3)}
    still = qb.sectors(blockade["pairs"][0], conserved=blockade | few_up)
    assert sum(x.dimension for x in still) == r * (r - 4) * (r - 5) // 6
    with pytest.raises(ValueError, match="does not conserve"):
        qb.sectors(H, conserved=few_up)


def test_a_string_and_the_charge_that_it_reverses_meet_at_half_filling():
    model = conserving.flipped_xxz(6)
    own = model.sectors({"flip": -1}, charges=[3])
    close(
        qb.energies(own), qb.energies(qb.sectors(model.H, charges=[3], parities=[-1]))
    )
    with pytest.raises(ValueError, match="changes these charges"):
        model.sectors({"flip": 1}, charges=[2])


def test_all_permutations_are_those_that_keep_the_values():
    model = conserving.two_species(4)
    for values in {"up": 2, "down": 1}, {"up": 2, "down": 2}:
        sectors = model.sectors(values)
        assert all("p0" in x.labels for x in sectors)
        assert len(sectors) >= 6
        close(qb.energies(sectors), qb.energies(model.sectors(values, permutations={})))


def test_a_shift_labels_nothing_if_it_takes_a_named_operator_to_an_unnamed_one():
    model = conserving.gauge_chain(3)
    one = {"G": (model.conserved["G0"], 1)}
    sectors = qb.sectors(model.H, conserved=one)
    assert not any("momentum" in x.labels for x in sectors)
    assert sum(x.dimension for x in sectors) == 32
    with pytest.raises(ValueError, match="labels only the sectors that it keeps"):
        qb.sectors(model.H, conserved=one, momentum=0)


def test_a_shift_labels_nothing_if_it_nearly_keeps_a_diagonal():
    H = qb.local_sum([2] * 6, Z & Z & Z, windows(6, 3))
    for flaw in 0, 1e-9:
        Q = qb.local_sum([2] * 6, Z & Z, windows(6, 2), weights=[1 + flaw, *[1] * 5])
        sectors = qb.sectors(H, conserved={"Q": (Q, None)})
        assert {"momentum" in x.labels for x in sectors} == {not flaw}


def held_in_every_way(r, matrices):
    ones = [qb.local_sum([2] * r, m, [k]) for k, m in enumerate(matrices)]
    yield qutip.tensor(matrices)
    yield qutip.tensor(matrices).to("dense")
    yield qb.local_sum([2] * r, qutip.tensor(matrices), [range(r)])
    yield np.prod(ones)
    yield 1j**r * qb.propagator(sum(ones), np.pi / 2)


@pytest.mark.parametrize("pauli", [X, Y, Z], ids="XYZ")
def test_a_long_product_is_read_however_it_is_held(pauli):
    r = 10
    H = qb.local_sum([2] * r, (X & X) + 0.5 * (Y & Y) + 0.2 * (Z & Z), windows(r, 2))
    for Q in held_in_every_way(r, [pauli] * r):
        [sector, *_] = qb.sectors(H, momentum=1, conserved={"Q": (3j * Q, -3j)})
        ket = sector.expand(qutip.basis(sector.dimension, 0))
        close((Q * ket).full(), -ket.full())


@pytest.mark.parametrize("r", [22, 29, 45])
@pytest.mark.parametrize("pauli", [X, Y], ids="XY")
def test_a_product_of_one_site_sums_holds_no_matrix(r, pauli):
    """The flip of all spins has the sign of a cat's two halves, with the phase of Y."""
    H = qb.local_sum([2] * r, Z & Z, windows(r, 2))
    ones = [qb.local_sum([2] * r, pauli, [k]) for k in range(r)]
    assert peak_bytes(lambda: np.prod(ones)) < 2**21
    # Z on both sides negates the string, and the adjoint negates 2j.
    first = qb.local_sum([2] * r, Z, [0])
    Q = first * (2j * np.prod(ones)) * first
    named = {"E": (H, r), "Q": (pickle.loads(pickle.dumps(Q)).dag(), 2j)}
    [cat] = qb.sectors(H, momentum=0, conserved=named)
    state = cat.reduced_state(qutip.basis(1, 0), [0, r - 1])
    close(state.full(), np.diag([0.5, 0, 0, 0.5]))
    plain = {"E": (H, r), "P": (np.prod(ones), None)}
    assert {
        x.labels["P"]: round(abs(x.block(H / r, to=cat)[0, 0]), 9)
        for x in qb.sectors(H, momentum=0, conserved=plain)
    } == {1: 1, -1: 0}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["real", "integers", "complex", "bonds", "qutrits"])
def test_one_value_of_a_sum_with_uneven_weights(kind, seed):
    rng, N, r = np.random.default_rng(seed), *((3, 8) if kind == "qutrits" else (2, 12))
    weights = np.resize(rng.normal(size=r // 3), r)
    weights = {"integers": np.round(weights * 90), "complex": np.exp(1j * weights)}.get(
        kind, weights
    )
    Q = 1e3 + qb.local_sum([N] * r, qutip.num(N), range(r), weights=weights)
    if kind == "bonds":
        Q += qb.local_sum([2] * r, Z & n, windows(r, 2), weights=weights[::-1])
    values = Q.diag()
    for value in rng.choice(values, 3):
        with by_route("pruned", "sieved") if kind == "integers" else by_route("sieved"):
            sectors = qb.sectors(Q, conserved={"Q": (Q, value)}, permutations={})
            found = sum(np.abs(x.basis().full()).sum(axis=1) for x in sectors)
        assert np.array_equal(found > 0, np.abs(values - value) < 1e-9)


def test_one_value_of_uneven_weights_on_a_long_chain():
    """Each of two particles has three places."""
    r, weights = 42, np.tile(np.random.default_rng(0).normal(size=14), 3)
    H = qb.local_sum([2] * r, (X & X) + (Y & Y), [(k, k + 14) for k in range(28)])
    Q = qb.local_sum([2] * r, n, range(r), weights=weights)
    [sector] = qb.sectors(H, conserved={"Q": (Q, weights[1] + weights[4])})
    assert sector.dimension == 9
    assert qb.ground_energy(sector) == pytest.approx(-4 * 2**0.5)


@pytest.mark.parametrize("unit", [1, 1j, 1e-40])
@pytest.mark.parametrize("weights", [[1e13, 1e13 + 1], [1, 2**0.5, 1 + 2**0.5 + 3e-13]])
def test_sums_that_nearly_agree_are_refused(weights, unit):
    dims, weights = [2] * len(weights), unit * np.array(weights)
    H = qb.local_sum(dims, Z, range(len(dims)))
    Q = qb.local_sum(dims, n, range(len(dims)), weights=weights)
    for value in weights[-1], None:
        with pytest.raises(ValueError, match=r"conserved\['Q'\] cannot be told apart"):
            qb.sectors(H, conserved={"Q": (Q, value)})


def test_the_cube_of_a_sum_is_read_from_its_terms():
    H = qb.local_sum([2] * 21, (X & X) + (Y & Y), windows(21, 2))
    N = qb.local_sum([2] * 21, n, range(21))
    qb.settings.memory_limit = 2**24  # Less than its diagonal takes.
    sectors = qb.sectors(H, conserved={"cube": (N**3, 8)})
    assert sum(x.dimension for x in sectors) == 21 * 20 // 2


def test_a_function_of_a_long_string_says_why_it_is_refused():
    H = qb.local_sum([2] * 30, Z & Z, windows(30, 2))
    flip = np.prod([qb.local_sum([2] * 30, X, [k]) for k in range(30)])
    with pytest.raises(MemoryError, match="not a function of it"):
        qb.sectors(H, conserved={"P": (1 + flip, 0)})
    named = {"E": (H, 30), "P": (flip**101, -1)}
    assert qb.sectors(H, momentum=0, conserved=named)[0].dimension == 1


def test_any_diagonal_matrix_serves_beside_any_matrix():
    generator, dims = np.random.default_rng(4), [[2, 3, 2, 2]] * 2
    values = generator.choice([0.3, -np.pi, 1j], 24)
    entries = generator.normal(size=(24, 24)) * (values[:, None] == values)
    H, Q = qutip.Qobj(entries, dims), qutip.Qobj(np.diag(values), dims)
    for value in 0.3, -np.pi, 1j:
        [sector] = qb.sectors(H, conserved={"Q": (Q, value)})
        close(sector.block().full(), entries[values == value][:, values == value])
    with pytest.raises(ValueError, match="does not conserve"):
        qb.sectors(
            H + 1e-9 * qutip.rand_herm(dims[0], seed=1), conserved={"Q": (Q, None)}
        )


@pytest.mark.parametrize("unit", [1e-20, 1e20])
@pytest.mark.parametrize("name", ["dipoles", "domain walls", "gauge chain of 3"])
def test_units_and_constants_change_no_sector(name, unit):
    model = MODELS[name]()
    scaled = {key: (unit * Q, None) for key, Q in model.conserved.items()}
    sectors = qb.sectors((model.H + 1e9) / unit, conserved=scaled)
    for a, b in zip(sectors, model.sectors(), strict=True):
        assert a.dimension == b.dimension
        for key in scaled:
            assert a.labels[key] / unit == pytest.approx(b.labels[key], abs=1e-11)


@pytest.mark.parametrize("penalty", [0, 1e6])
@pytest.mark.parametrize(
    ("name", "size"),
    [("gauge chain", "2e-09"), ("dipoles", "2e-09"), ("domain walls", "4e-10")],
)
def test_a_tiny_leak_is_refused_with_its_size(name, size, penalty):
    model = MODELS[name]()
    leak = qb.local_sum(model.H.dims[0], 1e-9 * X, [2])
    H = model.H + penalty * sum(model.conserved.values()) + leak
    with pytest.raises(ValueError, match=f"op does not conserve.* has the size {size}"):
        model._replace(H=H).sectors()
    with pytest.raises(ValueError, match=r"op\[1\] does not conserve"):
        model._replace(H=[model.H, leak]).sectors()


def bad_inputs():
    total = qb.local_sum([2] * 4, n, range(4))
    walls, XX = qb.local_sum([2] * 4, Z & Z, windows(4, 2)), string(4, "XX", [0, 1])
    kind = "of a kind that sectors does not take"
    yield [(total, 2)], TypeError, "must be a dict"
    yield {"N": total}, TypeError, "must be a pair"
    yield {"charges": (total, 2)}, ValueError, "string other than"
    yield {"N": ("total", 2)}, TypeError, r"conserved\['N'\] must be"
    yield {"N": (total, "2")}, TypeError, "value of conserved"
    yield {"N": (n & n, 1)}, ValueError, "different chain"
    yield {"N": (total, 2.5)}, ValueError, "value 2.5. Its values lie from 0 to 4"
    yield {"N": (total, 5)}, ValueError, "cannot have the value 5"
    yield {"S": (XX, 0)}, ValueError, "Its values are 1 and -1"
    yield {"W": (walls, 2)}, ValueError, "No state has the conserved values W=2"
    yield {"a": (XX, 1), "b": (-XX, 1)}, ValueError, "contradict"
    yield {"a": (XX, 1), "b": (string(4, "Z", [0]), 1)}, ValueError, "commute.* size 2"
    yield (
        {"a": (XX, 1), "b": (string(4, "YX", [0, 1]), 1)},
        ValueError,
        "commute.* size 2",
    )
    yield {"a": (XX, 1), "b": (walls, 0)}, ValueError, "do not commute"
    yield {"Q": (qb.local_sum([2] * 4, X, range(4)), 0)}, ValueError, kind
    yield {"Q": (XX + 1e-9 * total, 1)}, ValueError, kind
    yield {"Q": (total + 1e-9 * XX, 1)}, ValueError, kind
    yield {"Q": (qb.local_sum([2] * 4, qutip.sigmam(), [0]), 0)}, ValueError, kind


@pytest.mark.parametrize(("conserved", "error", "message"), list(bad_inputs()))
def test_bad_input(conserved, error, message):
    with pytest.raises(error, match=message):
        qb.sectors(qutip.qeye([2] * 4), conserved=conserved)


def test_too_many_sectors_or_states_are_refused():
    model = conserving.gauge_chain(30)
    with pytest.raises(MemoryError, match="giving more of the conserved values"):
        model.sectors()
    qb.settings.memory_limit = 2**28
    with pytest.raises(MemoryError, match="A basis of about"):
        model.sectors(dict.fromkeys(model.conserved, 1), momentum=0)


def test_a_sweep_keeps_its_conserved_sector():
    model, other = conserving.gauge_chain(3), conserving.gauge_chain(3, 0.2, 1.1).H
    [sector, *_] = model.sectors(dict.fromkeys(model.conserved, 1), momentum=1)
    close(sector.eigenenergies(op=other), sector.block(other).eigenenergies())
    with pytest.raises(ValueError, match="does not keep this sector"):
        sector.eigenenergies(op=other + qb.local_sum([2] * 6, 1e-6 * Z, [1, 3, 5]))


def test_the_sector_of_a_state_under_several_operators():
    r, P, neel = 8, 1 - n, [0, 1] * 4
    pxp = qb.local_sum([2] * r, P & X & P, windows(r, 3))
    field = qb.local_sum([2] * r, n, [0, 3])
    sector = qb.sector_of([field, pxp, -pxp], neel)
    assert sector.dimension == qb.sector_of(pxp + field, neel).dimension
    close(sector.block().full(), sector.block(field).full())
    drive = [[sector.block(pxp), np.cos], sector.block(field)]
    inside = qb.evolve(drive, sector.project(neel), [0, 1]).final_state
    whole = qb.evolve([[pxp, np.cos], field], neel, [0, 1]).final_state
    assert (sector.expand(inside) - whole).norm() < 1e-7
    with pytest.raises(ValueError, match="list is empty"):
        qb.sector_of([], neel)


def test_site_charges_split_conserved_sectors_only_when_they_are_given():
    H = qb.local_sum([2] * 6, Z & Z, windows(6, 2))
    walls, pattern = {"walls": (H, 2)}, [0, 0, 1, 1, 1, 1]
    assert not any("site_charges" in x.labels for x in qb.sectors(H, conserved=walls))
    pieces = qb.sectors(H, conserved=walls, site_charges=pattern)
    assert sum(x.dimension for x in pieces) == 6
    assert pickle.loads(pickle.dumps(pieces)) == pieces


def test_a_diagonal_beside_a_large_constant_is_selected_and_stored():
    model = conserving.domain_walls(6)
    walls = {"walls": (model.conserved["walls"] + 1e9, 1e9 + 7.2)}
    sectors = qb.sectors(model.H, conserved=walls)
    assert sum(x.dimension for x in sectors) == 30
    assert pickle.loads(pickle.dumps(sectors)) == sectors


def two_species():
    hop = (qutip.create(2) & qutip.destroy(2)) + (qutip.destroy(2) & qutip.create(2))
    H = qb.local_sum([2] * 8, hop, [(k, (k + 2) % 8) for k in range(8)])
    return H, *(qb.local_sum([2] * 8, n, range(first, 8, 2)) for first in (0, 1))


@pytest.mark.parametrize("size", [1e9, 1e11, 5e11, 1e12, 2e12])
def test_a_small_term_beside_large_ones_never_splits_a_sector_unnoticed(size):
    H, a, b = two_species()
    Q = size * (a + b) + qb.local_sum([2] * 8, n, [0])
    with pytest.raises(ValueError, match=r"does not conserve|cannot be told apart"):
        qb.sectors(H, conserved={"Q": (Q, None)})


def test_what_rounding_would_hide_is_refused():
    H, a, b = two_species()
    with pytest.raises(ValueError, match="cannot be told apart"):
        qb.sectors(H, conserved={"Q": (a + 1e15 * b, None)})
    with pytest.raises(ValueError, match="1e-14"):
        qb.sectors(H, conserved={"Q": (0 * a, 1e-14)})
    model = conserving.gauge_chain(3)
    law = next(iter(model.conserved.values()))
    with pytest.raises(ValueError, match="of a kind"):
        qb.sectors(model.H, conserved={"G": (law + 1e14, 1e14 + 1)})


def test_pauli_strings_in_huge_units_commute():
    model = conserving.gauge_chain(3)
    laws = {name: (1e200 * law, 1e200) for name, law in model.conserved.items()}
    assert sum(x.dimension for x in qb.sectors(model.H, conserved=laws)) == 8


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize(
    ("weights", "leak"),
    [
        (np.arange(8) + 1e4, 1e-9),
        (np.arange(8) + 1e11, 1e-2),
        (30.0 ** np.arange(8), 1e-9),
    ],
    ids=range(3),
)
def test_a_leak_with_a_small_step_of_a_large_operator_is_refused(
    weights, leak, is_wide
):
    hop = qutip.create(2) & qutip.destroy(2)
    H = qb.local_sum([2] * 8, n & n, windows(8, 2))
    if is_wide:
        H = H + qutip.qdiags(np.sin(np.arange(256.0)), 0, dims=H.dims)
    Q = {"Q": (qb.local_sum([2] * 8, n, range(8), weights=weights), None)}
    assert sum(x.dimension for x in qb.sectors(H, conserved=Q)) == 256
    # From products with a vector, the size includes their rounding.
    size = "" if is_wide else f"{leak * (weights[1] - weights[0]):.3g}"
    with pytest.raises(ValueError, match=f"does not conserve.* the size {size}"):
        qb.sectors(H + qb.local_sum([2] * 8, leak * hop, [(0, 1)]), conserved=Q)


@pytest.mark.parametrize("unit", [1e-300, 1e300])
@pytest.mark.parametrize("name", ["gauge chain of 3", "dipoles", "domain walls"])
def test_a_leak_is_refused_though_its_commutator_is_past_a_float(name, unit):
    model = MODELS[name]()
    scaled = {key: (unit * Q, None) for key, Q in model.conserved.items()}
    leaking = model.H + qb.local_sum(model.H.dims[0], X, [2])
    with pytest.raises(ValueError, match=r"does not conserve.* size (inf|4.94e-324)"):
        qb.sectors(unit * leaking, conserved=scaled)


def test_values_that_would_merge_are_refused():
    H, a, b = two_species()
    with pytest.raises(ValueError, match="cannot be told apart"):
        qb.sectors(H, conserved={"Q": ((5 * (a + b)).expm(), 1)})


@pytest.mark.parametrize("N", [170, 301, thorough(1001)])
def test_a_parity_that_is_written_as_an_exponential(N):
    x, y, z = qutip.jmat((N - 1) / 2)
    parity = (1j * np.pi * z).expm()
    found = qb.sectors(x * x + 0.3 * y * y + z, conserved={"P": (parity, None)})
    first = 1j ** ((N - 1) % 4)
    expected = {first: (N + 1) // 2, -first: N // 2}
    assert {each.labels["P"]: each.dimension for each in found} == expected

    a = qutip.destroy(N)
    rabi = (qutip.num(N) & qutip.qeye(2)) + (qutip.qeye(N) & Z) + ((a + a.dag()) & X)
    parity, wrong = ((angle * 1j * qutip.num(N)).expm() & Z for angle in (np.pi, 3.14))
    [even] = qb.sectors(rabi, conserved={"P": (parity, 1)})
    assert even.dimension == N
    with pytest.raises(ValueError, match="does not conserve"):
        qb.sectors(rabi, conserved={"P": (wrong, None)})


@pytest.mark.parametrize("penalty", [1e15, 1e20])
def test_no_penalty_hides_a_term_that_leaks(penalty):
    H, a, b = two_species()
    H = H + penalty * (a + b)
    assert sum(x.dimension for x in qb.sectors(H, conserved={"a": (a, 2)})) == 96
    dipole = qb.local_sum([2] * 8, n, range(8), weights=range(8))
    with pytest.raises(ValueError, match=r"does not conserve.* the size 6\."):
        qb.sectors(H, conserved={"P": (dipole, None)})
    with pytest.raises(ValueError, match=r"does not conserve.* the size 1e-09"):
        qb.sectors(H + qb.local_sum([2] * 8, 1e-9 * X, [0]), conserved={"a": (a, 2)})
