"""Work that takes many products in one subspace: its cost, and the memory it needs."""

from abc import abstractmethod
from collections.abc import Sequence

from ..base import limits
from ..base.threads import thread_count
from ..sectors.subspaces.base import Subspace
from .jobs import Job

# Longer work has all the cores, and so can move a progress bar.
_LONGEST_ON_ONE_CORE = 4.0


class Run(Job):
    """A job that holds sparse blocks and a few vectors."""

    @property
    @abstractmethod
    def vectors(self) -> float:
        """How many vectors of each of its `spaces` it holds at once."""

    @property
    def spaces(self) -> Sequence[Subspace]:
        """The spaces whose operators it holds at once."""
        return [self.space]

    def _bytes(self, space: Subspace) -> float:
        own = self.vectors * space.dimension * limits.AMPLITUDE_BYTES
        return own + space.operator_need.size

    @property
    def suits_one_core(self) -> bool:
        is_short = self.seconds < _LONGEST_ON_ONE_CORE
        return is_short and self.need.times(thread_count()).fits

    @property
    def need(self) -> limits.Need:
        largest = max(space.dimension for space in self.spaces)
        what = f"A run in a space of {largest:,} states"
        return limits.Need(sum(map(self._bytes, self.spaces)), what, "Use fewer sites.")
