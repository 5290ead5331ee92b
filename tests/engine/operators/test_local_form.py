"""Sums of local terms, with no matrix."""

import numpy as np
import oracle
import pytest
import qutip
from helpers import (
    BOUNDARIES,
    assert_close,
    complex_model,
    normal,
    peak_bytes,
    random_density,
    random_ket,
    random_operator,
    real_model,
)
from laws import PHASED

import qutip_braid as qb
from qutip_braid._engine.operators.forms import base, local
from qutip_braid._paper import form

X, Y, Z, ONE = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.qeye(2)


def free(chain, op, weights=None):
    return qb.site_sum(chain, op, weights=weights, dtype="braid")


def weighted(chain, op, seed):
    """Return a sum with complex weights, and its literal matrix."""
    N, length, span = chain.model.N, chain.length, len(op.dims[0])
    count = length if chain.boundary == "periodic" else max(length - span + 1, 0)
    weights, total = normal(seed, count), np.zeros((N**length,) * 2, dtype=complex)
    for k, weight in enumerate(weights):
        sites = [(k + i) % length for i in range(span)]
        total += weight * oracle.embed(op.full(), N, length, sites)
    assert_close(qb.site_sum(chain, op, weights=weights), total)
    return free(chain, op, weights), total


@pytest.fixture
def no_matrices(monkeypatch):
    monkeypatch.setattr(base, "_SMALL", 0)
    monkeypatch.setattr(base, "MODEST", 0)
    for kind in local.Local, form.Frame:
        monkeypatch.setattr(kind, "build", None)


@pytest.mark.usefixtures("blocking", "no_matrices")
@pytest.mark.parametrize(
    ("N", "length"), [(2, 1), (2, 2), (2, 3), (2, 6), (3, 1), (3, 2), (3, 4), (4, 3)]
)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_sums_stay_matrix_free_and_match_the_definition(N, length, boundary):
    chain, sizes = qb.Chain(complex_model(N), length, boundary), [N] * length
    (a, A), (b, B) = (weighted(chain, random_operator([N] * n), n) for n in (1, 2))
    gapped = random_operator([N]) & qutip.qeye(N) & random_operator([N], 1)
    c, C = weighted(chain, random_operator([2] * 3) if N == 2 else gapped, 3)
    H, psi, rho = qb.hamiltonian(chain), random_ket(sizes), random_density(sizes)
    op = H - 0.5j * a + b / 3 + c + 2
    M = oracle.hamiltonian(chain) - 0.5j * A + B / 3 + C + 2 * np.eye(len(A))
    for each, matrix in (
        (op, M),
        (op.dag(), M.conj().T),
        (op.trans(), M.T),
        (0 * op, 0 * M),
    ):
        assert_close(each * psi, matrix @ psi.full())
        assert_close(psi.dag() * each, psi.dag().full() @ matrix)
        assert_close(each * rho, matrix @ rho.full())
        assert_close(qutip.expect(each, psi), np.vdot(psi.full(), matrix @ psi.full()))
        assert_close(qutip.expect(each, rho), np.trace(matrix @ rho.full()))
        assert_close(each.tr(), np.trace(matrix))
        assert_close(each.diag(), matrix.diagonal())
        assert_close([each[1, 0], each[-1, -1]], [matrix[1, 0], matrix[-1, -1]])
    gibbs = (0.1 * H).expm()
    dense_gibbs = (gibbs * qutip.qeye(sizes, dtype="dense")).full()
    assert_close(qutip.expect(op, gibbs), np.trace(M @ dense_gibbs))
    assert not op.isherm
    assert (op + op.dag()).check_herm()
    assert op - c == 2 + b / 3 + H - 0.5j * a
    assert op != op + 1e-9 * a


@pytest.mark.usefixtures("no_matrices")
def test_equality_sees_through_how_the_terms_are_written():
    ring = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 30)
    line, H = qb.Chain(ring.model, 30, "open"), qb.hamiltonian(ring)
    assert free(ring, Z & ONE) == free(ring, ONE & ONE & Z) == free(ring, Z)
    assert free(line, Z & ONE) != free(line, ONE & Z)
    assert H == free(ring, X & X) == H
    assert free(ring, X & Y) != H
    assert free(ring, (X & X) + 1j * ((Z & ONE) - (ONE & Z))).check_herm()
    assert not free(ring, 1e-20j * Z).isherm
    assert free(ring, ONE) == 30 * H**0


@pytest.mark.usefixtures("no_matrices")
def test_values_in_the_gibbs_state_of_thirty_sites():
    ring, t = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 30), np.tanh(0.7)
    rho = (-0.7 * qb.hamiltonian(ring)).expm().unit()
    found = qutip.expect(free(ring, X & ONE & X) + free(ring, Z), rho)
    assert_close(found, 30 * (t**2 + t**28) / (1 + t**30))


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("model", [qb.YangModel(3), qb.SixVertexModel(0.4), PHASED])
@pytest.mark.parametrize("length", [1, 2, 3, 5])
def test_the_operators_of_every_model(model, length):
    chain, psi = qb.Chain(model, length), random_ket([model.N] * length)
    for build in qb.charge, qb.bond_charge:
        for order in 1, 2, 3:
            ours, explicit = (build(chain, order, dtype=t) for t in ("braid", "csr"))
            assert_close(ours * psi, explicit * psi)
            assert ours.isherm == explicit.isherm


def test_a_long_chain_costs_only_its_terms():
    chain = qb.Chain(qb.SixVertexModel(0.5), 30)

    def use():
        H, Q = qb.hamiltonian(chain, dtype="braid"), qb.charge(chain, 5, dtype="braid")
        assert Q.isherm
        assert qb.charge(chain, 1, dtype="braid") == H
        assert_close((H + qb.bond_charge(chain, 2, dtype="braid")).tr(), -3.75 * 2**30)

    assert peak_bytes(use) < 2**25


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize(
    ("N", "length", "span"), [(2, 17, 3), (3, 11, 2), (5, 7, 2), (17, 4, 1)]
)
def test_products_at_full_block_size(N, length, span):
    chain, psi = qb.Chain(qb.YangModel(N), length), random_ket([N] * length)
    op, weights = random_operator([N] * span), normal(1, length)
    expected, turned = 0, psi.full()
    for weight in weights:
        image = expected + weight * op.full() @ turned.reshape(N**span, -1)
        expected = image.reshape(N, -1).T.reshape(N**span, -1)
        turned = turned.reshape(N, -1).T
    assert_close(free(chain, op, weights) * psi, expected.reshape(-1, 1))


def test_a_term_of_long_range_and_products_with_one_term():
    chain, psi = qb.Chain(real_model(2), 16), random_ket([2] * 16)
    far = qutip.tensor([X, *[ONE] * 10, Y])
    H, jump = free(chain, far), free(chain, qutip.sigmam(), np.eye(16)[3])
    assert_close(H * psi, qb.site_sum(chain, far) * psi)
    for product, first, second in (
        (jump.dag() * jump, jump, jump.dag()),
        (H * jump, jump, H),
    ):
        assert isinstance(product.data.form, local.Local)
        assert_close(product * psi, second * (first * psi))


@pytest.mark.usefixtures("blocking")
def test_every_solver_gives_the_answer_of_csr():
    chain, psi, times = qb.Chain(real_model(2), 3), random_ket([2] * 3), [0, 0.1]
    quiet = {"ntraj": 2, "seeds": 1, "options": {"progress_bar": False}}

    def results(dtype):
        V = qb.site_sum(chain, Z & Y, dtype=dtype)
        H = qb.hamiltonian(chain) + qb.site_sum(chain, Z, dtype=dtype)
        jumps = [
            qb.site_sum(chain, qutip.sigmam(), weights=w, dtype=dtype)
            for w in np.eye(3)
        ]
        runs = [
            qutip.sesolve([H, [V, lambda t: np.cos(t)]], psi, times, e_ops=V),
            qutip.sesolve(lambda t: H + t * V, psi, times, e_ops=V),
            qutip.mesolve([H, [V, lambda t: t]], psi, times, jumps, e_ops=V),
            qutip.mcsolve(H, psi, times, jumps, e_ops=V, **quiet),
            qutip.ssesolve(H, psi, times, jumps, e_ops=V, **quiet),
            qutip.smesolve(H, psi, times, sc_ops=jumps, e_ops=V, **quiet),
            qutip.brmesolve(H, psi, times, [(V, lambda w: 0.1 * (w > 0.1))], e_ops=V),
            qutip.krylovsolve(H, psi, times, 4, e_ops=V),
        ]
        steady = qutip.expect(V, qutip.steadystate(H, jumps))
        return [steady, *(run.expect[0][-1] for run in runs)]

    assert_close(results("braid"), results("csr"), 1e-6)


def test_tiny_couplings_are_not_tidied_away():
    J = 1e-24
    chain = qb.Chain(qb.BraidModel(2, J, -J), 4)
    V = free(chain, Z) * J
    H = qb.hamiltonian(chain) + V + V
    assert_close(H.eigenenergies(eigvals=1) / J, [-8.5431], 1e-5)
    assert_close(H.full() / J, (qb.hamiltonian(chain) / J + 2 * free(chain, Z)).full())
    assert_close((qb.hamiltonian(chain) + V.to("csr"))[0, 0] / J, 4)


@pytest.mark.parametrize(
    "weights", [[1, 2, 3], 1.0, [[1] * 4], [1, 2, 3, np.nan], "1234", [None] * 4]
)
def test_bad_weights_are_named(weights):
    with pytest.raises((TypeError, ValueError), match="weights"):
        qb.site_sum(qb.Chain(qb.YangModel(2), 4), Z, weights=weights)


def test_a_matrix_that_is_too_large_names_the_matrix_free_type():
    chain = qb.Chain(qb.SixVertexModel(0.5), 29)
    for call in qb.hamiltonian, lambda c: qb.site_sum(c, X), lambda c: qb.charge(c, 3):
        with pytest.raises(MemoryError, match='dtype="braid"'):
            call(chain)
