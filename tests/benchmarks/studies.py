"""Whole studies inside a sector. QuSpin is given its sector, and we find ours."""

import subprocess
import sys

import numba
import numpy as np
import qutip
from harness import (
    FINAL,
    UNCHECKED,
    Peer,
    Row,
    check,
    on_every_site,
    race,
    seconds,
    speed,
)

import qutip_braid as qb

spin_basis_1d = Peer("quspin.basis", "spin_basis_1d")
spin_basis_general = Peer("quspin.basis", "spin_basis_general")
user = Peer("quspin.basis.user")
hamiltonian = Peer("quspin.operators", "hamiltonian")
expm_multiply_parallel = Peer("quspin.tools.evolution", "expm_multiply_parallel")

X, Z, P = qutip.sigmax(), qutip.sigmaz(), qutip.fock_dm(2, 0)


def ising_drive(length, fields, basis_of, task, target=None):
    """Time ΣZZ + Σ fields·Z + 0.9 cos(2t) ΣX from all spins up, to t = 5."""
    dims, sites = [2] * length, range(length)
    bonds, up = [(k, (k + 1) % length) for k in sites], qutip.basis(dims, [0] * length)

    def drive(t):
        return 0.9 * np.cos(2 * t)

    def ours(**options):
        still = qb.local_sum(dims, Z & Z, bonds)
        still += qb.local_sum(dims, Z, sites, weights=fields)
        H = [still, [qb.local_sum(dims, X, sites), drive]]
        return qb.evolve(H, up, [0, 5], options=FINAL | options).final_state.full()

    def theirs(tolerance):
        basis = basis_of()
        static = [["zz", on_every_site(1, 2, length)]]
        static.append(["z", [[field, k] for k, field in enumerate(fields)]])
        dynamic = [["x", on_every_site(1, 1, length), drive, []]]
        H = hamiltonian(static, dynamic, basis=basis, dtype=np.float64, **UNCHECKED)
        start = np.zeros(basis.Ns, dtype=complex)
        start[basis.index("1" * length)] = 1
        return basis, H.evolve(
            start, 0, 5.0, atol=tolerance / basis.Ns**0.5, rtol=tolerance
        )

    exact = ours(rtol=1e-14)

    def error(result):
        basis, psi = result
        return np.linalg.norm(basis.project_from(psi, sparse=False) - exact[:, 0])

    # Its loosest tolerance that reaches 1e-8, and so its fastest.
    tolerance = next(x for x in (1e-9, 3e-10, 1e-10, 1e-11) if error(theirs(x)) < 1e-8)
    times, (found, _) = race(ours, lambda: theirs(tolerance), rounds=3, budget=8)
    assert np.linalg.norm(found - exact) < 1e-8
    return speed(task, times[0], "QuSpin", times[1], target)


def driven_sector():
    sites = np.arange(20)

    def basis():
        maps = {"kblock": ((sites + 1) % 20, 0), "pblock": (sites[::-1], 0)}
        return spin_basis_general(20, **maps)

    yield ising_drive(20, [0.8] * 20, basis, "driven Ising ring, r = 20, t = 5", 3)


def driven_without_symmetry():
    fields = 0.8 + 0.3 * np.cos(np.arange(16) ** 2)
    task = "the same with disorder, r = 16"
    yield ising_drive(16, fields, lambda: spin_basis_1d(16), task)


ENTROPY = """
import sys, time, qutip_braid as qb
r, start = int(sys.argv[1]), time.perf_counter()
ring = qb.Chain(qb.YangModel(2), r)
[sector] = qb.sectors(ring, momentum=0, mirror=1, charges=[r // 2], parities=[1])
_, [ket] = sector.eigenstates(eigvals=1, full=False)
found = time.perf_counter()
entropy = sector.entropy(ket, range(r // 2))
peak = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
print(entropy, found - start, time.perf_counter() - found, peak)
"""


def ground_entropy(length, most=None):
    printed = subprocess.check_output([sys.executable, "-c", ENTROPY, str(length)])
    entropy, state, measure, peak = map(float, printed.splitlines()[-1].split())
    # A conformal field theory of c = 1 gives (1/3) ln r, plus what 20 sites show.
    small = qb.hamiltonian(qb.Chain(qb.YangModel(2), 20), dtype="braid")
    [ket] = small.eigenstates(eigvals=1)[1]
    check(
        entropy, qb.entanglement_entropy(ket, range(10)) + np.log(length / 20) / 3, 2e-3
    )
    task = f"Heisenberg ground state and its half-chain entropy, r = {length}"
    row = Row(
        task, f"{seconds(state)} + {seconds(measure)}", "", f"{peak / 2**20:.2f} GiB"
    )
    if most:
        row.target, row.met = f"≤ {most} GiB", peak <= most * 2**20
    return row


def sector_entropy():
    yield ground_entropy(28, 1.5)


def largest_sector_entropy():
    yield ground_entropy(32)


def pxp_basis(length):
    """Return the maker of QuSpin's constrained basis, with its functions compiled."""
    unsigned = dict.fromkeys(("mask", "out", "free", "low", "s"), numba.uint32)

    @numba.cfunc(user.op_sig_32)
    def flip(state, kind, site, length, args):
        numba.carray(state, 1)[0].state ^= 1 << (length - 1 - site)
        return 0

    @numba.cfunc(user.next_state_sig_32, locals=unsigned)
    def next_word(word, counter, length, args):
        # The next word with no two ones side by side, so that none is tried in vain.
        s = word | (word >> 1)
        low = ~s & (s + 1)
        return (word | low) & ~(low - 1)

    @numba.cfunc(user.pre_check_state_sig_32)
    def is_allowed(word, length, args):
        return not (word & 1 and word >> (length - 1))

    @numba.cfunc(user.map_sig_32, locals=unsigned)
    def shift(word, length, sign, args):
        mask = 0xFFFFFFFF >> (32 - length)
        return ((word << 2) & mask) | (word >> (length - 2))

    @numba.cfunc(user.map_sig_32, locals=unsigned)
    def mirror(word, length, sign, args):
        s = ((word >> 1) & 0x55555555) | ((word & 0x55555555) << 1)
        s = ((s >> 2) & 0x33333333) | ((s & 0x33333333) << 2)
        s = ((s >> 4) & 0x0F0F0F0F) | ((s & 0x0F0F0F0F) << 4)
        s = ((s >> 8) & 0x00FF00FF) | ((s & 0x00FF00FF) << 8)
        out = (s >> 16) | (s << 16)
        out >>= 32 - length
        return (out >> 1) | ((out & 1) << (length - 1))

    none, counts = np.zeros(0, dtype=np.uint32), [1, 2]
    while len(counts) <= length:
        counts.append(counts[-1] + counts[-2])
    listing = {
        "Np": (),
        "next_state": next_word,
        "next_state_args": none,
        "get_Ns_pcon": lambda *_: counts[length],
        "get_s0_pcon": lambda *_: 0,
    }
    return lambda: user.user_basis(
        np.uint32,
        length,
        {"op": flip, "op_args": none},
        allowed_ops={"x"},
        sps=2,
        pcon_dict=listing,
        pre_check_state=(is_allowed, none),
        Ns_block_est=counts[length] // length * 2,
        T_block=(shift, length // 2, 0, none),
        P_block=(mirror, 2, 0, none),
    )


def scars(length=32):
    times, neel = np.linspace(0, 30, 61), [0, 1] * (length // 2)
    triples = [(k - 1, k, (k + 1) % length) for k in range(length)]
    make_basis = pxp_basis(length)

    def our_sector():
        return qb.sector_of(qb.local_sum([2] * length, P & X & P, triples), neel)

    def ours():
        sector = our_sector()
        start = sector.project(neel)
        echo = [lambda t, ket: start.overlap(ket)]
        return qb.evolve(sector.block(), start, times, e_ops=echo).expect[0]

    def theirs():
        basis, static = make_basis(), [["x", on_every_site(1, 1, length)]]
        H = hamiltonian(static, [], basis=basis, dtype=np.float64, **UNCHECKED)
        step = expm_multiply_parallel(H.tocsr(), a=-0.5j, dtype=complex)
        psi, work = np.zeros(basis.Ns, complex), np.empty(2 * basis.Ns, complex)
        index, echo = basis.index("01" * (length // 2)), [1]
        psi[index] = 1
        for _ in times[1:]:
            step.dot(psi, work_array=work, overwrite_v=True)
            echo.append(psi[index])
        return echo

    finding, (sector, basis) = race(our_sector, make_basis, rounds=3, budget=4)
    assert sector.dimension == basis.Ns
    task = f"PXP ring, r = {length}"
    yield speed(f"{task}, the Néel sector", finding[0], "QuSpin", finding[1])
    whole, (a, b) = race(ours, theirs, rounds=2, budget=6)
    check(a, b)
    yield speed(f"{task}, that and the echo to t = 30", whole[0], "QuSpin", whole[1])


CASES = [
    driven_sector,
    driven_without_symmetry,
    sector_entropy,
    largest_sector_entropy,
    scars,
]
