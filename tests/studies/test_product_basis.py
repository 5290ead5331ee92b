"""Terms that share a product basis need no eigensolver, whatever built them."""

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import (
    assert_close,
    assert_same_set,
    by_route,
    normal,
    random_density,
    random_ket,
    random_operator,
    random_unitary,
    real_model,
    thorough,
)
from lindblad_cases import X, Y, Z, on
from scipy.sparse.linalg import expm_multiply

import qutip_braid as qb
from qutip_braid._engine.base import routes

ROUTE = "product basis"
SIZES = [[3], [2, 3], [3, 3, 3], [2] * 6, [4, 2, 3, 2], [12, 10], thorough([30, 2, 11])]


def planted(sizes, seed, real=True):
    """Return a sum that is diagonal in a random basis of each site, and its matrix."""
    rng = np.random.default_rng(seed)
    bases = [random_unitary([N], seed + k) for k, N in enumerate(sizes)]
    bases[-1] = qutip.qeye(sizes[-1]) if seed % 2 else bases[-1]
    H, matrix = 0, 0
    for number in range(2 * len(sizes)):
        sites = rng.permutation(len(sizes))[: 1 + number % 2].tolist()
        U = qutip.tensor([bases[k] for k in sites])
        table = normal(seed + number, U.shape[0])
        # Rounded values make levels of a site that no term tells apart.
        table = (table.real if real else table).round(number % 3)
        table[0] += 0.537
        term = U * qutip.Qobj(np.diag(table), U.dims) * U.dag()
        H += qb.local_sum(sizes, term, [sites])
        matrix += on(sizes, term, *sites).full()
    return H, matrix


@pytest.mark.parametrize("seed", [0, 1, *map(thorough, range(2, 8))])
@pytest.mark.parametrize("sizes", SIZES, ids=str)
def test_every_study_is_the_dense_one(sizes, seed):
    H, matrix = planted(sizes, seed)
    levels, states = np.linalg.eigh(matrix)
    with by_route(ROUTE):
        assert_close(qb.energies(H + 2), levels + 2)
    assert_close(qb.ground_energy(H), levels[0])
    with by_route(ROUTE):
        values, kets = H.eigenstates(eigvals=3, sort="high")
    columns = np.hstack([ket.full() for ket in kets])
    assert_close(values, levels[:-4:-1])
    assert_close(matrix @ columns, columns * values)
    assert_close(columns.conj().T @ columns, np.eye(3))

    op, betas = random_operator(sizes[:1], seed), np.array([-0.3, 0, 0.7])
    with by_route(ROUTE):
        found = qb.thermodynamics(H - 1, betas, e_ops=qb.local_sum(sizes, op, [0]) + 2)
    weights = np.exp(-np.outer(betas, levels - 1))
    means = (states.conj().T @ on(sizes, op, 0).full() @ states).diagonal() + 2
    assert_close(found.log_partition_function, np.log(weights.sum(axis=1)))
    assert_close(found.expect[0], weights @ means / weights.sum(axis=1))

    times, ket = [0.5, 0.7, 0.9, 1.1, 1.1, -3, 40], random_ket(sizes, seed)
    with by_route(ROUTE):
        later = qb.evolve(H + 3, ket, times).states
    for t, state in zip(times, later, strict=True):
        U = (states * np.exp(-1j * (t - 0.5) * (levels + 3))) @ states.conj().T
        assert_close(state, U @ ket.full(), 1e-11)
    with by_route(ROUTE):
        rho = qb.evolve(H, random_density(sizes), [0.5, 40]).final_state
    assert_close(rho, U @ random_density(sizes).full() @ U.conj().T, 1e-11)


@pytest.mark.parametrize("dtype", ["braid", "csr"])
def test_complex_levels_and_matrices(dtype):
    H, matrix = planted([2, 3, 2, 3, 2], 2, real=False)
    with by_route(ROUTE):
        assert_same_set(qb.energies(H.to(dtype)), np.linalg.eigvals(matrix))
    with by_route("phases"):
        assert_close(
            qb.propagator(H, 0.3 - 0.2j), scipy.linalg.expm((-0.3j - 0.2) * matrix)
        )


@pytest.mark.parametrize("constant", [0, 2.0**30])
@pytest.mark.parametrize("flaw", [1e-12 * Z, 1e-6 * Y, 1e-12j * (X + Z)], ids="ZYi")
@pytest.mark.parametrize("places", [[2], [(1, 2)]], ids=str)
def test_terms_that_nearly_share_one_do_not(places, flaw, constant):
    H = qb.local_sum([2] * 5, X & X, [(k, k + 1) for k in range(4)])
    H += qb.local_sum([2] * 5, flaw if places == [2] else X & flaw, places) + constant
    with routes.forced(ROUTE) as taken:
        found = qb.energies(H)
    assert ROUTE not in taken
    assert_same_set(found, np.linalg.eigvals((H - constant).full()) + constant, 1e-14)


def test_degenerate_states_keep_the_symmetries_of_the_sum():
    ring = qb.Chain(real_model(2), 12)
    with routes.forced():
        kets = qb.site_sum(ring, X & X).eigenstates(eigvals=2)[1]
    shifted = (ket.overlap(ket.permute([*range(1, 12), 0])) for ket in kets)
    assert_close(np.abs(list(shifted)), [1, 1])


def test_a_defective_term_has_none():
    H = qb.local_sum([2] * 3, qutip.sigmap(), range(3))
    with routes.forced(ROUTE) as taken:
        assert_close(qb.energies(H), np.zeros(8))
    assert ROUTE not in taken


@pytest.mark.parametrize("dtype", ["braid", "csr"])
def test_the_papers_chain_in_a_field_takes_it_unasked(dtype):
    chain, betas = qb.Chain(real_model(2), 16), np.array([-2, 0.3, 50])
    bond = chain.model.derivative()
    H = qb.site_sum(chain, bond, dtype=dtype) + qb.site_sum(chain, 0.3 * X, dtype=dtype)
    # In the basis of X, the ring is a classical one with this table on each bond.
    W = qutip.gates.snot() & qutip.gates.snot()
    table = (W * (bond + 0.3 * (X & qutip.qeye(2))) * W).diag().real.reshape(2, 2)
    with routes.forced() as taken:
        levels, found = qb.energies(H), qb.thermodynamics(H, betas)
        ket = qb.evolve(H, [0] * 16, [0, 1e3]).final_state
    assert taken == {ROUTE}
    for beta, value in zip(betas, found.log_partition_function, strict=True):
        roots = np.linalg.eigvals(np.exp(-beta * (table - table.min())))
        assert_close(value, np.log((roots**16).sum().real) - 16 * beta * table.min())
    weights = np.exp(-0.3 * levels) / np.exp(-0.3 * levels).sum()
    assert_close(found.energy[1], weights @ levels)
    assert_close(found.entropy[1], -weights @ np.log(weights))
    assert_close(
        found.heat_capacity[1], 0.09 * weights @ (levels - found.energy[1]) ** 2
    )
    assert_close(ket.full()[0, 0], np.exp(-1e3j * levels).mean(), 1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_terms_that_are_read_from_a_matrix_have_its_rounding(seed):
    H, matrix = planted([2] * 8, seed)
    with by_route(ROUTE):
        assert_close(qb.energies(H.to("csr")), np.linalg.eigvalsh(matrix))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("constant", "flaw"), [(0, 0), (1e3, 0), (-1e3, 1e-10), (2.0**40, 1e-9)]
)
def test_a_constant_in_a_matrix_keeps_the_basis_and_hides_no_flaw(
    constant, flaw, seed, force
):
    r, axis, times = 8, 0.6 * X + 0.48 * Y + 0.64 * Z, np.array([0, 0.3, 20])
    axis = axis if constant < 1e6 else X
    bonds = [(k, (k + 1) % r) for k in range(r)]
    H = qb.local_sum([2] * r, axis & axis, bonds, weights=normal(seed, r).real)
    H += flaw * qb.local_sum([2] * r, Y, [2])
    A, ket = qb.local_sum([2] * r, Z, [3]), random_ket([2] * r)
    turns = [scipy.linalg.expm(-1j * t * H.full()) for t in times]
    x, a = ket.full(), A.full()
    expected = [np.vdot(U @ x, a @ U @ a @ x) for U in turns]
    taken = force(ROUTE)
    found = qb.correlation(H.to("csr") + constant, times, A, A, state=ket)
    assert_close(found, expected, 1e-10)
    assert (ROUTE in taken) == (not flaw)


@pytest.mark.parametrize("constant", [0, 1e3])
@pytest.mark.parametrize("kind", ["rotated", "cluster"])
def test_the_propagator_of_a_matrix_of_commuting_terms_takes_any_time(kind, constant):
    r, axis = 8, 0.6 * X + 0.48 * Y + 0.64 * Z
    term = axis & axis if kind == "rotated" else Z & X & Z
    places = [[(k + i) % r for i in range(len(term.dims[0]))] for k in range(r)]
    H = qb.local_sum([2] * r, term, places, weights=normal(0, r).real)
    ket, (values, states) = random_ket([2] * r), np.linalg.eigh(H.full())
    matrix, t = H.to("csr") + constant, 1e3
    exact = states * np.exp(-1j * t * (values + constant)) @ states.conj().T
    with routes.forced() as taken:
        found = qb.propagator(matrix, t) * ket
    assert_close(found, exact @ ket.full(), 1e-9)
    assert taken & {"gates", "phases"}
    assert "series" not in taken
    assert qb.propagator(matrix, 1e9).isunitary
    flawed = matrix + 1e-9 * on([2] * r, Y, 2)
    with pytest.raises(ValueError, match="products with H"):
        qb.propagator(flawed, 1e9)


def test_a_penalty_costs_the_other_terms_no_digits_or_warns():
    n, sizes = qutip.num(2), [2] * 10
    H = 1e13 * qb.local_sum(sizes, n & n, [(k, k + 1) for k in range(8)])
    H += qb.local_sum(sizes, Z, range(9)) + qb.local_sum(sizes, X + 0.5 * Z, [9])
    assert_close(qb.ground_energy(H), -1 - 1.25**0.5)
    with pytest.warns(UserWarning, match="may be off by"), routes.forced("iterative"):
        qb.ground_energy(H + qb.local_sum(sizes, 0.1 * X, range(9)))


@pytest.mark.parametrize("unit", [1, 1e-30, 1e30])
@pytest.mark.parametrize(
    ("flaw", "constant"), [(0, 0), (0, 1e6), (1e-9, 0), (1e-9, 1e6)]
)
def test_terms_that_commute_in_no_product_basis_evolve_by_gates(
    flaw, constant, unit, force
):
    r, times = 7, np.array([0, 1e3, -2e3, 0.5])
    triples = [[(k + i) % r for i in range(3)] for k in range(r)]
    H = qb.local_sum([2] * r, Z & Y & Z, triples, weights=normal(0, r).real)
    H += flaw * qb.local_sum([2] * r, X, [2])
    ket, (values, states) = random_ket([2] * r), np.linalg.eigh(H.full())
    taken = force("commuting gates")
    run = qb.evolve((H + constant) * unit, ket, times / unit, e_ops=ket.proj())
    weights = np.abs(states.conj().T @ ket.full().ravel()) ** 2
    echo = np.abs(np.exp(-1j * np.outer(times, values)) @ weights) ** 2
    assert_close(run.expect[0], echo, 1e-10)
    assert ("commuting gates" in taken) == (not flaw)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("N", "r"), [(2, 7), (4, 5)])
def test_rounding_and_wide_terms_do_not_stop_the_gates(N, r, seed):
    """A cluster ring of clocks, in a random basis."""
    u = qutip.rand_unitary(N, seed=seed) if N == 2 else qutip.qeye(N)
    clock = u * qutip.qdiags(np.exp(2j * np.pi * np.arange(N) / N)) * u.dag()
    term = clock & (u * qutip.Qobj(np.roll(np.eye(N), 1, 0)) * u.dag()) & clock
    triples = [[(k + i) % r for i in range(3)] for k in range(r)]
    H = qb.local_sum([N] * r, term + term.dag(), triples, weights=normal(seed, r).real)
    ket, matrix = random_ket([N] * r), H.to("csr").data_as("csr_matrix")
    with by_route("commuting gates"):
        found = qb.evolve(H, ket, [0, 3]).states[1]
    assert_close(found, expm_multiply(-3j * matrix, ket.full()), 1e-10)


@pytest.mark.parametrize("unit", [1e-280, 1e-165, 1e170])
@pytest.mark.parametrize("dtype", ["braid", "csr", "dense"])
def test_squares_past_the_range_of_floats_decide_nothing(unit, dtype):
    r, ket = 7, random_ket([2] * 7)
    bonds = [(k, k + 1) for k in range(r - 1)]
    H = qb.local_sum([2] * r, X & Y, bonds) + qb.local_sum([2] * r, Z / 2, range(r))
    expected = scipy.linalg.expm(-0.5j * H.full()) @ ket.full()
    scaled = H * unit if dtype == "braid" else H.to(dtype) * unit
    assert_close(qb.propagator(scaled, 0.5 / unit) * ket, expected, 1e-11)
    assert_close(qb.evolve(scaled, ket, [0, 0.5 / unit]).states[1], expected, 1e-10)
    with pytest.raises(ValueError, match="Hermitian"):
        qb.evolve(scaled * (1 + 0.1j), ket, [0, 0.5 / unit])
