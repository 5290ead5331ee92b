import collections
import itertools

import numpy as np
import oracle
import pytest
from helpers import (
    BOUNDARIES,
    SIZES,
    assert_close,
    assert_same_set,
    complex_model,
    real_model,
)

import qutip_braid as qb

THETA = 0.3 + 0.2j
pytestmark = pytest.mark.usefixtures("blocking")


@pytest.mark.parametrize(("N", "length"), SIZES)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_energies(N, length, boundary):
    chain = qb.Chain(real_model(N), length, boundary)
    assert qb.energies(chain).dtype == float
    assert_close(qb.energies(chain), np.linalg.eigvalsh(oracle.hamiltonian(chain)))
    chain = qb.Chain(complex_model(N), length, boundary)
    assert_same_set(qb.energies(chain), np.linalg.eigvals(oracle.hamiltonian(chain)))
    assert (np.diff(qb.energies(chain).real) >= 0).all()


@pytest.mark.parametrize(("N", "length"), SIZES)
def test_transfer_eigenvalues_by_momentum_and_by_multiplet(N, length):
    chain = qb.Chain(complex_model(N), length)
    T = oracle.transfer(oracle.braid_matrix(chain.model, THETA), length)
    values = qb.transfer_eigenvalues(chain, THETA)
    assert_same_set(values, np.linalg.eigvals(T))
    assert_close(
        np.concatenate([m.eigenvalues(THETA) for m in qb.multiplets(chain)]), values
    )
    for k in {0, 1, length // 2, -1}:
        expected = oracle.sector_eigenvalues(T, N, length, k)
        assert_same_set(qb.transfer_eigenvalues(chain, THETA, momentum=k), expected)


@pytest.mark.parametrize(
    ("N", "length"), [(2, 1), (2, 2), (2, 6), (3, 3), (3, 4), (4, 3), (5, 2)]
)
def test_eigenstates_are_a_joint_orthonormal_basis(N, length):
    chain = qb.Chain(complex_model(N), length)
    T = oracle.transfer(oracle.braid_matrix(chain.model, THETA), length)
    labels = [(m.word, k) for m in qb.multiplets(chain) for k in m.momenta]
    basis = np.hstack([qb.eigenstate(chain, *label).full() for label in labels])
    assert_close(basis.conj().T @ basis, np.eye(N**length))
    assert_close(T @ basis, basis * qb.transfer_eigenvalues(chain, THETA))
    phases = np.exp(2j * np.pi * np.array([k for _, k in labels]) / length)
    assert_close(oracle.shift(N, length) @ basis, basis * phases)


def test_a_word_alone_is_a_product_state_of_frame_columns():
    psi = qb.eigenstate(qb.Chain(real_model(3), 3, "open"), [0, 1, 2], None)
    assert_close(psi, oracle.kron([[1, 0, 1]], [[0, 1, 0]], [[1, 0, -1]]).T / 2)


def test_a_word_refuses_a_momentum_that_it_lacks():
    with pytest.raises(ValueError, match="multiple of 2 for a word of period 2"):
        qb.eigenstate(qb.Chain(real_model(2), 4), (0, 1, 0, 1), 1)


@pytest.mark.parametrize(
    ("N", "counts"),
    [
        (2, [2, 3, 4, 6, 8, 14, 20, 36, 60, 108, 188, 352]),  # OEIS A000031
        (3, [3, 6, 11, 24, 51, 130, 315, 834]),  # OEIS A001867
    ],
)
def test_number_of_multiplets(N, counts):
    for length, count in enumerate(counts, 1):
        chain = qb.Chain(real_model(N), length)
        periods = collections.Counter(m.period for m in qb.multiplets(chain))
        assert periods.total() == sum(qb.multiplet_counts(chain).values()) == count
        assert len(qb.transfer_eigenvalues(chain, 0.1, momentum=0)) == count


def test_multiplets_are_lazy():
    first = itertools.islice(qb.multiplets(qb.Chain(real_model(2), 60)), 3)
    assert [m.word[-2:] for m in first] == [(0, 0), (0, 1), (1, 1)]


@pytest.mark.parametrize("model", [qb.YangModel(3), qb.SixVertexModel(0.5)])
def test_the_advice_for_an_eigenstate_of_another_model_works(model):
    chain = qb.Chain(model, 4)
    with pytest.raises(TypeError, match=r"transfer_eigenstates\(chain, thetas"):
        qb.eigenstate(chain, [0] * 4, 0)
    T = qb.transfer_matrix(chain, 0.3)
    values, states = qb.transfer_eigenstates(chain, [0.3])
    for [value], state in zip(values, states, strict=True):
        assert_close(T * state, value * state, 1e-10)
    assert len(states) == model.N**4
