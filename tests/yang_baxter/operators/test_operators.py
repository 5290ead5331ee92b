import numpy as np
import oracle
import pytest
import qutip
import scipy.linalg
from helpers import BOUNDARIES, SIZES, assert_close, complex_model, random_operator

import qutip_braid as qb

THETA = 0.4 - 0.3j


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize(("N", "length"), SIZES)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_local_operators_match_the_definition(N, length, boundary):
    chain = qb.Chain(complex_model(N), length, boundary)
    H = oracle.hamiltonian(chain)
    assert qb.hamiltonian(chain).dims == [[N] * length] * 2
    assert_close(qb.hamiltonian(chain), H)
    assert_close(qb.propagator(chain, 0.3), scipy.linalg.expm(-0.3j * H))
    third = oracle.site_sum(oracle.derivative(chain.model, 3), N, length, boundary)
    assert_close(qb.bond_charge(chain, 3), third)


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize(("N", "length"), SIZES)
def test_ring_operators_match_the_definition(N, length):
    chain = qb.Chain(complex_model(N), length)
    blocks = oracle.monodromy(oracle.braid_matrix(chain.model, THETA), length)
    found = qb.monodromy(chain, THETA)
    assert_close([[block.full() for block in row] for row in found], blocks)
    assert_close(qb.transfer_matrix(chain, THETA), np.trace(blocks))
    assert_close(qb.shift(chain), oracle.shift(N, length))
    assert qb.shift(chain) == qb.transfer_matrix(chain, 0)


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize(
    ("N", "span"), [(2, 1), (2, 2), (2, 3), (2, 4), (3, 1), (3, 2)]
)
@pytest.mark.parametrize("length", [1, 2, 3, 5])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_site_sum_of_an_asymmetric_operator(N, span, length, boundary):
    op = random_operator([N] * span)
    total = qb.site_sum(qb.Chain(qb.YangModel(N), length, boundary), op)
    assert_close(total, oracle.site_sum(op.full(), N, length, boundary))
    # QuTiP's CSR arithmetic would go wrong on duplicate entries.
    assert_close(
        total * total.dag() + total, total.full() @ total.full().conj().T + total.full()
    )


@pytest.mark.parametrize("dtype", ["dense", "csr", "dia"])
def test_site_sum_keeps_tiny_entries_of_any_dtype(dtype):
    with qutip.CoreOptions(auto_tidyup=False):
        op = 1e-20 * random_operator([2, 2]).to(dtype)
    total = qb.site_sum(qb.Chain(qb.YangModel(2), 3), op).full()
    assert_close(1e20 * total, oracle.site_sum(random_operator([2, 2]).full(), 2, 3))


def test_a_hermitian_bond_need_not_be_hermitian_on_a_ring_of_one():
    total = qb.site_sum(qb.Chain(qb.YangModel(2), 1), qutip.sigmax() & qutip.sigmay())
    assert_close(total, 1j * qutip.sigmaz())
    assert not total.isherm


@pytest.mark.parametrize("name", ["csr", "dense", "dia", "braid"])
@pytest.mark.parametrize("model", [complex_model(2), qb.SixVertexModel(0.3)])
def test_dtype_is_obeyed_as_an_argument_and_as_a_default(model, name):
    chain, field = qb.Chain(model, 3), qutip.sigmaz()
    for build in (
        lambda **kw: qb.hamiltonian(chain, **kw),
        lambda **kw: qb.transfer_matrix(chain, THETA, **kw),
        lambda **kw: qb.monodromy(chain, THETA, **kw)[0][1],
        lambda **kw: qb.charge(chain, 2, **kw),
        lambda **kw: qb.bond_charge(chain, 2, **kw),
        lambda **kw: qb.shift(chain, **kw),
        lambda **kw: qb.propagator(chain, 0.2, **kw),
        lambda **kw: qb.site_sum(chain, field, **kw),
    ):
        with qutip.CoreOptions(default_dtype=name):
            by_default = build()
        for op in build(dtype=name), by_default:
            assert type(op.data) is qutip.data.to.parse(name)
            assert_close(op, build())


def test_explicit_matrices_hold_no_rounding_in_place_of_zeros():
    chain = qb.Chain(complex_model(3), 5)
    for op, expected in (
        (qb.hamiltonian(chain), oracle.hamiltonian(chain)),
        (
            qb.hamiltonian(chain) ** 2,
            np.linalg.matrix_power(oracle.hamiltonian(chain), 2),
        ),
    ):
        assert op.to("csr").data.as_scipy().nnz == (np.abs(expected) > 1e-13).sum()


def test_small_blocks_of_t_keep_their_digits_beside_large_ones():
    model = qb.BraidModel(3, [[30, 0.1], [0.2, 0]], [[29, 0.3], [-0.1, 0]])
    expected = oracle.transfer(oracle.braid_matrix(model, 1.0), 3)
    found = qb.transfer_matrix(qb.Chain(model, 3), 1.0).full()
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_a_weight_may_overflow_where_no_eigenvalue_does():
    chain = qb.Chain(qb.BraidModel(4, *[[[0, 900], [-900, 0]]] * 2), 3)
    assert qb.transfer_matrix(chain, 1.0) == qb.shift(chain)
    assert_close(np.abs(qb.transfer_eigenvalues(chain, 1.0)), 1.0)
