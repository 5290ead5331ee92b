"""Sectors of millions of states: a disordered quench, and the ring of 36."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import qutip
import scipy.optimize
from harness import Peer, Row, check, race, seconds, speed, without_numba
from sectors import block

import qutip_braid as qb

spin_basis_general = Peer("quspin.basis", "spin_basis_general")
expm_multiply_parallel = Peer("quspin.tools.evolution", "expm_multiply_parallel")

SX, SY, SZ = qutip.jmat(0.5)
EXCHANGE = (SX & SX) + (SY & SY) + (SZ & SZ)
TIMES, QUIET = np.linspace(0, 8, 17), {"progress_bar": False}


def fields(length):
    return np.random.default_rng(0).uniform(-3, 3, length)


def disordered(length):
    sizes, bonds = [2] * length, [(k, k + 1) for k in range(length - 1)]
    H = qb.local_sum(sizes, EXCHANGE, bonds)
    return H + qb.local_sum(sizes, SZ, range(length), weights=fields(length))


def our_quench(length):
    """Return the spin of each site at each time."""
    spins = [qb.local_sum([2] * length, SZ, [k]) for k in range(length)]
    neel = [0, 1] * (length // 2)
    run = qb.evolve(disordered(length), neel, TIMES, e_ops=spins, options=QUIET)
    return np.array(run.expect)


def their_quench(length):
    """Return the staggered spin alone, which spares it the work for each site."""
    basis = spin_basis_general(length, Nup=length // 2, pauli=0)
    couplings = ("+-", 0.5), ("-+", 0.5), ("zz", 1)
    static = [[x, [[J, k, k + 1] for k in range(length - 1)]] for x, J in couplings]
    static.append(["z", [[h, k] for k, h in enumerate(fields(length))]])
    staggered = block(
        [["z", [[(-1.0) ** k, k] for k in range(length)]]], basis
    ).diagonal()
    matrix = block(static, basis).tocsr()
    step = expm_multiply_parallel(matrix, a=-1j * TIMES[1], dtype=complex)
    psi, work = np.zeros(basis.Ns, dtype=complex), np.empty(2 * basis.Ns, dtype=complex)
    psi[basis.index("10" * (length // 2))], values = 1, []
    for t in TIMES:
        if t:
            step.dot(psi, work_array=work, overwrite_v=True)
        values.append((np.abs(psi) ** 2 * staggered).sum())
    return values


def disordered_quench(length=24):
    times, (a, b, c) = race(
        lambda: our_quench(length),
        lambda: their_quench(length),
        without_numba(lambda: our_quench(length)),
        rounds=3,
    )
    check((-1.0) ** np.arange(length) @ a, b)
    check(c, a)
    task = f"a Néel quench of Heisenberg in random fields, open, r = {length}, to t = 8"
    yield speed(task, times[0], "QuSpin in its sector", times[1], 10)
    yield speed("the same, without Numba", times[2], "QuSpin", times[1])


def in_a_process(call):
    """Return the time and the peak memory in GiB of a call into this module."""
    script = (
        "import time, large_sectors\n"
        "began = time.perf_counter()\n"
        f"large_sectors.{call}\n"
        "peak = next(x for x in open('/proc/self/status') if 'VmHWM' in x).split()[1]\n"
        "print(time.perf_counter() - began, peak)"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=Path(__file__).parent
    )
    spent, peak = map(float, printed.split()[-2:])
    return spent, peak / 2**20


def checked_quench(length):
    check(our_quench(length).sum(axis=0) + 1, np.ones(len(TIMES)))


def quench_of_28():
    spent, peak = in_a_process("checked_quench(28)")
    task = "that quench, r = 28, with the spin of each site"
    yield Row(task, seconds(spent), "", f"{peak:.2f} GiB", "< 4 GiB", peak < 4)


def bethe(length):
    """Return the ground energy of Σ S·S on a ring, from Bethe's equations."""
    numbers = np.arange(length // 2) - (length // 2 - 1) / 2

    def equations(x):
        meetings = np.arctan(x[:, None] - x).sum(axis=1)
        return length * np.arctan(2 * x) - np.pi * numbers - meetings

    roots = scipy.optimize.fsolve(
        equations, np.tan(np.pi * numbers / length), xtol=1e-12
    )
    return length / 4 - (2 / (1 + 4 * roots**2)).sum()


def checked_ring(length):
    H = qb.local_sum(
        [2] * length, EXCHANGE, [(k, (k + 1) % length) for k in range(length)]
    )
    [sector] = qb.sectors(H, momentum=0, mirror=1, charges=[length // 2], parities=[1])
    check(sector.eigenenergies(eigvals=1, progress_bar=False), bethe(length), 1e-12)


def ring_of_36():
    spent, peak = in_a_process("checked_ring(36)")
    task, met = "the Heisenberg ring of 36, its sector named", spent < 900 and peak < 12
    yield Row(task, seconds(spent), "", f"{peak:.1f} GiB", "15 min, 12 GiB", met)


def products():
    """Time each product in a sector, beside a copy of the bytes that it must move."""
    source = np.ones(2**26)
    target = source.copy()
    [copying], _ = race(lambda: np.copyto(target, source), touch=0)
    rate = 2 * source.nbytes / copying
    yield Row(
        "copying 512 MiB on one core", seconds(copying), "", f"{rate / 1e9:.0f} GB/s"
    )
    ring = qb.local_sum([2] * 30, EXCHANGE, [(k, (k + 1) % 30) for k in range(30)])
    for task, H, labels, entries in (
        ("by halves, r = 24", disordered(24), {"charges": [12]}, 0),
        ("by halves, r = 28", disordered(28), {"charges": [14]}, 0),
        (
            "with codes, r = 30, k = 0",
            ring,
            {"charges": [14], "momentum": 0, "mirror": 1},
            15.4,
        ),
    ):
        [sector] = qb.sectors(H, **labels)
        A = sector.linear_operator()
        for x in np.ones(sector.dimension), np.ones(sector.dimension, dtype=complex):
            [spent], _ = race(lambda A=A, x=x: A @ x, touch=1)
            moved = len(x) * (2 * x.itemsize + 6 * entries + 12 * bool(entries))
            each = f"{1e9 * spent / len(x):.1f} ns a state"
            speed_ = f"{moved / spent / rate:.0%} of that speed"
            yield Row(f"a product {task}, {x.dtype}", seconds(spent), each, speed_)


CASES = [disordered_quench, quench_of_28, ring_of_36, products]
