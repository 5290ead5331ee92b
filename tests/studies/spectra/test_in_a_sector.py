"""A sector's operators, states and measures, against its basis and the whole space."""

import itertools
import pickle

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import (
    assert_close,
    integrated,
    peak_bytes,
    random_ket,
    random_operator,
    random_unitary,
    real_model,
    thorough,
)
from planted import X, Y, Z, hidden, invariant, total

import qutip_braid as qb
from qutip_braid._studies.spectra import measures

P, XXZ = qutip.fock_dm(2, 0), (X & X) + (Y & Y) + 0.5 * (Z & Z)
CYCLE = np.roll(np.eye(3), 1, axis=0)
SYSTEMS = {
    "xxz": total(XXZ, 6),
    "chiral": total(invariant(2, [np.diag([1, 1j])], 1, span=3), 5),
    "rotated": total(hidden(XXZ, 1), 4),
    "phased flips": total(invariant(2, [Y.full(), Z.full()], 1), 4),
    "su(3)": total(qb.YangModel(3).derivative(), 4),
    "clock": total(
        invariant(3, [CYCLE, np.diag(np.exp(2j * np.pi * np.arange(3) / 3))], 2), 3
    ),
    "site charges": qb.hamiltonian(qb.Chain(real_model(3), 4))
    + total(qutip.jmat(1, "z"), 4),
    "lossy": total(invariant(2, [Z.full()], 3, hermitian=False), 3),
    "two": total(XXZ, 2),
    "one": total(qutip.jmat(1, "y"), 1),
}
EACH = pytest.mark.parametrize("H", SYSTEMS.values(), ids=SYSTEMS)


def pxp(length, dtype="braid"):
    triples = [(k - 1, k, (k + 1) % length) for k in range(length)]
    return qb.local_sum([2] * length, P & X & P, triples, dtype=dtype)


def some_sectors(H, count):
    """Return the largest, some at random, and those of two states."""
    sizes, every = H.dims[0], qb.sectors(H)
    chosen = np.random.default_rng(0).permutation(len(every))[:count]
    levels = [k % 2 for k in range(len(sizes))]
    mixed = qutip.basis(sizes, levels) + 2j * qutip.basis(sizes, [1] * len(sizes))
    largest = max(every, key=lambda sector: sector.dimension)
    return [
        largest,
        *(every[k] for k in chosen),
        qb.sector_of(H, levels),
        qb.sector_of(H, mixed),
    ]


@EACH
def test_blocks_of_any_operator_between_any_sectors(H):
    sizes, length = H.dims[0], len(H.dims[0])
    sectors = some_sectors(H, 1)
    sectors.append(qb.sectors(total(hidden(qutip.num(sizes[0]), 5), length))[-1])
    bases = [sector.basis().full() for sector in sectors]
    place = [length - 1, 0][:length]
    local = qb.local_sum(sizes, random_operator(sizes[: len(place)]), [place]) + 0.3j
    ops = [
        local,
        random_operator(sizes),
        qb.shift(qb.Chain(real_model(sizes[0]), length)),
    ]
    pairs = itertools.product(zip(sectors, bases, strict=True), repeat=2)
    for number, ((a, A), (b, B)) in enumerate(pairs):
        for op in [local, ops[1 + number % 2]][: 1 + (number % 3 == 0)]:
            assert_close(a.block(op, to=b), B.conj().T @ op.full() @ A)
    for a, A in zip(sectors[:-1], bases, strict=False):
        assert_close(a.block(H), a.block())
        assert_close(a.block(to=sectors[0]), bases[0].conj().T @ H.full() @ A)


def test_a_plane_wave_takes_a_sector_to_one_other():
    H, waves = total(XXZ, 8), np.exp(2j * np.pi * 3 * np.arange(8) / 8)
    [start] = qb.sectors(H, momentum=1, charges=[3])
    op = total(qutip.sigmam(), 8, weights=waves)
    blocks = {str(s.labels): start.block(op, to=s) for s in qb.sectors(H, charges=[4])}
    reached = [name for name, block in blocks.items() if block.norm("max") > 1e-12]
    assert all("'momentum': 4" in name for name in reached)
    whole = sum(block.dag() * block for block in blocks.values())
    assert_close(whole, start.block(op.dag() * op))


@EACH
def test_states_go_in_and_out_by_the_basis(H):
    sizes, psi = H.dims[0], random_ket(H.dims[0])
    for number, sector in enumerate(some_sectors(H, 3)):
        B, ket = sector.basis().full(), random_ket([sector.dimension])
        assert_close(sector.project(psi), B.conj().T @ psi.full())
        assert_close(sector.expand(ket), B @ ket.full())
        assert sector.expand(ket).dims == psi.dims
        word = np.abs(B[:, 0]).argmax() if number % 2 else number % len(B)
        levels = np.array(np.unravel_index(word, sizes))
        assert_close(sector.project(levels), B[word, :, None].conj())
        values, kets = sector.eigenstates(full=False)
        for value, own in zip(values, kets, strict=True):
            assert own.shape == (sector.dimension, 1)
            assert_close(sector.block().full() @ own.full(), value * own.full(), 1e-10)


@EACH
@pytest.mark.parametrize("largest", [2**25, 1])
def test_measures_are_those_of_the_whole_ket(H, largest, monkeypatch):
    monkeypatch.setattr(measures, "_LARGEST_WHOLE", largest)
    sizes, length = H.dims[0], len(H.dims[0])
    cuts = [[0], [*range(length // 2)], [*range(length)[::-2]], [*range(length)]]
    for sector in some_sectors(H, 1):
        ket = random_ket([sector.dimension], 1)
        tensor = (sector.basis().full() @ ket.full()).reshape(sizes)
        for sites in cuts:
            rest = [k for k in range(length) if k not in sites]
            M = tensor.transpose(sites + rest).reshape(sizes[0] ** len(sites), -1)
            values = scipy.linalg.svdvals(M)
            p = values[values > 1e-14] ** 2
            assert_close(sector.schmidt_values(ket, sites), values)
            assert_close(sector.entropy(ket, sites, base=2), -p @ np.log2(p))
            assert_close(sector.entropy(ket, sites, alpha=2), -np.log(p @ p))
            if sites:
                assert_close(sector.reduced_state(ket, sites), M @ M.conj().T)


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("name", ["chiral", thorough("su(3)")])
def test_all_of_that_in_pieces_and_compiled(name, monkeypatch):
    test_blocks_of_any_operator_between_any_sectors(SYSTEMS[name])
    test_states_go_in_and_out_by_the_basis(SYSTEMS[name])
    test_measures_are_those_of_the_whole_ket(SYSTEMS[name], 2**25, monkeypatch)


def test_a_ground_state_is_measured_with_no_whole_vector():
    H = total((X & X) + (Y & Y) + (Z & Z), 20)
    [sector] = qb.sectors(H, momentum=0, mirror=1, charges=[10], parities=[1])
    [energy], [ket] = sector.eigenstates(eigvals=1, full=False)
    psi, bond = sector.expand(ket), qb.local_sum([2] * 20, Z & Z, [(3, 4)])
    for alpha in 0.5, 1:
        expected = qb.entanglement_entropy(psi, range(10), alpha=alpha)
        assert_close(sector.entropy(ket, range(10), alpha=alpha), expected, 1e-11)
    assert_close(qutip.expect(sector.block(bond), ket), energy / 60)
    assert_close(qutip.expect(Z & Z, sector.reduced_state(ket, [3, 4])), energy / 60)
    assert peak_bytes(lambda: sector.entropy(ket, range(10))) < 16 * 2**20


def test_two_particles_on_sixty_sites():
    bonds = [(k, k + 1) for k in range(59)]
    H, levels = qb.local_sum([2] * 60, (X & X) + (Y & Y), bonds) / 2, [0] * 60
    levels[27] = levels[31] = 1
    sector = qb.sector_of(H, levels)
    ket = qb.evolve(sector.block(), sector.project(levels), [0, 2]).states[1]
    # Free fermions: the entropy follows from the one-particle density matrix.
    orbitals = scipy.linalg.expm(-2j * (np.eye(60, k=1) + np.eye(60, k=-1)))[
        :30, [27, 31]
    ]
    filling = scipy.linalg.svdvals(orbitals) ** 2
    p = np.concatenate([filling, 1 - filling])
    assert sector.dimension == 60 * 59 // 2
    assert_close(sector.entropy(ket, range(30)), -p @ np.log(p), 1e-11)
    assert len(sector.schmidt_values(ket, range(30))) < 100
    assert_close(sector.reduced_state(ket, 29)[1, 1], (abs(orbitals[29]) ** 2).sum())
    with pytest.raises(MemoryError, match=r"\.entropy"):
        sector.expand(ket)


def test_a_term_too_wide_to_search_still_has_the_sector_of_a_state():
    H = qb.local_sum([2] * 40, XXZ, [(k, k + 1) for k in range(39)])
    string = qb.local_sum([2] * 40, qutip.tensor([Z] * 9), [range(9)])
    sector = qb.sector_of(H + string, [1] + [0] * 39)
    assert_close(np.sort(sector.block(string).diag()), [-1] * 9 + [1] * 31)


@pytest.mark.parametrize("dtype", ["braid", "csr"])
@pytest.mark.usefixtures("kernels")
def test_the_constraint_of_pxp_is_found(dtype):
    # The model is in Turner et al., Nature Physics 14, 745.
    sector = qb.sector_of(
        pxp(20 if dtype == "braid" else 12, dtype),
        [0] * (20 if dtype == "braid" else 12),
    )
    assert sector.dimension == (455 if dtype == "braid" else 26)
    assert sector.labels == {"momentum": 0, "mirror": 1}


def literal_component(H, psi):
    """Return the words that H or its adjoint connects to those of a ket."""
    links, reached = np.abs(H.full()) > 1e-14, psi.full()[:, 0] != 0
    for _ in range(len(links)):
        reached = reached | (links | links.T) @ reached
    return reached


@pytest.mark.parametrize(
    ("H", "levels", "size"),
    [
        (pxp(8), [0, 1] * 4, 14),
        (pxp(7), [1, 1, 0, 0, 0, 0, 0], 4),
        (qb.hamiltonian(qb.Chain(real_model(3), 5, "open")), [0, 2, 1, 0, 0], 16),
        (qb.hamiltonian(qb.Chain(real_model(4), 4)), [0, 1, 1, 3], 8),
        (total(XXZ, 6), [0, 1] * 3, 6),
        (total(qutip.sigmam() & qutip.sigmap(), 4, "open"), [1, 1, 0, 0], 6),
        (total(Z, 3), [0, 1, 1], 1),
        (total(X, 1), [1], 2),
        (qb.transfer_matrix(qb.Chain(qb.SixVertexModel(0.3), 4), 0.2), [0, 0, 0, 1], 4),
    ],
)
@pytest.mark.usefixtures("blocking")
def test_the_sector_of_a_state_holds_it_and_no_more(H, levels, size):
    psi = qutip.basis(H.dims[0], levels)
    sector = qb.sector_of(H, levels)
    B = sector.basis().full()
    assert sector == qb.sector_of(H, 1e-30j * psi) == pickle.loads(pickle.dumps(sector))
    assert_close(B.conj().T @ B, np.eye(size))
    assert_close(sector.expand(sector.project(levels)), psi)
    assert_close(H.full() @ B, B @ sector.block().full())
    assert np.array_equal(B.any(axis=1), literal_component(H, psi))


def test_circuits_and_rotated_bases_have_sectors_of_states_too():
    chain = qb.Chain(qb.SixVertexModel(0.5), 6)
    U = qb.floquet_operator(chain, qb.braid_gate(chain.model, 0.4))
    sector = qb.sector_of(U, [0, 1, 1, 0, 0, 0])
    assert (sector.dimension, sector.labels) == (9, {"charges": (2,)})
    assert_close(U * sector.basis(), sector.basis() * sector.block())
    u = random_unitary([2], 1)
    psi = qutip.tensor([u * qutip.basis(2, k % 2) for k in range(6)])
    sector = qb.sector_of(total(hidden(XXZ + (Z & Z**0), 1), 6), psi)
    assert sector.dimension == 6
    assert_close(sector.expand(sector.project(psi)), psi)


@EACH
@pytest.mark.parametrize("flaw", [0, 1e-12, 1e-7])
def test_a_state_of_a_sector_gives_no_larger_one_unless_it_is_flawed(H, flaw):
    for sector in qb.sectors(H)[1::5]:
        psi = sector.expand(random_ket([sector.dimension]))
        psi += flaw * qutip.basis(H.dims[0], [1] + [0] * (len(H.dims[0]) - 1))
        found = qb.sector_of(H + 1e3, psi)
        assert flaw or found.dimension <= sector.dimension
        assert (found.expand(found.project(psi)) - psi).norm() < 3e-13


def test_blocks_evolve_with_and_without_a_drive():
    still, moving, levels = total(Z & Z, 7) + total(Z, 7), total(Y, 7), [0] * 7
    sector, psi = (
        qb.sector_of(still + 0.3 * moving, levels),
        qutip.basis([2] * 7, levels),
    )
    A, B, start = sector.block(still), sector.block(moving), sector.project(levels)
    found = qb.evolve([A, [B, np.cos]], start, [0, 0.8]).states[1]
    U = integrated(lambda t: still.full() + np.cos(t) * moving.full(), 0, 0.8)
    assert_close(sector.expand(found), U @ psi.full(), 1e-9)
    found = qb.evolve(A + B, start, [0, 0.8]).states[1]
    assert_close(sector.expand(found), (-0.8j * (still + moving)).expm() * psi)
    single = qb.sector_of(still, levels)
    found = qb.evolve(single.block(), single.project(levels), [0, 1]).states[1]
    assert_close(single.expand(found), np.exp(-14j) * psi)


SECTOR = qb.sector_of(total(XXZ, 6), [0, 1] * 3)
KET = SECTOR.project([0, 1] * 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SECTOR.project([0, 1]), "each of the 6 sites"),
        (lambda: SECTOR.project([0, 1, 2] * 2), "from 0 to 1"),
        (lambda: SECTOR.project([0.5] * 6), "integer"),
        (lambda: SECTOR.project("010101"), "list of levels"),
        (lambda: SECTOR.project(KET), "must have dims"),
        (lambda: SECTOR.project(SECTOR.expand(KET).proj()), "a ket or a list"),
        (lambda: SECTOR.expand(random_ket([5])), r"shape \(6, 1\)"),
        (lambda: SECTOR.entropy(SECTOR.expand(KET), [0]), r"\.project"),
        (lambda: SECTOR.entropy(2 * KET, [0]), "norm 1"),
        (lambda: SECTOR.entropy(np.nan * KET, [0]), "finite"),
        (lambda: SECTOR.schmidt_values(KET, [1, 1]), "more than once"),
        (lambda: SECTOR.reduced_state(KET, [6]), "out of range"),
        (lambda: SECTOR.reduced_state(KET, []), "at least one"),
        (lambda: SECTOR.block(total(X, 5)), "op is of a different chain"),
        (lambda: SECTOR.block(to=qb.sector_of(pxp(5), [0] * 5)), "different chain"),
        (lambda: SECTOR.block(to=0), "must be a sector"),
        (lambda: SECTOR.eigenstates(full="no"), "True or False"),
        (lambda: qb.sector_of(pxp(6), 0 * SECTOR.expand(KET)), "not be zero"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_sector_or_a_cut_that_is_too_large_is_refused(monkeypatch):
    monkeypatch.setattr("qutip_braid._engine.sectors.bases.components._LONG", 2**12)
    qb.settings.memory_limit = 2**27
    H = qb.local_sum([2] * 60, XXZ, [(k, k + 1) for k in range(59)])

    def attempt():
        with pytest.raises(MemoryError, match="too large"):
            qb.sector_of(H, [0, 1] * 30)

    assert peak_bytes(attempt) < 2**26
    sector = qb.sector_of(pxp(26), [0] * 26)
    with pytest.raises(MemoryError, match="across the cut"):
        sector.entropy(sector.project([0] * 26), range(0, 26, 2))


def test_the_states_of_a_large_sector_come_as_the_error_advises():
    [sector] = qb.sectors(qb.Chain(qb.YangModel(2), 40), momentum=3, charges=[2])
    with pytest.raises(MemoryError, match="full=False"):
        sector.eigenstates(eigvals=1)
    [value], [ket] = sector.eigenstates(eigvals=1, full=False)
    assert_close(sector.block() * ket, value * ket)
