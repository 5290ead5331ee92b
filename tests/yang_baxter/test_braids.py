"""Braids, links and models of constant matrices."""

import functools
import pickle

import numpy as np
import pytest
import qutip
from helpers import assert_close, normal, random_ket
from laws import check_laws

import qutip_braid as qb

BELL = np.array([[1, 0, 0, 1], [0, 1, -1, 0], [0, 1, 1, 0], [-1, 0, 0, 1]]) / 2**0.5
HOPF, BORROMEAN = ([1, 1], 2), ([1, -2] * 3, 3)


def hecke(q, N=2, fermions=0):
    B = np.zeros((N, N, N, N), dtype=complex)
    for a, b in np.ndindex(N, N):
        B[b, a, a, b] = 1 if a != b else q if a < N - fermions else -1 / q
        B[a, b, a, b] += (q - 1 / q) * (a < b)
    return B.reshape(N * N, -1)


def spin_1(q):
    """Fuse pairs of strands of Jones's matrix, on their symmetric states."""
    B = hecke(q)
    values, vectors = np.linalg.eig(B)
    inside = np.linalg.qr(vectors[:, abs(values - q) < 1e-9])[0]
    pair = np.kron(inside, inside)
    return pair.conj().T @ literal(B, [2, 1, 3, 2], 4) @ pair


def literal(B, word, strands):
    N = round(len(B) ** 0.5)
    total = np.eye(N**strands)
    for j in word:
        ones = np.eye(N ** (abs(j) - 1)), np.eye(N ** (strands - abs(j) - 1))
        factors = ones[0], np.linalg.matrix_power(B, np.sign(j)), ones[1]
        total = functools.reduce(np.kron, factors) @ total
    return total


def disguised(B, scale, seed=0):
    N = round(len(B) ** 0.5)
    pair = np.kron(*[np.eye(N) + 0.3 * normal(seed, N, N)] * 2)
    return scale * pair @ B @ np.linalg.inv(pair)


def side_by_side(A, B):
    return (
        np.kron(A, B).reshape([2] * 8).transpose(0, 2, 1, 3, 4, 6, 5, 7).reshape(16, 16)
    )


Q = 1.1 + 0.3j
MATRICES = {
    "jones": hecke(Q),
    "sl(3)": hecke(Q, 3),
    "alexander": hecke(Q, fermions=1),
    "spin 1": spin_1(1.2),
    "bell": BELL,
    "the paper's": qb.dual_unitary_gate(qb.BraidModel(2, 3.0, 0.4), 0.7).full(),
    "two at once": side_by_side(hecke(Q), BELL),
}
EACH = pytest.mark.parametrize("name", MATRICES)


@EACH
@pytest.mark.parametrize(
    ("word", "strands"), [([], 1), ([-1], 2), ([1, -2, 3, 3, -1], 4)]
)
def test_the_operator_is_the_product_of_its_letters(name, word, strands):
    B = disguised(MATRICES[name], 0.8j)
    found = qb.BraidRepresentation(B).operator(word, strands)
    expected = literal(B, word, strands)
    assert_close(found, expected)
    assert_close(found.dag(), expected.conj().T)
    assert_close(found.inv(), np.linalg.inv(expected), 1e-10)
    assert pickle.loads(pickle.dumps(found)) == found


def test_a_wide_braid_has_no_matrix():
    qb.settings.memory_limit = 2**25
    braids, ket = qb.BraidRepresentation(hecke(Q)), random_ket([2] * 17)
    word = [1, 16, -8, 9, 8, 2]
    b = braids.operator(word, 17)
    assert_close(braids.operator([-j for j in word[::-1]], 17) * (b * ket), ket)
    assert_close(b.inv() * b * ket, ket)
    assert braids.operator([8, 9, 8], 17) == braids.operator([9, 8, 9], 17) != b


@pytest.mark.parametrize("q", [Q, 0.6, np.exp(2.1j), 1j])
@pytest.mark.parametrize(
    # KnotInfo's braids and Jones polynomials, from the lowest power on.
    ("word", "strands", "lowest", "coefficients"),
    [
        ([1, 1, 1], 2, 1, [1, 0, 1, -1]),
        ([1, -2, 1, -2], 3, -2, [1, -1, 1, -1, 1]),
        ([1, 1, 1, 2, -1, 2], 3, 1, [1, -1, 2, -1, 1, -1]),
    ],
)
def test_knots_have_their_jones_polynomials(q, word, strands, lowest, coefficients):
    expected = sum(c * q ** (-2.0 * n) for n, c in enumerate(coefficients, lowest))
    for B in hecke(q), disguised(hecke(q), 1e40j):
        found = qb.BraidRepresentation(B).link_invariant(word, strands)
        assert_close(found, expected, 1e-10)


def test_other_matrices_see_what_they_should():
    alexander, z = qb.BraidRepresentation(MATRICES["alexander"]), Q - 1 / Q
    assert_close(alexander.link_invariant([1, 1, 1], 2), 1 + z**2)
    assert_close(alexander.link_invariant([1, -2, 1, -2], 3), 1 - z**2)
    bell = qb.BraidRepresentation(qutip.Qobj(BELL))
    assert_close(
        [bell.link_invariant(*x) for x in (HOPF, BORROMEAN, ([], 3))], [0, -2, 2]
    )
    papers = qb.BraidRepresentation(MATRICES["the paper's"])
    assert_close(papers.link_invariant(*HOPF), 1 + np.exp(2j * 0.7 * (0.4 - 3)))
    assert_close([papers.link_invariant(*x) for x in (BORROMEAN, ([], 3))], [4, 4])


@EACH
@pytest.mark.parametrize("seed", range(3))
def test_markovs_moves_change_nothing(name, seed):
    braids = qb.BraidRepresentation(disguised(MATRICES[name], 2 - 1j, seed))
    word = np.random.default_rng(seed).choice([1, 2, -1, -2], 5 + seed).tolist()
    value = braids.link_invariant(word, 3)
    for other in (
        ([2, *word, -2], 3),
        (word[1:] + word[:1], 3),
        ([*word, 3], 4),
        ([-3, *word], 4),
    ):
        assert_close(braids.link_invariant(*other), value, 1e-8)
    assert_close([braids.link_invariant([], 1), braids.link_invariant([-1], 2)], [1, 1])


@pytest.mark.parametrize("name", [name for name in MATRICES if name != "alexander"])
@pytest.mark.parametrize("scale", [-1, 1j, 1e-30, 3 - 4j])
def test_no_basis_or_scale_changes_a_link_of_two_rings(name, scale):
    plain, other = MATRICES[name], disguised(MATRICES[name], scale)
    for link in ([1, 1, 1, 1], 2), ([], 2):
        a, b = (qb.BraidRepresentation(B).link_invariant(*link) for B in (plain, other))
        assert_close(a, b, 1e-9)


def test_a_reducible_matrix_gives_the_whole_trace():
    phases = np.exp(1j * np.array([[0, 1, 2], [0.3, 0, 0.5], [0.1, 0.9, 0]]))
    B = qutip.swap(3, 3).full() * phases.ravel()
    braids = qb.BraidRepresentation(B, enhancement=qutip.qeye(3))
    assert_close(
        braids.link_invariant([1, 1, 2, 2], 3), literal(B, [1, 1, 2, 2], 3).trace() / 3
    )
    assert pickle.loads(pickle.dumps(braids)) == braids != qb.BraidRepresentation(B)


@pytest.mark.parametrize(
    ("B", "count"),
    [
        (hecke(Q), 1),
        (hecke(1j), 1),
        (disguised(hecke(0.7, 3), 5j), 1),
        (MATRICES["alexander"], 1),
        (BELL, 1),
        (3 * qutip.swap(3, 3).full(), 1),
        (MATRICES["spin 1"], 2),
    ],
)
def test_the_models_obey_every_law(B, count):
    models = qb.BraidRepresentation(B).models()
    assert len(models) == count
    for model in models:
        assert qb.braid_residual(model, 0.9, -0.2 + 0.4j) < 1e-11
        assert_close(
            model.derivative().full() @ B, B @ model.derivative().full(), 1e-10
        )
        check_laws(model, 4)
        assert pickle.loads(pickle.dumps(model)) == model


def test_a_candidate_has_a_residual_before_it_is_a_model():
    model = qb.BraidModel.random(4, seed=1)

    def broken(size):
        change = size * model.projectors()[0, 3, 1]
        return lambda theta: (theta * (model.derivative() + change)).expm()

    assert qb.braid_residual(broken(0), 0.3, 0.5) < 1e-14
    small, large = (qb.braid_residual(broken(size), 0.3, 0.5) for size in (1e-6, 1e-4))
    assert_close(large / small, 100, 1e-3)
    assert (
        qb.braid_residual(qutip.Qobj(BELL))
        < 1e-15
        < 0.5
        < qb.braid_residual(qutip.gates.cnot())
    )


JONES = qb.BraidRepresentation(hecke(Q))
GENERIC = qb.dual_unitary_gate(qb.BraidModel.random(3, seed=1), 0.7)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda: qb.BraidRepresentation(BELL + 1e-9 * np.eye(4, k=1)),
            ValueError,
            "breaks.*e-",
        ),
        (lambda: qb.BraidRepresentation(np.diag([1, 0, 0, 0])), ValueError, "singular"),
        (lambda: qb.BraidRepresentation(np.eye(6)), ValueError, "N²×N²"),
        (lambda: qb.BraidRepresentation(qutip.qeye([2, 8])), ValueError, "two sites"),
        (lambda: qb.BraidRepresentation(np.eye(4) * np.nan), ValueError, "finite"),
        (
            lambda: qb.BraidRepresentation(hecke(Q), enhancement=np.eye(2)),
            ValueError,
            "residual",
        ),
        (
            lambda: qb.BraidRepresentation(GENERIC).link_invariant([1], 2),
            ValueError,
            "no enh.*residual",
        ),
        (lambda: qb.BraidRepresentation(GENERIC).models(), ValueError, "has more"),
        (lambda: qb.BraidRepresentation(np.eye(4)).models(), ValueError, "only one"),
        (lambda: JONES.operator([3], 3), ValueError, "letter 3"),
        (lambda: JONES.link_invariant([0], 3), ValueError, "letter 0"),
        (lambda: JONES.link_invariant([1], 24), MemoryError, "fewer strands"),
        (lambda: JONES.operator([1], 40), MemoryError, "fewer strands"),
        (lambda: qb.braid_residual(BELL, 0.1, 0.2), TypeError, "no theta"),
        (lambda: qb.braid_residual(qb.YangModel(2)), TypeError, "theta"),
        (
            lambda: qb.braid_word(qutip.Qobj(BELL), 0, [1], 2),
            TypeError,
            "BraidRepresentation",
        ),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.filterwarnings("error")
def test_a_conjugate_of_the_unknot_is_the_unknot_or_warns():
    braids, w = qb.BraidRepresentation(hecke(0.3)), [1, -2] * 8
    back = [-x for x in w[::-1]]
    assert_close(braids.link_invariant([*w, 1, 2, *back], 3), 1)
    # Written by the braid relation, no letters cancel.
    hidden = [2, 1, 2, -1, -2, -1]
    with pytest.warns(UserWarning, match="invariant is off by"):
        braids.link_invariant([*w, 1, 2, *back, *hidden], 3)


@pytest.mark.parametrize("q", [2, 0.1 + 0.9j, 1j, -0.1 + 0.9j, -0.7])
@pytest.mark.parametrize("scale", [1, -3j])
def test_alpha_makes_the_hopf_link_one_polynomial(q, scale):
    for sign in 1, -1:
        braids = qb.BraidRepresentation(scale * hecke(q), alpha=sign * scale * q**2)
        assert_close(braids.link_invariant(*HOPF), sign * (1 / q + 1 / q**5))
        assert_close(braids.link_invariant([1, 1, 1], 2), q**-2 + q**-6 - q**-8)
    assert (
        pickle.loads(pickle.dumps(braids)) == braids != qb.BraidRepresentation(braids.B)
    )
    assert "alpha=" in repr(braids)


def test_an_alpha_that_is_no_root_is_refused():
    with pytest.raises(ValueError, match=r"alpha must be ±\(4"):
        qb.BraidRepresentation(hecke(2), alpha=4.0001)
    with pytest.raises(TypeError, match="alpha must be numeric"):
        qb.BraidRepresentation(hecke(2), alpha="4")
