"""Charges as observables."""

import numpy as np
import pytest
import qutip
from helpers import assert_close, complex_model, real_model

import qutip_braid as qb

X, Z = qutip.sigmax(), qutip.sigmaz()
XXZ = qb.SixVertexModel(0.5)
CASES = {
    "xxz": (qb.Chain(XXZ, 6), {}),
    "short": (qb.Chain(XXZ, 3), {}),
    "yang": (qb.Chain(qb.YangModel(3), 4), {}),
    "xyz": (qb.Chain(qb.EightVertexModel(0.3, -1.1, 0.7), 5), {}),
    "twisted": (qb.Chain(XXZ, 5), {"twist": (0.3j * Z).expm()}),
    "open": (qb.Chain(XXZ, 5, "open"), {"ends": (0.3 * X, 0.2 * Z)}),
    "paper": (qb.Chain(real_model(3), 3), {}),
    "imaginary": (qb.Chain(qb.BraidModel.random(4, seed=1, imaginary=True), 3), {}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("dtype", [None, "braid", "dense"])
def test_it_is_the_traceless_part_times_one_or_i(case, order, dtype):
    chain, options = CASES[case]
    plain = qb.charge(chain, order, dtype=dtype, **options)
    rest = plain.full() - plain.full().trace() / plain.shape[0] * np.eye(plain.shape[0])
    expected = rest if np.allclose(rest, rest.conj().T) else 1j * rest
    if not np.allclose(expected, expected.conj().T):
        # A charge that wraps round the ring need be neither.
        assert order >= chain.length
        with pytest.raises(ValueError, match="anti-Hermitian"):
            qb.charge(chain, order, hermitian=True, dtype=dtype, **options)
        return
    found = qb.charge(chain, order, hermitian=True, dtype=dtype, **options)
    assert type(found.data) is type(plain.data)
    assert_close(found, expected, 1e-11)
    assert_close(found, found.full().conj().T, 1e-15)
    assert found.isherm


@pytest.mark.parametrize("dtype", ["csr", "braid"])
def test_the_rounding_of_an_open_chain_is_neither_returned_nor_refused(dtype):
    even, odd = (
        qb.charge(
            qb.Chain(qb.SixVertexModel(delta), 6, "open"),
            order,
            hermitian=True,
            dtype=dtype,
        )
        for delta, order in ((1e3, 4), (1e4, 5))
    )
    assert not even.full().any()
    H, Q = (
        qb.hamiltonian(qb.Chain(qb.SixVertexModel(1e4), 6, "open")).full(),
        odd.full(),
    )
    assert_close(H @ Q, Q @ H, 1e-8)


def test_a_generalised_gibbs_ensemble():
    chain = qb.Chain(XXZ, 8)
    H, Q = (qb.charge(chain, order, hermitian=True, dtype="braid") for order in (1, 2))
    rho = qutip.Qobj(-(H + 0.4 * Q).full()).expm()
    [[current]] = qb.thermodynamics(H + 0.4 * Q, [1.0], e_ops=[Q]).expect
    assert_close(current, (rho.full() @ Q.full()).trace() / rho.tr(), 1e-10)
    assert current < -1


def test_a_long_ring_needs_no_matrix():
    for model in XXZ, real_model(2):
        Q = qb.charge(qb.Chain(model, 30), 1, hermitian=True, dtype="braid")
        assert abs(Q.tr()) < 1e-13 * 2**30


@pytest.mark.parametrize("dtype", ["csr", "braid"])
@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_any_units(dtype, unit):
    chain = qb.Chain(qb.BraidModel(2, unit * (5 + 1j), unit * (5 - 1j)), 4)
    found = qb.charge(chain, 1, hermitian=True, dtype=dtype).full() / unit
    assert_close(found, -qb.site_sum(chain, X & X).full())


@pytest.mark.parametrize("dtype", ["csr", "braid"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (complex_model(2), {}),
        (qb.BraidModel(2, 1 + 1e-9j, 0), {}),
        (qb.BraidModel(2, 1e6 + 1 + 1e-6j, 1e6), {}),
        (XXZ, {"twist": (0.3 * Z).expm()}),
        (XXZ, {"inhomogeneities": [0, 0.3 + 0.2j]}),
    ],
)
def test_a_charge_that_is_neither_is_refused(model, options, dtype):
    with pytest.raises(ValueError, match="anti-Hermitian one of size"):
        qb.charge(qb.Chain(model, 6), 1, hermitian=True, dtype=dtype, **options)
