"""The edge of the light cone, against the dense circuit."""

import numpy as np
import oracle
import pytest
import qutip
from helpers import assert_close, random_operator, random_unitary, real_model

import qutip_braid as qb
from qutip_braid._studies.dynamics import light_cone

X, Z = qutip.sigmax(), qutip.sigmaz()


def every_site(gate, a, b, length, steps, kick):
    """Return Tr[b_x Uᵗ a₀ U⁻ᵗ] / Nʳ, indexed [t, x]."""
    N = a.shape[0]
    U = np.eye(N**length)
    for k in [*range(0, length, 2), *range(1, length, 2)]:
        U = oracle.embed(gate.full(), N, length, [k, (k + 1) % length]) @ U
    if kick is not None:
        U = oracle.kron(*[kick.full()] * length) @ U
    A, rows = oracle.embed(a.full(), N, length, [0]), []
    places = [oracle.embed(b.full(), N, length, [x]) for x in range(length)]
    for _ in range(steps + 1):
        rows.append([(B.T * A).sum() / N**length for B in places])
        A = U @ A @ U.conj().T
    return np.array(rows)


@pytest.mark.parametrize(("N", "length", "steps"), [(2, 8, 2), (3, 4, 1), (4, 4, 1)])
@pytest.mark.parametrize("kicked", [False, True])
def test_any_gate_matches_the_dense_circuit(N, length, steps, kicked):
    gate, kick = random_unitary([N, N]), random_unitary([N], 1) if kicked else None
    a, b = random_operator([N], 1), random_operator([N], 2)
    dense = every_site(gate, a, b, length, steps, kick)
    found = qb.light_cone_correlation(gate, a, b, steps, kick=kick)
    assert_close(found, [dense[t, 2 * t] for t in range(steps + 1)])


def test_a_dual_unitary_gate_leaves_nothing_inside_the_cone():
    gate, kick = qb.dual_unitary_gate(real_model(2), 0.7), random_unitary([2])
    expected = np.zeros((3, 8))
    expected[range(3), range(0, 6, 2)] = qb.light_cone_correlation(
        gate, Z, X, 2, kick=kick
    )
    assert_close(every_site(gate, Z, X, 8, 2, kick), expected)


@pytest.mark.parametrize("steps", [0, 1, 3, 4, 15, 16, 17, 10**5])
def test_the_papers_gate_decays_as_a_power_of_a_cosine(steps):
    gate = qb.dual_unitary_gate(qb.BraidModel(2, 1.0, -1.0), 0.003)
    found = qb.light_cone_correlation(gate, Z, Z, steps)
    assert found.dtype == float
    assert_close(found, np.cos(0.006) ** (2 * np.arange(steps + 1)), 1e-10)


def test_a_decayed_tail_and_a_large_constant_keep_their_digits():
    gate = qb.dual_unitary_gate(qb.BraidModel(2, 1.0, -1.0), 0.5)
    found = qb.light_cone_correlation(gate, Z + 2.0**40, Z, 20)
    assert_close(found, np.cos(1) ** (2 * np.arange(21)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gate": 2 * qutip.gates.swap()}, "gate must be unitary"),
        ({"gate": X}, "two equal sites"),
        ({"a_op": X & X}, "a_op"),
        ({"steps": -1}, "steps"),
        ({"steps": 10**15}, "fewer steps"),
        ({"kick": qutip.sigmam()}, "kick must be unitary"),
        ({"kick": [X, X]}, "kick must be a Qobj"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"gate": qutip.gates.swap(), "a_op": X, "b_op": X, "steps": 3}
    with pytest.raises((TypeError, ValueError, MemoryError), match=message):
        qb.light_cone_correlation(**arguments | change)


def test_a_spoiled_channel_is_caught(spoil):
    spoil(light_cone, "_unitary", lambda U: 1.001 * U)
    with pytest.raises(RuntimeError, match="identity"):
        qb.light_cone_correlation(qutip.gates.swap(), X, X, 3)
