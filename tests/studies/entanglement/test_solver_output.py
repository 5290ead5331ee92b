"""What QuTiP's solvers return at their default tolerances can be measured."""

import warnings

import numpy as np
import pytest
import qutip
from helpers import assert_close, random_density, random_ket

import qutip_braid as qb

ISING = qb.BraidModel(2, 1.0, -1.0)


def in_a_field(length):
    chain = qb.Chain(ISING, length)
    H = qb.hamiltonian(chain) + 0.7 * qb.site_sum(chain, qutip.sigmaz())
    return H, qutip.basis([2] * length, [0] * length)


@pytest.mark.filterwarnings("ignore:gate is not unitary")
def test_a_propagator_is_a_gate():
    chain = qb.Chain(ISING, 2, "open")
    gate = qutip.propagator(qb.hamiltonian(chain), np.pi / 4)
    assert_close(qb.entangling_power(gate), 2 / 9, 1e-5)
    assert_close(qb.operator_entanglement(gate), 1 / 2, 1e-5)
    assert_close(qb.makhlin_invariants(gate), [0, 0, 1], 1e-4)
    last = qb.brickwork(chain, 1.001 * gate, random_ket([2, 2]), 200).states[-1]
    assert_close(last.norm(), 1)
    with pytest.raises(ValueError, match="must be unitary"):
        qb.entangling_power(1.01 * gate)


def test_a_propagated_ket_is_a_state():
    H, up = in_a_field(4)
    psi = qutip.propagator(H, 3) * up
    assert_close(qb.entanglement_entropy(psi, [0, 1]), 0.8406, 1e-4)
    with pytest.raises(ValueError, match=r"norm 1, got 1\.0"):
        qb.entanglement_entropy(1.01 * psi, [0, 1])


@pytest.mark.parametrize(
    "measure",
    [
        lambda state: qb.entanglement_entropy(state, 0),
        lambda state: qb.schmidt_values(state, 0),
        lambda state: qb.mutual_information(state, 0, 1),
        lambda state: qb.negativity(state, 0),
        lambda state: qb.concurrence(state, 0),
        qb.three_tangle,
        qb.meyer_wallach,
    ],
)
@pytest.mark.filterwarnings("ignore:.*tighten its atol and rtol")
def test_every_measure_takes_a_long_run(measure):
    (H, up), times = in_a_field(3), np.linspace(0, 100, 101)
    expected = measure((-100j * H).expm() * up)
    assert_close(measure(qutip.propagator(H, times)[-1] * up), expected, 5e-3)
    assert_close(measure(qutip.mesolve(H, up.proj(), times).states[-1]), expected, 5e-3)


def test_a_true_mixture_is_not_a_solvers_error():
    rho = 0.99 * random_ket([2] * 3).proj() + 0.01 * random_density([2] * 3)
    with pytest.raises(ValueError, match="pure states only"):
        qb.three_tangle(rho)


def test_a_mixture_spread_over_many_levels_is_still_a_mixture():
    rho = 0.97 * random_ket([2] * 7).proj() + 0.03 * qutip.qeye([2] * 7) / 2**7
    for measure in qb.meyer_wallach, lambda state: qb.schmidt_values(state, 0):
        with pytest.raises(ValueError, match="pure states only"):
            measure(rho)


def test_small_entries_do_not_hide_that_a_matrix_is_not_hermitian():
    plus = qutip.tensor([qutip.Qobj([1, 1]).unit()] * 9)
    minus = qutip.expand_operator(qutip.sigmaz(), [2] * 9, 0) * plus
    with pytest.raises(ValueError, match="not Hermitian"):
        qb.entanglement_entropy(plus.proj() + plus * minus.dag(), 0)


BELL, OTHER = qutip.bell_state("00"), qutip.bell_state("10")


@pytest.mark.parametrize(
    ("spoiled", "message"),
    [
        (lambda x: (1 + x) * BELL, "scaled to norm 1"),
        (lambda x: (1 + x) * BELL.proj(), "scaled to trace 1"),
        (lambda x: (1 - x) * BELL.proj() + x * OTHER.proj(), "leading eigenvector"),
        (lambda x: (1 + x) * BELL.proj() - x * OTHER.proj(), "negative eigenvalue"),
        (lambda x: BELL.proj() + 1j * x * OTHER.proj(), "Hermitian part"),
    ],
)
def test_a_correction_is_reported_with_its_size(spoiled, message):
    with pytest.warns(UserWarning, match=rf"{message}.* of 0\.0003\.") as caught:
        assert_close(qb.schmidt_values(spoiled(3e-4), 0) ** 2, [0.5, 0.5])
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        qb.schmidt_values(spoiled(5e-5), 0)
