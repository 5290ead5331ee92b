"""Hamiltonians of each kind of symmetry, and thermal physics from dense matrices."""

import numpy as np
import qutip
from helpers import normal, random_unitary

import qutip_braid as qb

X, Y, Z, UP = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.sigmap()
SPIN_1 = qutip.jmat(1)


def ring(op, length, weights=None):
    N, span = op.dims[0][0], len(op.dims[0])
    sites = [tuple((k + i) % length for i in range(span)) for k in range(length)]
    return qb.local_sum([N] * length, op, sites, weights=weights)


def on(op, length, *sites):
    return qb.local_sum([op.dims[0][0]] * length, op, [sites])


def wave(op, length, k):
    phases = np.exp(2j * np.pi * k * np.arange(length) / length)
    return ring(op, length, phases / length**0.5)


def xxz(delta):
    return (X & X) + (Y & Y) + delta * (Z & Z)


def heisenberg(length):
    return ring(xxz(1) / 4, length)


def rotated(bond):
    U = random_unitary(bond.dims[0][:1], 3)
    return (U & U) * bond * (U & U).dag()


def disordered(length):
    fields = normal(1, 3, length).real
    pairs = zip((X, Y, Z), fields, strict=True)
    return ring(xxz(0.3), length) + sum(ring(op, length, h) for op, h in pairs)


def pxp(length):
    P = qutip.fock_dm(2, 0)
    return ring(P & X & P, length) + 0.3 * ring(Z, length)


CHAINS = {
    "Heisenberg": lambda: heisenberg(8),
    "odd Heisenberg": lambda: heisenberg(7),
    "ferromagnet": lambda: -heisenberg(6),
    "chiral": lambda: ring(xxz(0.6) + 0.4 * ((X & Y) - (Y & X)), 7) + 0.2 * ring(Z, 7),
    "rotated": lambda: ring(rotated(xxz(0.5)), 6),
    "XYZ": lambda: ring((X & X) + 0.6 * (Y & Y) - 0.3 * (Z & Z), 7),
    "dimers": lambda: ring(xxz(0.7), 6, [1, 0.4] * 3),
    "open": lambda: ring(xxz(0.7), 7, [1] * 6 + [0]),
    "disordered": lambda: disordered(6),
    "frustrated Ising": lambda: ring(Z & Z, 5),
    "PXP": lambda: pxp(8),
    "spin 1": lambda: ring(sum(S & S for S in SPIN_1), 4),
    "su(3)": lambda: qb.hamiltonian(qb.Chain(qb.YangModel(3), 4)),
    "the paper's": lambda: qb.hamiltonian(qb.Chain(qb.BraidModel.random(3, seed=1), 4)),
    "a matrix": lambda: heisenberg(5).to("csr") ** 3,
    "ring of 1": lambda: ring(X + 0.3 * Y, 1),
    "ring of 2": lambda: ring(xxz(0.4) + 0.2 * (X & Z), 2),
    "ring of 3": lambda: heisenberg(3),
    "zero": lambda: 0 * heisenberg(3),
}


def probes(H):
    """Return operators with no symmetry: one site, a wave, a bond, and a matrix."""
    N, length = H.dims[0][0], len(H.dims[0])
    a, b = (qutip.Qobj(x) for x in normal(2, 2, N, N))
    ops = [on(a, length, 0), wave(b, length, 1)]
    ops.append(on(a & b, length, length - 1, 0) + 2 if length > 1 else ops[0] + 2)
    return [*ops, qutip.Qobj(ops[0].full() @ ops[1].full(), dims=H.dims)]


class Dense:
    """The definitions, on the eigenstates of the whole matrix."""

    def __init__(self, H):
        self.E, self.V = np.linalg.eigh(H.full())

    def entries(self, op):
        return self.V.conj().T @ op.full() @ self.V

    def weights(self, beta):
        """Return the probabilities, and ln Z. With no beta, of the ground level."""
        if beta is None:
            p = np.less(self.E, self.E[0] + 1e-9)
            return p / p.sum(), None
        x = -beta * self.E
        p = np.exp(x - x.max())
        return p / p.sum(), x.max() + np.log(p.sum())

    def thermal(self, betas, ops=()):
        columns, means = [], [self.entries(op).diagonal() for op in ops]
        for beta in betas:
            p, log_z = self.weights(beta)
            energy, entropy = p @ self.E, -p[p > 0] @ np.log(p[p > 0])
            capacity = beta**2 * p @ (self.E - energy) ** 2
            columns.append([log_z, energy, entropy, capacity, *(p @ x for x in means)])
        return np.transpose(columns)

    def rho(self, state=None, beta=None):
        if state is None:
            return np.diag(self.weights(beta)[0])
        ket = self.V.conj().T @ state.full()
        return ket @ ket.conj().T

    def correlation(self, times, a, b, **where):
        A, B = self.entries(a), self.entries(b) @ self.rho(**where)
        gaps = self.E[:, None] - self.E
        return np.array([(np.exp(1j * t * gaps) * A * B.T).sum() for t in times])

    def spectrum(self, omegas, b, width, state=None):
        B, rho = self.entries(b), self.rho(state)
        weights = (B @ rho @ B.conj().T).diagonal().real
        x = np.subtract.outer(omegas, self.E - rho.diagonal().real @ self.E)
        return width / np.pi / (x**2 + width**2) @ weights


def table(result):
    own = result.energy, result.entropy, result.heat_capacity
    return np.array([result.log_partition_function, *own, *result.expect])
