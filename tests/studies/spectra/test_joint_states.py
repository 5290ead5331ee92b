"""One eigenbasis for the T of every θ, and Bethe vectors."""

import numpy as np
import oracle
import pytest
import qutip
from helpers import assert_close, by_route, complex_model, random_ket
from laws import COLOURED, LOPSIDED, SO3, literal_orientation
from lindblad_cases import X, Y, Z

import qutip_braid as qb
from qutip_braid._engine.base import routes

THETAS = [0, 0.3, -0.2 + 0.7j, 1.5]
XXZ = qb.SixVertexModel(0.5)
MODELS = [
    XXZ,
    qb.SixVertexModel(0),
    qb.YangModel(2),
    qb.YangModel(3),
    qb.EightVertexModel(0.3, -1.1, 0.7),
    LOPSIDED,
    COLOURED,
    SO3,
    complex_model(2),
    complex_model(3),
]


def checked(found, matrices):
    values, kets = found
    U = np.hstack([ket.full() for ket in kets])
    assert values.shape == (len(kets), len(matrices))
    assert_close(np.linalg.norm(U, axis=0), np.ones(len(kets)))
    assert np.linalg.svd(U, compute_uv=False)[-1] > 1e-3
    for T, column in zip(matrices, values.T, strict=True):
        assert_close(T @ U, U * column, 1e-9)
    return U


@pytest.mark.parametrize("model", MODELS, ids=lambda x: type(x).__name__)
@pytest.mark.parametrize("length", [1, 2, 3, 6])
def test_one_basis_serves_every_theta(model, length):
    length = min(length, 5) if model.N > 2 else length
    braid = literal_orientation(model, length)
    with routes.forced() as taken:
        found = qb.transfer_eigenstates(qb.Chain(model, length), THETAS)
    assert ("sectors" in taken) != isinstance(model, qb.BraidModel)
    U = checked(found, [oracle.transfer(braid(x), length) for x in THETAS])
    assert U.shape == (model.N**length,) * 2
    # The states do not depend on which θ were asked for.
    _, kets = qb.transfer_eigenstates(qb.Chain(model, length), [0])
    assert_close(np.hstack([ket.full() for ket in kets]), U)


@pytest.mark.parametrize("model", [XXZ, qb.YangModel(2), qb.BraidModel(2, 1.0, 0.4)])
@pytest.mark.parametrize(
    "labels", [{"momentum": 2}, {"momentum": -1, "charges": [2]}, {"charges": 3}]
)
def test_labels_select_as_in_sectors(model, labels):
    chain = qb.Chain(model, 6)
    matrices = [qb.transfer_matrix(chain, x).full() for x in THETAS]
    U = checked(qb.transfer_eigenstates(chain, THETAS, **labels), matrices)
    V = np.hstack([sector.basis().full() for sector in qb.sectors(chain, **labels)])
    assert_close(U @ U.conj().T, V @ V.conj().T, 1e-9)


@pytest.mark.parametrize(
    ("chain", "keywords"),
    [
        (qb.Chain(XXZ, 6), {"twist": (0.4j * Z).expm()}),
        (qb.Chain(XXZ, 5), {"twist": X}),
        (qb.Chain(XXZ, 6), {"inhomogeneities": [0, 0.3j]}),
        (qb.Chain(LOPSIDED, 3), {"inhomogeneities": [0.1, 0.3j, -0.2]}),
        (qb.Chain(complex_model(2), 4), {"inhomogeneities": [0.2]}),
        (qb.Chain(complex_model(2), 4), {"twist": X}),
        (qb.Chain(XXZ, 6, "open"), {}),
        (qb.Chain(XXZ, 5, "open"), {"ends": (0.3 * Z, 1e-9 * X)}),
        (qb.Chain(XXZ, 5, "open"), {"ends": (0.3 * Y, X + 0.2j * Z)}),
        (qb.Chain(qb.BraidModel(2, 1.0, 0.4), 4, "open"), {"ends": (X, None)}),
    ],
)
def test_twists_inhomogeneities_and_ends(chain, keywords):
    matrices = [qb.transfer_matrix(chain, x, **keywords).full() for x in THETAS]
    U = checked(qb.transfer_eigenstates(chain, THETAS, **keywords), matrices)
    assert U.shape == matrices[0].shape


def test_a_jordan_block_is_refused():
    # A twist with one eigenvector, and the XX chain with its quantum group at q = i.
    with pytest.raises(ValueError, match="cannot be diagonalised"):
        qb.transfer_eigenstates(
            qb.Chain(qb.YangModel(2), 4), [0.3], twist=[[1, 1], [0, 1]]
        )
    chain = qb.Chain(qb.SixVertexModel(0), 4, "open")
    with by_route("sectors"), pytest.raises(ValueError, match="cannot be diagonalised"):
        qb.transfer_eigenstates(chain, [0.3], ends=(0.5j * Z, -0.5j * Z))


def test_bad_requests_are_named():
    with pytest.raises(ValueError, match="momentum needs"):
        qb.transfer_eigenstates(qb.Chain(XXZ, 4), [0.1], momentum=0, twist=Z)
    with pytest.raises(ValueError, match="thetas must be a list"):
        qb.transfer_eigenstates(qb.Chain(XXZ, 4), 0.1)
    for model in XXZ, qb.BraidModel(2, 1.0, 0.4):
        with pytest.raises(MemoryError, match="Select a momentum"):
            qb.transfer_eigenstates(qb.Chain(model, 20), [0.1])
    values, kets = qb.transfer_eigenstates(
        qb.Chain(XXZ, 4), [0, 1], momentum=1, charges=0
    )
    assert (values.shape, len(kets)) == ((0, 2), 0)


@pytest.mark.parametrize("model", [LOPSIDED, COLOURED, complex_model(3)])
@pytest.mark.parametrize("length", [1, 2, 4])
def test_the_monodromy_with_no_matrix_has_the_same_blocks(model, length, blocking):
    chain, ket = qb.Chain(model, length), random_ket([model.N] * length)
    free, plain = (qb.monodromy(chain, 0.3j + 0.1, dtype=x) for x in ("braid", "csr"))
    for a, b in np.ndindex(model.N, model.N):
        assert_close(free[a][b] * ket, plain[a][b] * ket)
        assert_close(free[a][b].dag() * ket, plain[a][b].dag() * ket)


def test_a_bethe_vector_of_a_long_ring_is_an_eigenstate():
    qb.settings.memory_limit = 2**26
    chain, root = qb.Chain(qb.YangModel(2), 18), 0.5 / np.tan(3 * np.pi / 17)
    ket = qutip.basis([2] * 18)
    # Two opposite momenta 2πn / (r - 1) solve Bethe's equations.
    for theta in -0.5 + 1j * root, -0.5 - 1j * root:
        ket = (qb.monodromy(chain, theta, dtype="braid")[0][1] * ket).unit()
    energy = 18 - 4 * (1 - np.cos(6 * np.pi / 17))
    assert_close(qb.hamiltonian(chain, dtype="braid") * ket, energy * ket, 1e-10)
