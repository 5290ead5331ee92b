"""Norms, traces and functions of operators in the frame need no matrix."""

import itertools

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import assert_close, peak_bytes, random_operator, real_model
from samples import RINGS, frame_operators

import qutip_braid as qb

ISING = qb.BraidModel(2, 1.0, -1.0)
X = qutip.sigmax()


@pytest.mark.usefixtures("blocking")
@RINGS
def test_closed_forms_match_the_matrix(N, length):
    other = random_operator([N] * length)
    for op, A in itertools.chain(*frame_operators(N, length)):
        for kind, order in ("tr", "nuc"), ("fro", "fro"), ("one", 1):
            assert_close(op.norm(kind), np.linalg.norm(A, order))
        assert_close(op.norm("max"), np.abs(A).max())
        assert_close(op.diag(), A.diagonal())
        literal = qutip.Qobj(A, dims=op.dims)
        for sites in [0], [length - 1], list({0, length // 2}):
            assert_close(op.ptrace(sites), literal.ptrace(sites))
        for dtype in "csr", "dense", "braid":
            assert_close(qutip.expect(other.to(dtype), op), np.trace(other.full() @ A))
            assert_close(qutip.expect(op, other.to(dtype)), np.trace(other.full() @ A))
        lifted = A + 200 * np.eye(len(A))
        assert_close((op + 200).sqrtm(), scipy.linalg.sqrtm(lifted))
        assert_close((op + 200).logm().expm(), lifted)


@pytest.mark.parametrize(("length", "beta"), [(4, 100), (8, 5), (20, 1), (30, 1)])
def test_a_gibbs_state_has_trace_one(length, beta):
    H = qb.hamiltonian(qb.Chain(ISING, length))

    def use():
        rho = (-beta * H).expm().unit()
        assert_close(rho.tr(), 1)
        assert_close((rho.sqrtm() ** 2).tr(), 1)
        assert_close(rho.norm("fro") ** 2, rho.purity())

    assert peak_bytes(use) < 2**25


def test_values_in_a_large_gibbs_state():
    chain, beta = qb.Chain(ISING, 16), 0.7
    qb.settings.memory_limit = 2**27
    H, t = qb.hamiltonian(chain), np.tanh(beta)
    rho, bond = (-beta * H).expm().unit(), -(t + t**15) / (1 + t**16)
    assert_close(qutip.expect(qb.site_sum(chain, X & X), rho), 16 * bond)
    assert_close(qutip.expect(H, rho), 16 * bond)
    assert_close(rho.ptrace([15, 0]), (1 + bond * (X & X)) / 4)
    assert_close(rho.diag(), np.full(2**16, 2.0**-16))
    assert_close(-qutip.expect(rho.logm(), rho), qutip.entropy_vn(rho), 1e-10)


def test_a_commutator_of_twenty_sites_has_norm_zero():
    chain = qb.Chain(ISING, 20)
    zero = qutip.commutator(qb.hamiltonian(chain), qb.transfer_matrix(chain, 0.3))
    assert [zero.norm(kind) for kind in ("max", "one", "fro", "tr")] == [0] * 4


def test_what_cancels_to_rounding_is_hermitian():
    chain = qb.Chain(real_model(3), 4)
    H, U, phase = qb.hamiltonian(chain), qb.propagator(chain, 0.7), np.exp(0.3j)
    assert (U.dag() * H * U - H).isherm
    assert (H * phase * 0.1 / phase - 0.1 * H).isherm
    assert not (1e-20 * (U.dag() * H * U - 1j * H)).isherm


def test_a_singular_operator_has_no_logarithm():
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        qb.hamiltonian(qb.Chain(ISING, 4)).logm()
