"""Sectors are skipped only where they provably hold no ground state."""

import numpy as np
import pytest
import qutip
from helpers import assert_close, by_route
from lattices import HEISENBERG, Torus
from lindblad_cases import LOWER, RAISE, X, Y, Z

import qutip_braid as qb
from qutip_braid._engine.base import routes
from qutip_braid._studies.temperature import state_response

XY, ONE = (X & X) + (Y & Y), qutip.qeye(2)
SPIN_1 = sum(s & s for s in qutip.jmat(1))
A = qutip.destroy(3)


def ring(op, length, step=1):
    bonds = [(k, (k + step) % length) for k in range(length)]
    return qb.local_sum([op.dims[0][0]] * length, op, bonds)


def mixed():
    bond = sum(a & b for a, b in zip(qutip.jmat(1), qutip.jmat(0.5), strict=True))
    return qb.local_sum(
        [3, 2] * 3, bond, [(k, (k + j) % 6) for k in (0, 2, 4) for j in (1, -1)]
    )


# Each operator, and whether sectors are skipped for one copy, and for all copies.
CASES = {
    "4n": (ring(HEISENBERG, 8) + 1e6, True, True),
    "4n + 2": (ring(HEISENBERG, 6), True, True),
    "two": (ring(HEISENBERG, 2), True, True),
    "three": (ring(HEISENBERG, 3), False, False),
    "odd": (ring(HEISENBERG, 7), False, False),
    "ferromagnet": (-ring(HEISENBERG, 7), True, True),
    "in a field": (ring(XY + 0.4 * (Z & Z) + 1.7 * (Z & ONE), 8), True, True),
    "frustrated": (ring(HEISENBERG, 8) + 0.5 * ring(HEISENBERG, 8, 2), False, False),
    "nearly free": (ring(HEISENBERG, 8) + 1e-12 * ring(XY, 8, 2), False, False),
    "helped": (ring(HEISENBERG, 8) - 0.6 * ring(HEISENBERG, 8, 2), True, True),
    "flux": (ring(XY + 1e-9 * ((X & Y) - (Y & X)), 6), False, False),
    "ising": (ring((Z & Z) + 0.8 * (X & ONE) + 0.3 * (Z & ONE), 7), True, True),
    "ising with a flip": (ring((Z & Z) + 0.8 * (X & ONE), 7), True, True),
    "faint field": (ring((Z & Z) + (Z & ONE) / 2 + 1e-9 * (X & ONE), 6), True, False),
    "classical": (ring(Z & Z, 7), True, False),
    "two rings": (
        -ring(XY, 6, 2) - 3 * ring(Z & Z, 6, 2) + ring(Z & Z, 6),
        True,
        False,
    ),
    "spin 1": (ring(SPIN_1, 4), True, True),
    "bosons": (-ring((A & A.dag()) + (A.dag() & A), 5), True, True),
    "ladder": (Torus(4, 2, seed=3).square(), True, True),
    "unequal": (mixed(), True, False),
}


@pytest.mark.parametrize("name", CASES)
def test_the_ground_state_is_that_of_the_whole_space(name):
    H, skips, skips_for_all = CASES[name]
    levels, U = np.linalg.eigh((H - H.tr() / H.shape[0]).full())
    with routes.forced("sectors", "permutations") as taken:
        found = qb.ground_energy(H)
        [value], [ket] = H.to("braid").eigenstates(eigvals=1)
    assert_close([found, value], [levels[0] + H.tr().real / H.shape[0]] * 2)
    assert_close(H * ket, value * ket, 1e-9)
    assert ("nodeless" in taken) == skips

    B = qb.local_sum(
        H.dims[0], qutip.create(H.dims[0][1]) + qutip.num(H.dims[0][1]), [1]
    )
    lowest, b = levels < levels[0] + 1e-11, U.conj().T @ B.full() @ U
    expected = np.exp(-0.7j * (levels - levels[0])) @ abs(b[:, lowest]) ** 2
    with routes.forced("sectors", "permutations") as taken:
        found = qb.correlation(H, [0.7], B.dag(), B)
    assert ("nodeless" in taken) == skips_for_all
    assert_close(found, [expected.mean()], 1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_random_signs_never_lose_the_lowest_level(seed):
    generator = np.random.default_rng(seed)
    N, length = ((2, 8), (2, 5), (3, 4), (3, 5))[seed % 4]
    bond = -generator.random((N * N,) * 2) * (generator.random((N * N,) * 2) < 0.3)
    bond = bond + bond.T + np.diag(generator.normal(size=N * N))
    bond = bond + bond[::-1, ::-1] * (seed % 3 == 0)
    signs = [np.diag(generator.choice([1, -1], N)) for _ in range(2)]
    H = 0
    for k in range(length):
        turn = np.kron(signs[k % 2], signs[(k + 1) % length % 2])
        term = qutip.Qobj(turn @ bond @ turn, dims=[[N, N]] * 2)
        H = H + qb.local_sum([N] * length, term, [(k, (k + 1) % length)])
    with by_route("sectors"):
        assert_close(qb.ground_energy(H), np.linalg.eigvalsh(H.full())[0])


HOP = np.exp(0.4j) * (RAISE & LOWER)


@pytest.mark.parametrize(
    ("H", "solved"),
    [
        (ring(HEISENBERG, 8), 5),
        # Complex, but with a mirror.
        (ring((Z & Z) + ((X + 0.3 * Z) & ONE) + 0.4 * ((X & Y) + (Y & X)), 8), 5),
        (ring((Z & Z) + HOP + HOP.dag() + 0.3 * (X & ONE), 8), 8),
        (ring((Z & Z) + (X & ONE) + (X & Y) + (1 + 1e-9) * (Y & X), 8), 8),
    ],
)
def test_q_and_minus_q_are_solved_once_if_they_are_equal(H, solved, watch):
    sites, omegas = np.arange(8), np.linspace(0, 8, 9)
    waves = [
        qb.local_sum(
            [2] * 8, Z + 0.2 * X, sites, weights=np.exp(0.25j * np.pi * k * sites)
        )
        for k in sites
    ]
    levels, U = np.linalg.eigh(H.full())
    shapes = 0.3 / np.pi / ((omegas[:, None] - levels + levels[0]) ** 2 + 0.09)
    expected = [shapes @ abs(U.conj().T @ B.full() @ U[:, 0]) ** 2 for B in waves]
    images = watch(state_response, "_images")
    with by_route("sectors"):
        assert_close(qb.spectral_function(H, omegas, waves, width=0.3), expected, 1e-6)
    assert len({op for _, _, op in images}) == solved
