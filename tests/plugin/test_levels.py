"""Every operator that we return finds every copy of a level."""

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import (
    assert_close,
    assert_same_set,
    complex_model,
    random_ket,
    random_unitary,
)

import qutip_braid as qb
from qutip_braid._engine.numerics.linear_algebra import dense

SU3 = qb.Chain(qb.YangModel(3), 5)
DTYPES = pytest.mark.parametrize("dtype", ["csr", "braid", "dia", "dense"])


def plain(op):
    return qutip.Qobj(op.to("csr").data, dims=op.dims)


@DTYPES
def test_the_su3_ring_of_four(dtype):
    H = qb.hamiltonian(qb.Chain(SU3.model, 4), dtype=dtype)
    for _ in range(3):
        assert_close(H.eigenenergies(sparse=True, eigvals=8), [-2] * 8)


@pytest.mark.parametrize(
    "build",
    [
        lambda: qb.hamiltonian(SU3),
        lambda: qb.hamiltonian(SU3, dtype="braid"),
        lambda: plain(qb.charge(SU3, 3)) + qb.hamiltonian(SU3),
        lambda: plain(qb.hamiltonian(SU3)) * qb.hamiltonian(SU3),
        lambda: qb.hamiltonian(SU3).permute([1, 0, 2, 3, 4]),
        lambda: qb.site_sum(SU3, qutip.jmat(1, "y")),
        lambda: qb.hamiltonian(qb.Chain(qb.BraidModel(2, 1, -1), 8), dtype="csr"),
    ],
)
@pytest.mark.parametrize("sort", ["low", "high"])
@pytest.mark.parametrize("space", ["sectors", "whole space"])
@pytest.mark.usefixtures("iterative")
def test_the_iterative_solver_agrees_with_numpy(build, sort, space, force):
    force(space)
    op = build()
    expected = np.linalg.eigvalsh(op.full())[:: 1 if sort == "low" else -1][:13]
    assert_close(op.eigenenergies(True, sort, 13), expected, 1e-10)
    values, kets = op.eigenstates(sparse=True, sort=sort, eigvals=13)
    basis = np.hstack([ket.full() for ket in kets])
    assert_close(values, expected, 1e-10)
    assert_close(basis.conj().T @ basis, np.eye(13), 1e-10)
    assert_close(op.full() @ basis, basis * values, 1e-10)


@DTYPES
@pytest.mark.parametrize("eigvals", [0, 5, 8])
def test_a_non_hermitian_operator_has_numpys_multiplicities(dtype, eigvals):
    chain = qb.Chain(qb.BraidModel.random(3, seed=1, imaginary=True), 2)
    H = qb.hamiltonian(chain, dtype=dtype)
    expected = 1j * np.sort(np.linalg.eigvals(H.full()).imag)
    assert_close(
        H.eigenenergies(sparse=True, eigvals=eigvals), expected[: eigvals or 9]
    )


def test_a_degenerate_ground_state_is_reported():
    with pytest.warns(UserWarning, match="degenerate"):
        energy, _ = qb.hamiltonian(qb.Chain(SU3.model, 4)).groundstate(sparse=True)
    assert_close(energy, -2)


def test_a_few_levels_never_go_dense():
    qb.settings.memory_limit = 2**26
    H = qb.hamiltonian(qb.Chain(qb.YangModel(2), 13), dtype="braid")
    assert_close(H.eigenenergies(sparse=True, eigvals=1), [-4.75916866], 1e-8)


def test_complex_eigh_is_avoided_where_qutip_avoids_it(monkeypatch):
    H = qb.hamiltonian(qb.Chain(complex_model(2), 4), dtype="csr")
    H += qb.site_sum(qb.Chain(complex_model(2), 4), qutip.sigmay())
    H, psi = H + H.dag(), random_ket([2] * 12)
    expected = H.eigenenergies(), qb.entanglement_entropy(psi, range(5))
    monkeypatch.setattr(dense, "eigh_unsafe", True)

    def real_only(solver):
        def checked(matrix, *args, **kwargs):
            assert np.isrealobj(matrix)
            return solver(matrix, *args, **kwargs)

        return checked

    for module, name in (
        (np.linalg, "eigh"),
        (np.linalg, "eigvalsh"),
        (scipy.linalg, "eigvalsh"),
    ):
        monkeypatch.setattr(module, name, real_only(getattr(module, name)))
    values, kets = H.eigenstates()
    assert_same_set(values, expected[0])
    assert_close(H.eigenenergies(), expected[0])
    assert_close(H * kets[3], values[3] * kets[3])
    assert_close(qb.entanglement_entropy(psi, range(5)), expected[1])


def test_a_plain_qobj_on_the_left_keeps_the_summary_and_the_order():
    chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 9)
    H, V = qb.hamiltonian(chain), qutip.expand_operator(qutip.sigmay(), [2] * 9, 0)
    A, B = V.full(), H.full()
    for found, expected in (V + H, A + B), (V - H, A - B), (V * H, A @ B):
        assert "Too large to print" in found._repr_latex_()
        assert_close(found, expected)
    assert_close(V @ H, A @ B)
    assert_close(qutip.sigmay() & H, np.kron(qutip.sigmay().full(), B))


def test_a_projector_has_all_its_zeros():
    projector = qb.BraidModel.random(4, seed=1).projectors()[0, 1, -1]
    assert_close(projector.eigenenergies(sparse=True, eigvals=9), np.zeros(9))


@pytest.mark.parametrize("offset", [0, 1e-12, 1e-5, 0.3])
def test_a_unitary_with_a_degenerate_level_near_any_phase(offset):
    basis = random_unitary([61]).full()
    phases = np.exp(1j * np.array([1 + offset] * 3 + list(np.linspace(2, 6, 58))))
    values, states = dense.diagonalise(basis * phases @ basis.conj().T, False, True)
    assert_same_set(values, phases, 1e-12)
    assert_close(states * values @ states.conj().T, basis * phases @ basis.conj().T)
