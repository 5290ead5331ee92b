"""Links of the paper's gates, from their linking numbers."""

import math

import numpy as np
import oracle
import pytest
import qutip
from helpers import assert_close, by_route, normal

import qutip_braid as qb
from qutip_braid._engine.base import routes
from qutip_braid._yang_baxter.braids import linking


def matrix(N, kind, seed=0):
    """The swap times R̂(1), with the equal self-crossings that an invariant needs."""
    plus, minus = normal(seed, 2, (N + 1) // 2, (N + 1) // 2) / 2
    if kind != "complex":
        plus, minus = 2j * plus.real, 2j * minus.real
    signs = np.arange(len(plus)) % 2 if kind == "signs" else 0
    np.fill_diagonal(plus, 0.3j + 1j * np.pi * signs)
    B = oracle.swap(N) @ oracle.braid_matrix(qb.BraidModel(N, plus, minus), 1)
    pair = np.kron(oracle.frame(N), oracle.frame(N))
    turned = pair @ B @ pair
    return turned * (np.abs(turned) > 1e-9) if kind == "ordinary basis" else B


def hopf(theta):
    gate = qb.dual_unitary_gate(qb.BraidModel(2, 1.0, 0.0), theta)
    return qb.BraidRepresentation(gate), np.exp(-2j * theta)


@pytest.mark.parametrize(
    ("N", "strands"), [(2, 1), (2, 6), (3, 2), (3, 4), (4, 3), (5, 3)]
)
@pytest.mark.parametrize("kind", ["unitary", "complex", "signs", "ordinary basis"])
@pytest.mark.parametrize("sign", [1, -1])
def test_random_links_match_the_dense_trace(N, strands, kind, sign):
    B, alpha = matrix(N, kind), sign * np.exp(0.3j)
    braids, random = qb.BraidRepresentation(B, alpha=alpha), np.random.default_rng(N)
    # The partial trace of B is diagonal, and μ is what makes it α.
    mu = alpha * np.linalg.inv(np.einsum("abcb->ac", B.reshape(N, N, N, N)))
    for length in range(9 if strands > 1 else 1):
        word = random.integers(1, max(strands, 2), length) * random.choice(
            [1, -1], length
        )
        word = np.repeat(word, random.integers(1, 3, length)).tolist()
        U = oracle.kron(np.eye(N), *[mu] * (strands - 1))
        for j in word:
            gate = B / alpha if j > 0 else np.linalg.inv(B) * alpha
            U = oracle.embed(gate, N, strands, [abs(j) - 1, abs(j)]) @ U
        rest = N ** (strands - 1)
        left = np.einsum("abcb->ac", U.reshape(N, rest, N, rest))
        is_scalar = np.allclose(left, left[0, 0] * np.eye(N), 0, 1e-9)
        if not is_scalar and abs(mu.trace()) < 1e-9:
            with pytest.raises(ValueError, match="no single number"):
                braids.link_invariant(word, strands)
            continue
        expected = left[0, 0] if is_scalar else np.trace(mu @ left) / mu.trace()
        for route in "linking numbers", "trace":
            with by_route(route):
                assert_close(braids.link_invariant(word, strands), expected, 1e-10)


@pytest.mark.parametrize("kind", ["unitary", "complex", "signs"])
@pytest.mark.parametrize(
    "word",
    [
        [1, 2, 3, 4, 5] * 6,
        [1, 1] + [-2, -3, -4, -5] * 5,
        [3, 2, 4, 1, 3, 5, 2, 4, 3] * 2,
        [3, 2, 4, 1, 3, 5, 2, 4, 3] * 2 + [4, 5] * 6,
    ],
)
def test_rings_that_are_linked_alike_are_counted_together(word, kind, monkeypatch):
    braids = qb.BraidRepresentation(matrix(3, kind))
    with by_route("trace"):
        expected = braids.link_invariant(word, 6)
    monkeypatch.setattr(linking, "_FEW_TERMS", 0)
    assert len(linking._like_rings(linking.linking_numbers(word, 6)[0])) < 6
    assert_close(braids.link_invariant(word, 6), expected, 1e-10)


def test_long_chains_of_rings_and_many_strands():
    braids, x = hopf(0.3)
    chain = [j for j in range(1, 500) for _ in range(2)]
    assert_close(braids.link_invariant(chain, 500) / (1 + x) ** 499, 1, 1e-10)
    assert_close(braids.link_invariant([1, 1], 24), (1 + x) * 2**22)
    assert_close(braids.link_invariant([*range(1, 10**4), 1], 10**4), 1 + x)
    for strands in 1024, 1025, 10**30:
        with pytest.raises(ValueError, match="fewer rings"):
            braids.link_invariant([1, 1], strands)


def test_the_full_twist_of_fifty_strands():
    braids, x = hopf(0.01)
    expected = sum(math.comb(50, k) * x ** (k * (50 - k)) for k in range(51)) / 2
    assert_close(braids.link_invariant(list(range(1, 50)) * 50, 50), expected, 1e-10)


def test_markovs_moves_change_nothing_on_many_strands():
    braids, random = (
        qb.BraidRepresentation(matrix(3, "unitary")),
        np.random.default_rng(1),
    )
    word = np.repeat(
        random.integers(1, 50, 100) * random.choice([1, -1], 100), 2
    ).tolist()
    value = braids.link_invariant(word, 50)
    for other, strands in (word[37:] + word[:37], 50), ([*word, -50], 51):
        assert_close(braids.link_invariant(other, strands) / value, 1, 1e-9)


def test_a_link_that_is_too_dense_is_refused():
    random, word = np.random.default_rng(0), []
    for j in range(2, 61):
        # The last strand goes in front of all the others, and back on either side.
        word += [
            *range(j - 1, 0, -1),
            *(np.arange(1, j) * random.choice([1, -1], j - 1)),
        ]
    with pytest.raises(MemoryError, match="linked so densely"):
        hopf(0.3)[0].link_invariant(word, 60)


def test_a_sum_that_cancels_to_rounding_says_so():
    braids, _ = hopf(np.pi / 2)
    assert_close(braids.link_invariant([1, 1], 2), 0)
    with pytest.warns(UserWarning, match="too sensitive"):
        braids.link_invariant([1, 1], 60)


def test_a_matrix_that_is_nearly_the_papers_takes_the_trace():
    turn = (1e-10j * qutip.sigmay()).expm().full()
    pair = np.kron(turn, turn)
    braids = qb.BraidRepresentation(pair @ matrix(2, "unitary") @ pair.conj().T)
    with routes.forced() as taken:
        braids.link_invariant([1, 1], 2)
    assert "linking numbers" not in taken


def test_entangling_and_seeing_links_are_independent():
    def hopf_and_power(model, theta):
        gate = qb.dual_unitary_gate(model, theta)
        braids = qb.BraidRepresentation(gate)
        ratio = braids.link_invariant([1, 1], 2) / braids.link_invariant([], 2)
        return ratio, qb.entangling_power(gate)

    blind = qb.BraidModel(3, [[0, 1], [-1, 0]], np.zeros((2, 2)))
    assert_close(hopf_and_power(blind, 2), (1, 0.236), 1e-3)
    rows = [[0, 0], [1, 1]]
    assert_close(hopf_and_power(qb.BraidModel(3, rows, rows), np.pi), (9, 0))
