"""The models that the paper names, and R-matrices as papers print them."""

import itertools
import pickle

import numpy as np
import oracle
import pytest
import qutip
import scipy.special
from helpers import assert_close
from laws import check_laws, so3

import qutip_braid as qb

PAIRS = [sigma & sigma for sigma in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())]
P = oracle.swap(2)


@pytest.mark.parametrize(
    "sizes",
    [
        (0.3, 0.7, 1.1),
        (0.5, 0.5, 1.2),
        (0.4, 1, 1),
        (1, 1, 1),
        (0, 0.6, 1),
        (0, 0, 1),
        (0, 1, 1),
    ],
)
def test_the_eight_vertex_model_in_every_order_and_sign(sizes):
    signs = itertools.product([1, -1], repeat=3)
    for j in {
        tuple(np.multiply(a, b))
        for a, b in itertools.product(itertools.permutations(sizes), signs)
    }:
        model = qb.EightVertexModel(*j)
        assert_close(
            model.derivative(), sum(x * pair for x, pair in zip(j, PAIRS, strict=True))
        )
        for theta, phi in (0.3 + 0.2j, -0.9), (5.1, 3.3j):
            assert qb.braid_residual(model, theta, phi) < 1e-12
        assert qb.braid_gate(model, 0.7).isunitary


def test_the_eight_vertex_weights_are_baxters():
    k, eta, u = 0.6, 0.4, 0.9
    (sn, *_), (top, *_), (s, c, d, _) = (
        scipy.special.ellipj(x, k * k) for x in (u, u + eta, eta)
    )
    model = qb.EightVertexModel(
        *np.array([1 + k * s * s, 1 - k * s * s, c * d]) / (2 * s)
    )
    R = model.r_matrix(u).full()
    assert_close(
        R[[0, 1, 1, 0], [0, 1, 2, 3]] * s / R[1, 2], [top, sn, s, k * top * sn * s]
    )


@pytest.mark.parametrize("delta", [-1, 0, 0.5, 1, 2.5])
def test_the_six_vertex_limit(delta):
    for theta in 0.4, -2 + 1j:
        six = qb.SixVertexModel(delta).braid_matrix(theta)
        expected = np.exp(-delta * theta / 2) * six
        assert_close(
            qb.EightVertexModel(0.5, 0.5, delta / 2).braid_matrix(theta), expected
        )
        nearby = qb.EightVertexModel(0.5 + 1e-9, 0.5, delta / 2).braid_matrix(theta)
        assert_close(nearby, expected, 1e-5)


@pytest.mark.parametrize("length", [5, 7, 11])
def test_the_supersymmetric_xyz_chain(length):
    # Hagendorf and Fendley, arXiv:1109.4090
    chain = qb.Chain(qb.EightVertexModel(-1 / 2, -1, 1 / 3), length)
    first, second, third = qb.energies(chain, eigvals=3)
    assert_close([first, second], -7 * length / 6)
    assert third > second + 0.1


def test_perk_schultz_entries():
    w = np.array([[1, 2j], [-0.5j, 1]])
    R = qb.PerkSchultzModel(0.7, [1, -1], w).braid_matrix(0.2).full() * np.sinh(0.7)
    expected = (
        np.diag([np.sinh(0.9), *np.exp([-0.2, 0.2]) * np.sinh(0.7), np.sinh(0.5)]) + 0j
    )
    expected[[1, 2], [2, 1]] = np.sinh(0.2) * w[[0, 1], [1, 0]]
    assert_close(R, expected)


def test_the_so3_gate_tends_to_a_braid_generator():
    assert_close(qb.S03Model().braid_matrix(0.3j + 1), so3(0.3j + 1))
    gate = qb.braid_gate(qb.S03Model(), 30).full()
    a, b = np.kron(gate, np.eye(2)), np.kron(np.eye(2), gate)
    assert_close(a @ b @ a, b @ a @ b)


def jimbo(x, q=1.4):
    """The R-matrix of quantum sl(2), with a multiplicative parameter."""
    a, b, c = q * x - 1 / (q * x), x - 1 / x, q - 1 / q
    return np.array([[a, 0, 0, 0], [0, b, c * x, 0], [0, c / x, b, 0], [0, 0, 0, a]])


@pytest.mark.parametrize(
    ("function", "multiplicative", "bond"),
    [
        (lambda u: u * np.eye(4) + 2j * P, False, P / 2j),
        (lambda u: np.eye(4) + P / u, False, P - np.eye(4)),
        (lambda u: np.sin(u) * (u * np.eye(4) + P), False, P - np.eye(4)),
        (jimbo, True, qb.PerkSchultzModel(np.log(1.4), [1, 1]).derivative()),
    ],
)
def test_r_matrices_as_printed(function, multiplicative, bond):
    model = qb.CustomModel.from_r_matrix(2, function, multiplicative=multiplicative)
    assert_close(model.derivative(), bond, 1e-9)
    R = model.r_matrix(0.3).full()
    printed = function(np.exp(0.3) if multiplicative else 0.3)
    assert_close(R / R[0, 0], printed / printed[0, 0])
    check_laws(model, 4)


def test_a_model_from_an_r_matrix_is_stored():
    model = qb.CustomModel.from_r_matrix(2, jimbo, multiplicative=True)
    assert pickle.loads(pickle.dumps(model)) == model
    assert b"qutip_braid._" not in pickle.dumps(model)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qb.CustomModel(2, lambda u: u * np.eye(4) + P), "from_r_matrix"),
        (lambda: qb.CustomModel(2, lambda u: np.eye(4) + 1 / u * P), "from_r_matrix"),
        (
            lambda: qb.CustomModel(2, lambda u: P @ jimbo(1 + u) / jimbo(1)[0, 0]),
            "additive.*from_r_matrix",
        ),
        (lambda: qb.CustomModel.from_r_matrix(2, jimbo), "change multiplicative"),
        (
            lambda: qb.CustomModel.from_r_matrix(2, lambda u: np.eye(4) + u * P),
            "R̂ already",
        ),
        (lambda: qb.CustomModel.from_r_matrix(3, jimbo, multiplicative=True), "shape"),
        (lambda: qb.CustomModel.from_r_matrix(2, P), "callable"),
        (lambda: qb.EightVertexModel(1, 1j, 0), "jy must be real"),
        (lambda: qb.PerkSchultzModel(0, [1, 1]), r"sinh\(eta\)"),
        (lambda: qb.PerkSchultzModel(1j * np.pi, [1, 1]), r"sinh\(eta\)"),
        (lambda: qb.PerkSchultzModel(1, [1, 0]), "signs"),
        (lambda: qb.PerkSchultzModel(1, [1]), "signs"),
        (lambda: qb.PerkSchultzModel(1, [1, 1], [[1, 2], [2, 1]]), "breaks the law"),
        (lambda: qb.PerkSchultzModel(1, [1, 1], [1, 1]), "weights must have shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_too_many_levels_are_refused_before_their_table_is_made():
    with pytest.raises(MemoryError, match="Use a smaller N"):
        qb.PerkSchultzModel(0.5, [1] * 10**5)


@pytest.mark.parametrize("signs", [[1, -1], [1, 1, -1], [1, -1, -1]])
@pytest.mark.parametrize("fermions", [1, 2, 3])
def test_a_twist_makes_a_ring_of_perk_schultz_fermions_periodic(signs, fermions):
    N, length, odd = len(signs), 4, np.array(signs) < 0
    model = qb.PerkSchultzModel(0.7, signs, np.where(np.outer(odd, odd), -1, 1))
    bond = model.derivative().full().reshape([N] * 4)
    words = [w for w in np.ndindex(*[N] * length) if odd[list(w)].sum() == fermions]
    graded = np.zeros((len(words),) * 2, dtype=complex)
    for column, word in enumerate(words):
        for j, k in (0, 1), (1, 2), (2, 3), (3, 0):
            a, b, new = word[j], word[k], list(word)
            graded[column, column] += bond[a, b, a, b]
            if a != b:
                # The sign of the permutation that the exchange makes of the fermions.
                new[j], new[k], order = b, a, list(range(length))
                order[j], order[k] = k, j
                moved = [site for site in order if odd[word[site]]]
                sign = (-1) ** np.triu(np.greater.outer(moved, moved)).sum()
                graded[words.index(tuple(new)), column] += sign / np.sinh(0.7)
    twist = None if fermions % 2 else np.diag(signs)
    H = qb.hamiltonian(qb.Chain(model, length), twist=twist).full()
    places = np.ravel_multi_index(np.transpose(words), [N] * length)
    assert_close(H[np.ix_(places, places)], graded)
