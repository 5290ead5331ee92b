"""What QuTiP's solvers return at their default tolerances can be measured."""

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
def test_every_measure_takes_a_long_run(measure):
    (H, up), times = in_a_field(3), np.linspace(0, 100, 101)
    expected = measure((-100j * H).expm() * up)
    assert_close(measure(qutip.propagator(H, times)[-1] * up), expected, 5e-3)
    assert_close(measure(qutip.mesolve(H, up.proj(), times).states[-1]), expected, 5e-3)


def test_a_true_mixture_is_not_a_solvers_error():
    rho = 0.99 * random_ket([2] * 3).proj() + 0.01 * random_density([2] * 3)
    with pytest.raises(ValueError, match="pure states only"):
        qb.three_tangle(rho)
