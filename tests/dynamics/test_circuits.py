import numpy as np
import oracle
import pytest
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
