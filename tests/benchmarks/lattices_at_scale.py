"""Lattices in two dimensions, with their symmetries named or found."""

import resource
import time

import numpy as np
import qutip
from harness import UNCHECKED, Peer, Row, check, race, seconds, speed

import qutip_braid as qb

spin_basis_general = Peer("quspin.basis", "spin_basis_general")
hamiltonian = Peer("quspin.operators", "hamiltonian")
expm_multiply_parallel = Peer("quspin.tools.evolution", "expm_multiply_parallel")

X, Y, Z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
EXCHANGE = (X & X) + (Y & Y) + (Z & Z)


def square(width, height):
    """Return the bonds, and the translations and mirrors by name."""
    grid = np.arange(width * height).reshape(height, width)
    images = {"kx": np.roll(grid, -1, 1), "ky": np.roll(grid, -1, 0)}
    images |= {"px": grid[:, ::-1], "py": grid[::-1]}
    images |= {"pd": grid.T} if width == height else {}
    orders = {name: image.ravel().tolist() for name, image in images.items()}
    return [*enumerate(orders["kx"]), *enumerate(orders["ky"])], orders


def our_lowest(length, bonds, orders):
    H = qb.local_sum([2] * length, EXCHANGE, bonds)
    named = {name: (order, 0) for name, order in orders.items()}
    [sector] = qb.sectors(H, charges=[length // 2], parities=[1], permutations=named)
    return sector.eigenenergies(eigvals=1)[0]


def their_lowest(length, bonds, orders, **labels):
    blocks = {name: (np.array(p), labels.get(name, 0)) for name, p in orders.items()}
    flip = -np.arange(length) - 1, labels.get("flip", 0)
    basis = spin_basis_general(length, Nup=length // 2, pauli=-1, flip=flip, **blocks)
    terms = [
        [x, [[w, *bond] for bond in bonds]]
        for x, w in (("+-", 2), ("-+", 2), ("zz", 1))
    ]
    H = hamiltonian(terms, [], basis=basis, dtype=np.float64, **UNCHECKED)
    return H.eigsh(k=1, which="SA", return_eigenvectors=False)[0]


def named_lattice():
    lattice = 28, *square(7, 4)
    times, results = race(
        lambda: our_lowest(*lattice), lambda: their_lowest(*lattice), rounds=2
    )
    check(*results)
    yield speed("Heisenberg on 7×4, its sector named", times[0], "QuSpin", times[1], 8)


def kagome():
    # Eight cells of three sites, on the torus of 4×2.
    sites = np.arange(24).reshape(2, 4, 3)
    right, up = np.roll(sites, -1, 1), np.roll(sites, -1, 0)
    a, b, c = (sites[..., k].ravel() for k in range(3))
    pairs = (
        (a, b),
        (b, c),
        (c, a),
        (b, right[..., 0]),
        (c, up[..., 0]),
        (right[..., 2], up[..., 1]),
    )
    bonds = [
        bond
        for x, y in pairs
        for bond in zip(x.ravel().tolist(), y.ravel().tolist(), strict=True)
    ]
    orders = {"kx": right.ravel(), "ky": up.ravel()}

    times, [ours] = race(
        lambda: qb.ground_energy(qb.local_sum([2] * 24, EXCHANGE, bonds)), rounds=2
    )
    (theirs,), [lowest] = race(
        lambda: min(
            their_lowest(24, bonds, orders, kx=kx, ky=ky)
            for kx in (0, 2)
            for ky in (0, 1)
        ),
        rounds=1,
    )
    check(ours, lowest)
    yield speed(
        "a kagome cluster of 24, nothing named",
        times[0],
        "QuSpin, real momenta only",
        theirs,
    )


def lattice_quench():
    bonds, orders = square(5, 5)
    times = np.linspace(0, 1, 11)

    def ours():
        ZZ = qb.local_sum([2] * 25, Z & Z, bonds)
        H = -ZZ - 3 * qb.local_sum([2] * 25, X, range(25))
        return qb.evolve(H, qutip.basis([2] * 25), times, e_ops=ZZ).expect[0]

    def theirs():
        basis = spin_basis_general(
            25, **{k: (np.array(p), 0) for k, p in orders.items()}
        )
        keywords = {"basis": basis, "dtype": np.float64, **UNCHECKED}
        ZZ = hamiltonian([["zz", [[1, *bond] for bond in bonds]]], [], **keywords)
        H = -ZZ + hamiltonian([["x", [[-3, k] for k in range(25)]]], [], **keywords)
        step, state = (
            expm_multiply_parallel(H.tocsr(), -0.1j),
            np.eye(1, basis.Ns, dtype=complex)[0],
        )
        values = [ZZ.expt_value(state)]
        for _ in times[1:]:
            values.append(ZZ.expt_value(step.dot(state, overwrite_v=True)))
        return np.real(values)

    spent, results = race(ours, theirs, rounds=1)
    check(*results, 1e-9)
    yield speed("an Ising quench on 5×5, nothing named", spent[0], "QuSpin", spent[1])


def six_by_six():
    began = time.perf_counter()
    # VarBench (Wu et al., Science 386, 296).
    check(our_lowest(36, *square(6, 6)), -97.7575895972357)
    spent = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    met = spent < 600 and peak < 12
    yield Row(
        "Heisenberg on 6×6",
        seconds(spent),
        "",
        f"{peak:.1f} GiB",
        "10 min, 12 GiB",
        met,
    )


CASES = [named_lattice, kagome, lattice_quench, six_by_six]
