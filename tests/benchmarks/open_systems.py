"""Open systems: Lindblad's equation, trajectories and steady states."""

import time

import numpy as np
import qutip
from harness import Row, check, peak_bytes, race, seconds, speed, without_numba

import qutip_braid as qb

X, Y, Z, LOWER = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.sigmam()
TIMES = np.linspace(0, 2, 11)
QUIET = {"progress_bar": False}


def placed(length, op, sites):
    """Return CSR, which is QuTiP's best, and which our side must read as terms."""
    return qb.local_sum([2] * length, op, sites, dtype="csr")


def xxz(length, delta):
    bond = (X & X) + (Y & Y) + delta * (Z & Z)
    return placed(length, bond, [(k, k + 1) for k in range(length - 1)])


def lossy(length):
    """Return H, the Néel state, the jumps and the observables."""
    H = xxz(length, 0.5) + placed(length, 0.7 * X, range(length))
    neel = qutip.basis([2] * length, [k % 2 for k in range(length)])
    jumps = [placed(length, 0.1**0.5 * LOWER, [k]) for k in range(length)]
    return H, neel, jumps, [placed(length, Z, [k]) for k in (0, length // 2)]


def lindblad(length=10):
    H, neel, jumps, e_ops = lossy(length)

    def ours():
        return qb.evolve(H, neel, TIMES, c_ops=jumps, e_ops=e_ops, options=QUIET).expect

    def mesolve(**options):
        return qutip.mesolve(H, neel, TIMES, jumps, e_ops=e_ops, options=options).expect

    sides = [
        ("", ours, 15),
        (", no Numba", without_numba(ours), None),
        (
            ', `mesolve` with "braid" and `matrix_form`',
            lambda: mesolve(method="braid", matrix_form=True),
            None,
        ),
        (', `mesolve` with "braid" alone', lambda: mesolve(method="braid"), None),
    ]
    (theirs, *times), (expected, *results) = race(
        lambda: mesolve(matrix_form=True),
        *(side for _, side, _ in sides),
        rounds=3,
        budget=2,
    )
    task = f"Lindblad evolution, r = {length}, t = 2"
    for (name, _, target), took, found in zip(sides, times, results, strict=True):
        check(found, expected, 1e-4)
        check(found, results[0])
        yield speed(task + name, took, "`mesolve`, `matrix_form`", theirs, target)


def large_lindblad(length=12):
    H, neel, jumps, e_ops = lossy(length)
    began = time.perf_counter()
    peak = peak_bytes(
        lambda: qb.evolve(H, neel, TIMES, c_ops=jumps, e_ops=e_ops, options=QUIET)
    )
    took, size = seconds(time.perf_counter() - began), f"{peak / 2**30:.2f} GiB"
    task = f"Lindblad evolution, r = {length}, observables only"
    yield Row(task, took, "", size, "≤ 2 GiB", peak <= 2**31)


def trajectories(length=16):
    H, neel, jumps, e_ops = lossy(length)

    def mcsolve(**options):
        options["progress_bar"] = False
        return qutip.mcsolve(
            H, neel, TIMES, jumps, e_ops=e_ops, ntraj=3, seeds=1, options=options
        )

    (ours, theirs), (a, b) = race(
        lambda: mcsolve(method="braid"), mcsolve, rounds=3, budget=2
    )
    assert a.col_which == b.col_which
    # At its default tolerances, QuTiP places a jump to about 1e-4.
    check(a.expect, b.expect, 2e-3)
    task = f'three trajectories, r = {length}, `mcsolve` with "braid"'
    yield speed(task, ours, "its default method", theirs, 8)


def boundary_driven(length):
    ends = placed(length, LOWER.dag(), [0]), placed(length, LOWER, [length - 1])
    return xxz(length, 1), list(ends)


def steady(length=7):
    H, jumps = boundary_driven(length)
    # BiCGStab is the fastest of QuTiP's solvers, but breaks down with no start.
    mixed = np.eye(2**length, dtype=complex).ravel() / 2**length
    peers = {
        "direct": {},
        "BiCGStab": {"solver": "bicgstab", "x0": mixed, "rtol": 1e-10, "atol": 0},
    }
    (ours, *times), (found, *results) = race(
        lambda: qb.steady_state(H, jumps),
        *(lambda x=x: qutip.steadystate(H, jumps, **x) for x in peers.values()),
        rounds=5,
        budget=2,
    )
    for name, theirs, expected in zip(peers, times, results, strict=True):
        check(found.full(), expected.full(), 1e-8)
        task = f"steady state of the boundary-driven chain, r = {length}"
        yield speed(task, ours, f"`steadystate`, {name}", theirs, 8)


def large_steady():
    for length in 9, 10:
        H, jumps = boundary_driven(length)
        began = time.perf_counter()
        rho = qb.steady_state(H, jumps, progress_bar=False)
        took = seconds(time.perf_counter() - began)
        flows = (placed(length, (X & Y) - (Y & X), [(k, k + 1)]) for k in (0, 4))
        check(*(qutip.expect(flow, rho) for flow in flows))
        yield Row(f"steady state of the boundary-driven chain, r = {length}", took)


CASES = [lindblad, large_lindblad, trajectories, steady, large_steady]
