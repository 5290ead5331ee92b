"""The circuit of the paper's dual-unitary gate, against dense gates."""

import itertools

import numpy as np
import oracle
import pytest
import qutip
from helpers import assert_close, random_density, random_ket, real_model, reduced

import qutip_braid as qb
from qutip_braid._paper.frame import product_states

ISING, UP, Z = qb.BraidModel(2, 1.0, -1.0), qutip.basis(2, 0), qutip.sigmaz()


def history(model, length, start, steps, theta=0.7):
    N = model.N
    gate = oracle.swap(N) @ oracle.braid_matrix(model, 1j * theta)
    U = np.eye(N**length)
    for k in [*range(0, length, 2), *range(1, length, 2)]:
        U = oracle.embed(gate, N, length, [k, (k + 1) % length]) @ U
    U, states = qutip.Qobj(U, dims=[[N] * length] * 2), [start]
    for _ in range(steps):
        states.append(U * states[-1] * U.dag() if start.isoper else U * states[-1])
    return states


@pytest.mark.parametrize(
    ("N", "length", "cell"),
    [
        (2, 2, 2),
        (2, 4, 1),
        (2, 6, 3),
        (2, 6, 6),
        (3, 2, 1),
        (3, 4, 4),
        (4, 4, 2),
        (5, 2, 2),
    ],
)
@pytest.mark.parametrize("make", [random_ket, random_density])
def test_every_set_of_sites_matches_the_dense_circuit(N, length, cell, make):
    model, states = real_model(N), [make([N], k) for k in range(cell)]
    dense = history(model, length, qutip.tensor(states * (length // cell)), 5)
    quench = qb.CircuitQuench(qb.Chain(model, length), states, 0.7)
    for size in range(1, length + 1):
        for sites in itertools.combinations(range(length)[::-1], size):
            expected = [reduced(state, sites) for state in dense]
            for found, rho in zip(
                quench.reduced_state(range(6), sites), expected, strict=True
            ):
                assert_close(found, rho)
            if make is random_ket:
                entropies = [oracle.renyi(rho.full()) for rho in expected]
                assert_close(quench.entropy(range(6), sites), entropies)


@pytest.mark.parametrize("power", [0, 64])
@pytest.mark.parametrize("cell", [1, 2, 7, 14])
def test_a_longer_ring_follows_brickwork(cell, power, monkeypatch):
    monkeypatch.setattr(product_states, "_LOW_POWER", power)
    monkeypatch.setattr(product_states, "_BATCH", 16)
    chain = qb.Chain(qb.BraidModel.random(2, seed=1, imaginary=True), 14)
    kets = [random_ket([2], k) for k in range(cell)]
    gate, start = (
        qb.dual_unitary_gate(chain.model, 0.7),
        qutip.tensor(kets * (14 // cell)),
    )
    states = qb.brickwork(chain, gate, start, 8).states
    quench = qb.CircuitQuench(chain, kets, 0.7)
    for sites in [5], [13, 0], [2, 9, 4], [0, 11, 6, 3]:
        for step, psi in enumerate(states):
            assert_close(quench.reduced_state(step, sites), reduced(psi, sites))
    sets = (
        range(7),
        range(-4, 5),
        range(1, 14),
        range(0, 14, 3),
        [0, 1, 6, 7, 8, 12],
        [],
    )
    for sites, alpha in itertools.product(sets, (0.5, 1, 2)):
        expected = [
            qb.entanglement_entropy(x, list(sites), alpha=alpha) for x in states
        ]
        found = quench.entropy(range(9), sites, alpha=alpha)
        assert_close(found, expected, 1e-6 if alpha < 1 else 1e-11)


@pytest.mark.parametrize("steps", [10**6, 10**12])
def test_many_weak_meetings_keep_their_digits(steps):
    theta = 0.5 / steps**0.5
    quench = qb.CircuitQuench(qb.Chain(ISING, 10**30), [UP, UP], theta)
    expected = np.exp(steps * np.log1p(-(np.sin(2 * theta) ** 2)))
    assert_close(quench.expect(Z, steps, 10**29), expected)


def test_a_short_ring_goes_round_many_times():
    model, kets = real_model(3), [random_ket([3], k) for k in range(2)]
    psi = history(model, 2, qutip.tensor(kets), 1001)[-1]
    quench = qb.CircuitQuench(qb.Chain(model, 2), kets, 0.7)
    assert_close(quench.reduced_state(1001, [0, 1]), psi.proj(), 1e-10)
    with pytest.warns(UserWarning, match="rounding of the gate's phases"):
        quench.reduced_state(10**20, [0, 1])


def test_a_huge_block_has_the_entropy_of_its_edges():
    kets = [random_ket([3], k) for k in range(2)]
    short, long = (
        qb.CircuitQuench(qb.Chain(real_model(3), r), kets, 0.7) for r in (40, 10**30)
    )
    assert_close(long.entropy([1, 2], range(10**29)), short.entropy([1, 2], range(20)))
    assert_close(long.entropy(10**6, range(1, 10**30)), long.entropy(10**6, 0))
    with pytest.raises(MemoryError, match="fewer steps"):
        long.entropy([1, 50], range(10**29))


def test_arrays_of_steps_keep_their_shape():
    quench = qb.CircuitQuench(qb.Chain(ISING, 100), UP, 0.3)
    steps = np.array([[3, 0], [1, 3]])
    for method in lambda t: quench.expect(Z, t, 1), lambda t: quench.entropy(t, [0, 1]):
        assert isinstance(method(np.int64(2)), float)
        assert_close(method(steps), [[method(t) for t in row] for row in steps])
        assert method([]).shape == (0,)


@pytest.mark.parametrize(
    ("chain", "message"),
    [
        (qb.Chain(ISING, 5), "even length"),
        (qb.Chain(ISING, 4, "open"), "even length"),
        (qb.Chain(qb.YangModel(2), 4), "only for a BraidModel"),
        (qb.Chain(qb.BraidModel(2, 1, 1j), 4), "no unitary"),
    ],
)
def test_other_circuits_are_refused(chain, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qb.CircuitQuench(chain, UP, 0.3)


def test_bad_steps_and_mixed_entropies_are_refused():
    quench = qb.CircuitQuench(qb.Chain(ISING, 4), qutip.maximally_mixed_dm(2), 0.3)
    for steps in -1, 1.5, [1, True]:
        with pytest.raises((TypeError, ValueError), match="steps"):
            quench.expect(Z, steps, 0)
    with pytest.raises(ValueError, match="needs a pure state"):
        quench.entropy(1, 0)
