"""The symmetries that an operator has."""

import dataclasses
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.sites import Sites
from .moves import Move, product

# Permutations of the sites, as ``ket.permute`` takes them, each with a name.
Named = Sequence[tuple[str, tuple[int, ...]]]


@dataclasses.dataclass(frozen=True, eq=False)
class SymmetryGroup:
    """Symmetries. Those on the sites are given on the list of `dims.levels`.

    On equal sites they may be in another one-site `basis`.
    """

    #: The sites, as `Sites.plain` gives them: a chain may be too long to list.
    sizes: Any
    length: int
    basis: Array
    #: The least shift that commutes, if any.
    cell: int | None = None
    #: The shift that follows the reversal of the sites in the mirror, if there is one.
    mirror: int | None = None
    #: Each conserved sum, by its value on each level.
    charges: Sequence[Sequence[int]] = ()
    #: Each diagonal parity, as the exponents of a root of unity, and its order.
    diagonal_parities: Sequence[tuple[Sequence[int], int]] = ()
    #: Each other parity, as the image of each level and the phase that it takes.
    flips: Sequence[tuple[Sequence[int], Sequence[complex]]] = ()
    #: A number for each level, which every site keeps by itself.
    site_charges: Sequence[int] = ()
    #: The dimension of the algebra of all conserved sums, commuting or not.
    algebra: int = 0
    #: These label sectors in place of the shift and the mirror.
    permutations: Named = ()

    @classmethod
    def trivial(cls, dims: Sites) -> "SymmetryGroup":
        """Return the group of no symmetry."""
        return cls(*dims.plain(), np.eye(dims.N if dims.is_equal else 1))

    @cached_property
    def dims(self) -> Sites:
        """The sites, with the kinds on which the symmetries act alike."""
        return Sites.from_plain(self.sizes, self.length)

    @property
    def is_ordinary(self) -> bool:
        """Whether the basis is the ordinary one."""
        return np.array_equal(self.basis, np.eye(len(self.basis)))

    @cached_property
    def rotation(self) -> Array | None:
        """The basis, or None if it is the ordinary one."""
        return None if self.is_ordinary else self.basis

    @property
    def cells(self) -> int:
        """The number of momenta."""
        return self.length // (self.cell or self.length)

    def __str__(self) -> str:
        return f"{len(self.charges)} charges"

    def move(self, shift: int = 0, reverse: bool = False) -> Move:
        """Return a move of the sites alone."""
        levels, phases = tuple(range(self.dims.levels)), (1,) * self.dims.levels
        return Move(self.length, shift % self.length, reverse, levels, phases)

    def permutation(self, order: Sequence[int]) -> Move:
        """Return the move that puts the level of site ``order[k]`` on site k."""
        return self.move().with_image(np.argsort(order).tolist())

    @property
    def named_moves(self) -> list[Move]:
        """The moves of the `permutations`."""
        return [self.permutation(order) for _, order in self.permutations]

    def translations(self) -> "SymmetryGroup":
        """Return the diagonal symmetries, and the first moves of sites that commute."""
        moves = self.named_moves
        count = sum(
            all(product(g, h) == product(h, g) for g, h in combinations(moves[:n], 2))
            for n in range(1, len(moves) + 1)
        )
        return dataclasses.replace(
            self, mirror=None, flips=(), permutations=self.permutations[:count]
        )

    def flip(self, levels: Sequence[int], phases: Sequence[complex]) -> Move:
        """Return a move of the levels alone."""
        return Move(self.length, 0, False, tuple(levels), tuple(phases))

    def fields(self) -> tuple[Any, ...]:
        """Return the arguments of the constructor. Their layout is permanent."""
        every = tuple(getattr(self, field.name) for field in dataclasses.fields(self))
        return every if self.permutations else every[:-1]


def generators(group: SymmetryGroup) -> list[Move | None]:
    """Return the shift and the mirror or None for each, permutations, and flips."""
    return [
        None if group.cell is None else group.move(-group.cell),
        None if group.mirror is None else group.move(group.mirror, True),
        *group.named_moves,
        *(group.flip(*flip) for flip in group.flips),
    ]
