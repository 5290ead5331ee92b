"""Long products and complex times give the right answer, or say that they cannot."""

import itertools
import pickle
import warnings

import numpy as np
import pytest
import qutip
from helpers import assert_close, by_route, normal, random_ket, ring, thorough
from lattices import HEISENBERG
from lindblad_cases import X, Y, Z, hermitian, on

import qutip_braid as qb
from qutip_braid._engine.operators.forms.layers import Layers
from qutip_braid._engine.operators.forms.transfer import Transfer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SEEDS = pytest.mark.parametrize("seed", [0, 1, 2, *map(thorough, range(3, 12))])


def all_pairs(op, length=8):
    return qb.local_sum(
        [2] * length, op, list(itertools.combinations(range(length), 2))
    )


def jones(q):
    return np.array([[q, 0, 0, 0], [0, q - 1 / q, 1, 0], [0, 1, 0, 0], [0, 0, 0, q]])


def by_levels(H, t, ket):
    values, states = np.linalg.eigh(H.full())
    return states @ (np.exp(-1j * t * values) * (states.conj().T @ ket.full()[:, 0]))


def right_or_warned(call, expected):
    """Return whether a call warns. If not, it must be right, beside its own size."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = call().full().ravel()
    if not caught:
        assert np.linalg.norm(found - expected) <= 1e-7 * np.linalg.norm(expected)
    assert all("is off by" in str(each.message) for each in caught)
    return bool(caught)


def test_a_bound_far_above_the_norm_makes_nothing_hermitian():
    H = all_pairs(HEISENBERG, 7)
    U = qb.propagator(H, 0.3 - 2j)
    assert not U.isherm
    assert_close(
        U.tr(), np.exp((-0.3j - 2) * np.linalg.eigvalsh(H.full())).sum(), 1e-10
    )
    assert qb.propagator(H, -2j).isherm
    B = jones(np.exp(0.7j))
    braid = qb.BraidRepresentation(B).operator([1] * 60, 2)
    assert not braid.isherm
    assert_close(
        braid.eigenenergies(), np.exp([-42j, 42j, 42j, 42j])[[1, 2, 3, 0]], 1e-9
    )


def test_a_hermitian_product_is_known_as_one():
    U, W = qb.propagator(ring(HEISENBERG, 7) + ring(X, 7), 30), ring(Z, 7)
    assert (U.dag() * W * U).isherm
    assert not (U.dag() * (W + 1e-9j * ring(X, 7)) * U).isherm


@pytest.mark.parametrize("route", ["gates", "phases", "series"])
def test_frustrated_gates_in_imaginary_time(route):
    H = all_pairs(X & X)
    with by_route(route):
        ket = qb.propagator(H, -3j) * qutip.basis([2] * 8)
    assert_close(ket.norm(), 85106.935896, 1e-10)
    assert_close(qutip.expect(H, ket.unit()), -3.99998034, 1e-8)


@pytest.mark.parametrize("op", [Z, X])
def test_a_constant_that_cancels_the_growth(op):
    ket = qutip.tensor([op.eigenstates()[1][1]] * 20)
    assert_close((qb.propagator(20 - ring(op & op, 20), -38j) * ket).norm(), 1, 1e-10)


def test_factors_that_underflow_on_the_way():
    H, ket = ring(Z, 7) + 400, random_ket([2] * 7)
    down, up = qb.propagator(H, -1j), qb.propagator(407 + 0 * H, 1j)
    expected = by_levels(ring(Z, 7) - 7, -2j, ket)
    assert_close((up * up * down * down * ket).full()[:, 0], expected, 1e-11)


@SEEDS
@pytest.mark.parametrize("kind", ["product basis", "stabilisers", "any"])
def test_complex_times(kind, seed):
    rng = np.random.default_rng(seed)
    if kind == "any":
        H = ring(hermitian([2, 2], seed), 7)
    else:
        # The signs are random, so some of these loops are frustrated.
        terms = (
            [X & X, X & X & X]
            if kind == "product basis"
            else [Z & X & Z, Z & Y & Y & Z]
        )
        H = sum(ring(x, 7, weights=rng.normal(size=7)) for x in terms)
    t, ket = rng.normal() - 1j * rng.choice([-8, 0.5, 3, 15]), random_ket([2] * 7, seed)
    U = qb.propagator(H + (constant := rng.choice([0, 12])), t)
    expected = by_levels(H, t, ket) * np.exp(-1j * t * constant)
    assert not right_or_warned(lambda: U * ket, expected)


def test_a_state_that_rounding_swamps():
    H = ring(HEISENBERG, 7) + ring(0.3 * Y, 7)
    with pytest.warns(UserWarning, match="off by all of its size"):
        qb.propagator(H, -4j) * H.eigenstates()[1][-1]


@SEEDS
@pytest.mark.parametrize("q", [0.3, 0.9, np.exp(0.7j), 1.5j])
def test_braids_of_a_hundred_letters(q, seed):
    """The relation B₁B₂B₁ = B₂B₁B₂ hides that the second half undoes the first."""
    rng = np.random.default_rng(seed)
    word = rng.choice([1, -1, 2, -2], 47).tolist()
    word = [*word, 1, 2, 1, -2, -1, -2, *(-x for x in word[::-1])]
    braid, ket = qb.BraidRepresentation(jones(q)).operator(word, 3), random_ket([2] * 3)
    warned = right_or_warned(lambda: braid * ket, ket.full()[:, 0])
    assert not warned or abs(q) < 0.5 or abs(q) > 1.2


@pytest.mark.parametrize(("beta", "warns"), [(1e-3, False), (0.1, True)])
def test_a_hundred_propagators_there_and_back(beta, warns):
    A, B, ket = ring(Z & Z, 9), ring(X, 9), random_ket([2] * 9)
    there = qb.propagator(A, -1j * beta) * qb.propagator(B, 0.1 - 1j * beta)
    product = there.inv() ** 25 * there**25
    assert right_or_warned(lambda: product * ket, ket.full()[:, 0]) == warns


@pytest.mark.parametrize("skew", [0.5, 1e-6])
def test_a_transfer_matrix_whose_auxiliary_site_has_a_skew_basis(skew):
    """A change of that basis alone cancels in the trace, but its rounding does not."""
    R = qb.SixVertexModel(0.5).braid_matrix(0.4).full()
    S, ket = np.array([[1, 1], [1, 1 + skew]]), random_ket([2] * 10).full().T
    legs = np.einsum("ac,icdj,db->iabj", S, R.reshape([2] * 4), np.linalg.inv(S))
    T, plain = (Transfer(np.array([x.reshape(4, 4)] * 10)) for x in (legs, R))
    warned = right_or_warned(lambda: qutip.Qobj(T.apply(ket)), plain.apply(ket)[0])
    assert warned == (skew < 0.1)


@pytest.mark.parametrize("pairs", [2, 10, 20])
def test_the_trace_and_the_levels_of_a_conjugate(pairs):
    word = [1, -2] * pairs + [1, 1, 1, 2] + [2, -1] * pairs
    braid = qb.BraidRepresentation(jones(2.0)).operator(word, 3)
    if pairs == 2:
        assert_close(braid.tr(), 62)
        assert_close(np.sort(abs(braid.eigenenergies())), [1] * 4 + [16] * 4, 1e-9)
        return
    with pytest.warns(UserWarning, match="trace is off by"):
        braid.tr()
    with pytest.warns(UserWarning, match="rounding moves some of its eigenvalues"):
        braid.eigenenergies()


def test_a_short_chain_is_checked_as_a_long_one_is():
    H, up = ring(Z & Z, 4) + ring(X, 4), qutip.basis([2] * 4)
    assert_close(qb.propagator(H, 0.5j) * qb.propagator(H, -0.5j) * up, up)
    with pytest.warns(UserWarning, match="off by all of its size"):
        qb.propagator(H, 5j) * qb.propagator(H, -5j) * up
    turned = qb.propagator(ring(X, 4), -5j) * H * qb.propagator(ring(X, 4), 5j)
    with pytest.warns(UserWarning, match="rounding") as caught:
        turned.eigenenergies()
    assert "moves some of its eigenvalues" in str(caught[-1].message)
    assert all(qb.propagator(H, -8j, dtype=x).isherm for x in ("braid", "dense"))
    U = (
        qb.propagator(ring(Z & Z, 4), 0.3 - 0.05j) * qb.propagator(H, 0.3 - 0.05j)
    ) ** 50
    assert (U * U.dag()).isherm


def test_a_product_that_vanishes_gives_no_warning():
    U, ket = qb.propagator(ring(Z & Z, 10), 0.3), random_ket([2] * 10)
    C = qutip.commutator(U.dag() * ring(Z, 10) * U, ring(Z, 10))
    assert (C.dag() * C * ket).norm() < 1e-20


def test_sums_of_propagators_need_no_matrix(monkeypatch):
    monkeypatch.setattr(Layers, "build", None)
    sizes, ket = [2] * 12, random_ket([2] * 12)
    qb.settings.memory_limit = 2**26
    U = qb.propagator(ring(Z & Z, 12) + ring(X, 12), 0.3)
    later, earlier = U * ket, U.dag() * ket
    assert (U + U.dag()).isherm
    assert_close((U + U.dag()) * ket, later + earlier)
    assert_close((2j * U - 3).dag() * ket, -2j * earlier - 3 * ket)
    for V in qb.local_sum(sizes, X, [1]), on(sizes, X, 1):
        W = U.dag() * ring(Z, 12) * U
        C = pickle.loads(pickle.dumps(qutip.commutator(W, V) - V))
        assert_close(C * ket, W * (V * ket) - V * (W * ket) - V * ket, 1e-11)
    assert_close(qutip.expect(U, ket), ket.overlap(later))


def test_a_sum_is_its_matrix_in_every_study():
    H = ring(Z & Z, 8) + ring(X + 0.2 * Y, 8)
    S = qb.propagator(H, 0.1) + qb.propagator(H, -0.1)
    expected = np.sort(2 * np.cos(0.1 * np.linalg.eigvalsh(H.full())))
    assert_close(qb.energies(S), expected, 1e-11)
    assert_close(S.tr(), expected.sum(), 1e-11)
    row = normal(0, 1, 256)
    assert_close((qutip.Qobj(row, [[1], [2] * 8]) * S).full(), row @ S.full(), 1e-11)
