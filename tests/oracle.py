"""The paper's definitions, built literally and densely.

Nothing here imports the package. A model is anything with N, m_plus and m_minus,
and the rest takes plain matrices.
"""

import functools
import itertools
import math

import numpy as np
import scipy.linalg


def kron(*factors):
    """The Kronecker product of matrices, without the overhead of np.kron."""
    total = np.ones((1, 1))
    for factor in factors:
        legs = np.multiply.outer(total, factor).swapaxes(1, 2)
        total = legs.reshape(len(total) * len(factor), -1)
    return total


def unit(N, a, b):
    """The paper's (ab)."""
    matrix = np.zeros((N, N))
    matrix[a, b] = 1
    return matrix


def projector(N, a, b, sign):
    """(2.1) and (2.15)."""
    a_, b_ = N - 1 - a, N - 1 - b
    e = functools.partial(unit, N)
    if a == a_ and b == b_:
        return kron(e(a, a), e(b, b))
    kept = kron(e(a, a), e(b, b)) + kron(e(a_, a_), e(b_, b_))
    flipped = kron(e(a, a_), e(b, b_)) + kron(e(a_, a), e(b_, b))
    return (kept + sign * flipped) / 2


def projector_terms(model):
    """Yield the key and the parameter of each projector in (2.4), (2.16) and (4.4)."""
    N, half = model.N, model.N // 2
    for sign, m in (1, model.m_plus), (-1, model.m_minus):
        for i, j in itertools.product(range(half), repeat=2):
            yield (i, j, sign), m[i, j]
            yield (i, N - 1 - j, sign), m[i, j]
        for i in range(half * (N % 2)):
            yield (i, half, sign), m[i, half]
            yield (half, i, sign), m[half, i]
    if N % 2:
        yield (half, half, 1), model.m_plus[half, half]


def braid_matrix(model, theta):
    terms = projector_terms(model)
    return sum(np.exp(m * theta) * projector(model.N, *key) for key, m in terms)


def derivative(model, order=1):
    """(4.19) and (4.20)."""
    return sum(m**order * projector(model.N, *key) for key, m in projector_terms(model))


def swap(N):
    pairs = itertools.product(range(N), repeat=2)
    return sum(kron(unit(N, a, b), unit(N, b, a)) for a, b in pairs)


def monodromy(braid, length):
    """(2.6), (2.7) and (2.10), from the matrix R̂."""
    N = math.isqrt(len(braid))
    R = swap(N) @ braid
    one = [
        [R[a * N : a * N + N, b * N : b * N + N] for b in range(N)] for a in range(N)
    ]
    blocks = one
    for _ in range(length - 1):
        blocks = [
            [sum(kron(blocks[a][c], one[c][b]) for c in range(N)) for b in range(N)]
            for a in range(N)
        ]
    return blocks


def transfer(braid, length):
    """(2.12)."""
    return sum(row[a] for a, row in enumerate(monodromy(braid, length)))


def shift(N, length):
    matrix = np.zeros((N**length,) * 2)
    for word in itertools.product(range(N), repeat=length):
        old, new = (
            np.ravel_multi_index(w, [N] * length) for w in (word, word[1:] + word[:1])
        )
        matrix[new, old] = 1
    return matrix


def embed(op, N, length, sites):
    """Expand `op` in matrix units, and put each factor on its site."""
    total = np.zeros((N**length,) * 2, dtype=complex)
    for row, column in zip(*np.nonzero(op), strict=True):
        rows, columns = (np.unravel_index(i, [N] * len(sites)) for i in (row, column))
        factors = [np.eye(N) for _ in range(length)]
        for site, a, b in zip(sites, rows, columns, strict=True):
            factors[site] = factors[site] @ unit(N, a, b)
        total += op[row, column] * kron(*factors)
    return total


def site_sum(op, N, length, boundary="periodic"):
    """(4.1), for an operator on any number of sites."""
    span = round(math.log(len(op), N))
    total = np.zeros((N**length,) * 2, dtype=complex)
    for k in range(length if boundary == "periodic" else length - span + 1):
        total += embed(op, N, length, [(k + i) % length for i in range(span)])
    return total


def hamiltonian(chain):
    return site_sum(
        derivative(chain.model), chain.model.N, chain.length, chain.boundary
    )


def charges(braid_of, length, radius=0.08, points=24):
    """(4.17): the derivatives of the matrix logarithm of T, by Cauchy's formula."""
    return log_derivatives(lambda z: transfer(braid_of(z), length), radius, points)


def potential(braid, lam):
    """(5.1)."""
    R, one = swap(math.isqrt(len(braid))) @ braid, np.eye(len(braid))
    return 1j * np.linalg.solve(R - lam * one, R + lam * one)


def momentum_projector(N, length, k):
    S = shift(N, length)
    terms = (
        np.exp(-2j * np.pi * k * j / length) * np.linalg.matrix_power(S, j)
        for j in range(length)
    )
    return sum(terms) / length


def sector_eigenvalues(matrix, N, length, k):
    basis = scipy.linalg.orth(momentum_projector(N, length, k), rcond=1e-8)
    return np.linalg.eigvals(basis.conj().T @ matrix @ basis)


def renyi(matrix, alpha=1):
    p = np.linalg.eigvalsh(matrix)
    p = p[p > 1e-14]
    if alpha == 1:
        return -(p * np.log(p)).sum()
    if alpha == np.inf:
        return -np.log(p.max())
    return np.log((p**alpha).sum()) / (1 - alpha)


def deformed_transfer(braid_of, theta, xi, twist=None):
    """Σ K_ab T_ba, with P R̂(θ - ξ_k) P in (2.6) for site k."""
    N = math.isqrt(len(braid_of(0)))
    P, K = swap(N), np.eye(N) if twist is None else twist
    blocks = np.eye(N).reshape(N, N, 1, 1)
    for x in xi:
        one = monodromy(P @ braid_of(theta - x) @ P, 1)
        blocks = [
            [sum(kron(blocks[a][c], one[c][b]) for c in range(N)) for b in range(N)]
            for a in range(N)
        ]
    return sum(K[a, b] * blocks[b][a] for a in range(N) for b in range(N))


def log_derivatives(matrix_of, radius=0.05, points=24):
    """The derivatives at 0 of the log of commuting matrices, by Cauchy's formula."""
    back = np.linalg.inv(matrix_of(0))
    circle = radius * np.exp(2j * np.pi * np.arange(points) / points)
    series = np.fft.fft(
        [scipy.linalg.logm(back @ matrix_of(z)) for z in circle], axis=0
    )
    return [series[k] / points * math.factorial(k) / radius**k for k in range(6)]


def frame(N):
    """The columns (|i> ± |ī>)/√2, and the middle level of an odd N."""
    levels, columns = np.eye(N), []
    for i in range(N):
        low, high = levels[min(i, N - 1 - i)], levels[max(i, N - 1 - i)]
        vector = low - high if i > N - 1 - i else low + high
        columns.append(vector / np.linalg.norm(vector))
    return np.transpose(columns)


def weighted_hamiltonian(chain, weights, fields):
    """H with a list of weights and one of one-site matrices, which both repeat."""
    N, r, bond = chain.model.N, chain.length, derivative(chain.model)
    total = sum(embed(fields[k % len(fields)], N, r, [k]) for k in range(r))
    for k in range(r - (chain.boundary == "open")):
        total = total + weights[k % len(weights)] * embed(bond, N, r, [k, (k + 1) % r])
    return total
