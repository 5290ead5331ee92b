"""A sector's product, as SciPy's solvers take it."""

import numpy as np
import pytest
import qutip
import scipy.sparse
import scipy.sparse.linalg
from helpers import assert_close, normal, random_unitary, ring
from lindblad_cases import X, Y, Z
from literal_sums import both, conserving, disordered
from planted import hidden

import qutip_braid as qb

XXZ = (X & X) + (Y & Y) + 0.6 * (Z & Z)


def of_a_ring(kind, N, length):
    return ring(qutip.Qobj(conserving([N, N], 1, kind), [[N, N]] * 2), length)


OPERATORS = {
    "real forms": lambda: ring(XXZ, 6) + 5,
    "complex": lambda: of_a_ring("complex", 3, 3),
    "general": lambda: of_a_ring("general", 2, 5) + 2j,
    "two sites": lambda: of_a_ring("real", 4, 2),
    "one site": lambda: qb.local_sum([5], qutip.num(5), [0]),
    "only charges": lambda: disordered([2, 3, 2, 3], 0, "real")[0],
    "another basis": lambda: ring(hidden(XXZ, 1), 5),
    "a circuit": lambda: qb.floquet_operator([2] * 4, random_unitary([2, 2])),
}


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("route", ["block", "halves", "through the whole space"])
def test_it_is_the_block(name, route, force):
    force(route)
    H = OPERATORS[name]()
    sizes = H.dims[0]
    other = both(sizes, [(normal(0, sizes[0], sizes[0]), (0,))])[0]
    for sector in qb.sectors(H)[::3]:
        basis, x = sector.basis().full(), normal(1, sector.dimension, 3)
        for op in None, other, 2 * H:
            block = basis.conj().T @ (H if op is None else op).full() @ basis
            A = sector.linear_operator(op)
            assert A.shape == block.shape
            for given in x, x.real, x[:, 0], x.real[:, 1], x[:, :1]:
                assert_close(A @ given, block @ given, 1e-11)
                assert_close(A.H @ given, block.conj().T @ given, 1e-11)
                assert (A @ given).dtype == np.result_type(A.dtype, given)
            assert_close(A.T @ x, block.T @ x, 1e-11)
            assert_close(A.rmatvec(x[:, 0]), block.conj().T @ x[:, 0], 1e-11)


def test_scipys_solvers_take_it_in_real_numbers():
    [sector] = qb.sectors(ring(XXZ, 12), momentum=1, charges=[5])
    A = sector.linear_operator()
    assert A.dtype == float
    [value], vectors = scipy.sparse.linalg.eigsh(A, 1, which="SA")
    assert_close(value, sector.eigenenergies()[0], 1e-10)
    ket = sector.expand(qutip.Qobj(vectors))
    assert_close(ring(XXZ, 12) * ket, value * ket, 1e-9)


def test_any_array_serves_and_is_left_as_it_is():
    [sector] = qb.sectors(ring(XXZ, 8), momentum=0, mirror=1, charges=[3])
    A, block = sector.linear_operator(), sector.block().full()
    x = np.arange(sector.dimension)
    x.flags.writeable = False
    for given in x, x.astype(np.float32), x.tolist(), x[::-1]:
        assert_close(A @ given, block @ np.asarray(given))
    assert_close(A @ scipy.sparse.eye_array(len(x), format="csr"), block)


def test_an_operator_on_other_sites_is_refused():
    with pytest.raises(ValueError, match="op"):
        qb.sectors(ring(XXZ, 4))[0].linear_operator(ring(XXZ, 5))
