"""Every study of some sectors, against the dense matrix and the projector on those."""

import pickle

import conserving
import numpy as np
import pytest
import qutip
from conserving import MODELS, X, Y, Z, any_operator, n, windows

import qutip_braid as qb
from qutip_braid._engine.solvers.eigenvalues.problem import EigenProblem

TIMES, OMEGAS = np.array([0, 0.4, -1.1]), np.linspace(-4, 6, 9)


def ring(r, delta=1.0, twist=0.0):
    bond = (X & X) + (Y & Y) + delta * (Z & Z) + twist * ((X & Y) - (Y & X))
    return qb.local_sum([2] * r, bond, windows(r, 2))


def of_model(name, count):
    model = MODELS[name]()
    sectors = sorted(model.sectors(), key=lambda x: -x.dimension)
    if count:
        return model.H, sectors[:count]
    return model.H, model.sectors(sectors[0].labels)


def of_rings():
    H, xxz, twisted = ring(6), ring(6, 0.4), ring(5, 0.4, 0.3) + 5
    along_x = qb.local_sum([2] * 6, (Z & Z) + (Y & Y) + 0.3 * (X & X), windows(6, 2))
    frozen = qb.local_sum([2] * 6, (Z & Z) + 0.3 * (Z & n), windows(6, 2))
    pxp = qb.local_sum([2] * 6, (1 - n) & X & (1 - n), windows(6, 3))
    return {
        "half filling": (xxz, qb.sectors(xxz, charges=[3])),
        "one filling": (xxz, qb.sectors(xxz, charges=[2])),
        "fillings": (xxz, [x for k in (1, 2, 4) for x in qb.sectors(xxz, charges=[k])]),
        "one momentum": (xxz, qb.sectors(xxz, momentum=1)),
        "twisted": (twisted, qb.sectors(twisted, charges=[2])),
        "part of the multiplets": (
            H,
            qb.sectors(H, charges=[3], parities=[1]) + qb.sectors(H, charges=[2]),
        ),
        "two groups": (
            H,
            qb.sectors(H, charges=[1]) + qb.sectors(H, charges=[2], permutations={}),
        ),
        "another basis": (along_x, qb.sectors(along_x, charges=[2])),
        "site charges": (frozen, qb.sectors(frozen, charges=[2])),
        "fragments": (
            pxp,
            [qb.sector_of(pxp, [0, 1] * 3), qb.sector_of(pxp, [1, 1, 0, 0, 0, 0])],
        ),
        "all": (xxz, qb.sectors(xxz)),
    }


CASES = [*of_rings(), *((name, count) for name in MODELS for count in (0, 3))]


class Dense:
    def __init__(self, case):
        H, self.sectors = of_rings()[case] if isinstance(case, str) else of_model(*case)
        self.dims, B = H.dims[0], np.hstack([x.basis().full() for x in self.sectors])
        self.energies, inside = np.linalg.eigh(B.conj().T @ H.full() @ B)
        self.states, (self.all, self.bras) = B @ inside, np.linalg.eigh(H.full())
        self.bras = self.bras.conj().T
        ground = self.energies < self.energies[0] + 1e-9
        self.ground = ground / ground.sum()

    def gibbs(self, beta):
        weights = np.exp(-beta * self.energies)
        return weights / weights.sum()

    def lines(self, weights, a, b):
        left, right = (self.bras @ x.full() @ self.states for x in (a.dag(), b))
        return (self.all[:, None] - self.energies).ravel(), (
            left.conj() * right * weights
        ).ravel()

    def correlation(self, weights, a, b):
        frequencies, sizes = self.lines(weights, a, b)
        return np.exp(-1j * TIMES[:, None] * frequencies) @ sizes

    def spectrum(self, b):
        frequencies, sizes = self.lines(self.ground, b.dag(), b)
        return 0.3 / np.pi / ((OMEGAS[:, None] - frequencies) ** 2 + 0.09) @ sizes.real


@pytest.fixture(params=CASES, ids=str)
def dense(request):
    return Dense(request.param)


def close(a, b, tolerance=1e-9):
    np.testing.assert_allclose(a, b, atol=tolerance)


def waves(dims):
    sites = [k for k, size in enumerate(dims) if size == 2]
    phases = (
        np.exp(2j * np.pi * q * np.arange(len(sites)) / len(sites)) for q in (1, -1)
    )
    return [qb.local_sum(dims, X + 0.5 * Z, sites, weights=w) for w in phases]


def test_energies(dense):
    close(qb.energies(dense.sectors), dense.energies)
    close(qb.energies(dense.sectors, eigvals=3), dense.energies[:3])
    close(qb.energies(dense.sectors, eigvals=10**6), dense.energies)
    close(qb.ground_energy(dense.sectors), dense.energies[0])


def test_thermodynamics(dense):
    op, beta = any_operator(dense.dims, 2), 0.7
    plain = qb.thermodynamics(dense.sectors, [beta])
    close(plain.log_partition_function, np.log(np.exp(-beta * dense.energies).sum()))
    found = qb.thermodynamics(dense.sectors, [beta], e_ops=op)
    means = np.diag(dense.states.conj().T @ op.full() @ dense.states)
    close(found.expect[0], dense.gibbs(beta) @ means)
    close(found.heat_capacity, plain.heat_capacity)


def test_response(dense):
    r = len(dense.dims)
    a = b = any_operator(dense.dims, 3)
    if r > 6:
        a, b = (qb.local_sum(dense.dims, P, [0]) for P in (X + 0.3j * Z, Y + Z))
    for beta, weights in (None, dense.ground), (0.7, dense.gibbs(0.7)):
        found = qb.correlation(dense.sectors, TIMES, a, b, beta=beta)
        close(found, dense.correlation(weights, a, b))
    ops = waves(dense.dims)
    found = qb.spectral_function(dense.sectors, OMEGAS, ops, width=0.3)
    close(found, list(map(dense.spectrum, ops)), 1e-5)


def test_evolution_and_a_given_state(dense):
    sector = max(dense.sectors, key=lambda x: x.dimension)
    ket, op = qutip.rand_ket(sector.dimension, seed=1), any_operator(dense.dims, 4)
    whole = sector.expand(ket).full()[:, 0]

    def later(t, x):
        return dense.bras.conj().T @ (np.exp(-1j * t * dense.all) * (dense.bras @ x))

    states = [later(t, whole) for t in TIMES]
    means = [np.vdot(x, op.full() @ x) for x in states]
    e_ops = [op, sector.block(op), lambda t, x: qutip.expect(op, sector.expand(x))]
    for start in ket, sector.expand(ket):
        found = qb.evolve(
            sector, start, TIMES, e_ops=e_ops, options={"store_states": True}
        )
        close(found.expect, [means] * 3)
        close([sector.expand(x).full()[:, 0] for x in found.states], states)
    if sector.dimension > 1:
        close(qb.evolve([sector], ket.proj(), TIMES, e_ops=op).expect[0], means)
    b = qb.local_sum(dense.dims, X, [0])
    kicked = [later(t, b.full() @ whole) for t in TIMES]
    expected = [np.vdot(x, op.full() @ y) for x, y in zip(states, kicked, strict=True)]
    close(qb.correlation(sector, TIMES, op, b, state=ket), expected)


@pytest.mark.parametrize("route", ["in turn", "lanes"])
@pytest.mark.parametrize("name", ["gauge chain", "two species", "domain walls"])
def test_the_routes_of_large_sectors(name, route, force, monkeypatch):
    pytest.importorskip("numba")
    model, values = {
        "gauge chain": (conserving.gauge_chain(5), {f"G{k}": 1 for k in range(5)}),
        "two species": (conserving.two_species(5), {"up": 2, "down": 3}),
        "domain walls": (conserving.domain_walls(10), {"walls": 7.2}),
    }[name]
    sectors, ops = model.sectors(values), waves([2] * 10)
    ops.append(qb.local_sum([2] * 10, Z, [0]))
    energies = qb.energies(sectors)
    curves = qb.spectral_function(sectors, OMEGAS, ops, width=0.3)
    monkeypatch.setattr("qutip_braid._engine.base.kernels.LARGE", 0)
    ran = force(route, "iterative", "recursion")
    close(qb.energies(model.sectors(values), eigvals=2), energies[:2])
    close(
        qb.spectral_function(model.sectors(values), OMEGAS, ops, width=0.3),
        curves,
        1e-4,
    )
    assert ("lanes" in ran) == (route == "lanes")


@pytest.mark.parametrize("permutations", [None, {}])
def test_samples_of_a_canonical_ensemble(permutations, iterative):
    H, a = ring(12, 0.4), qb.local_sum([2] * 12, qutip.sigmap(), [0])
    filled = qb.sectors(H, charges=[5], permutations=permutations)
    exact = qb.thermodynamics(filled, [0.5], e_ops=a * a.dag())
    found = qb.thermodynamics(filled, [0.5], e_ops=a * a.dag(), samples=32, seed=1)
    close(exact.expect[0], 7 / 12)
    assert abs(found.energy - exact.energy) < 5 * found.errors.energy
    sampled = qb.correlation(filled, [0], a, a.dag(), beta=0.5, samples=16, seed=1)
    close(sampled, 7 / 12, 0.03)
    assert "samples" in iterative


def test_equivalent_sectors_are_solved_once(watch):
    H, model = ring(7, 0.4), conserving.gauge_chain(5)
    apart = [
        x
        for k in (2, 5)
        for x in pickle.loads(pickle.dumps(qb.sectors(H, charges=[k])))
    ]
    calls = watch(EigenProblem, "solve")
    qb.energies(apart)
    assert (len(apart), len(calls)) == (14, 4)
    pairs = [
        x for x in model.sectors() if sum(x.labels[k] for k in model.conserved) == 1
    ]
    calls.clear()
    qb.energies(pairs)
    # Of two classes of five, the mirror splits one sector each.
    assert (len(pairs), len(calls)) == (12, 6)


def test_a_quench_past_the_size_of_a_qobj():
    r, times = 50, np.linspace(0, 2, 5)
    H = qb.local_sum([2] * r, (X & X) + (Y & Y), windows(r, 2))
    [sector] = qb.sectors(H, charges=[2], permutations={})
    levels, hops = [int(k in (3, 20)) for k in range(r)], np.roll(2 * np.eye(r), 1, 0)
    e_ops = {k: qb.local_sum([2] * r, n, [k]) for k in (3, 22)}
    found = qb.evolve(sector, levels, times, e_ops=e_ops)
    U = np.array([qutip.Qobj(-1j * t * (hops + hops.T)).expm().full() for t in times])
    for k in e_ops:
        close(found.e_data[k], (np.abs(U[:, k, [3, 20]]) ** 2).sum(axis=1))
    assert found.expect[0].dtype == float
    close(pickle.loads(pickle.dumps(found)).expect, found.expect)


def test_a_charge_gap_and_gap_ratios():
    model = conserving.gauge_chain(11)
    sectors = model.sectors(dict.fromkeys(model.conserved, 1), momentum=1)
    links = qb.sectors(conserving.ring_of_links(11), momentum=1)
    close(qb.gap_ratios(sectors), qb.gap_ratios(links), 1e-6)


STUDIES = [
    qb.energies,
    qb.ground_energy,
    lambda x: qb.thermodynamics(x, [1]),
    lambda x: qb.correlation(x, [1], ring(4), ring(4)),
    lambda x: qb.spectral_function(x, [1], ring(4), width=1),
]


@pytest.mark.parametrize("study", STUDIES)
def test_bad_lists_are_refused(study):
    H = ring(4, 0.4)
    half, flip = qb.sectors(H, charges=[2]), {"flip": (qutip.tensor([X] * 4), 1)}
    overlapping = [
        half + half[:1],
        half + qb.sectors(H, charges=[2], momentum=1),
        half + qb.sectors(H, charges=[2], permutations={}),
        [*half, qb.sector_of(H, [0, 1, 0, 1])],
        half + qb.sectors(H, conserved=flip),
        qb.sectors(H, conserved=flip) + qb.sectors(H, charges=[2], conserved=flip),
    ]
    for sectors in overlapping:
        with pytest.raises(ValueError, match="overlap"):
            study(sectors)
    with pytest.raises(ValueError, match="different operators"):
        study(half + qb.sectors(ring(4, 0.4 + 1e-9), charges=[1]))
    with pytest.raises(ValueError, match="empty list"):
        study([])
    with pytest.raises(TypeError, match="list of sectors"):
        study([*half, H])


def test_bad_input_to_the_evolution_of_a_sector():
    H, neel = ring(4, 0.4), [0, 1, 0, 1]
    sectors = qb.sectors(H, charges=[2])
    ket = qutip.basis(sectors[0].dimension, 0)
    with pytest.raises(ValueError, match=r"not lie in the sector: a weight of 0\.5"):
        qb.evolve(sectors[0], neel, [0, 1])
    with pytest.raises(TypeError, match="one sector, not a list"):
        qb.evolve(sectors, neel, [0, 1])
    with pytest.raises(ValueError, match="no c_ops with a sector"):
        qb.evolve(sectors[0], ket, [0, 1], c_ops=[H])
    with pytest.raises(ValueError, match=r"e_ops\[0\] is of a different chain"):
        qb.evolve(sectors[0], ket, [0, 1], e_ops=[ring(5)])
    with pytest.raises(ValueError, match="needs a Hermitian"):
        qb.evolve(qb.sectors(1j * H)[0], [0] * 4, [0, 1])
    close(
        qb.correlation(sectors, [1], H, H, state=neel),
        qb.correlation(H, [1], H, H, state=neel),
    )


def test_patterns_of_site_charges_overlap_only_if_a_move_relates_them():
    H = qb.local_sum([2] * 6, Z & Z, windows(6, 2))
    patterns = [1, 1, 0, 0, 0, 0], [1, 0, 1, 0, 0, 0], [0, 1, 1, 0, 0, 0]
    a, b, shifted = (qb.sectors(H, site_charges=x) for x in patterns)
    close(qb.energies(a + b), [-2] * 6 + [2] * 6)
    with pytest.raises(ValueError, match="overlap"):
        qb.energies(a + shifted)


def test_slips_in_a_study_of_sectors_are_named():
    sectors = qb.sectors(ring(4), charges=[2], permutations={}, parities=[1])
    with pytest.raises(TypeError, match="Join lists of sectors"):
        qb.energies([sectors, sectors])
    start = sectors[0].expand(qutip.basis(sectors[0].dimension, 0))
    with pytest.raises(ValueError, match="depends on time"):
        qb.evolve(
            sectors[0], start, [0, 1], e_ops=qutip.QobjEvo([ring(4), lambda t: t])
        )
    with pytest.raises(ValueError, match="does not lie in the sector"):
        qb.evolve(sectors[0], start + 1e-5 * qutip.basis([2] * 4, [0] * 4), [0, 1])


def test_a_list_of_all_sectors_keeps_the_constraints_that_no_search_finds():
    model = conserving.gauge_chain(4)
    uneven = qb.local_sum([2] * 8, Z, range(0, 8, 2), weights=[0.1, 0.5, 0.2, 0.9])
    model = model._replace(H=model.H + uneven)
    sectors, values = model.sectors(), model.H.eigenenergies()
    # A dense block of 128 states, which is the least that the search gives, is refused.
    qb.settings.memory_limit = 100_000
    close(qb.energies(sectors), values)
    found = qb.thermodynamics(sectors, [0.7]).log_partition_function
    close(found, np.log(np.exp(-0.7 * values).sum()))


def test_a_list_of_all_sectors_gives_way_to_better_symmetries(watch):
    H, total = ring(8, 0.4), qb.local_sum([2] * 8, n, range(8))
    sectors = qb.sectors(H, conserved={"N": (total, None)}, permutations={})
    problems = watch(EigenProblem, "__init__")
    close(qb.energies(sectors), np.linalg.eigvalsh(H.full()))
    assert not any(getattr(x, "has_constraint", False) for _, x, *_ in problems)


def test_a_list_of_all_sectors_keeps_a_charge_that_is_new(watch):
    model = conserving.domain_walls(10)
    sectors, problems = model.sectors(), watch(EigenProblem, "__init__")
    close(qb.energies(sectors), np.linalg.eigvalsh(model.H.full()))
    assert all(getattr(x, "has_constraint", False) for _, x, *_ in problems)
