"""The momentum blocks of a shift-invariant matrix, from one row for each necklace."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..words.necklaces import Orbits, digits, has_momentum, roots_of_unity

# A part this far below the largest entry is rounding.
TOLERANCE = 1e-14


def is_negligible(part: Array, whole: Array) -> bool:
    """Return whether `part` is only rounding beside the entries of `whole`."""
    return np.abs(part).max(initial=0) <= TOLERANCE * np.abs(whole).max(initial=0)


@dataclass(frozen=True)
class ReducedOperator:
    """All that the blocks need of an operator: about 1/r of its entries.

    Entry i leads from necklace ``columns[i]``, rotated by ``steps[i]``, to the
    necklace of its row. The mirror image of necklace a is necklace ``mirror[a]``,
    rotated by ``mirror_steps[a]``.
    """

    length: int
    periods: Array
    indptr: Array
    columns: Array
    steps: Array
    values: Array
    mirror: Array
    mirror_steps: Array

    @classmethod
    def of(cls, orbits: Orbits, rows: sp.csr_array) -> "ReducedOperator":
        """Reduce the operator whose rows at ``orbits.words`` are `rows`."""
        N, length, periods = orbits.N, orbits.length, orbits.periods
        owner, steps = orbits.position
        columns = owner[rows.indices]
        ratios = np.repeat(periods, np.diff(rows.indptr)) / periods[columns]
        mirrored = digits(orbits.words, N, length) @ N ** np.arange(length)
        return cls(
            length,
            periods,
            rows.indptr,
            columns,
            steps[rows.indices],
            rows.data * np.sqrt(ratios),
            owner[mirrored],
            steps[mirrored],
        )

    @property
    def is_real(self) -> bool:
        """Whether the operator is real, so that blocks k and -k are conjugate."""
        return is_negligible(self.values.imag, self.values)

    def block(self, momentum: int) -> sp.csr_array:
        """Return the block in the basis of momentum states, ordered by necklace."""
        phases = roots_of_unity(self.length)[
            -momentum * np.arange(self.length) % self.length
        ]
        values = self.values * phases[self.steps]
        shape = (len(self.periods),) * 2
        block = sp.csr_array((values, self.columns, self.indptr), shape, copy=True)
        present = np.flatnonzero(has_momentum(self.periods, self.length, momentum))
        if len(present) < len(self.periods):
            block = block[present][:, present]
        block.sum_duplicates()
        return block

    def real_basis(self, momentum: int) -> sp.csr_array:
        """Return a unitary whose columns are unchanged by mirroring and conjugating.

        That map keeps each momentum. An operator that commutes with it is real in
        this basis.
        """
        present = has_momentum(self.periods, self.length, momentum)
        partner = (np.cumsum(present) - 1)[self.mirror[present]]
        turns = momentum * self.mirror_steps[present].astype(int) % self.length
        half_phase = roots_of_unity(2 * self.length)[turns]
        own = np.arange(len(partner))
        lone, low = own[partner == own], own[own < partner]
        high, weight = partner[low], half_phase[low] / np.sqrt(2)
        rows = np.concatenate([lone, low, high, low, high], dtype=np.int32)
        columns = np.concatenate([lone, low, low, high, high], dtype=np.int32)
        values = np.concatenate(
            [half_phase[lone], weight, weight, 1j * weight, -1j * weight]
        )
        return sp.csr_array((values, (rows, columns)), shape=(len(own),) * 2)
