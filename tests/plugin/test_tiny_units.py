"""QuTiP's absolute tolerances change no result of our operators, in any unit."""

import numpy as np
import pytest
import qutip
from helpers import assert_close, random_ket
from lattices import HEISENBERG
from lindblad_cases import X, Z

import qutip_braid as qb

DTYPES = pytest.mark.parametrize("dtype", ["braid", "csr", "dia", "dense"])
BONDS = [(k, (k + 1) % 4) for k in range(4)]


@DTYPES
@pytest.mark.parametrize("unit", [1e-30, 1e-13, 1e-8, 1e-3, 1e12])
def test_sums_products_and_powers(unit, dtype):
    def operators(unit):
        H = qb.local_sum([2] * 4, unit * HEISENBERG.to("dense"), BONDS, dtype=dtype)
        V = qb.local_sum([2] * 4, X + 2j * Z, [1], weights=[unit], dtype=dtype)
        plain = qutip.Qobj(V.to("csr"))
        firsts = H + V, H - plain, plain - H, H + unit, 0.5 * unit - H
        return [
            *((x, 1) for x in firsts),
            (H * V, 2),
            (plain * H, 2),
            (H**2, 2),
            (V**5, 5),
        ]

    for (found, power), (expected, _) in zip(
        operators(unit), operators(1), strict=True
    ):
        assert_close(found.full() / unit**power, expected)
    H = qb.local_sum([2] * 4, HEISENBERG, BONDS, weights=[unit] * 4, dtype=dtype)
    assert_close(qutip.variance(H, qutip.basis([2] * 4, [0, 1] * 2)) / unit**2, 16)


@DTYPES
@pytest.mark.parametrize("flagged", [False, True])
def test_a_tiny_operator_is_not_taken_for_hermitian(flagged, dtype):
    A = qb.local_sum([2] * 3, 1e-13 * (X + 0.5j * Z), range(3), dtype=dtype)
    assert "isherm=False" in str(A)
    assert (A + A.dag()).isherm
    # A flag from QuTiP's own test can reach our operators through its arithmetic.
    A.isherm = flagged
    assert_close(A.eigenenergies(eigvals=1) * 1e13, [-3 * 0.75**0.5])


@pytest.mark.parametrize("dtype", ["csr", "dense"])
def test_nor_is_a_tiny_observable(dtype):
    H, ket = qb.local_sum([2] * 4, HEISENBERG, BONDS), random_ket([2] * 4)
    op = qutip.expand_operator(X + 1j * Z, [2] * 4, 0).to(dtype)
    found, expected = qb.evolve(H, ket, [0, 1], e_ops=[1e-13 * op, op]).expect
    assert np.abs(expected.imag).min() > 0.01
    assert_close(found * 1e13, expected)


@DTYPES
def test_partial_traces_and_tensor_products(dtype):
    H = qb.local_sum([2] * 4, HEISENBERG, BONDS, weights=[1e-26] * 4, dtype=dtype)
    usual = qb.local_sum([2] * 4, HEISENBERG, BONDS).to("dense")
    assert_close(H.ptrace([0, 1]) * 1e26, usual.ptrace([0, 1]))
    if dtype != "dense":
        assert_close(qutip.tensor(H, qutip.qeye(2)) * 1e26, usual & qutip.qeye(2))
        assert_close(qutip.tensor(X, H) * 1e26, X & usual)


@pytest.mark.parametrize("dtype", ["braid", "csr", "dense", "dia"])
def test_a_tensor_product_is_of_diagonals_only_if_a_factor_is(dtype):
    H = qb.local_sum([2] * 4, HEISENBERG, BONDS, dtype="braid")
    other, kind = H.to(dtype), qutip.data.Dia if dtype == "dia" else qutip.data.CSR
    for product in H & other, other & H:
        assert product.dtype is kind
        assert_close(product, np.kron(H.full(), H.full()))
    assert qutip.liouvillian(H, [H]).dtype is qutip.data.CSR
