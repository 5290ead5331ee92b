import numpy as np
import oracle
import pytest
import qutip
from helpers import (
    assert_close,
    random_density,
    random_ket,
    random_unitary,
    real_model,
)

import qutip_braid as qb


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize(
    ("N", "length", "boundary"),
    [
        *((N, r, "periodic") for N, r in [(2, 2), (2, 4), (2, 6), (3, 2), (3, 4)]),
        *(
            (N, r, "open")
            for N, r in [(2, 1), (2, 2), (2, 3), (2, 6), (2, 7), (3, 3), (5, 2)]
        ),
    ],
)
@pytest.mark.parametrize("kicked", ["never", "alike", "differently"])
def test_brickwork_matches_the_product_of_its_gates(N, length, boundary, kicked):
    sizes, gate = [N] * length, random_unitary([N, N])
    step = np.eye(N**length)
    for first in 0, 1:
        for k in range(first, length - (boundary == "open"), 2):
            step = oracle.embed(gate.full(), N, length, [k, (k + 1) % length]) @ step
    kicks = [random_unitary([N], k * (kicked == "differently")) for k in range(length)]
    kick = {"never": None, "alike": kicks[0], "differently": kicks}[kicked]
    if kick is not None:
        step = oracle.kron(*(each.full() for each in kicks)) @ step
    chain = qb.Chain(qb.YangModel(N), length, boundary)
    psi, rho = random_ket(sizes), random_density(sizes).trans()
    pure, mixed = (
        qb.brickwork(chain, gate, state, 2, kick=kick) for state in (psi, rho)
    )
    assert pure.times == [0, 1, 2]
    for count in pure.times:
        U = np.linalg.matrix_power(step, count)
        assert_close(pure.states[count], U @ psi.full())
        assert_close(mixed.states[count], U @ rho.full() @ U.conj().T)


def test_brickwork_at_full_block_size_with_e_ops(capsys):
    chain, psi = qb.Chain(real_model(2), 20), random_ket([2] * 20)
    # The gates of a BraidModel commute, so a step is the exact evolution.
    exact = qb.evolve(chain, psi, [0, 0.6]).states[1]
    result = qb.brickwork(
        chain,
        qb.braid_gate(chain.model, -0.3),
        psi,
        2,
        e_ops={"distance": lambda step, state: (state - exact).norm()},
        options={"progress_bar": True},
    )
    assert result.e_data["distance"][2] < 1e-13 < 0.1 < result.e_data["distance"][1]
    assert result.states == []
    assert "100.0%" in capsys.readouterr().out


RING = qb.Chain(real_model(2), 4)
PLUS = qutip.tensor([(qutip.basis(2, 0) + qutip.basis(2, 1)).unit()] * 4)
GATE = random_unitary([2, 2])


def lossy_kick(loss):
    return (-loss * qutip.sigmaz()).expm()


def lossy(loss):
    return GATE * (lossy_kick(loss) & qutip.qeye(2))


def last_state(gate, **keywords):
    return qb.brickwork(RING, gate, PLUS, 3, **keywords).states[-1]


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("gate", lambda x: last_state(lossy(x))),
        ("gate", lambda x: last_state([lossy(x / k) for k in (4, 1, 2, 3)])),
        ("gate", lambda x: last_state([[lossy(x / k)] * 4 for k in (4, 1, 2)])),
        ("gate", lambda x: last_state(lambda t, k: lossy(x / (1 + abs(t + k - 4))))),
        ("gate", lambda x: last_state(lambda *_: lossy(x), kick=lossy_kick(x / 2))),
        ("kick", lambda x: last_state(lossy(x / 2), kick=lossy_kick(x))),
        ("gate", lambda x: qb.floquet_operator(RING, lossy(x)) * PLUS),
        ("kick", lambda x: qb.floquet_operator(RING, GATE, kick=lossy_kick(x)) * PLUS),
        ("gate", lambda x: qb.entangling_power(lossy(x))),
        ("gate", lambda x: qb.operator_entanglement(lossy(x))),
        ("gate", lambda x: qb.makhlin_invariants(lossy(x))),
        ("gate", lambda x: float(qb.is_dual_unitary(lossy(x)))),
        ("states", lambda x: qb.ProductQuench(RING, [1 - x, 0]).loschmidt_rate(0.3)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_correction_that_matters_is_told_once_at_the_callers_line(name, call):
    with pytest.warns(UserWarning, match=f"{name} is .* correction of 0.004") as told:
        corrected = call(0.004)
    assert [warning.filename for warning in told] == [__file__]
    assert_close(corrected, call(0))
    assert_close(call(9e-5), call(0))
    with pytest.warns(UserWarning, match="correction of 0.00011"):
        call(1.1e-4)
