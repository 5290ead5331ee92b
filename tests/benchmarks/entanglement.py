"""Entropies of the kets that people measure, beside quimb."""

import numpy as np
import qutip
from harness import FINAL, Peer, check, cost, race, random_ket, speed

import qutip_braid as qb
from qutip_braid._studies.entanglement.numerics import purification

quimb = Peer("quimb")

X, Y, Z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()


def on_ring(length, op, weights=None):
    ring = qb.Chain(qb.BraidModel(2, 1.0, -1.0), length)
    return qb.site_sum(ring, op, weights=weights, dtype="braid")


def xxz(length):
    return on_ring(length, ((X & X) + (Y & Y) + 0.5 * (Z & Z)) / 4)


def neel(length):
    return qutip.basis([2] * length, [0, 1] * (length // 2))


def after_neel(length):
    return qb.evolve(xxz(length), neel(length), [0, 10], options=FINAL).final_state


def ground_state(length):
    return xxz(length).groundstate()[1]


def young(length):
    """Return a quench in mixed fields, whose disorder leaves no symmetry."""
    weights = np.random.default_rng(0).uniform(0.8, 1.2, length)
    H = on_ring(length, Z & Z) + on_ring(length, 0.8 * Z)
    H += on_ring(length, 0.9 * X, weights)
    up = qutip.basis([2] * length, [0] * length)
    return qb.evolve(H, up, [0, 0.9], options=FINAL).final_state


def featureless(length):
    return random_ket(2, length)


# The state, its name, and the target on 22 sites for each order.
STATES = [
    (after_neel, "XXZ from Néel, t = 10", {1: 8}),
    (ground_state, "XXZ ground state", {1: 25}),
    (young, "mixed-field quench, t = 0.9", {1: 6}),
    (featureless, "random state", {1: None, 2: 3.5}),
]


def afresh(function):
    """Return the function as it runs on a ket that has not been measured before."""

    def wrapper():
        purification.forget()
        return function()

    return wrapper


def reduced(vector, sites):
    """Return quimb's reduced state of the smaller side."""
    length = len(vector).bit_length() - 1
    if 2 * len(sites) > length:
        sites = set(range(length)) - set(sites)
    return quimb.ptr(vector, [2] * length, sorted(sites))


def from_quimb(vector, sites):
    """Return the entropies of orders 1 and 2, from quimb's eigenvalues."""
    p = quimb.eigvalsh(reduced(vector, sites))
    p = p[p > 0] / p.sum()
    return {1: -p @ np.log(p), 2: -np.log(p @ p)}


def half_chain_of(psi, name, targets, with_targets):
    length, vector = len(psi.dims[0]), quimb.qu(psi.full())
    half = range(length // 2)
    (theirs, *times), (expected, *values) = race(
        lambda: from_quimb(vector, half),
        *(lambda a=a: qb.entanglement_entropy(psi, half, alpha=a) for a in targets),
        rounds=3,
        budget=6,
    )
    for (alpha, target), ours, value in zip(
        targets.items(), times, values, strict=True
    ):
        # The rounding in quimb's thousands of tiny eigenvalues adds up to about this.
        np.testing.assert_allclose(value, expected[alpha], 0, 2e-12)
        task = f"half-chain {'entropy' if alpha == 1 else 'Rényi-2'}, {name}"
        at_least = target if with_targets else None
        yield speed(f"{task}, r = {length}", ours, "quimb", theirs, at_least)


def half_chains(length):
    for make, name, targets in STATES:
        yield from half_chain_of(make(length), name, targets, length == 22)


def half_chain_20():
    return half_chains(20)


def half_chain_22():
    return half_chains(22)


def half_chain_24():
    return half_chains(24)


def other_measures():
    length, cuts, pair = 20, [range(k) for k in range(1, 20)], ([2, 3], [12, 13])
    psi = after_neel(length)
    vector = quimb.qu(psi.full())
    matrix = psi.full().reshape(2 ** (length // 2), -1)

    def entropies(parts):
        return np.array([from_quimb(vector, sites)[1] for sites in parts])

    def purities():
        return [np.linalg.norm(reduced(vector, [k])) ** 2 for k in range(length)]

    even = range(0, length, 2)
    for task, ours, peer, theirs in (
        (
            "entropy at every cut",
            lambda: [qb.entanglement_entropy(psi, sites) for sites in cuts],
            "quimb",
            lambda: entropies(cuts),
        ),
        (
            "entropy of every other site",
            lambda: qb.entanglement_entropy(psi, even),
            "quimb",
            lambda: entropies([even]),
        ),
        (
            "`mutual_information` of two pairs",
            lambda: qb.mutual_information(psi, *pair),
            "quimb",
            lambda: entropies([*pair, pair[0] + pair[1]]) @ [1, 1, -1],
        ),
        (
            "`meyer_wallach`",
            lambda: qb.meyer_wallach(psi),
            "quimb",
            lambda: 2 - 2 * np.mean(purities()),
        ),
        (
            "half-chain `schmidt_values`",
            lambda: qb.schmidt_values(psi, range(length // 2)),
            "NumPy's SVD",
            lambda: np.linalg.svd(matrix, compute_uv=False),
        ),
    ):
        times, results = race(afresh(ours), theirs, rounds=3, budget=2)
        check(*results, 1e-11)
        yield speed(f"{task}, XXZ from Néel, r = {length}", times[0], peer, times[1])


def entropy_study():
    length, times = 24, np.linspace(0.5, 10, 20)

    def study(measure):
        return qb.evolve(
            xxz(length), neel(length), [0, *times], e_ops=[measure]
        ).expect[0]

    def entropy(t, psi):
        return qb.entanglement_entropy(psi, range(length // 2)) if t else 0.0

    (ours, bare), (values, _) = race(
        lambda: study(entropy), lambda: study(lambda t, psi: 0.0), rounds=2, budget=3
    )
    check(values[-1], entropy(10, after_neel(length)), 1e-9)
    task = (
        f"a Néel quench to t = 10 with the half-chain entropy at 20 times, r = {length}"
    )
    yield cost(task, ours, "with no entropy", bare)


CASES = [half_chain_22, half_chain_20, half_chain_24, other_measures, entropy_study]
