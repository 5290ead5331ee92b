"""Operators with a symmetry planted in them, and a literal check of their sectors."""

import numpy as np
import oracle
import qutip
from helpers import assert_close, assert_same_set, normal, random_unitary

import qutip_braid as qb

X, Y, Z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()


def total(op, length, boundary="periodic", weights=None, dtype="braid"):
    chain = qb.Chain(qb.YangModel(op.dims[0][0]), length, boundary)
    return qb.site_sum(chain, op, weights=weights, dtype=dtype)


def invariant(N, unitaries, seed, hermitian=True, span=2):
    """Return a random term, averaged until it commutes with each u ⊗ u."""
    matrix = normal(seed, N**span, N**span)
    group, new = [], [np.eye(N)]
    while new:
        u = new.pop()
        if not any(abs(np.trace(u.conj().T @ old)) > N - 1e-9 for old in group):
            group.append(u)
            new += [u @ generator for generator in unitaries]
    whole = [oracle.kron(*[u] * span) for u in group]
    matrix = sum(u @ matrix @ u.conj().T for u in whole) / len(whole)
    matrix = matrix + matrix.conj().T if hermitian else matrix
    return qutip.Qobj(matrix, dims=[[N] * span] * 2)


def hidden(term, seed):
    """Return the term in a random one-site basis."""
    u = qutip.tensor([random_unitary(term.dims[0][:1], seed)] * len(term.dims[0]))
    return u * term * u.dag()


def check_sectors(op):
    """The symmetries commute, and the sectors have their labels and add up."""
    A, N, length = op.full(), op.dims[0][0], len(op.dims[0])
    found, sectors = qb.symmetries(op), qb.sectors(op)
    shift = np.linalg.matrix_power(oracle.shift(N, length), found.cell or 0)
    charges = [oracle.site_sum(q.full(), N, length) for q in found.charges]
    parities = [oracle.kron(*[u.full()] * length) for u in found.parities]
    each = [
        oracle.embed(q.full(), N, length, [length // 2]) for q in found.site_charges
    ]
    for symmetry in shift, *charges, *parities, *each:
        assert_close(symmetry @ A, A @ symmetry, 1e-11)

    bases = [sector.basis().full() for sector in sectors]
    whole = np.hstack(bases)
    assert_close(whole.conj().T @ whole, np.eye(len(A)))
    for sector, B in zip(sectors, bases, strict=True):
        labels = sector.labels
        assert sector.dimension == B.shape[1]
        assert_close(A @ B, B @ sector.block().full(), 1e-11)
        turn = labels.get("momentum", 0) * (found.cell or 0) / length
        assert_close(shift @ B, np.exp(2j * np.pi * turn) * B)
        for name, operators in ("charges", charges), ("parities", parities):
            for value, symmetry in zip(labels.get(name, ()), operators, strict=False):
                if value is not None:
                    assert_close(symmetry @ B, value * B, 1e-11)
    levels = np.concatenate([sector.eigenenergies() for sector in sectors])
    assert_same_set(levels, np.linalg.eigvals(A), 1e-9)
    assert_same_set(qb.energies(op), levels, 1e-9)
    return found
