"""Running independent tasks through QuTiP's serial, process and MPI maps."""

import contextlib
import functools
import importlib.util
from collections.abc import Callable
from typing import Any

from qutip.settings import available_cpu_count
from qutip.solver import parallel

from ..base import checks, limits, threads
from ..operators.qutip_data.progress import Progress, bar_for, require_progress_bar

# Each map's name in QuTiP, and the package that it needs.
_MAPS = {
    "serial": ("serial_map", None),
    "parallel": ("parallel_map", None),
    "loky": ("loky_pmap", "loky"),
    "mpi": ("mpi_pmap", "mpi4py"),
}
_MAPS |= {entry[0]: entry for entry in _MAPS.values()}
_KEYS = ("map", "num_cpus", "progress_bar", "progress_kwargs", "mpi_options")


def _within(memory_limit: int, task: Callable[..., Any], *args: Any) -> Any:
    """Run a task in a worker, which may have started with the default settings."""
    limits.settings.memory_limit = memory_limit
    return task(*args)


class TaskMap:
    """The map that a user's `options` ask for. `doing` names the work in notices.

    A run must be `patience` times longer than usual to give a notice unasked.
    """

    def __init__(
        self, options: Any, doing: str = "Diagonalising", patience: float = 1
    ) -> None:
        self._doing, self._patience = doing, patience
        self._options = given = checks.options(options, _KEYS)
        name = given.get("map", "serial")
        if not isinstance(name, str) or name not in _MAPS:
            raise ValueError(
                f'options["map"] must be one of {list(_MAPS)}, '
                f"got {checks.describe(name)}."
            )
        self._function, package = _MAPS[name]
        if package and importlib.util.find_spec(package) is None:
            raise ImportError(
                f'The map "{name}" needs the package {package}: install it.'
            )
        if package == "mpi4py":
            # QuTiP's MPI map uses this module, if loky is there, without importing it.
            with contextlib.suppress(ImportError):
                importlib.import_module("loky.backend.resource_tracker")
        require_progress_bar(given.get("progress_bar"))
        self._keywords: dict[str, Any] = {}
        if package == "mpi4py":
            self._keywords.update(given.get("mpi_options", {}))
        if "num_cpus" in given:
            count = checks.integer(given["num_cpus"], "num_cpus", 1)
            self._keywords["num_cpus"] = count

    @property
    def is_serial(self) -> bool:
        """Whether all work stays in this process."""
        return self._function == "serial_map"

    def progress(self, seconds: float) -> Progress:
        """Return the bar for work in this process."""
        name = self._options.get("progress_bar")
        keywords = self._options.get("progress_kwargs", {})
        return Progress.if_long(name, self._doing, seconds, self._patience, **keywords)

    def local_workers(self, tasks: int) -> int:
        """Return how many of `tasks` tasks share this machine's memory at once."""
        if self._function not in ("parallel_map", "loky_pmap"):
            return 1
        return min(self._keywords.get("num_cpus", available_cpu_count()), tasks)

    def __call__(
        self,
        task: Callable[..., Any],
        values: list[Any],
        *args: Any,
        seconds: float = 0,
    ) -> list[Any]:
        """Return ``task(value, *args)`` for every value, or raise the first error.

        Work that is expected to take many `seconds` shows a bar unasked.
        """
        keywords = {**self._keywords, "fail_fast": True}
        if self._function in ("parallel_map", "loky_pmap"):
            keywords["num_cpus"] = workers = max(self.local_workers(len(values)), 1)
            share = max(threads.thread_count() // workers, 1)
            task = functools.partial(threads.on_cores, share, task)
        if not self.is_serial:
            task = functools.partial(_within, limits.settings.memory_limit, task)
        results = getattr(parallel, self._function)(
            task,
            values,
            task_args=args,
            map_kw=keywords,
            progress_bar=bar_for(self._options.get("progress_bar"), seconds),
            progress_bar_kwargs=self._options.get("progress_kwargs", {}),
        )
        # QuTiP leaves None for a task that was interrupted or cancelled.
        if lost := [values[i] for i, result in enumerate(results) if result is None]:
            raise RuntimeError(f"The workers returned no result for the tasks {lost}.")
        return results
