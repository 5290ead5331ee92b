"""The limits that Linux cgroups put on this process: containers, batch queues."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def _read(controller: str, *files: str) -> Iterator[list[int]]:
    """Yield the numbers in `files`, from each of our cgroups that sets them."""
    folders = []
    with contextlib.suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            # Version 2 has one tree for all controllers, and names none.
            if not controllers or controller in controllers.split(","):
                root = Path("/sys/fs/cgroup", controller if controllers else "")
                group = PurePosixPath(path.lstrip("/"))
                folders += [root / each for each in (group, *group.parents)]
    for folder in folders:
        try:
            words = " ".join((folder / file).read_text() for file in files).split()
            numbers = list(map(int, words))
        except (OSError, ValueError):
            continue
        if numbers and min(numbers) > 0:
            yield numbers


def memory_limits() -> list[int]:
    """Return each limit on memory, in bytes."""
    files = "memory.max", "memory.high", "memory.limit_in_bytes"
    return [limit for file in files for limit, *_ in _read("memory", file)]


def core_limits() -> list[int]:
    """Return each quota of processor time, rounded up to whole cores."""
    quotas = [
        *_read("cpu", "cpu.max"),
        *_read("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    return [math.ceil(quota[0] / quota[-1]) for quota in quotas]
