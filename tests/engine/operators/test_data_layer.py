"""The "braid" type behaves as the explicit matrix does."""

import itertools

import numpy as np
import oracle
import pytest
import qutip
import scipy.linalg
from helpers import (
    assert_close,
    assert_same_set,
    complex_model,
    normal,
    peak_bytes,
    random_density,
    random_ket,
    random_operator,
    real_model,
)
from samples import RINGS, frame_operators

import qutip_braid as qb
from qutip_braid._engine.operators.forms import base
from qutip_braid._paper import form

BRAID = qutip.data.to.parse("braid")


@pytest.mark.usefixtures("blocking")
@RINGS
def test_operations_need_no_explicit_matrix(N, length, monkeypatch):
    monkeypatch.setattr(base, "_SMALL", 0)
    monkeypatch.setattr(form.Frame, "build", None)
    sizes = [N] * length
    psi, matrix, rho = random_ket(sizes), random_operator(sizes), random_density(sizes)
    one = qutip.qeye(sizes, dtype="dense")
    solved, unsolved = frame_operators(N, length)
    for op, A in solved + unsolved:
        assert type(op.data) is BRAID
        for state in psi, psi.to("csr"), psi.to("dia"):
            assert_close(op * state, A @ psi.full())
            assert_close(state.dag() * op, psi.dag().full() @ A)
            assert_close(qutip.expect(op, state), np.vdot(psi.full(), A @ psi.full()))
        for other in matrix, matrix.trans():
            assert_close(op * other, A @ other.full())
            assert_close(other * op, other.full() @ A)
        assert_close(qutip.expect(op, rho), np.trace(A @ rho.full()))
        assert_close(
            op.matrix_element(psi.dag(), psi), np.vdot(psi.full(), A @ psi.full())
        )
        for result, expected in (
            (op.dag(), A.conj().T),
            (op.conj(), A.conj()),
            (op.trans(), A.T),
            (2 - op, 2 * np.eye(len(A)) - A),
            (op**3, A @ A @ A),
        ):
            assert type(result.data) is BRAID
            assert_close(result * one, expected)
        assert_close(op.tr(), np.trace(A))
        for row, column in (0, 0), (1, -1), (-2, len(A) // 2), (len(A) // 3, 1):
            assert_close(op[row, column], A[row, column])
        assert op.isherm == np.allclose(A, A.conj().T)
        assert op.isunitary == np.allclose(A @ A.conj().T, np.eye(len(A)))
        assert (op + op.dag()).check_herm()
    for op, A in solved:
        assert_close((0.1j * op).expm() * one, scipy.linalg.expm(0.1j * A))
        assert_close((op + 7j).inv() * one, np.linalg.inv(A + 7j * np.eye(len(A))))


@pytest.mark.usefixtures("blocking")
@RINGS
def test_conversions_functions_and_spectra(N, length):
    psi = random_ket([N] * length)
    for op, A in itertools.chain(*frame_operators(N, length)):
        assert_close(op * psi, A @ psi.full())
        assert_close(qutip.expect(op, psi.proj()), np.vdot(psi.full(), A @ psi.full()))
        for dtype in "csr", "dense", "dia":
            assert_close(op.to(dtype), A)
        assert_close((0.1 * op).expm(), scipy.linalg.expm(0.1 * A))
        assert_close((op - 9j).inv(), np.linalg.inv(A - 9j * np.eye(len(A))))
        values, states = op.eigenstates()
        basis = np.hstack([state.full() for state in states])
        assert_close(A @ basis, basis * values, 1e-10)
        assert_same_set(op.eigenenergies(), np.linalg.eigvals(A), 1e-4)
        for sort, expected in ("low", values), ("high", values[::-1]):
            found = op.eigenenergies(sort=sort, eigvals=2)
            assert_close(found.real, expected[:2].real, 1e-4)


@pytest.mark.usefixtures("blocking")
@RINGS
def test_equality_agrees_with_the_matrices(N, length):
    pairs = list(itertools.chain(*frame_operators(N, length)))
    for (a, A), (b, B) in itertools.combinations_with_replacement(pairs, 2):
        assert (a == b.copy()) == np.allclose(A, B)
        assert (a * b == b * a) == np.allclose(A @ B, B @ A)


def test_powers_of_the_shift_coincide_on_words_of_short_period():
    chain = qb.Chain(qb.BraidModel(2, 1.0, 0.0), 2)
    constant_words, S = qb.hamiltonian(chain) / 2, qb.shift(chain)
    assert S * constant_words == constant_words
    assert S != S**0


@pytest.mark.usefixtures("blocking")
def test_degenerate_eigenstates_are_orthonormal_and_sorted():
    chain = qb.Chain(real_model(3), 4)
    H, S = qb.hamiltonian(chain), qb.shift(chain)
    for op in H, H + S + S.dag():
        exact = np.linalg.eigvalsh(op.full())
        for sort, expected in ("low", exact[:9]), ("high", exact[:-10:-1]):
            values, states = op.eigenstates(sort=sort, eigvals=9)
            basis = np.hstack([state.full() for state in states])
            assert values.dtype == float
            assert_close(values, expected)
            assert_close(basis.conj().T @ basis, np.eye(9))
            assert_close(op.full() @ basis, basis * values)
        energy, ground = op.groundstate(safe=False)
        assert_close(op * ground, exact[0] * ground)
        assert_close(energy, exact[0])


@pytest.mark.usefixtures("blocking")
def test_long_recursions_stay_bounded_and_right():
    chain = qb.Chain(real_model(2), 5, "open")
    H = qb.hamiltonian(chain) / 20
    previous, current = H**0, H
    for _ in range(59):
        previous, current = current, 2 * H * current - previous
    values, vectors = np.linalg.eigh(oracle.hamiltonian(chain) / 20)
    expected = vectors * np.cos(60 * np.arccos(values)) @ vectors.conj().T
    S = qb.shift(qb.Chain(chain.model, 5))
    assert_close(S * current, oracle.shift(2, 5) @ expected)


def test_a_normalised_transfer_matrix_has_high_powers():
    chain = qb.Chain(qb.BraidModel(2, 1.0, 0.2), 10)
    assert_close(((qb.transfer_matrix(chain, 1.0) / np.exp(10)) ** 1000).tr(), 2, 1e-10)


def test_singular_and_overflowing_results_are_errors():
    chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 4)
    H, T = qb.hamiltonian(chain), qb.transfer_matrix(chain, 1.0)
    for singular in H, 0 * H, qb.shift(chain) - 1:
        with pytest.raises(np.linalg.LinAlgError, match="singular"):
            singular.inv()
    for call in (200 * H).expm, (50 * H * H).expm, (20 * T).expm, lambda: T**200:
        with pytest.raises(ValueError, match="overflow"):
            call()


def test_everything_else_agrees_with_csr():
    chain = qb.Chain(real_model(2), 3)
    V, psi = qb.site_sum(chain, qutip.sigmaz() & qutip.sigmay()), random_ket([2] * 3)
    plain = qutip.Qobj(V.data, dims=V.dims)
    jumps = [qutip.expand_operator(qutip.sigmam(), [2] * 3, k) for k in range(3)]
    times, quiet = [0, 0.3], {"progress_bar": False}
    calls = [
        lambda H: H + V,
        lambda H: plain - H,
        lambda H: H + V.to("dense"),
        lambda H: plain * H,
        lambda H: H * V.to("dia"),
        lambda H: qutip.tensor(H, qutip.sigmax(), H),
        lambda H: H.ptrace([0, 2]),
        lambda H: H.permute([1, 0, 2]),
        lambda H: qutip.liouvillian(H, jumps),
        lambda H: H.data_as("csr_matrix").toarray(),
        lambda H: H.diag(),
        lambda H: H[1:5, ::2],
        lambda H: [H.norm(kind) for kind in ("tr", "fro", "one", "max")],
        lambda H: H.cosm() + (H + 20).sqrtm() + (H + 20).logm(),
        lambda H: H.copy().tidyup(),
        lambda H: qutip.qeye_like(H) + qutip.qzero_like(H),
        lambda H: qutip.variance(H, psi),
        lambda H: qutip.sesolve(H, psi, times).states[1],
        lambda H: qutip.sesolve([H, [V, lambda t: 1 - t]], psi, times).states[1],
        lambda H: qutip.sesolve([V, [H, lambda t: t]], psi, times).states[1],
        lambda H: qutip.sesolve(H, psi, times, options={"method": "vern7"}).states[1],
        lambda H: qutip.sesolve(H, psi, times, options={"method": "diag"}).states[1],
        lambda H: qutip.mesolve(H, psi, times, jumps, e_ops=[H]).expect,
        lambda H: qutip.mesolve(V, psi, times, [0.2 * H]).states[1],
        lambda H: (
            qutip.mcsolve(
                H, psi, times, jumps, e_ops=[H], ntraj=4, seeds=1, options=quiet
            ).expect
        ),
        lambda H: qutip.steadystate(H, jumps),
        lambda H: qutip.propagator(H, 0.3),
        lambda H: qutip.propagator(H, 0.3, jumps),
    ]
    for call in calls:
        expected = call(qb.hamiltonian(chain, dtype="csr"))
        assert_close(call(qb.hamiltonian(chain)), expected, 1e-6)
    assert_close(
        plain * qb.hamiltonian(chain), plain.full() @ oracle.hamiltonian(chain)
    )


def test_a_sparse_perturbation_gives_csr_for_sparse_eigensolvers():
    chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 8)
    for dtype in "csr", "dia":
        ising = qb.hamiltonian(chain) + qb.site_sum(chain, qutip.sigmaz(), dtype=dtype)
        assert type(ising.data) is qutip.data.CSR
        assert_close(ising.eigenenergies(sparse=True, eigvals=1), [-10.25166179], 1e-9)


@pytest.mark.parametrize("shape", [(4, 4), (4, 1), (2, 4)])
@pytest.mark.parametrize("dtype", ["csr", "dense", "dia"])
def test_any_matrix_converts_to_the_type(shape, dtype):
    A = normal(0, *shape)
    op = qutip.Qobj(A).to(dtype).to("braid")
    H = qb.hamiltonian(qb.Chain(complex_model(4), 1))
    assert type(op.data) is type((2 * op + op).dag().data) is BRAID
    assert op == qutip.Qobj(A) == op.copy()
    assert_close(
        2 * op.dag() * op, 2 * A.conj().T @ A if shape[1] > 1 else 2 * np.vdot(A, A)
    )
    if shape[0] == 4:
        assert_close(H * op, H.full() @ A)
    if shape == (4, 4):
        assert_close(
            (op + H).inv() + op.expm(),
            np.linalg.inv(A + H.full()) + scipy.linalg.expm(A),
        )


def test_operators_on_different_sites_of_one_dimension_mix_explicitly():
    a, b = (qb.hamiltonian(qb.Chain(complex_model(N), r)) for N, r in ((2, 4), (4, 2)))
    assert_close((a.data @ b.data + a.data).to_array(), a.full() @ b.full() + a.full())


def test_huge_operators_print_and_answer_without_memory():
    chain = qb.Chain(qb.BraidModel(2, 0.9, 0.2), 30)

    def use():
        H = qb.hamiltonian(chain)
        T = qb.transfer_matrix(chain, 0.1)
        U = qb.propagator(chain, 1)
        for op in H, T, U, (2 * T.dag() + H * H), T.inv():
            assert "dtype=Braid" in str(op) == repr(op) == op._repr_latex_()
        assert_close(T.tr(), 2 * np.exp(30 * 0.09))
        assert_close(H[0, 3], 0.35)
        assert_close(
            U[0, 0], np.exp(-16.5j) * (np.cos(0.35) ** 30 - np.sin(0.35) ** 30)
        )
        assert (H.isherm, T.isherm) == (True, False)
        assert (U.isunitary, T.isunitary) == (True, False)
        assert T * T.inv() == H**0

    assert peak_bytes(use) < 2**25


def test_large_explicit_operators_print_and_small_ones_show_their_entries():
    large = qb.hamiltonian(qb.Chain(real_model(2), 17), dtype="csr")
    assert "dtype=CSR" in str(large) == large._repr_latex_()
    small = qb.hamiltonian(qb.Chain(qb.BraidModel(2, 1.5, 0.0), 2))
    assert "1.5" in str(small)
    assert "1.500" in small._repr_latex_()
