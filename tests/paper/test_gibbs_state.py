"""Thermal states, the vertex model, and the table of multiplets."""

import re

import numpy as np
import oracle
import pytest
import qutip
import scipy.special
from helpers import (
    BOUNDARIES,
    assert_close,
    assert_same_set,
    complex_model,
    normal,
    random_operator,
    real_model,
)

import qutip_braid as qb

ISING, XX = qb.BraidModel(2, 1.0, -1.0), qutip.sigmax() & qutip.sigmax()


@pytest.mark.parametrize(
    ("N", "length"),
    [(2, 1), (2, 2), (2, 5), (3, 1), (3, 2), (3, 3), (3, 4), (4, 3), (5, 2)],
)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_everything_matches_the_dense_gibbs_state(N, length, boundary):
    chain = qb.Chain(real_model(N), length, boundary)
    energies, vectors = np.linalg.eigh(oracle.hamiltonian(chain))
    for beta in 0, 0.7, -2, 30:
        state, p = qb.ThermalState(chain, beta), scipy.special.softmax(-beta * energies)
        assert_close(state.energy, p @ energies)
        assert_close(state.entropy, scipy.special.entr(p).sum(), 1e-11)
        assert_close(
            state.heat_capacity, beta**2 * p @ (energies - p @ energies) ** 2, 1e-10
        )
        assert_close(
            state.entropy - beta * state.energy, qb.log_partition_function(chain, beta)
        )
        rho = vectors * p @ vectors.conj().T
        for sites in [[length - 1], [length - 1, 0], [1, length - 1, 0]][:length]:
            op = random_operator([N] * len(sites))
            expected = np.trace(oracle.embed(op.full(), N, length, sites) @ rho)
            assert_close(state.expect(op, sites), expected, 1e-11)


@pytest.mark.parametrize("beta", [1e-30, 1e-9, 0.3, 5, 100, 300, 1e4])
def test_the_long_ising_chain_keeps_its_relative_accuracy(beta):
    bonds, x = 10**9, np.exp(-2 * beta)
    state = qb.ThermalState(qb.Chain(ISING, bonds + 1, "open"), beta)
    with np.errstate(divide="ignore"):
        decay = np.log1p(2 * x / -np.expm1(-2 * beta))
        length = 1 / decay
    expected = [
        bonds * (np.log1p(x) + 2 * beta * x / (1 + x)) + np.log(2),
        bonds * beta**2 * 4 * x / (1 + x) ** 2,
        length,
    ]
    found = [state.entropy, state.heat_capacity, state.correlation_length]
    np.testing.assert_allclose(found, expected, 1e-11)
    assert_close(state.energy / bonds, -np.tanh(beta))
    for distance in 1, 1001, 10**8:
        value = (-1) ** distance * np.exp(-distance * decay)
        assert_close(state.expect(XX, [7, 7 + distance]), value, 1e-9)


@pytest.mark.parametrize("N", [3, 4, 5])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_cold_long_chain_is_in_its_ground_states(N, boundary):
    for length in 10**9, 10**9 + 1:
        chain = qb.Chain(real_model(N), length, boundary)
        state = qb.ThermalState(chain, 1e4)
        assert_close(state.energy, qb.ground_energy(chain), 1e-14)
        assert 0 <= state.heat_capacity < 1e-6
        assert 0 <= state.entropy < 3 * np.log(length)
        assert_close(state.reduced_state([0, length // 2]).tr(), 1)
        assert state.correlation_length >= 0


@pytest.mark.parametrize("N", [3, 4, 6])
def test_the_correlation_length_is_that_of_the_weights(N):
    model = real_model(N)
    frame = np.linalg.eigh(np.eye(N)[::-1] * (1 + np.abs(np.arange(N) - (N - 1) / 2)))[
        1
    ]
    pair = np.kron(frame, frame)
    table = (pair.T @ oracle.derivative(model) @ pair).diagonal().reshape(N, N)
    for beta in 0.01, 1, 3:
        *_, second, first = np.sort(np.abs(np.linalg.eigvals(np.exp(-beta * table))))
        found = qb.ThermalState(qb.Chain(model, 9), beta).correlation_length
        assert_close(1 / found, np.log(first / second), 1e-11)
    assert qb.ThermalState(qb.Chain(model, 9), 0).correlation_length == 0


@pytest.mark.parametrize(("N", "beta"), [(4, 60), (6, 60), (6, 200), (8, 300)])
def test_a_cold_correlation_length_is_that_of_the_cheapest_levels(N, beta):
    # The first pair of levels is so much the cheapest that it is an Ising chain.
    m_plus, m_minus = normal(3, 2, N // 2, N // 2).real / 20
    m_plus[0, 0], m_minus[0, 0] = -1, -0.3
    m_plus[1:], m_minus[1:] = m_plus[1:] + 4, m_minus[1:] + 4
    state = qb.ThermalState(qb.Chain(qb.BraidModel(N, m_plus, m_minus), 9), beta)
    assert_close(np.log(2 * state.correlation_length), 0.7 * beta, 1e-13)


def test_the_correlation_length_of_very_many_levels_is_refused():
    state = qb.ThermalState(qb.Chain(real_model(40), 9), 1e4)
    with pytest.raises(MemoryError, match="too large a job"):
        _ = state.correlation_length


@pytest.mark.parametrize(
    "model",
    [complex_model(2), complex_model(3), qb.SixVertexModel(0.3), qb.YangModel(3)],
)
@pytest.mark.parametrize("length", [1, 2, 3, 4])
def test_the_free_energy_is_that_of_the_dense_t(model, length):
    T = oracle.transfer(model.braid_matrix(0.6 - 0.2j).full(), length)
    expected = -np.log(np.abs(np.linalg.eigvals(T)).max()) / length
    assert_close(qb.vertex_free_energy(qb.Chain(model, length), 0.6 - 0.2j), expected)


def test_a_torus_reaches_the_free_energy_only_if_the_best_word_fits():
    chain = qb.Chain(qb.BraidModel(2, 0.5, 1.0), 1000)
    assert qb.vertex_free_energy(chain, 1) == -1
    for rows, expected in (1000, 1), (1001, 0.5):
        assert_close(
            qb.log_torus_partition_function(chain, 1, rows) / 1000 / rows,
            expected,
            1e-5,
        )


@pytest.mark.parametrize(
    ("N", "length"), [(2, 1), (2, 4), (2, 6), (3, 2), (3, 3), (4, 2)]
)
def test_the_printed_table_is_the_spectrum(N, length):
    model, values = complex_model(N), []
    table = qb.multiplet_table(qb.Chain(model, length))
    for line in str(table).encode("ascii").decode().splitlines()[2:]:
        formula, roots, count = re.split(r"  +", line)
        terms = re.findall(r"(?:(\d+) )?m(\d)(\d)\((.)\)", formula)
        m = {"+": model.m_plus, "-": model.m_minus}
        exponent = sum(
            int(n or 1) * m[sign][int(i) - 1, int(j) - 1] for n, i, j, sign in terms
        )
        period = (
            length // int((re.findall(r"1, w\^(\d)", roots) or [1])[0])
            if "w" in roots
            else len(roots.split())
        )
        values += [
            np.exp(0.3 * exponent + 2j * np.pi * k / period) for k in range(period)
        ] * int(count)
    dense = oracle.transfer(oracle.braid_matrix(model, 0.3), length)
    assert_same_set(values, np.linalg.eigvals(dense))


def test_a_long_table_shortens_itself_and_is_latex_in_a_notebook():
    table = qb.multiplet_table(qb.Chain(ISING, 200))
    assert len(str(table).splitlines()) == 27
    assert f"({len(table) - 24:,} more rows)" in str(table)
    latex = qb.multiplet_table(qb.Chain(real_model(4), 2))._repr_latex_()
    assert r"e^{(m_{12}^{(-)} + m_{21}^{(-)})\,\theta} & 1, -1 & \text{2}" in latex


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: qb.ThermalState(qb.Chain(qb.YangModel(2), 4), 1),
            "only for a BraidModel",
        ),
        (lambda: qb.ThermalState(qb.Chain(complex_model(2), 4), 1), "Hermitian"),
        (lambda: qb.ThermalState(qb.Chain(ISING, 4), 1e308), "overflow"),
        (
            lambda: qb.ThermalState(qb.Chain(ISING, 4), 1).expect(XX, 0),
            "op must have dims",
        ),
        (
            lambda: qb.ThermalState(qb.Chain(ISING, 4), 1).reduced_state([0, 4]),
            "out of range",
        ),
        (
            lambda: qb.ThermalState(qb.Chain(ISING, 99), 1).reduced_state(range(40)),
            "fewer sites",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError, MemoryError), match=message):
        call()


def test_the_errors_of_the_table_name_it():
    for chain in qb.Chain(ISING, 4, "open"), qb.Chain(qb.YangModel(2), 4):
        with pytest.raises((TypeError, ValueError), match="multiplet_table"):
            qb.multiplet_table(chain)
