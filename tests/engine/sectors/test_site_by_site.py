"""Symmetries that differ from site to site: every study finds them, and stays right."""

import logging
import pickle

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import assert_close, assert_same_set, by_route, random_ket, ring
from lindblad_cases import LOWER, RAISE, X, Y, Z

import qutip_braid as qb
from qutip_braid._engine.base import routes
from qutip_braid._engine.sectors.subspaces.selection import select
from qutip_braid._engine.sectors.symmetry import search
from qutip_braid._engine.sectors.symmetry.discovery import discover
from qutip_braid._engine.sectors.symmetry.finer import finer_group
from qutip_braid._studies.reading import read_system

FINER = "site by site"
PAIRS, HOP = (X & X) - (Y & Y), (X & X) + (Y & Y)


def chain(op, length, step=1, weights=None):
    bonds = [(k, k + step) for k in range(length - step)]
    return qb.local_sum([op.dims[0][0]] * length, op, bonds, weights=weights)


def field(op, weights):
    sites = range(len(weights))
    return qb.local_sum([op.shape[0]] * len(sites), op, sites, weights=weights)


def random(length, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, length)


def staggered(length):
    return (-1.0) ** np.arange(length)


def hop(phase):
    return phase * (RAISE & LOWER) + np.conj(phase).item() * (LOWER & RAISE)


def two_species():
    rungs = qb.local_sum([2] * 6, Z & Z, [(0, 1), (2, 3), (4, 5)])
    return chain(HOP, 6, 2, random(4)) + 0.7 * rungs + field(Z, random(6, 1))


def twisted_ring():
    twist = qb.local_sum([2] * 6, hop(np.exp(0.9j)), [(5, 0)])
    return chain(hop(1.0), 6) + twist + 0.4 * ring(Z & Z, 6) + field(Z, [0.2] * 6)


def spins_and_qutrits():
    dims, (x, y, z) = [2, 3, 3, 2], qutip.jmat(1)
    H = qb.local_sum(dims, (X & x) + 0.6 * (Z & z), [(0, 1), (3, 2)])
    H += qb.local_sum(dims, (x & x) + 0.3 * (y & y), [(1, 2)])
    return H + qb.local_sum(dims, Z, [0, 3], weights=[0.5, -0.5])


def prism():
    rungs = qb.local_sum([2] * 6, (X & X) + 0.3 * (Z & Z), [(0, 3), (1, 4), (2, 5)])
    legs = qb.local_sum([2] * 6, HOP, [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3)])
    return rungs + legs + field(Z, [0.4] * 3 + [-0.4] * 3)


SPIN_1 = (qutip.jmat(1, "+") & qutip.jmat(1, "+")) * (0.3 + 0.4j)
ISING = chain(Z & Z, 6) + field(X, [0.8] * 6)
# Each model, and the dimension of its largest sector.
MODELS = {
    "staggered charge": (chain(PAIRS, 7) + field(Z, random(7)), 35),
    "and a shift that reverses it": (ring(PAIRS, 6) + field(Z, [0.3] * 6), 6),
    "and a flip that does too": (ring(PAIRS + 0.4 * (Z & Z), 6), 3),
    "in another basis": (chain((Z & Z) - (Y & Y), 6) + field(X, random(6)), 20),
    "of qutrits": (chain(SPIN_1 + SPIN_1.dag(), 4, 1, random(3)), 16),
    "two species": (two_species(), 9),
    "mirror times flip": (ISING + field(Z, staggered(6)), 36),
    "shift times flip": (
        ring(HOP + 0.6 * (Z & Z), 8) + field(Z, 0.5 * staggered(8)),
        14,
    ),
    "a twist on one bond": (twisted_ring(), 4),
    "unequal sites": (spins_and_qutrits(), 12),
    "a swap times a flip": (prism(), 8),
}


@pytest.fixture(params=MODELS)
def H(request):
    return MODELS[request.param][0]


def probe(sizes):
    """Return an operator that breaks every symmetry."""
    ops = [qutip.Qobj(np.tri(n) + 0.3j * np.eye(n, k=1)) for n in sizes]
    return sum(qb.local_sum(sizes, ops[k], [k]) * (1 + k) for k in (0, 1))


def finer(system):
    tester = search.tester_of(system)
    return finer_group(tester, discover(tester), False)


@pytest.mark.parametrize("name", MODELS)
def test_the_sectors_are_orthonormal_and_kept_and_fill_the_space(name):
    H, largest = MODELS[name]
    system = read_system(H)
    spaces = [pickle.loads(pickle.dumps(x)) for x in select(system, finer(system))]
    rows = [each.expand(np.eye(each.dimension)) for each in spaces]
    assert_close(np.vstack(rows) @ np.vstack(rows).conj().T, np.eye(system.size))
    for space, own in zip(spaces, rows, strict=True):
        assert_close(H.full() @ own.T, own.T @ space.block().toarray())
    assert max(map(len, rows)) == largest < max(x.dimension for x in qb.sectors(H))


@pytest.mark.parametrize("unit", [1, 1e-12, 1e9])
def test_spectra(H, unit):
    every = np.linalg.eigvalsh(H.full())
    with by_route(FINER):
        assert_close(qb.energies(unit * H) / unit, every)
        assert_close(qb.energies(unit * H, eigvals=3) / unit, every[:3])
        assert_close(qb.ground_energy(unit * H + 1e3 * unit) / unit, every[0] + 1e3)
        values, kets = (unit * H).eigenstates(eigvals=4)
    assert_close(values / unit, every[:4])
    for value, ket in zip(values / unit, kets, strict=True):
        assert_close(H * ket, value * ket, 1e-10)


def test_a_spectrum_that_is_not_real():
    H = chain((RAISE & RAISE) + 0.5j * (LOWER & LOWER), 6) + field(Z, random(6))
    with by_route(FINER):
        assert_same_set(qb.energies(H), np.linalg.eigvals(H.full()))


def test_thermal_means_and_correlations(H):
    A, times = probe(H.dims[0]), [0.3, 1.1]
    rho = scipy.linalg.expm(-0.7 * H.full())
    rho, a = rho / rho.trace(), A.full()
    Us = [scipy.linalg.expm(-1j * t * H.full()) for t in times]
    with by_route(FINER):
        found = qb.thermodynamics(H, [0.7], e_ops=[A.dag() * A, A])
    assert_close(found.energy, [np.trace(rho @ H.full())])
    assert_close(
        np.ravel(found.expect), [np.trace(rho @ x) for x in (a.conj().T @ a, a)]
    )
    with by_route(FINER):
        found = qb.correlation(H, times, A, A, beta=0.7)
    assert_close(found, [np.trace(rho @ U.conj().T @ a @ U @ a) for U in Us], 1e-10)


@pytest.mark.parametrize("start", ["ground", "word", "any"])
def test_response(H, start):
    sizes, (energies, U) = H.dims[0], np.linalg.eigh(H.full())
    A, times = probe(sizes), np.array([0.3, 1.1])
    word = [k % 2 for k in range(len(sizes))]
    state = {"ground": None, "word": word, "any": random_ket(sizes)}[start]
    if start == "ground":
        kets = U[:, energies < energies[0] + 1e-9]
    else:
        kets = (qutip.basis(sizes, word) if start == "word" else state).full()
    Us, a = [scipy.linalg.expm(-1j * t * H.full()) for t in times], A.full()
    expected = [np.vdot(U @ kets, a @ U @ a @ kets) / kets.shape[1] for U in Us]
    with routes.forced(FINER) as taken:
        assert_close(qb.correlation(H, times, A, A, state=state), expected, 1e-9)
    # A given state is confined in the ordinary basis.
    assert FINER in taken or (state is not None and H is MODELS["in another basis"][0])


@pytest.mark.parametrize("period", [1, 2, 3])
def test_evolution(H, period):
    sizes = H.dims[0]
    ket = qutip.basis(sizes, [int(k % period == 0) for k in range(len(sizes))])
    with routes.forced(FINER) as taken:
        state = qb.evolve(H, ket, [0, 1.3]).final_state
    assert_close(state, scipy.linalg.expm(-1.3j * H.full()) @ ket.full(), 1e-10)
    assert FINER in taken or H is MODELS["in another basis"][0]
    assert "sectors" in taken or period != 2 or FINER not in taken


@pytest.mark.parametrize("flaw", [1e-6, 1e-9, 1e-11])
@pytest.mark.parametrize("constant", [0, 1e6])
def test_a_symmetry_that_only_nearly_holds_is_not_taken(flaw, constant):
    near = [
        MODELS["staggered charge"][0] + flaw * qb.local_sum([2] * 7, HOP, [(2, 3)]),
        MODELS["mirror times flip"][0] + flaw * qb.local_sum([2] * 6, Z, [0]),
    ]
    for H in near:
        assert finer(read_system(H + constant)) is None


def test_a_charge_of_huge_values_is_left_alone():
    a = qutip.destroy(3)
    assert finer(read_system(chain((a & a.dag() ** 2) + (a.dag() & a**2), 16))) is None


def test_a_long_study_finds_the_charge_unasked_and_sectors_stay_as_they_were(caplog):
    weights = random(12)
    H = chain(PAIRS, 12) + field(Z, weights)
    with caplog.at_level(logging.INFO, "qutip_braid"):
        found = qb.energies(H)
    assert f"Symmetries (charge): route '{FINER}'" in caplog.messages
    assert_close(found, qb.energies(chain(HOP, 12) + field(Z, weights * staggered(12))))
    assert [x.labels for x in qb.sectors(H)] == [{"parities": (z,)} for z in (1, -1)]
    assert not qb.symmetries(H).charges
