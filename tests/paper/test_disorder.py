"""Weights, fields, cells and mixed states, in the quench and in the Gibbs state."""

import itertools

import numpy as np
import oracle
import pytest
import qutip
import scipy.linalg
import scipy.special
from helpers import (
    BOUNDARIES,
    assert_close,
    complex_model,
    disorder,
    frame_field,
    normal,
    random_density,
    random_ket,
    random_operator,
    real_model,
    reduced,
)

import qutip_braid as qb
from qutip_braid._paper.frame import product_states

ISING = qb.BraidModel(2, 1.0, -1.0)
X, Z, UP, DOWN = qutip.sigmax(), qutip.sigmaz(), qutip.basis(2, 0), qutip.basis(2, 1)
every_chain = pytest.mark.parametrize(
    ("N", "length", "boundary", "kind"),
    [
        (*size, boundary, kind)
        for size in [(2, 1), (2, 2), (2, 3), (2, 6), (3, 1), (3, 2), (3, 4), (4, 3)]
        for boundary in BOUNDARIES
        for kind in ("value", "cell", "list")
    ],
)


def system(N, length, boundary, kind):
    chain = qb.Chain(real_model(N), length, boundary)
    weights, fields = disorder(N, length, boundary, kind)
    H = oracle.weighted_hamiltonian(chain, weights, [x.full() for x in fields])
    if kind == "value":
        weights, fields = weights[0], fields[0]
    return chain, {"weights": weights, "field": fields}, H


def some_sets(length):
    sets = [[length - 1], [length - 1, 0], [2, 0], [1, length - 1, 0], [4, 0, 2]]
    return [x for x in sets if max(x) < length and len(set(x)) == len(x)]


@pytest.mark.parametrize("N", range(2, 8))
def test_the_frame_and_the_table_rebuild_the_braid_matrix(N):
    model = complex_model(N)
    W, M = model.frame(), model.bond_table()
    assert W.dims == [[N], [N]]
    assert_close(W, oracle.frame(N))
    pair = (W & W).full()
    assert_close(
        pair * np.exp(0.3 * M.ravel()) @ pair.T, oracle.braid_matrix(model, 0.3)
    )
    M[:] = 0
    assert model.bond_table().any()


@every_chain
def test_a_pure_quench_matches_the_state_vector(N, length, boundary, kind):
    chain, options, H = system(N, length, boundary, kind)
    cell = [random_ket([N], k) for k in range(3 if length % 3 == 0 else length)]
    start = qutip.tensor(cell * (length // len(cell)))
    psi = qutip.Qobj(scipy.linalg.expm(-0.8j * H) @ start.full(), dims=start.dims)
    rate = -np.log(abs(start.overlap(psi)) ** 2) / length
    for states in cell, [cell[0].proj(), *cell[1:]]:
        quench = qb.ProductQuench(chain, states, **options)
        assert_close(quench.loschmidt_rate([0, 0.8]), [0, rate])
        for sites in some_sets(length):
            assert_close(quench.reduced_state(0.8, sites), reduced(psi, sites))
    for size in range(1, length):
        for sites in itertools.combinations(range(length), size):
            expected = oracle.renyi(psi.ptrace(sites).full())
            assert_close(quench.entropy(0.8, sites), expected)


@every_chain
def test_a_mixed_quench_matches_the_density_matrix(N, length, boundary, kind):
    chain, options, H = system(N, length, boundary, kind)
    states = [random_density([N], k) for k in range(length)]
    U = qutip.Qobj(scipy.linalg.expm(0.8j * H), dims=[[N] * length] * 2)
    rho = U * qutip.tensor(states) * U.dag()
    quench = qb.ProductQuench(chain, states, **options)
    for sites in some_sets(length):
        op = random_operator([N] * len(sites))
        expected = qutip.expect(op, reduced(rho, sites))
        assert_close(quench.expect(op, [-0.8, 0.1, -0.8], sites)[::2], expected)


@every_chain
def test_the_gibbs_state_matches_the_dense_one(N, length, boundary, kind):
    chain, options, H = system(N, length, boundary, kind)
    energies, vectors = np.linalg.eigh(H)
    U = vectors * np.exp(-0.9j * energies) @ vectors.conj().T
    a, b = random_operator([N], 1), random_operator([N], 2)
    for beta in 0, 0.7, -2, 30:
        state = qb.ThermalState(chain, beta, **options)
        p = scipy.special.softmax(-beta * energies)
        assert_close(state.energy, p @ energies)
        assert_close(state.entropy, scipy.special.entr(p).sum(), 1e-11)
        variance = p @ (energies - p @ energies) ** 2
        assert_close(state.heat_capacity, beta**2 * variance, 1e-10)
        rho = qutip.Qobj(vectors * p @ vectors.conj().T, dims=[[N] * length] * 2)
        for sites in some_sets(length):
            assert_close(state.reduced_state(sites), reduced(rho, sites), 1e-11)
        for j, k in itertools.product({0, length // 2, length - 1}, repeat=2):
            A, B = (oracle.embed(x.full(), N, length, [s]) for x, s in ((a, j), (b, k)))
            expected = [np.trace(rho.full() @ x @ B) for x in (A, U.conj().T @ A @ U)]
            assert_close(state.correlation(a, b, [0, 0.9], (j, k)), expected, 1e-11)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_cell_is_the_list_that_repeats_it(boundary):
    chain = qb.Chain(real_model(3), 210, boundary)
    cells = {
        "weights": normal(0, 7).real.tolist(),
        "field": [frame_field(3, k) for k in range(5)],
    }
    lists = {name: cell * (210 // len(cell)) for name, cell in cells.items()}
    kets = [random_ket([3], k) for k in range(3)]
    short, long = (
        qb.ProductQuench(chain, kets, **cells),
        qb.ProductQuench(chain, kets * 70, **lists),
    )
    assert_close(short.loschmidt_rate(0.8), long.loschmidt_rate(0.8))
    for sites in range(13, 150), range(-100, 100, 4), range(1, 210, 3):
        assert_close(short.entropy(0.8, sites), long.entropy(0.8, list(sites)))
    short, long = (qb.ThermalState(chain, 1.3, **x) for x in (cells, lists))
    for name in "energy", "entropy", "heat_capacity", "correlation_length":
        assert_close(getattr(short, name), getattr(long, name), 1e-10)
    for sites in [209, 0], [3, 36, 37], [68, 175]:
        assert_close(short.reduced_state(sites), long.reduced_state(sites))


@pytest.mark.parametrize("beta", [1e-9, 0.3, 5, 60])
@pytest.mark.parametrize("period", [2, 500])
def test_a_long_ising_chain_with_random_bonds(beta, period):
    bonds, repeats = np.random.default_rng(1).uniform(0.5, 1.5, period), 10**9 // period
    bonds[1] *= -1
    state = qb.ThermalState(qb.Chain(ISING, 10**9, "open"), beta, weights=bonds)
    energies = -bonds * np.tanh(beta * bonds)
    np.testing.assert_allclose(
        state.energy, repeats * energies.sum() - energies[-1], 1e-6
    )
    assert_close(
        state.energy / 10**9, (energies.sum() - energies[-1] / repeats) / period
    )
    twice = 2 * beta * np.abs(bonds)
    decay = np.log1p(2 * np.exp(-twice) / -np.expm1(-twice))
    np.testing.assert_allclose(state.correlation_length, 1 / decay.mean(), 1e-9)
    expected = np.prod(-np.tanh(beta * np.resize(bonds, 1003)[3:]))
    assert_close(state.expect(X & X, [3, 1003]), expected)


@pytest.mark.parametrize("N", [2, 3, 4])
@pytest.mark.parametrize("period", [1, 2, 3])
def test_the_correlation_length_is_that_of_the_cells_product(N, period):
    model, W = real_model(N), oracle.frame(N)
    weights, fields = normal(0, period).real, [frame_field(N, k) for k in range(period)]
    product = np.eye(N)
    for weight, field in zip(weights, fields, strict=True):
        own = (W.T @ field.full().real @ W).diagonal()[:, None]
        product = product @ np.exp(-1.5 * (weight * model.bond_table() + own))
    *_, second, first = np.sort(np.abs(np.linalg.eigvals(product)))
    state = qb.ThermalState(qb.Chain(model, 6), 1.5, weights=weights, field=fields)
    assert_close(period / state.correlation_length, np.log(first / second), 1e-9)


@pytest.mark.parametrize(
    ("N", "plus", "minus", "weights", "expected"),
    [
        (4, [[-1, -1], [1, 0]], [[0, 1], [-1, -1]], [2, 2, -1], 0.037178),
        (
            5,
            [[0, -1, -1], [0, -1, 0], [0, 0, 1]],
            [[-1, 0, -1], [1, 0, 0], [-1, 1, 0]],
            [-1, 1, 1],
            0.14219,
        ),
    ],
)
def test_minors_that_cancel_give_way_to_long_decimals(
    N, plus, minus, weights, expected
):
    # The expected values are from the eigenvalues of the product, in 800 digits.
    state = qb.ThermalState(
        qb.Chain(qb.BraidModel(N, plus, minus), 6), 40, weights=weights
    )
    assert_close(state.correlation_length, expected, 1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("beta", [1e8, 1e15, 1e100])
@pytest.mark.parametrize("length", [7, 101, 10**9 + 1])
@pytest.mark.parametrize("weight", [1, 0.37])
def test_a_frustrated_ring_in_the_deep_cold_counts_its_ground_states(
    beta, length, weight
):
    state = qb.ThermalState(qb.Chain(ISING, length), beta, weights=weight)
    assert_close(state.entropy, np.log(2 * length), 1e-10)
    assert_close(state.expect(X & X, [0, 1]), 2 / length - 1, 1e-10)
    assert state.heat_capacity == 0


@pytest.mark.parametrize("field", [1e-6, 1e-18])
def test_a_chain_that_is_not_frozen_in_the_deep_cold_says_so(field):
    state = qb.ThermalState(qb.Chain(ISING, 7), 1e18, field=field * X.full())
    with pytest.warns(UserWarning, match="smaller beta"):
        assert_close(state.energy, -5 - field)


def test_the_bonds_of_an_open_chain_give_its_correlation_length():
    line, ring = qb.Chain(ISING, 4, "open"), qb.Chain(ISING, 3)
    a, b = (qb.ThermalState(x, 1, weights=[1, 2, 3]) for x in (line, ring))
    assert a.correlation_length == b.correlation_length > 0
    assert qb.ThermalState(ring, 1, weights=[1, 0, 3]).correlation_length == 0


def test_a_weak_field_on_a_long_cold_chain_keeps_its_digits():
    chain = qb.Chain(qb.BraidModel(2, -1.3, 0.7), 10**12)
    state = qb.ThermalState(chain, 100, field=1e-14 * X)
    assert_close(state.expect(X, 5), -np.tanh(1))


def test_large_constants_cost_no_digits():
    plain, lifted = (
        qb.Chain(qb.BraidModel(2, c + 1, c - 0.5), 4) for c in (0, 2.0**40)
    )
    weights, field = [0.3, 1.1], 0.25 * X
    a = qb.ProductQuench(plain, UP, weights=weights, field=field)
    b = qb.ProductQuench(lifted, UP, weights=weights, field=field + 2.0**40)
    assert_close(b.reduced_state(3.3, [0, 1]), a.reduced_state(3.3, [0, 1]))
    assert_close(b.loschmidt_rate(3.3), a.loschmidt_rate(3.3))
    a = qb.ThermalState(plain, 1, weights=weights, field=field)
    b = qb.ThermalState(lifted, 1, weights=weights, field=field + 2.0**40)
    assert_close(b.heat_capacity, a.heat_capacity)
    assert_close(b.energy, a.energy + 6.8 * 2.0**40, 1e-15)


def test_a_tiny_operator_that_is_not_hermitian_has_a_complex_mean():
    chain, op = qb.Chain(ISING, 4), 1e-15j * X
    quench = qb.ProductQuench(chain, (UP + DOWN).unit())
    assert_close(1e15 * quench.expect(op, 0.3, 0), 1j)
    assert_close(1e15 * qb.ThermalState(chain, -50, field=X).expect(op, 0), 1j)


@pytest.mark.parametrize("kind", [qb.ProductQuench, qb.ThermalState])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field": 0.25 * Z}, "leaves the frame.* 0.25.*evolve"),
        ({"field": X + 1e-11 * Z}, "leaves the frame.* 1e-11"),
        ({"field": 1e8 + X + 1e-6 * Z}, "leaves the frame"),
        ({"field": [1e20 * X, qutip.qdiags([1e-20, -1e-20], 0)]}, "1e-20"),
        ({"field": 1j * X}, "Hermitian"),
        ({"field": 0.3}, "operators of one site"),
        ({"field": X & X}, "of one site"),
        ({"field": [X] * 4}, "does not divide"),
        ({"field": []}, "does not divide"),
        ({"weights": [1] * 5}, "does not divide"),
        ({"weights": 1j}, "real"),
        ({"weights": [[1, 2]]}, "a number or a list"),
        ({"weights": 1e305}, "too large"),
    ],
)
def test_bad_couplings_are_named(kind, options, message):
    with pytest.raises(ValueError, match=message):
        kind(qb.Chain(ISING, 6), UP if kind is qb.ProductQuench else 1, **options)


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ([UP] * 4, "does not divide"),
        (qutip.qeye(2), "trace 1"),
        (qutip.qdiags([1.5, -0.5], 0), "negative eigenvalue"),
        (UP.proj() + qutip.sigmap(), "not Hermitian"),
        (UP.dag(), "of one site"),
    ],
)
def test_bad_states_are_named(states, message):
    with pytest.raises(ValueError, match=message):
        qb.ProductQuench(qb.Chain(ISING, 6), states)


def test_an_endless_list_and_a_huge_common_period_are_refused():
    qb.settings.memory_limit = 10**7
    chain = qb.Chain(ISING, 999 * 1000)
    with pytest.raises(MemoryError, match="repeats by itself"):
        qb.ProductQuench(chain, itertools.cycle([UP, DOWN]))
    with pytest.raises(MemoryError, match="common period"):
        qb.ThermalState(chain, 1, weights=[1] * 999, field=[X] * 1000)


@pytest.mark.parametrize(
    "options",
    [
        {"states": qutip.qdiags([1 - 1e-12, 1e-12], 0)},
        {"states": UP, "c_ops": 1e-9 * qutip.sigmam()},
    ],
)
def test_what_needs_a_pure_state_refuses_another(options):
    quench = qb.ProductQuench(qb.Chain(ISING, 6), **options)
    for call in lambda: quench.entropy(1, 0), lambda: quench.loschmidt_rate(1):
        with pytest.raises(ValueError, match=r"needs a pure state.*evolve"):
            call()


@pytest.mark.parametrize("sites", [0, [0], [0, 1, 2], [0, 6]])
def test_a_correlation_needs_two_sites_of_the_chain(sites):
    with pytest.raises(ValueError, match="sites"):
        qb.ThermalState(qb.Chain(ISING, 6), 1).correlation(X, X, 0, sites)


def test_a_spoiled_reduced_state_is_caught(spoil):
    spoil(product_states, "reduced_matrix", lambda x: 1.01 * x)
    with pytest.raises(RuntimeError, match="trace or the purity"):
        qb.ProductQuench(qb.Chain(ISING, 6), UP).expect(Z, 1, 0)
