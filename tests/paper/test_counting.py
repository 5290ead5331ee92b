"""Counting and thermodynamics at any length."""

import collections
import itertools
import math

import numpy as np
import oracle
import pytest
import scipy.special
from helpers import (
    BOUNDARIES,
    SIZES,
    assert_close,
    assert_same_set,
    complex_model,
    real_model,
)

import qutip_braid as qb


def listed_multiplets(N, length):
    n, counts = (N + 1) // 2, collections.Counter()
    for word in itertools.product(range(N), repeat=length):
        rotations = {word[k:] + word[:k] for k in range(length)}
        if word == min(rotations):
            exponent = np.zeros((2, n, n), dtype=int)
            for a, b in zip(word, word[1:] + word[:1], strict=True):
                minus = int((a < n) != (b < n))
                exponent[minus, min(b, N - 1 - b), min(a, N - 1 - a)] += 1
            counts[tuple(exponent.ravel().tolist()), len(rotations)] += 1
    return counts


@pytest.mark.parametrize(
    ("N", "length"), [*SIZES, (2, 12), (3, 8), (4, 6), (5, 4), (8, 4)]
)
def test_multiplet_counts_match_a_listing(N, length):
    counts = qb.multiplet_counts(qb.Chain(real_model(N), length))
    assert counts == listed_multiplets(N, length)
    for (exponent, period), count in counts.items():
        assert {type(x) for x in (*exponent, period, count)} == {int}


@pytest.mark.parametrize(("N", "length"), [(3, 4), (4, 3), (5, 3)])
def test_multiplet_counts_give_the_spectrum_of_t(N, length):
    model, values = complex_model(N), []
    parameters = np.concatenate([model.m_plus.ravel(), model.m_minus.ravel()])
    for (exponent, period), count in qb.multiplet_counts(
        qb.Chain(model, length)
    ).items():
        phases = 2j * np.pi * np.arange(period) / period
        values += list(np.exp(0.3 * parameters @ exponent + phases)) * count
    T = oracle.transfer(oracle.braid_matrix(model, 0.3), length)
    assert_same_set(values, np.linalg.eigvals(T))


@pytest.mark.parametrize(("N", "length"), [(2, 360), (3, 30), (3, 39), (4, 12)])
def test_multiplet_counts_add_up(N, length):
    counts = qb.multiplet_counts(qb.Chain(real_model(N), length))
    assert sum(count * period for (_, period), count in counts.items()) == N**length


def commensurate_model(N):
    model = real_model(N)
    return qb.BraidModel(N, model.m_plus.round(1), model.m_minus.round(1))


def symmetric_model(N):
    model = real_model(N)
    return qb.BraidModel(N, model.m_plus + model.m_plus.T, np.zeros_like(model.m_plus))


@pytest.mark.parametrize(("N", "length"), SIZES)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_sums_over_states_match_the_dense_spectrum(N, length, boundary):
    for model in real_model(N), commensurate_model(N), symmetric_model(N):
        chain = qb.Chain(model, length, boundary)
        dense = np.linalg.eigvalsh(oracle.hamiltonian(chain))
        levels, degeneracies = qb.energy_levels(chain)
        assert_close(np.repeat(levels, degeneracies), dense)
        assert (np.diff(levels) > 1e-9).all()
        assert {type(count) for count in degeneracies} == {int}
        assert_close(qb.ground_energy(chain), dense[0])
        for beta in 0, 0.7, -2, 1e6:
            expected = scipy.special.logsumexp(-beta * dense)
            assert_close(
                qb.log_partition_function(chain, beta),
                expected,
                1e-12 + abs(beta) * 1e-14,
            )
    chain = qb.Chain(complex_model(N), length, boundary)
    expected = np.exp((0.2j - 0.5) * np.linalg.eigvals(oracle.hamiltonian(chain))).sum()
    assert_close(np.exp(qb.log_partition_function(chain, 0.5 - 0.2j)), expected)


@pytest.mark.parametrize(("N", "length"), [(2, 1), (2, 6), (3, 2), (3, 4), (4, 3)])
def test_torus_partition_function(N, length):
    for model, rows in itertools.product(
        (real_model(N), complex_model(N)), range(1, 9)
    ):
        T = oracle.transfer(oracle.braid_matrix(model, 0.1), length)
        found = qb.log_torus_partition_function(qb.Chain(model, length), 0.1, rows)
        assert_close(np.exp(found), np.linalg.matrix_power(T, rows).trace())


def test_equal_parameters_give_one_level():
    for boundary, bonds in ("periodic", 10**6), ("open", 10**6 - 1):
        levels, [count] = qb.energy_levels(
            qb.Chain(qb.BraidModel(2, 1, 1), 10**6, boundary)
        )
        assert (levels.tolist(), count == 2**10**6) == ([bonds], True)


def test_long_ising_chains_match_their_closed_forms():
    model, length = qb.BraidModel(2, 1.0, -1.0), 10**9 + 1
    ring, line = (qb.Chain(model, length, boundary) for boundary in BOUNDARIES)
    assert qb.ground_energy(ring) == 2 - length
    assert qb.ground_energy(line) == 1 - length
    for beta in 1e-3, 1, 1e9:
        expected = (length - 1) * np.logaddexp(beta, -beta) + np.log(2)
        assert_close(qb.log_partition_function(line, beta), expected)
    assert_close(qb.log_partition_function(ring, 1e9), 1e9 * (length - 2))
    assert_close(qb.log_torus_partition_function(ring, 1e3, 10**12), 1e15 * length)
    levels, degeneracies = qb.energy_levels(qb.Chain(model, 1000))
    assert_close(levels, np.arange(-1000, 1001, 4))
    assert degeneracies == [2 * math.comb(1000, d) for d in range(0, 1001, 2)]


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_commensurate_parameters_have_few_levels_on_long_chains(boundary):
    chain = qb.Chain(
        qb.BraidModel(3, [[0.1, 0.2], [-0.3, 0]], [[0.3, 0], [0.1, 0]]), 150, boundary
    )
    levels, degeneracies = qb.energy_levels(chain)
    assert sum(degeneracies) == 3**150
    assert_close(levels[0], qb.ground_energy(chain))
    logs = np.array([math.log(count) for count in degeneracies])
    assert_close(
        scipy.special.logsumexp(logs - levels), qb.log_partition_function(chain, 1)
    )
