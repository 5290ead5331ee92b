"""Link invariants, joint eigenstates, and the double-row T."""

import numpy as np
import qutip
from harness import Row, check, cost, race, random_ket, seconds, within

import qutip_braid as qb

XXZ = qb.SixVertexModel(0.5)
Q = np.exp(0.4j)
B = [[Q, 0, 0, 0], [0, Q - 1 / Q, 1, 0], [0, 1, 0, 0], [0, 0, 0, Q]]


def link_invariant():
    word = np.random.default_rng(0).choice([*range(-5, 0), *range(1, 6)], 20).tolist()
    [spent], [value] = race(lambda: qb.BraidRepresentation(B).link_invariant(word, 6))
    check(value, qb.BraidRepresentation(B).link_invariant([*word, -6], 7))
    yield within("the invariant of 20 letters on 6 strands", spent, 0.05)


def wide_braid():
    word, ket = [*range(1, 24), *range(-1, -24, -1)], random_ket(2, 24)
    braids = qb.BraidRepresentation(B)
    [spent], [image] = race(lambda: braids.operator(word, 24) * ket)
    check((braids.operator(word, 24).inv() * image).full(), ket.full(), 1e-8)
    yield Row("a braid of 46 letters on a ket of 24 strands", seconds(spent))


def joint_eigenstates():
    chain, thetas = qb.Chain(XXZ, 12), np.linspace(0.1, 1, 10)
    [spent], [(values, kets)] = race(lambda: qb.transfer_eigenstates(chain, thetas))
    T = qb.transfer_matrix(chain, thetas[-1])
    for value, ket in zip(values[::97, -1], kets[::97], strict=True):
        check((T * ket).full(), value * ket.full(), 1e-8)
    yield within("all joint eigenstates of XXZ, r = 12, at 10 values of θ", spent, 5)


def double_row():
    ring, line = qb.Chain(XXZ, 20), qb.Chain(XXZ, 20, "open")
    ket, ends = random_ket(2, 20), (0.3 * qutip.sigmax(), 0.5 * qutip.sigmaz())
    times, (image, _) = race(
        lambda: qb.transfer_matrix(line, 0.3, ends=ends) * ket,
        lambda: qb.transfer_matrix(ring, 0.3, dtype="braid") * ket,
    )
    H = qb.hamiltonian(line, ends=ends, dtype="braid")
    T = qb.transfer_matrix(line, 0.3, ends=ends)
    check((H * image).full(), (T * (H * ket)).full())
    yield cost("the double-row T on a ket, r = 20", times[0], "the ring's", times[1], 5)


CASES = [link_invariant, wide_braid, joint_eigenstates, double_row]
