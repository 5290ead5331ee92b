"""Spins in a cavity and a ring of mixed spins, from the CSR matrices of a script."""

import numpy as np
import qutip
import scipy.sparse.linalg
from harness import FINAL, check, race, speed

import qutip_braid as qb

X, Z, LOWER = qutip.sigmax(), qutip.sigmaz(), qutip.sigmam()
TIMES = np.linspace(0, 2, 11)


def on(sizes, op, *sites):
    return qutip.expand_operator(op.to("csr"), sizes, list(sites))


def in_a_cavity(spins, levels, rotating=False):
    """Return the Hamiltonian, a Néel state with two photons, and their number."""
    sizes, a = [levels] + [2] * spins, qutip.destroy(levels)
    coupling = (a.dag() & LOWER) + (a & LOWER.dag()) if rotating else (a + a.dag()) & X
    H = photons = on(sizes, a.dag() * a, 0)
    for k in range(1, spins + 1):
        H = H + 0.5 * on(sizes, Z, k) + (0.2 + 0.01 * k) * on(sizes, coupling, 0, k)
        H = H + on(sizes, Z & Z, k, k + 1) if k < spins else H
    return H, qutip.basis(sizes, [2] + [k % 2 for k in range(spins)]), photons


def cavity_quench():
    H, ket, _ = in_a_cavity(16, 10)
    # These leave an error of about 4e-9.
    vern9 = {"method": "vern9", "atol": 1e-11, "rtol": 1e-9, "nsteps": 10**6, **FINAL}
    times, (ours, theirs) = race(
        lambda: qb.evolve(H, ket, TIMES, options=FINAL).final_state,
        lambda: qutip.sesolve(H, ket, TIMES, options=vern9).final_state,
    )
    print(f"The states differ by {(ours - theirs).norm():.1e}.")
    assert (ours - theirs).norm() < 1e-8
    task = "16 spins in a 10-level cavity, to t = 2"
    yield speed(task, times[0], "vern9", times[1], at_least=15)


def lossy_cavity():
    H, ket, photons = in_a_cavity(7, 7)
    sizes = H.dims[0]
    jumps = [0.3 * on(sizes, qutip.destroy(7), 0)]
    jumps += [0.2 * on(sizes, LOWER, k) for k in range(1, 8)]
    keywords = {"c_ops": jumps, "e_ops": photons}
    times, (ours, theirs) = race(
        lambda: qb.evolve(H, ket, TIMES, **keywords).expect[0],
        lambda: qutip.mesolve(H, ket, TIMES, options={"matrix_form": True}, **keywords),
    )
    check(ours, theirs.expect[0], 1e-4)
    task = "7 spins in a 7-level cavity, with loss on each"
    yield speed(task, times[0], "mesolve", times[1], at_least=3)


def rotating_wave():
    H, ket, _ = in_a_cavity(16, 10, rotating=True)

    def by_scipy():
        # The expert knows the excitations, and cuts their block from the matrix.
        levels = np.indices(H.dims[0], sparse=True)
        inside = np.flatnonzero(
            np.ravel(levels[0] + sum(1 - x for x in levels[1:])) == 10
        )
        block, state = H.data.as_scipy()[inside][:, inside], ket.full().ravel()
        state[inside] = scipy.sparse.linalg.expm_multiply(-2j * block, state[inside])
        return state

    times, (ours, theirs) = race(
        lambda: qb.evolve(H, ket, [0, 2], options=FINAL).final_state.full(), by_scipy
    )
    check(ours, theirs)
    task = "16 spins in a 10-level cavity, rotating wave"
    yield speed(task, times[0], "SciPy in the sector", times[1])


def mixed_spin_gap():
    spins = [1, 0.5] * 8
    sizes = [int(2 * s + 1) for s in spins]
    H = 0
    for k in range(16):
        pairs = zip(qutip.jmat(spins[k]), qutip.jmat(spins[k - 1]), strict=True)
        H = H + on(sizes, sum(a & b for a, b in pairs), k, (k - 1) % 16)

    # The ground state has the spin 4, and the gapped magnon 5: so many steps down.
    def ours():
        every = qb.sectors(H, momentum=0)
        pair = ([x for x in every if x.labels["charges"] == (n,)] for n in (8, 7))
        return np.diff([min(x.eigenenergies(eigvals=1)[0] for x in y) for y in pair])

    def by_scipy():
        steps, lowest = np.ravel(sum(np.indices(sizes, sparse=True))), []
        for inside in (np.flatnonzero(steps == n) for n in (8, 7)):
            block = H.data.as_scipy()[inside][:, inside].real
            lowest += [*scipy.sparse.linalg.eigsh(block, 1, which="SA", tol=1e-8)[0]]
        return np.diff(lowest)

    times, results = race(ours, by_scipy)
    check(*results, 1e-8)
    task = f"the gap of a (1, ½) ring of 16, {results[0][0]:.5f}"
    yield speed(task, times[0], "SciPy in the sectors", times[1])


CASES = [cavity_quench, lossy_cavity, rotating_wave, mixed_spin_gap]
