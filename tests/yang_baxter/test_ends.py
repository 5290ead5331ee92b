"""Integrable ends: K, the double-row T and the charges of an open chain."""

import itertools
import math
import pickle

import numpy as np
import oracle
import pytest
import qutip
import scipy.linalg
from helpers import assert_close, random_ket, random_operator
from laws import LOPSIDED, PHASED
from lindblad_cases import X, Y, Z

import qutip_braid as qb

ANY = random_operator([2], 1) / 2, 0.3 * X - 0.2 * Y + 0.6 * Z + 0.1
TWO_VALUES = qutip.rand_ket(3, seed=1).proj(), -0.7 * qutip.fock_dm(3, 1)
CASES = {
    "XXZ": (qb.SixVertexModel(0.6), ANY),
    "XX": (qb.SixVertexModel(0), (0.4 * Z, 0.7 * X)),
    "free XXZ": (qb.SixVertexModel(-1.7), None),
    "XYZ": (qb.EightVertexModel(0.3, -1.1, 0.7), ANY),
    "su(3)": (qb.YangModel(3), TWO_VALUES),
    "phased": (PHASED, (0.4 * Z, -0.2 * Z)),
    "lopsided": (LOPSIDED, (None, 0.5j * Z)),
    "Perk-Schultz": (qb.PerkSchultzModel(0.3j, [1, 1, -1]), None),
    "fermions": (qb.PerkSchultzModel(0.4, [1, -1]), (0.3 * Z, None)),
    "the paper's": (qb.BraidModel(2, 1.0, 0.4), (0.3 * X, -0.8 * X)),
    "the paper's, odd": (qb.BraidModel.random(3, seed=1), None),
}
EACH = pytest.mark.parametrize("name", CASES)


def on(matrix, N, first, length):
    return oracle.kron(
        np.eye(N**first), matrix, np.eye(N ** (length - first) // len(matrix))
    )


def literal_h(model, ends, length):
    N, total = model.N, np.zeros((model.N**length,) * 2, dtype=complex)
    for k in range(length - 1):
        total += on(model.derivative().full(), N, k, length)
    for site, field in zip((0, length - 1), ends or (), strict=False):
        total += 0 if field is None else on(field.full(), N, site, length)
    return total


@EACH
def test_k_solves_sklyanins_equation(name):
    model, ends = CASES[name]
    field, u, v = ends and ends[0], 0.31 + 0.1j, -0.12
    a, b = (qb.reflection_matrix(model, field, x) & qutip.qeye(model.N) for x in (u, v))
    minus, plus = model.braid_matrix(u - v), model.braid_matrix(u + v)
    assert_close(minus * a * plus * b, b * plus * a * minus, 1e-10)
    start, after, before = (
        qb.reflection_matrix(model, field, x) for x in (0, 1e-5, -1e-5)
    )
    assert_close(start, np.eye(model.N))
    assert_close((after - before) / 4e-5, 0 * start if field is None else field, 1e-7)


@EACH
@pytest.mark.parametrize("length", [1, 2, 3, 5])
def test_t_and_the_charges_commute_with_h(name, length):
    model, ends = CASES[name]
    chain, H = qb.Chain(model, length, "open"), literal_h(model, ends, length)
    assert_close(qb.hamiltonian(chain, ends=ends), H)
    assert_close(qb.charge(chain, 1, ends=ends), H)
    family = [qb.transfer_matrix(chain, x, ends=ends).full() for x in (0.2, 0.4j - 0.1)]
    family += [H, qb.charge(chain, 3, ends=ends).full()]
    for a, b in itertools.combinations(family, 2):
        assert_close(a @ b, b @ a, 1e-9)
    assert_close(qb.transfer_matrix(chain, 0, ends=ends), np.eye(len(H)))


@EACH
def test_the_charges_are_half_the_derivatives_of_log_t(name):
    model, ends = CASES[name]
    chain = qb.Chain(model, 7 if model.N == 2 else 5, "open")
    circle = 0.03 * np.exp(2j * np.pi * np.arange(12) / 12)
    logs = [
        scipy.linalg.logm(qb.transfer_matrix(chain, x, ends=ends).full())
        for x in circle
    ]
    for order in 1, 2, 3, 5 if model.N == 2 else 1:
        expected = math.factorial(order) / 24 * np.tensordot(circle**-order, logs, 1)
        found = qb.charge(chain, order, ends=ends)
        assert_close(found, expected, 1e-7 if order < 5 else 1e-4)
    even = qb.charge(chain, 2, ends=ends).full()
    assert_close(even, even[0, 0] * np.eye(len(even)), 1e-10)


def test_t_is_the_literal_double_row():
    # For Yang's model, K = 1 + 2θb, and its dual follows in closed form.
    model, u, (left, right) = qb.YangModel(2), 0.3 + 0.2j, (0.4 * X + 0.1j * Z, 0.7 * Y)
    R, whole = model.braid_matrix(u).full(), on((1 + 2 * u * left).full(), 2, 0, 4)
    for k in range(3):
        whole = on(R, 2, k, 4) @ whole @ on(R, 2, k, 4)
    whole = on((1 / (2 + 2 * u) + right).full(), 2, 3, 4) @ whole
    expected = np.einsum("iaja->ij", whole.reshape(8, 2, 8, 2))
    T = qb.transfer_matrix(qb.Chain(model, 3, "open"), u, ends=(left, right))
    assert_close(T, expected)
    assert_close((2j * T).dag(), -2j * expected.conj().T)
    assert_close(pickle.loads(pickle.dumps(T)), expected)


def test_a_long_chain_needs_no_matrix():
    qb.settings.memory_limit = 2**25
    chain, ends = qb.Chain(qb.SixVertexModel(0.6), 16, "open"), (0.3 * X, ANY[1])
    H, T = (
        qb.hamiltonian(chain, ends=ends, dtype="braid"),
        qb.transfer_matrix(chain, 0.2, ends=ends),
    )
    Q, ket = qb.charge(chain, 3, ends=ends, dtype="braid"), random_ket([2] * 16)
    assert Q.isherm
    for A in T, Q:
        assert_close(A * (H * ket), H * (A * ket), 1e-10)


@pytest.mark.parametrize("constant", [0, 1e3])
@pytest.mark.parametrize("flaw", [1, 1e-6])
def test_an_end_that_is_not_integrable_is_refused(flaw, constant):
    field = qutip.qdiags([0, flaw, 3], 0) + constant
    chain = qb.Chain(qb.YangModel(3), 3, "open")
    for call, name in (
        (lambda: qb.reflection_matrix(chain.model, field, 0), "field"),
        (lambda: qb.transfer_matrix(chain, 0, ends=(field, None)), r"ends\[0\]"),
        (lambda: qb.charge(chain, 1, ends=(0, field)), r"ends\[1\]"),
    ):
        with pytest.raises(ValueError, match=name + " is not integrable.*residual"):
            call()


@pytest.mark.parametrize(
    ("model", "ends"), [(qb.BraidModel(2, 1.0, 0.4), (Z, Z)), (qb.S03Model(), (Z, Z))]
)
def test_an_end_with_no_dual_is_refused(model, ends):
    with pytest.raises(ValueError, match=r"no dual.*residual"):
        qb.transfer_matrix(qb.Chain(model, 4, "open"), 0.2, ends=ends)


def test_ends_are_a_pair_on_an_open_chain():
    ring, line = (qb.Chain(qb.YangModel(2), 4, each) for each in ("periodic", "open"))
    for call in (
        qb.hamiltonian,
        lambda *x, **k: qb.transfer_matrix(*x, 0.1, **k),
        lambda *x, **k: qb.charge(*x, 3, **k),
    ):
        with pytest.raises(ValueError, match="ends needs an open chain"):
            call(ring, ends=(Z, Z))
        with pytest.raises(TypeError, match="pair"):
            call(line, ends=Z)
        with pytest.raises(ValueError, match="one-site"):
            call(line, ends=(Z & Z, None))
    with pytest.raises(ValueError, match="inhomogeneities needs a ring"):
        qb.transfer_matrix(line, 0.1, inhomogeneities=[0, 1])
