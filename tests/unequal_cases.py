"""Systems on unequal sites, as terms, and their matrices by QuTiP alone."""

import numpy as np
import qutip
from lindblad_cases import LOWER, RAISE, X, Z, hermitian, on

import qutip_braid as qb


def couplings(count, alike):
    return [0.4] * count if alike else np.linspace(0.3, 0.7, count) ** 2


def tavis_cummings(levels=4, spins=3, alike=False, place=0):
    """Return a mode at some place among spins, which keeps the excitations."""
    sizes, a = [2] * spins, qutip.destroy(levels)
    sizes.insert(place, levels)
    others = [k for k in range(spins + 1) if k != place]
    terms = [(a.dag() * a, [place])] + [(0.45 * Z, [k]) for k in others]
    for g, k in zip(couplings(spins, alike), others, strict=True):
        hop = g * np.exp(0.3j * k * (not alike)) * (a & RAISE)
        terms.append((hop + hop.dag(), [place, k]))
    return sizes, terms


def dicke(levels=5, spins=3, turned=False):
    """Return a chain in a cavity. If `turned`, X and Z change places."""
    a, (x, z) = qutip.destroy(levels), (Z, X) if turned else (X, Z)
    terms = [(a.dag() * a, [0])] + [(0.7 * z, [k + 1]) for k in range(spins)]
    terms += [(z & z, [k, k + 1]) for k in range(1, spins)]
    pairs = enumerate(couplings(spins, False), 1)
    return [levels] + [2] * spins, terms + [
        (g * ((a + a.dag()) & x), [0, k]) for k, g in pairs
    ]


def mixed_ring(cells=2, spins=(1, 0.5), delta=1.0):
    every = list(spins) * cells
    terms = []
    for k, s in enumerate(every):
        j = (k + 1) % len(every)
        pairs = zip(qutip.jmat(s), qutip.jmat(every[j]), (1, 1, delta), strict=True)
        terms.append((sum(w * (a & b) for a, b, w in pairs), [k, j]))
    return [int(2 * s + 1) for s in every], terms


def down_conversion():
    a, b = qutip.destroy(3), qutip.destroy(4)
    split = 0.6j * (a & b.dag() & b.dag())
    return [3, 4, 4], [(split + split.dag(), [0, 1, 2]), (0.3 * b.dag() * b, [1])]


def no_symmetry(sizes=(3, 2, 4)):
    pairs = [[k, (k + 1) % len(sizes)] for k in range(len(sizes))]
    return list(sizes), [(hermitian([sizes[k] for k in x], x[0]), x) for x in pairs]


CASES = {
    "tavis-cummings": tavis_cummings(),
    "mode in the middle": tavis_cummings(3, 4, alike=True, place=2),
    "mode last": tavis_cummings(5, 2, place=2),
    "jaynes-cummings": tavis_cummings(6, 1),
    "dicke": dicke(),
    "dicke turned": dicke(turned=True),
    "mixed ring": mixed_ring(),
    "three cells": mixed_ring(3, (0.5, 1), 0.4),
    "down-conversion": down_conversion(),
    "no symmetry": no_symmetry(),
    "two sites": no_symmetry((2, 3)),
}


def literal(sizes, terms):
    return sum(on(sizes, op, *sites) for op, sites in terms)


def ours(sizes, terms):
    return sum(qb.local_sum(sizes, op, [sites]) for op, sites in terms)


def losses(sizes, rate=0.2):
    lowering = (LOWER if N == 2 else qutip.destroy(N) for N in sizes)
    return [(rate**0.5 * op, [k]) for k, op in enumerate(lowering)]
