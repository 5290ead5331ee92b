"""Local charges: the null space of q ↦ [H, Σ q], on strings modulo shifts.

A string is a product of Hermitian basis matrices, and is numbered by its digits in base
N². Of the shifts of a string, the one that counts has no identity on its first site.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..._engine.base.arrays import AMPLITUDE_BYTES, Array
from ..._engine.base.overflow import power
from ..._engine.numerics.linear_algebra.dense import eigh
from . import null_space
from .algebra import EPSILON, commutator, from_strings, levels, rebased, to_strings
from .normal_form import NormalForm, is_hermitian, zero_threshold

# A density whose commutator with H is this small, beside the coupling, is in doubt.
_NEARLY = 1e-4
# The least singular value with which a bond is sure to lengthen every string.
_LENGTHENS = 0.3
# The bytes, with copies, and the seconds that an entry of the sparse matrix takes.
_ENTRY_BYTES, _PER_ENTRY = 120, 4e-7


@dataclass(frozen=True)
class Charge:
    """A density of size 1, as the coefficients of some strings on `sites` sites."""

    sites: int
    strings: Array
    coefficients: Array

    def matrix(self, N: int) -> Array:
        """Return the density as a matrix."""
        dense = np.zeros(N ** (2 * self.sites), dtype=self.coefficients.dtype)
        dense[self.strings] = self.coefficients
        return from_strings(dense, N, self.sites)[0]


def _without_rounding(values: Array) -> Array:
    return np.where(np.abs(values) > 8 * EPSILON, values, 0)


def _structure_constants(bond: Array) -> Array:
    """Return q ↦ i[h, q] on the strings of two sites. It is real for a Hermitian h."""
    N = levels(bond)
    pairs = from_strings(np.eye(N**4), N, 2)
    table = to_strings(1j * commutator(bond, pairs), N, 2).reshape(N**4, N**4).T
    return _without_rounding(table.real if is_hermitian(bond) else table)


def _endings(table: Array) -> Array | None:
    """Return orthonormal columns that span the last two sites of the longest strings.

    What a bond adds on the left of a charge must cancel what one adds on its right. So
    if a bond lengthens every string, the longest end as the lengthened ones do.
    """
    base = levels(table)
    legs = table.reshape(base, base, base, base)
    leftwards = legs[1:, :, 0, 1:].reshape(-1, base - 1)
    rightwards = legs[:, :, 1:, 0] * (np.arange(base) > 0)[:, None]
    rightwards = rightwards.reshape(-1, base - 1)
    for growth in leftwards, rightwards:
        squares, axes = eigh(growth.conj().T @ growth)
        if squares[0] < _LENGTHENS**2:
            return None
    return _without_rounding(rightwards @ (axes / np.sqrt(squares)) @ axes.conj().T)


def _commutator_matrix(table: sp.csc_array, base: int, sites: int) -> sp.csc_array:
    """Return the matrix that takes each string q to the strings of i[H, Σ q]."""
    strings = np.arange(base ** (sites - 1), base**sites, dtype=np.int64)
    # With a spare site at each end, a string meets sites + 1 bonds.
    padded, rows, columns, values = strings * base, [], [], []
    for place in (base**n for n in range(sites + 1)):
        pairs = padded // place % base**2
        images = table[:, pairs].tocoo()
        changed = padded[images.col] + (images.row - pairs[images.col]) * place
        # A commutator leaves at most the first site and the spare one empty.
        for _ in range(2):
            changed[changed < base ** (sites + 1)] *= base
        rows.append(changed // base)
        columns.append(strings[images.col])
        values.append(images.data)
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sp.csc_array(entries, shape=(base ** (sites + 1), base**sites))


def _trial_densities(base: int, sites: int, endings: Array | None) -> sp.csc_array:
    """Return orthonormal columns of strings, whose span holds every charge."""
    strings = sp.eye_array(base**sites, format="csc")
    first = base ** (sites - 1)
    if endings is None or sites < 3:
        return strings[:, first:]
    beginnings = sp.eye_array(base ** (sites - 2), format="csc")[:, first // base**2 :]
    longest = sp.kron(beginnings, sp.csc_array(endings), format="csc")
    longest.eliminate_zeros()
    return sp.csc_array(sp.hstack([strings[:, first::base], longest]))


def _beyond(shorter: sp.csr_array, null: Array) -> Array:
    """Return the part of a block's null space that is orthogonal to shorter charges."""
    if not shorter.nnz or not null.size:
        return null
    overlaps = (shorter.conj().T @ null)[np.unique(shorter.indices)]
    _, cosines, right = np.linalg.svd(overlaps)
    return null @ right[(cosines > 0.5).sum() :].conj().T


def _tidied(sites: int, vector: Array) -> Charge:
    """Return a unit vector without rounding, and with its leading entry positive."""
    sizes = np.abs(vector)
    leading = vector[np.argmax(sizes > 0.99 * sizes.max())]
    strings = np.flatnonzero(sizes > 4 * EPSILON)
    return Charge(sites, strings, vector[strings] * (abs(leading) / leading))


def _columns(charges: list[Charge], base: int, sites: int) -> sp.csr_array:
    """Return shorter charges as columns of strings on `sites` sites."""
    if not charges:
        return sp.csr_array((base**sites, 1))
    rows = [charge.strings * base ** (sites - charge.sites) for charge in charges]
    columns = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    values = np.concatenate([charge.coefficients for charge in charges])
    shape = base**sites, len(rows)
    return sp.csr_array((values, (np.concatenate(rows), columns)), shape=shape)


class ChargeSearch:
    """The search for the charges of a bond: `plan` it for a range, and then `run`."""

    def __init__(self, form: NormalForm) -> None:
        table = _structure_constants(form.even)
        self._base, self._table = len(form.even), sp.csc_array(table)
        self._endings = _endings(table)
        self._zero = zero_threshold(form.noise)
        self._nearly = max(_NEARLY * form.coupling, 100 * self._zero)
        self._ranges: list[tuple[sp.csc_array, list[tuple[Array, sp.csc_array]]]] = []

    def bytes_needed(self, sites: int) -> float:
        """Return a bound on the memory for a range, whatever symmetry the bond has."""
        base = self._base
        trials = strings = power(base, sites - 1) * (base - 1)
        if self._endings is not None and sites >= 3:
            trials = strings * (2 * base - 1) / base**2
        gram = trials * trials * AMPLITUDE_BYTES
        gram /= 1 if self._table.dtype.kind == "c" else 2
        return gram + _ENTRY_BYTES * strings * (sites + 1) * base**2

    def seconds_to_plan(self, sites: int) -> float:
        """Return about how long `plan` takes."""
        return _PER_ENTRY * (sites + 1) * self._table.nnz * self._base ** (sites - 2)

    def plan(self, sites: int) -> float:
        """Build the blocks of each range, and return the seconds that they will take.

        Each range has its own null space, so that a long density in doubt cannot leak
        into a short charge.
        """
        self._ranges, seconds = [], 0.0
        for span in range(1, sites + 1):
            trials = _trial_densities(self._base, span, self._endings)
            matrix = _commutator_matrix(self._table, self._base, span) @ trials
            blocks = list(null_space.blocks(sp.csc_array(matrix)))
            self._ranges.append((trials, blocks))
            seconds += sum(null_space.expected_seconds(block) for _, block in blocks)
        return seconds

    def run(
        self,
        announce: null_space.Announce = lambda rows, columns: None,
        advance: null_space.Advance = lambda seconds: None,
    ) -> tuple[list[Charge], list[float]]:
        """Return orthonormal charges by range, and the commutators of any in doubt."""
        charges: list[Charge] = []
        for span, (trials, blocks) in enumerate(self._ranges, 1):
            shorter = _columns(charges, self._base, span)
            shorter, values = sp.csr_array(trials.conj().T @ shorter), []
            for columns, block in blocks:
                small, vectors = null_space.smallest_singular(block, announce, advance)
                new = _beyond(shorter[columns], vectors[:, small <= self._zero])
                charges += [_tidied(span, q) for q in (trials[:, columns] @ new).T]
                values += small.tolist()
        return charges, sorted(x for x in values if self._zero < x < self._nearly)


def one_site_charges(form: NormalForm) -> Array:
    """Return a stack of the conserved one-site matrices, in the form's basis."""
    search, N = ChargeSearch(form), len(form.basis)
    search.plan(1)
    return np.array([charge.matrix(N) for charge in search.run()[0]]).reshape(-1, N, N)


def in_sparser_basis(form: NormalForm) -> NormalForm:
    """Return the form in the eigenbasis of a one-site charge, if that is sparser."""
    conserved = one_site_charges(form)
    generic = np.tensordot(np.cos(np.arange(len(conserved)) ** 2), conserved, 1)
    turn = eigh(generic + generic.conj().T)[1].conj().T
    even = rebased(form.even, turn)
    even[np.abs(even) < 64 * EPSILON] = 0
    if np.count_nonzero(even) >= np.count_nonzero(_without_rounding(form.even)):
        return form
    gauge = turn @ form.gauge @ turn.conj().T
    return replace(form, basis=turn @ form.basis, even=even, gauge=gauge)
