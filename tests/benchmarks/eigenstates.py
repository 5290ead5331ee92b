"""Eigenstates in the middle of a spectrum, ground states, and the Liouvillian's gap."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import qutip
import scipy.sparse.linalg
from harness import UNCHECKED, Peer, Row, check, on_every_site, race, seconds, speed

import qutip_braid as qb

spin_basis_1d = Peer("quspin.basis", "spin_basis_1d")
spin_basis_general = Peer("quspin.basis", "spin_basis_general")
hamiltonian = Peer("quspin.operators", "hamiltonian")

X, Y, Z = qutip.jmat(0.5)
EXCHANGE = (X & X) + (Y & Y) + (Z & Z)
PIECES = ("+-", 0.5), ("-+", 0.5), ("zz", 1)
STATES = 50
# At momentum 0 the mirror does commute with the shift.
warnings.filterwarnings("ignore", "using non-commuting symmetries")


def bonds(length, step=1):
    return [(k, (k + step) % length) for k in range(length)]


def fields(length):
    return np.random.default_rng(1).uniform(-3, 3, length)


def our_middle(length):
    H = qb.local_sum([2] * length, EXCHANGE, bonds(length))
    H += qb.local_sum([2] * length, Z, range(length), weights=fields(length))
    [sector] = qb.sectors(H, charges=[length // 2])
    return sector.eigenstates(eigvals=STATES, near=0, full=False, progress_bar=False)[0]


def their_middle(length):
    terms = [[name, on_every_site(weight, 2, length)] for name, weight in PIECES]
    terms.append(["z", [[h, k] for k, h in enumerate(fields(length))]])
    basis = spin_basis_1d(length, Nup=length - length // 2, pauli=False)
    H = hamiltonian(terms, [], basis=basis, dtype=np.float64, **UNCHECKED)
    return np.sort(H.eigsh(k=STATES, sigma=0.0)[0])


def mid_spectrum():
    for length in range(10, 17):
        times, results = race(
            lambda n=length: our_middle(n), lambda n=length: their_middle(n)
        )
        check(*results, 1e-9)
        task = f"{STATES} states nearest 0, Heisenberg in random fields, r = {length}"
        target = {14: 1.5, 16: 5}.get(length, 1)
        yield speed(task, times[0], "QuSpin's shift-invert", times[1], target)


def mid_spectrum_of_18():
    script = (
        "import time, eigenstates\n"
        "began = time.perf_counter()\n"
        "eigenstates.our_middle(18)\n"
        "peak = next(x for x in open('/proc/self/status') if 'VmHWM' in x).split()[1]\n"
        "print(time.perf_counter() - began, peak)"
    )
    command = [sys.executable, "-c", script]
    spent, peak = subprocess.check_output(command, cwd=Path(__file__).parent).split()
    peak = int(peak) / 2**20
    task = "the same, r = 18, in a process of its own"
    yield Row(task, seconds(float(spent)), "", f"{peak:.2f} GiB", "1 GiB", peak < 1)


def unnamed_ground_state(length=24):
    def ours(second):
        H = qb.local_sum([2] * length, EXCHANGE, bonds(length))
        if second:
            H += second * qb.local_sum([2] * length, EXCHANGE, bonds(length, 2))
        return qb.ground_energy(H)

    def theirs(second):
        sites = np.arange(length)
        maps = {"k": ((sites + 1) % length, 0), "p": (sites[::-1], 0)}
        basis = spin_basis_general(
            length, Nup=length // 2, pauli=0, z=(-sites - 1, 0), **maps
        )
        links = [(1, bond) for bond in bonds(length)]
        links += [(second, bond) for bond in bonds(length, 2) if second]
        terms = [[x, [[w * J, *bond] for J, bond in links]] for x, w in PIECES]
        H = hamiltonian(terms, [], basis=basis, dtype=np.float64, **UNCHECKED)
        return H.eigsh(k=1, which="SA", return_eigenvectors=False)[0]

    for second, task, target in (
        (0, f"`ground_energy` of the Heisenberg ring of {length}, nothing named", 3),
        (0.3, "the same, with 0.3 between second neighbours", 1.5),
    ):
        times, results = race(lambda J=second: ours(J), lambda J=second: theirs(J))
        check(*results)
        yield speed(task, times[0], "QuSpin, told the sector", times[1], target)


def liouvillian_gap(length=8):
    sizes = [2] * length
    H = qb.local_sum(sizes, 4 * (Z & Z), bonds(length))
    H += qb.local_sum(sizes, 2 * X, range(length))
    jumps = [qb.local_sum(sizes, qutip.sigmam(), [k]) for k in range(length)]
    plain = [op.to("csr") for op in (H, *jumps)]

    def theirs():
        L = qutip.liouvillian(plain[0], plain[1:]).data_as("csr_matrix")
        values = scipy.sparse.linalg.eigs(
            L, 4, which="LR", ncv=40, tol=1e-10, return_eigenvectors=False
        )
        return np.sort(values.real)[-2]

    quiet = {"progress_bar": False}
    times, results = race(
        lambda: qb.liouvillian_spectrum(H, jumps, eigvals=2, options=quiet)[1].real,
        theirs,
        rounds=2,
    )
    check(*results, 1e-8)
    task = f"the Liouvillian's gap, Ising ring of {length} with loss"
    yield speed(task, times[0], "SciPy on QuTiP's Liouvillian", times[1])


CASES = [mid_spectrum, mid_spectrum_of_18, unnamed_ground_state, liouvillian_gap]
