"""Work in subspaces, and running it: in turn, side by side or through a map."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..base import costs, limits, planner
from ..base.kernels import working_time
from ..base.reports import Report, no_report
from ..base.threads import one_core_each
from ..operators.qutip_data.progress import Progress
from ..sectors.subspaces.base import Subspace, WholeSpace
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

    @property
    @abstractmethod
    def need(self) -> limits.Need:
        """The memory that it takes."""

    @abstractmethod
    def solve(self, report: Report = no_report) -> Any:
        """Do the work."""


def _here(
    task: Task, jobs: list[Job], times: list[float], bar: Progress, side_by_side: bool
) -> list[Any]:
    """Run jobs in this process: in turn, or `side_by_side` with one on each core."""
    results = []
    if side_by_side:
        for seconds, result in zip(times, one_core_each(task, jobs), strict=True):
            results.append(result)
            bar.advance(seconds)
        return results
    for seconds, job in zip(times, jobs, strict=True):
        with bar.part(seconds) as report:
            results.append(task(job, report))
    return results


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
    need, workers = largest.need, task_map.local_workers(len(jobs))
    instead = need.instead + " Or lower num_cpus." * (workers > 1)
    need.times(workers)._replace(instead=instead).require()
    times, began = [job.seconds for job in ordered], working_time()
    side_by_side = len(jobs) > 1 and not priority and largest.suits_one_core
    if not task_map.is_serial and len(jobs) > 1:
        results = task_map(task, ordered, seconds=sum(times))
    else:
        side_by_side = side_by_side and largest.seconds > 2 * costs.SECTOR
        with task_map.progress(sum(times)) as bar:
            results = _here(task, ordered, times, bar, side_by_side)
    what = f"{len(jobs)} job{'s' * (len(jobs) > 1)} on up to "
    route = "whole space" if isinstance(largest.space, WholeSpace) else "sectors"
    planner.note(f"{what}{largest.space.dimension:,} states", route, sum(times), began)
    return [results[i] for i in np.argsort(order)]


def _solve(job: Job, report: Report = no_report) -> Any:
    return job.solve(report)


def solved(jobs: Sequence[Job], task_map: TaskMap) -> list[Any]:
    """Return the result of each job's `solve`. There may be no jobs."""
    return each(_solve, jobs, task_map) if jobs else []
