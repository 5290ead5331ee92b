"""Work in subspaces, and running it: in turn, side by side or through a map."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..base import routes
from ..base.reports import Report, no_report
from ..base.threads import one_core_each
from ..sectors.subspaces.base import Subspace, WholeSpace
from . import costs
from .maps import TaskMap

Task = Callable[..., Any]


class Job(ABC):
    """Work in one subspace."""

    space: Subspace

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The expected time, which orders the work and sizes a progress bar."""

    @property
    @abstractmethod
    def suits_one_core(self) -> bool:
        """Whether it is best to run one such job on each core, and they fit."""

    @abstractmethod
    def require_room(self, workers: int = 1) -> None:
        """Refuse a job that does not fit, when so many are run at once."""

    @abstractmethod
    def solve(self, report: Report = no_report) -> Any:
        """Do the work."""


def each(
    task: Task,
    jobs: Sequence[Job],
    task_map: TaskMap,
    priority: Callable[[Any], int] | None = None,
) -> list[Any]:
    """Return ``task(job)`` for each, largest first, if they fit.

    A task that runs alone in this process gets a `Report` too. With a `priority`,
    all run in turn, from the highest.
    """
    ranks = [(priority(p) if priority else 0, p.space.dimension) for p in jobs]
    order = sorted(range(len(jobs)), key=ranks.__getitem__, reverse=True)
    ordered = [jobs[i] for i in order]
    largest = max(jobs, key=lambda job: job.space.dimension)
    largest.require_room(task_map.local_workers(len(jobs)))
    is_whole = isinstance(largest.space, WholeSpace)
    routes.taking("whole space" if is_whole else "sectors")
    times = [job.seconds for job in ordered]
    if not task_map.is_serial and len(jobs) > 1:
        results = task_map(task, ordered, seconds=sum(times))
        return [results[i] for i in np.argsort(order)]
    side_by_side = len(jobs) > 1 and not priority and largest.suits_one_core
    results = []
    with task_map.progress(sum(times)) as bar:
        if side_by_side and largest.seconds > 2 * costs.SECTOR:
            for seconds, result in zip(
                times, one_core_each(task, ordered), strict=True
            ):
                results.append(result)
                bar.advance(seconds)
        else:
            for seconds, job in zip(times, ordered, strict=True):
                with bar.part(seconds) as report:
                    results.append(task(job, report))
    return [results[i] for i in np.argsort(order)]


def _solve(job: Job, report: Report = no_report) -> Any:
    return job.solve(report)


def solved(jobs: Sequence[Job], task_map: TaskMap) -> list[Any]:
    """Return what `solve` gives for each, if there are any."""
    return each(_solve, jobs, task_map) if jobs else []
