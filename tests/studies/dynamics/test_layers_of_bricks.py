"""Circuits on any dims, measured after each step or each layer, by each route."""

import numpy as np
import pytest
import qutip
from helpers import assert_close, by_route, random_ket
from lindblad_cases import on

import qutip_braid as qb
from qutip_braid._engine.numerics.sweeps import turning

CHAINS = [
    ([2], "open"),
    ([2, 2], "open"),
    ([2, 2], "periodic"),
    ([3] * 3, "open"),
    ([2] * 6, "open"),
    ([2] * 6, "periodic"),
    ([2, 3, 2, 4], "periodic"),
    ([3, 2, 2, 2, 2], "open"),
]


def circuit(sizes, boundary, steps=3):
    length, seeds = len(sizes), iter(range(1000))
    bonds = [(k, (k + 1) % length) for k in range(length - (boundary == "open"))]

    def unitary(*sites):
        return qutip.rand_unitary([sizes[k] for k in sites], seed=next(seeds))

    gates = [[unitary(*bond) for bond in bonds] for _ in range(steps)]
    return bonds, gates, [unitary(k) for k in range(length)]


def literal(sizes, bonds, gates, kicks, ket, after, seed):
    """Return the states and outcomes, drawing numbers as every release has."""
    generator, states, outcomes = np.random.default_rng(seed), [ket], []
    for row in gates:
        for layer in 0, 1:
            for bond, gate in list(zip(bonds, row, strict=True))[layer::2]:
                ket = on(sizes, gate, *bond) * ket
            for site, kick in enumerate(kicks * layer):
                ket = on(sizes, kick, site) * ket
            if layer or after == "layer":
                where, which = generator.random((2, len(sizes)))
                outcomes.append([-1] * len(sizes))
                for k in np.flatnonzero(where < 0.4):
                    ends = np.cumsum(ket.ptrace(int(k)).diag())
                    level = outcomes[-1][k] = int((ends <= which[k]).sum())
                    ket = (
                        on(sizes, qutip.fock_dm(sizes[k], level), int(k)) * ket
                    ).unit()
        states.append(ket)
    return states, outcomes


@pytest.mark.parametrize(("sizes", "boundary"), CHAINS)
@pytest.mark.parametrize("after", ["step", "layer"])
@pytest.mark.parametrize("route", ["products", "buffers", "sweeps", "mixed"])
@pytest.mark.parametrize("is_kicked", [False, True])
def test_a_monitored_circuit_is_the_literal_one(
    sizes, boundary, after, route, is_kicked, monkeypatch
):
    if route == "buffers":
        monkeypatch.setattr(turning, "_LONG", 1)
    (bonds, gates, kicks), ket = circuit(sizes, boundary), random_ket(sizes)
    states, outcomes = literal(sizes, bonds, gates, kicks * is_kicked, ket, after, 5)
    states = [x.proj() for x in states] if route == "mixed" else states
    start = states[0].copy()
    keywords = {
        "boundary": boundary,
        "measure_after": after,
        "kick": kicks if is_kicked else None,
    }
    with by_route("sweeps" if route in ("sweeps", "mixed") else "products"):
        run = qb.brickwork(sizes, gates, start, 3, measure=0.4, seed=5, **keywords)
        final = {"store_states": False, "store_final_state": True}
        again = qb.brickwork(
            sizes, gates, start, 3, measure=outcomes, options=final, **keywords
        )
        seen = qb.brickwork(
            sizes,
            lambda step, k: gates[step][k],
            start,
            3,
            measure=outcomes,
            e_ops=lambda _, x: x,
            **keywords,
        )
    assert run.outcomes.tolist() == outcomes
    for found, expected in zip([*run.states, *seen.e_data[0]], states * 2, strict=True):
        assert_close(found, expected)
    assert_close(again.final_state, states[-1])
    assert start == states[0]


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_the_two_routes_agree_on_a_long_ket(boundary, kernels):
    (_, gates, kicks), ket = circuit([2] * 18, boundary, 1), random_ket([2] * 18)
    with by_route("products"):
        run = qb.brickwork([2] * 18, gates, ket, 1, kick=kicks, boundary=boundary)
    U = qb.floquet_operator([2] * 18, gates[0], kick=kicks, boundary=boundary)
    assert_close(run.final_state, U * ket)


def test_dims_stand_for_a_chain():
    _, [gates], kicks = circuit([3] * 3, "open", 1)
    chain = qb.Chain(qb.YangModel(3), 3, "open")
    U = qb.floquet_operator([3] * 3, gates, kick=kicks, boundary="open")
    assert qb.floquet_operator(chain, gates, kick=kicks) == U
    _, gates, kicks = circuit(sizes := [2, 3, 2, 4], "periodic", 1)
    U, ket = qb.floquet_operator(sizes, gates[0], kick=kicks), random_ket(sizes)
    assert_close(U * ket, qb.brickwork(sizes, gates, ket, 1, kick=kicks).final_state)


@pytest.mark.parametrize(
    ("chain", "keywords", "error", "message"),
    [
        ([2] * 5, {}, ValueError, "even length.*propagator"),
        ([2] * 4, {"boundary": "ring"}, ValueError, "boundary must be"),
        (qb.Chain(qb.YangModel(2), 4), {"boundary": "open"}, ValueError, "its own"),
        (4, {}, TypeError, "or dims"),
        ([2, 2, 2, 1], {}, ValueError, "Each entry of dims"),
        ([2, 2, 2, 3], {}, ValueError, "gate must have dims"),
        ([2] * 4, {"measure_after": "gate"}, ValueError, "measure_after must be"),
        (
            [2] * 4,
            {"measure_after": "layer", "measure": [[0] * 4]},
            ValueError,
            r"\(2, 4\)",
        ),
    ],
)
def test_bad_input_is_named(chain, keywords, error, message):
    with pytest.raises(error, match=message):
        qb.brickwork(chain, qutip.gates.swap(), qutip.basis([2] * 4), 1, **keywords)
