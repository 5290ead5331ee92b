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
from qutip_braid._engine.base.threads import in_pieces
from qutip_braid._engine.numerics.sweeps.sums import add_multiples
from qutip_braid._engine.sectors.subspaces.bundles import bundles, lanes_of
from qutip_braid._studies.spectra.sector import subspace_of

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


def heisenberg(length):
    bonds = [(k, (k + 1) % length) for k in range(length)]
    return qb.local_sum([2] * length, EXCHANGE, bonds)


def checked_ring(length):
    H = heisenberg(length)
    [sector] = qb.sectors(H, momentum=0, mirror=1, charges=[length // 2], parities=[1])
    check(sector.eigenenergies(eigvals=1, progress_bar=False), bethe(length), 1e-12)


def ring_of_36():
    spent, peak = in_a_process("checked_ring(36)")
    task, met = "the Heisenberg ring of 36, its sector named", spent < 900 and peak < 12
    yield Row(task, seconds(spent), "", f"{peak:.1f} GiB", "15 min, 12 GiB", met)


def products():
    """Time each kernel, beside a plain sum over the bytes that it must move."""
    a, b = np.ones((2, 2**26))

    def add():
        in_pieces(lambda part: np.add(a[part], b[part], out=b[part]), len(a), 2**18)

    [adding], _ = race(add, touch=0)
    rate = 3 * a.nbytes / adding
    yield Row("y += x on all cores", seconds(adding), "", f"{rate / 1e9:.0f} GB/s")

    def row(task, function, states, moved):
        [spent], _ = race(function, touch=0, budget=2)
        each = f"{1e9 * spent / states:.1f} ns a state"
        return Row(task, seconds(spent), each, f"{moved / spent / rate:.0%} of that")

    def product(task, H, dtype, columns=1):
        x, out = (H.admitted(np.ones((H.size, columns), dtype)) for _ in range(2))
        stored = sum(y.nbytes for piece in getattr(H, "_pieces", ()) for y in piece)
        step, moved = H.step(), 3 * x.nbytes + stored + 8 * H.size * bool(stored)
        return row(task, lambda: step(x, out, -1), H.size, moved)

    for length in 24, 28:
        [sector] = qb.sectors(disordered(length), charges=[length // 2])
        H = subspace_of(sector).operator()
        for dtype in float, complex:
            yield product(f"by halves, r = {length}, {dtype.__name__}", H, dtype)
    spaces = list(map(subspace_of, qb.sectors(heisenberg(30), charges=[15])))
    H = spaces[0].operator()
    yield product("a block with codes, r = 30, k = 0, float", H, float)
    yield product("the same, complex", H, complex)
    yield product("the same, on four samples", H, complex, 4)
    [bundle] = bundles(spaces, mirrors=True)
    H = lanes_of(bundle.entries(), bundle.members[:4])
    yield product("four lanes of that ring", H, complex, 4)
    vectors, totals = np.ones((16, 2**21)), list(np.ones((8, 2**21), dtype=complex))
    weights = np.ones((8, 16), dtype=complex)
    yield row(
        "adding 16 real terms of a series to 8 states",
        lambda: add_multiples(totals, weights, vectors),
        2**21,
        3 * vectors.nbytes,
    )


CASES = [disordered_quench, quench_of_28, ring_of_36, products]
