"""Work that takes many products in one subspace: its cost, and the memory it needs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from .. import limits
from ..subspaces.base import Subspace
from ..sweeps.threads import thread_count
from . import levels
from .eigen import Report, unheard
from .maps import TaskMap

# Longer work has all the cores, and so can move a progress bar.
_LONGEST_ON_ONE_CORE = 4.0


class Run(ABC):
    """A `levels.Problem` that holds sparse blocks and a few vectors."""

    space: Subspace

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The expected time."""

    @property
    @abstractmethod
    def vectors(self) -> float:
        """How many vectors of each of its `spaces` it holds at once."""

    @property
    def spaces(self) -> Sequence[Subspace]:
        """The spaces whose operators it holds at once."""
        return [self.space]

    @abstractmethod
    def solve(self, report: Report = unheard) -> Any:
        """Do the work."""

    def _bytes(self, space: Subspace) -> float:
        own = self.vectors * space.dimension * limits.AMPLITUDE_BYTES
        if not space.is_matrix_free:
            return own + space.entries * limits.SPARSE_ENTRY_BYTES
        is_whole = space.dimension == space.system.size
        return own + (0 if is_whole else 2 * space.system.size * limits.AMPLITUDE_BYTES)

    @property
    def suits_one_core(self) -> bool:
        size = thread_count() * sum(map(self._bytes, self.spaces))
        is_short = self.seconds < _LONGEST_ON_ONE_CORE
        return is_short and size < limits.settings.memory_limit

    def require_room(self, workers: int = 1) -> None:
        largest = max(space.dimension for space in self.spaces)
        limits.require_memory(
            workers * sum(map(self._bytes, self.spaces)),
            f"A run in a space of {largest:,} states",
            "Use fewer sites" + (", or lower num_cpus." if workers > 1 else "."),
        )


def _solve(problem: Any, report: Report = unheard) -> Any:
    return problem.solve(report)


def solved(problems: Sequence[levels.Problem], task_map: TaskMap) -> list[Any]:
    """Return what `solve` gives for each, if there are any."""
    return levels.each(_solve, problems, task_map) if problems else []


def counting(report: Report, expected: float) -> Callable[[], None]:
    """Return a function to call at each step of work whose end is not known."""
    done = 0

    def spend() -> None:
        nonlocal done
        done += 1
        report(-math.expm1(-2 * done / expected))

    return spend


def share_of(report: Report, start: float, share: float) -> Report:
    """Return the report of one part of some work."""
    return lambda fraction: report(min(start + share * fraction, 1))
