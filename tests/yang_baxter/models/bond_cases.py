"""Bonds that pass Reshetikhin's test and bonds that fail it, and disguises for them."""

import numpy as np
import qutip
from helpers import complex_model, normal, real_model
from laws import COLOURED, LOPSIDED

import qutip_braid as qb

X, Y, Z, ONE = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.qeye(2)
SS = sum(S & S for S in qutip.jmat(1))


def xyz(jx, jy, jz):
    return jx * (X & X) + jy * (Y & Y) + jz * (Z & Z)


def field(op):
    one = qutip.qeye(op.shape[0])
    return ((op & one) + (one & op)) / 2


def biquadratic(phi):
    return np.cos(phi) * SS + np.sin(phi) * SS**2


def t_j(t, J, chemical_potential):
    """The levels are a hole, up and down. Nearest hops carry no fermionic sign."""
    up, down = (qutip.projection(3, 0, level) for level in (1, 2))
    hop = (up.dag() & up) + (down.dag() & down)
    spins = [qutip.Qobj(np.pad(S.full(), (1, 0))) for S in qutip.jmat(0.5)]
    n = qutip.qdiags([0, 1, 1], 0)
    exchange = sum(S & S for S in spins) - (n & n) / 4
    return -t * (hop + hop.dag()) + J * exchange + chemical_potential * field(n)


def hubbard(U):
    """Two XX chains, one for each spin, after Jordan and Wigner."""
    hops = sum((s & ONE & s & ONE) + (ONE & s & ONE & s) for s in (X, Y)) / 2
    repulsion = U / 4 * (Z & Z & ONE & ONE)
    return qutip.Qobj((hops + repulsion).full(), dims=[[4, 4], [4, 4]])


def rotated(bond, seed=0, unitary=True):
    N = bond.dims[0][0]
    basis = np.linalg.qr(normal(seed, N, N))[0]
    if not unitary:
        basis = basis * np.linspace(1, 4, N) @ np.linalg.qr(normal(seed + 1, N, N))[0]
    S = qutip.Qobj(basis)
    return (S & S) * bond * (S.inv() & S.inv())


def uneven(bond, seed=0, hermitian=True):
    N = bond.dims[0][0]
    a, one = qutip.Qobj(normal(seed, N, N)), qutip.qeye(N)
    a = (a + a.dag()) / 2 if hermitian else a
    return bond + (a & one) - (one & a)


NAMED = {
    **{f"paper {N}": complex_model(N) for N in (2, 3, 4)},
    "paper 5": real_model(5),
    **{f"six-vertex {delta}": qb.SixVertexModel(delta) for delta in (-1, 0, 0.5, 1.7)},
    "eight-vertex": qb.EightVertexModel(0.3, -1.1, 0.7),
    "eight-vertex, nearly six": qb.EightVertexModel(1, 1.001, 0.4),
    "Perk-Schultz 2": qb.PerkSchultzModel(0.7, [1, -1]),
    "Perk-Schultz 3": qb.PerkSchultzModel(
        0.3 + 0.8j, [-1, -1, 1], [[1, 2, 1], [0.5, 1, 1j], [1, -1j, 1]]
    ),
    "Perk-Schultz 4": qb.PerkSchultzModel(0.6, [1, -1, 1, 1]),
    **{f"su({N})": qb.YangModel(N) for N in (2, 3, 4)},
    "SØ3": qb.S03Model(),
    "lopsided": LOPSIDED,
    "coloured": COLOURED,
}
PASSING = {
    "XYZ": xyz(0.3, -1.1, 0.7),
    "XX in a field": xyz(1, 1, 0) + 0.6 * (Z & ONE),
    "XY in a field": xyz(1, 0.4, 0) + 0.6 * (Z & ONE),
    "Ising in a field": (Z & Z) + 0.7 * (ONE & X),
    "XXZ with DM": xyz(1, 1, 0.4) + 0.3 * ((X & Y) - (Y & X)),
    **{f"spin 1 at {n}π/4": biquadratic(n * np.pi / 4) for n in (-3, -2, -1, 1, 2, 3)},
    "t-J at 2t": t_j(1, 2, 2),
    "t-J at -2t": t_j(1, -2, -2),
}
FAILING = {
    "XYZ in a field": xyz(0.3, -1.1, 0.7) + 0.5 * field(Z),
    "XXZ in a field": xyz(1, 1, 0.4) + 0.5 * field(Z),
    "AKLT": SS + SS**2 / 3,
    "Hubbard": hubbard(3),
}
UP = qutip.sigmap()
DEGENERATE = {
    "zero": 0 * (X & X),
    "identity": 3 * (ONE & ONE),
    "one-site": (X & ONE) + 0.3 * (ONE & Z),
    "a gauge alone": (X & ONE) - (ONE & X),
    "diagonal": qutip.qdiags(normal(0, 9).real, 0, dims=[[3, 3]] * 2),
    "commuting": X & X,
    "nilpotent": UP & UP.dag(),
    "Jordan": xyz(1, 1, 1) + (UP & Z) - (Z & UP),
    "exclusion process": 0.3 * ((UP & UP.dag()) - (UP.dag() * UP & UP * UP.dag()))
    + 1.1 * ((UP.dag() & UP) - (UP * UP.dag() & UP.dag() * UP)),
}
