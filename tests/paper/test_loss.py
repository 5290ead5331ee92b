"""The quench with jumps on every site, against the whole Lindblad equation."""

import numpy as np
import oracle
import pytest
import qutip
import scipy.sparse.linalg
from helpers import (
    BOUNDARIES,
    assert_close,
    by_route,
    disorder,
    frame_field,
    normal,
    random_density,
    random_ket,
    real_model,
    reduced,
)

import qutip_braid as qb

ISING = qb.BraidModel(2, 1.0, -1.0)
X, Z, LOWER, UP = qutip.sigmax(), qutip.sigmaz(), qutip.sigmam(), qutip.basis(2, 0)


def jumps(N):
    """A cycle of the labels with complex weights, a diagonal, and a usual one."""
    W = oracle.frame(N)
    cycle = W @ (np.roll(np.eye(N), 1, 0) * normal(1, N)) @ W.T
    usual = {2: [0.7 * LOWER, 0.3 * Z], 3: [0.6 * qutip.jmat(1, "z")]}.get(N, [])
    return [0.4 * qutip.Qobj(cycle), (0.2 + 0.3j) * frame_field(N, 5) + 0.5, *usual]


def solved(chain, weights, fields, c_ops, states, t):
    N, r = chain.model.N, chain.length
    dims = [[N] * r] * 2
    H = oracle.weighted_hamiltonian(chain, weights, [x.full() for x in fields])
    every = [oracle.embed(c.full(), N, r, [k]) for c in c_ops for k in range(r)]
    H, *every = (qutip.Qobj(x, dims=dims).to("csr") for x in (H, *every))
    L = qutip.liouvillian(H, every).to("csr").data_as("csr_matrix")
    start = qutip.tensor([x if x.isoper else x.proj() for x in states]).full()
    vector = scipy.sparse.linalg.expm_multiply(t * L, start.ravel("F"))
    return qutip.Qobj(vector.reshape(start.shape, order="F"), dims=dims)


@pytest.mark.parametrize(
    ("N", "length"),
    [(2, 1), (2, 2), (2, 3), (2, 4), (2, 6), (3, 1), (3, 2), (3, 3), (3, 4), (4, 3)],
)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_few_sites_follow_lindblads_equation(N, length, boundary):
    chain = qb.Chain(real_model(N), length, boundary)
    weights, fields = disorder(N, length, boundary, "list")
    states = [(random_ket, random_density)[k % 2]([N], k) for k in range(length)]
    rho = solved(chain, weights, fields, jumps(N), states, 0.8)
    quench = qb.ProductQuench(
        chain, states, weights=weights, field=fields, c_ops=jumps(N)
    )
    for sites in [0], [length - 1, 0], [2, 0], [3, 0], [1, 2, 0], [3, 0, 1], [4, 0, 2]:
        if max(sites) < length and len(set(sites)) == len(sites):
            found = quench.reduced_state([0.8, 0, 0.3, 0.8], sites)
            assert_close(found[0], reduced(rho, sites), 1e-10)
            assert found[3] == found[0]
            assert found[1] == qb.ProductQuench(chain, states).reduced_state(0, sites)


@pytest.mark.parametrize("route", ["exponential", "series"])
@pytest.mark.parametrize("unit", [1, 1e-20, 1e20])
def test_each_stepper_in_any_units(route, unit):
    chain, ket = qb.Chain(real_model(2), 4), random_ket([2])
    rho = solved(chain, [1, 0.4], [0.3 * X], [LOWER], [ket] * 4, 1.7)
    quench = qb.ProductQuench(
        qb.Chain(chain.model, 10**30),
        ket,
        weights=[unit, 0.4 * unit],
        field=0.3 * unit * X.full(),
        c_ops=[unit**0.5 * LOWER.full()],
    )
    with by_route(route):
        assert_close(
            quench.reduced_state(1.7 / unit, [0, 1]), rho.ptrace([0, 1]), 1e-10
        )


def test_a_long_time_gives_the_steady_state():
    ring = qb.Chain(ISING, 4)
    c_ops = [qutip.expand_operator(LOWER, [2] * 4, k) for k in range(4)]
    rho = qutip.steadystate(qb.hamiltonian(ring, dtype="csr"), c_ops)
    quench = qb.ProductQuench(qb.Chain(ISING, 10**9), UP, c_ops=LOWER)
    assert_close(quench.reduced_state(1e9, [6, 7]), rho.ptrace([0, 1]), 1e-9)


@pytest.mark.parametrize(
    ("c_ops", "t"), [([1e-8 * LOWER], 1e16), ([1e7 * X, LOWER], 1), ([1e4 * Z], 1e7)]
)
def test_a_rate_that_rounding_may_swamp_is_reported(c_ops, t):
    chain, plus = qb.Chain(ISING, 2), qutip.gates.snot() * UP
    every = [qutip.expand_operator(c, [2, 2], k) for c in c_ops for k in range(2)]
    with pytest.warns(UserWarning, match="slowest rate"):
        qb.ProductQuench(chain, plus, c_ops=c_ops).expect(X, t, 0)
    with pytest.warns(UserWarning, match="slowest rate"):
        qb.evolve(chain, plus & plus, [0, t], c_ops=every)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("t", [1e6, 1e20])
def test_a_weak_rate_that_floats_resolve_is_followed(t):
    quench = qb.ProductQuench(
        qb.Chain(ISING, 9), qutip.gates.snot() * UP, c_ops=1e-3 * LOWER
    )
    assert_close(quench.expect(X, t, 0), np.exp(-t / 2e6), 1e-9)


def test_jumps_may_keep_the_frame_only_together():
    chain, ket = qb.Chain(real_model(2), 3), random_ket([2])
    c_ops = [0.3 * (X + Z), 0.3 * (X - Z)]
    with pytest.raises(ValueError, match="leave the frame"):
        qb.ProductQuench(chain, ket, c_ops=c_ops[0])
    rho = solved(chain, [1], [0 * X], c_ops, [ket] * 3, 0.8)
    found = qb.ProductQuench(chain, ket, c_ops=c_ops).reduced_state(0.8, 0)
    assert_close(found, rho.ptrace(0), 1e-10)


@pytest.mark.parametrize(
    ("N", "c_ops"),
    [
        (3, [qutip.destroy(3)]),
        (2, [LOWER + 1e-10 * Z]),
        (2, [1e8 * X, 1e-3 * (X + Z)]),
        (2, [1e8 + 1e-7 * LOWER]),
        (2, [1e-30 * (X + Z).full()]),
    ],
)
def test_jumps_that_leave_the_frame_are_refused(N, c_ops):
    with pytest.raises(ValueError, match=r"leave the frame at the rate \d.*evolve"):
        qb.ProductQuench(qb.Chain(real_model(N), 6), qutip.basis(N), c_ops=c_ops)


@pytest.mark.parametrize("c_ops", [[], [0 * LOWER], [2 * qutip.qeye(2)]])
def test_jumps_that_do_nothing_leave_the_state_pure(c_ops):
    lossy, plain = (
        qb.ProductQuench(qb.Chain(ISING, 6), UP, c_ops=x) for x in (c_ops, None)
    )
    assert lossy.entropy(-0.3, 0) == plain.entropy(-0.3, 0)


def test_what_loss_cannot_do_is_refused():
    quench = qb.ProductQuench(qb.Chain(ISING, 100), UP, c_ops=[LOWER])
    assert quench.expect(Z, [], 0).shape == (0,)
    with pytest.raises(ValueError, match="cannot be undone"):
        quench.expect(Z, [1, -1], 0)
    with pytest.raises(MemoryError, match="with its neighbours"):
        quench.reduced_state(1, range(0, 22, 2))
    for c_ops in [[LOWER, np.cos]], qutip.QobjEvo([LOWER, lambda t: t]):
        with pytest.raises(TypeError, match="c_ops"):
            qb.ProductQuench(quench.chain, UP, c_ops=c_ops)
