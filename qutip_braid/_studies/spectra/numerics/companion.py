"""A second operator with the symmetries of a first, which shows them without names.

A symmetry that permutes the sites and rotates each takes the traceless part of H on one
set of sites to that on another. So it keeps any sum that is made from those parts by a
rule that knows nothing of the sites' numbers or bases. Between eigenstates of H, such a
companion has entries only within a sector. It does not keep the charges of an
integrable chain, which therefore stays whole.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
import scipy.sparse.csgraph

from ...._engine.base.arrays import Array
from ...._engine.base.indices import word_offsets
from ...._engine.base.sites import Sites
from ...._engine.base.tolerances import ROUNDING, real_if_close
from ...._engine.numerics.linear_algebra.dense import eigh
from ...._engine.operators.terms.operator import LocalSum
from ...._engine.operators.terms.traceless import traceless_parts

# Products of two parts are taken up to the dimension `_WIDEST`, and at most
# `_MOST_PRODUCTS` for each site.
_WIDEST, _MOST_PRODUCTS = 512, 20
# An entry links two states if it is this large beside the largest of each; or this
# large, if only exact symmetries are sought.
_LINK, _EXACT_LINK = 0.03, 1e-6
# States whose eigenvalues are within this part of the usual gap are mixed by the least
# perturbation.
_CLOSE = 0.03
# Sites that differ by less than this may still be nearly symmetric.
_PINNED = 3e-5


def _members(owners: Array) -> list[Array]:
    return np.split(
        np.argsort(owners, kind="stable"), np.bincount(owners).cumsum()[:-1]
    )


def components(links: Array | sp.csr_array) -> list[Array]:
    """Return the members of each connected part of a graph."""
    return _members(scipy.sparse.csgraph.connected_components(links, directed=False)[1])


def pair_terms(matrix: sp.csr_array, N: int, length: int) -> LocalSum:
    """Return the partial traces of any matrix over all sites but two, as a sum."""
    terms = []
    for pair in itertools.combinations(range(length), 2):
        others = [site for site in range(length) if site not in pair]
        kept, rest = word_offsets(N, length, pair), word_offsets(N, length, others)
        rows, columns = np.broadcast_arrays(
            kept[:, None, None] + rest, kept[:, None] + rest
        )
        entries = np.asarray(matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)
        terms.append((pair, sp.csr_array(entries.mean(axis=2))))
    return LocalSum(Sites.equal(N, length), terms)


def _widened(N: int, part: Array, sites: Sequence[int], union: Sequence[int]) -> Array:
    """Return the matrix of a part on more sites."""
    order = np.argsort([*sites, *(site for site in union if site not in sites)])
    whole = np.kron(part, np.eye(N ** (len(union) - len(sites))))
    legs = whole.reshape((N,) * 2 * len(union))
    return legs.transpose(*order, *(order + len(union))).reshape(whole.shape)


class Parts:
    """The traceless parts of a local sum, made Hermitian."""

    def __init__(self, op: LocalSum) -> None:
        self._N, self._length = op.dims.N, op.length
        self._parts, self._norms = {}, {}
        for sites, tensor in traceless_parts(op).items():
            # The phase keeps something of an anti-Hermitian part too.
            part = (1 + 0.6j) * tensor.reshape(op.dims.N ** len(sites), -1)
            if (part := part + part.conj().T).any():
                self._parts[sites] = part
                self._norms[sites] = float(np.linalg.norm(part) / len(part) ** 0.5)
        self._bonds = {s: norm for s, norm in self._norms.items() if len(s) > 1}

    def _sum(self, terms: dict[tuple[int, ...], Array]) -> LocalSum:
        distinct = {matrix.tobytes(): matrix for matrix in terms.values()}
        sparse = {key: sp.csr_array(matrix) for key, matrix in distinct.items()}
        placed = ((sites, sparse[matrix.tobytes()]) for sites, matrix in terms.items())
        return LocalSum(Sites.equal(self._N, self._length), placed)

    def field(self) -> LocalSum:
        """Return the parts on one site, in units of the strongest of the others."""
        unit = max(self._bonds.values(), default=1)
        return self._sum({s: x / unit for s, x in self._parts.items() if len(s) == 1})

    def are_decoupled(self) -> bool:
        """Return whether the sites fall into sets that hardly touch each other."""
        strengths = np.zeros((self._length,) * 2)
        for sites, norm in self._bonds.items():
            for i, j in itertools.permutations(sites, 2):
                strengths[i, j] += norm
        # Each site's strongest bond sets a scale, which a penalty elsewhere does not.
        scales = strengths.max(axis=1)
        links = strengths > 1e-4 * np.minimum.outer(scales, scales)
        return sum(len(sites) > 1 for sites in components(links)) > 1

    def pin_every_qubit(self) -> bool:
        """Return whether no site can be moved or rotated.

        None can be moved if their fields differ in strength, and none rotated if its
        field is not along the mean field that the others' give it.
        """
        fields = {s[0]: part for s, part in self._parts.items() if len(s) == 1}
        if self._N > 2 or len(fields) < self._length or not self._bonds:
            return False
        unit = max(self._norms.values())
        strengths = np.sort([self._norms[site,] for site in fields])
        means = np.zeros((self._length, 2, 2), dtype=complex)
        for i, j in (sites for sites in self._bonds if len(sites) == 2):
            legs = self._parts[i, j].reshape(2, 2, 2, 2)
            means[i] += np.einsum("abcd,db->ac", legs, fields[j])
            means[j] += np.einsum("abcd,ca->bd", legs, fields[i])
        torque = min(
            np.abs(b @ means[k] - means[k] @ b).max() for k, b in fields.items()
        )
        return bool(min(np.diff(strengths).min() / unit, torque / unit**3) > _PINNED)

    def companion(self) -> LocalSum:
        """Return the parts with other weights, their squares, and some products.

        The field is left whole, since the total spin commutes with no piece of it.
        """
        N, largest = self._N, max(self._bonds.values(), default=1)
        terms: dict[tuple[int, ...], Array] = {
            s: 0.37 * part for s, part in self._parts.items() if len(s) == 1
        }
        for sites, norm in self._bonds.items():
            part = self._parts[sites]
            weight = np.cos(len(sites) + 2.3 * np.log(norm / largest))
            terms[sites] = weight * part + 0.6 * part @ part / norm
        strongest = [s for s, norm in self._bonds.items() if norm > 0.9317 * largest]
        touching = [
            (a, b, union)
            for a, b in itertools.combinations(strongest, 2)
            if len(union := tuple(sorted({*a, *b}))) < len(a) + len(b)
            and N ** len(union) <= _WIDEST
        ]
        few = len(touching) <= _MOST_PRODUCTS * self._length
        for a, b, union in touching if few else ():
            first, second = (_widened(N, self._parts[s], s, union) for s in (a, b))
            both = 0.4 * (first @ second + second @ first) / largest
            terms[union] = terms.get(union, 0) + both
        return self._sum(terms)


def _close_runs(spectrum: Array) -> list[slice]:
    """Return each run of nearly degenerate eigenvalues."""
    sizes = np.diff(spectrum)
    wide = np.sort(sizes)[len(sizes) * 3 // 4]
    close = max(_CLOSE * wide, 1e-11 * (spectrum[-1] - spectrum[0]))
    ends = np.flatnonzero(np.diff(np.r_[False, sizes <= close, False]))
    return [slice(first, last + 1) for first, last in ends.reshape(-1, 2)]


def _by_energy(spectrum: Array, turn: Array, owners: Array) -> tuple[Array, Array]:
    """Return the rotation that makes eigenstates of H within each sector; and owners.

    The states are the columns `turn`, in the basis of H's eigenstates. The new ones
    ascend in energy, so that each meets its own eigenvalue.
    """
    H = turn.conj().T * (spectrum - spectrum[0]) @ turn
    energies, back = np.empty(len(H)), np.zeros_like(H)
    for members in (np.flatnonzero(owners == x) for x in set(owners.tolist())):
        places = np.ix_(members, members)
        energies[members], back[places] = eigh(H[places])
    order = np.argsort(energies)
    return back[:, order], owners[order]


def linked(
    values: Array, states: Array, companion: sp.csr_array, exactly: bool = False
) -> list[tuple[Array, Array]]:
    """Return the eigenvalues and states of each sector; [] if no states are linked.

    The `states` are columns, and may be overwritten.
    """
    spectrum = values
    if np.iscomplexobj(values):
        # Cut the circle at its widest gap.
        phases = np.sort(np.angle(values))
        widths = np.diff(phases, append=phases[0] + 2 * np.pi)
        cut = phases[widths.argmax()] + widths.max() / 2
        spectrum = (np.angle(values) - cut) % (2 * np.pi)
        order = np.argsort(spectrum)
        values, spectrum, states = values[order], spectrum[order], states[:, order]
    # A companion is a sum of terms near 1, and has their rounding in any block.
    size = np.abs(companion.data).max(initial=1)
    companion = companion - companion.diagonal().mean() * sp.eye_array(states.shape[0])
    companion.data = real_if_close(companion.data)
    # The companion tells nearly degenerate states apart, which a flaw may have mixed.
    states = states.astype(np.result_type(states, companion.dtype), copy=False)
    turns = []
    for run in _close_runs(spectrum):
        _, turn = eigh(states[:, run].conj().T @ (companion @ states[:, run]))
        states[:, run] = states[:, run] @ turn
        turns.append((run, turn))
    entries = np.abs(states.conj().T @ (companion @ states))
    np.fill_diagonal(entries, 0)
    largest = entries.max(axis=0)
    noise = ROUNDING * size + 1e-9 * np.abs(companion.data).max(initial=0)
    # A link that is missing proves a symmetry only if weak ones would have been seen.
    if largest.max() <= noise * (1e4 if exactly else 1):
        return []
    # A state that is a sector by itself has only noise to set its scale, and most of
    # the states may be such.
    entries[entries < min(noise, 1e-4 * largest.max())] = 0
    scales = np.sqrt(np.maximum(largest, 0.01 * np.median(largest)))
    entries /= np.maximum(scales, 1e-7 * scales.max())
    links = sp.csr_array(
        entries > (_EXACT_LINK if exactly else _LINK) * scales[:, None]
    )
    _, owners = scipy.sparse.csgraph.connected_components(links, directed=False)
    for run, turn in turns:
        back, owners[run] = _by_energy(spectrum[run], turn, owners[run])
        states[:, run] = states[:, run] @ back
    return [(values[each], states[:, each]) for each in _members(owners)]
