"""The memory limit, and the guards that refuse a job before it allocates."""

import functools
import math
import os
import sys
from typing import NamedTuple

from . import checks
from .arrays import AMPLITUDE_BYTES
from .control_groups import memory_limits
from .overflow import power

if sys.platform != "win32":
    import resource

SPARSE_ENTRY_BYTES = 20
# QuTiP holds shapes and CSR indices in 32-bit integers.
MAX_INDEX = 2**31 - 1
_ASSUMED_MEMORY, _ALWAYS_FREE = 16 * 2**30, 2**22


@functools.cache
def _machine_memory() -> int:
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        physical = _ASSUMED_MEMORY
    return min([physical, *memory_limits()])


def _usable_memory() -> int:
    limits = [_machine_memory()]
    if sys.platform != "win32":
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            limits.append(resource.getrlimit(kind)[0])
    return min(limit for limit in limits if limit > 0)


class Settings:
    """The package's settings, as ``qutip_braid.settings``.

    Attributes
    ----------
    memory_limit : int
        The most bytes that one call may allocate. A larger job raises
        `MemoryError` before it starts. The default is half of what the process
        may use: the least of the physical memory, its cgroup's limit and its
        ``ulimit``. Assign None to return to the default.

    Examples
    --------
    >>> qb.settings.memory_limit = 2**30
    >>> qb.settings.memory_limit
    1073741824
    >>> qb.settings.memory_limit = None
    """

    __slots__ = ("_memory_limit",)

    def __init__(self) -> None:
        self._memory_limit: int | None = None

    @property
    def memory_limit(self) -> int:
        return self._memory_limit or _usable_memory() // 2

    @memory_limit.setter
    def memory_limit(self, value: float | None) -> None:
        if value is not None and checks.real(value, "memory_limit") < 1:
            raise ValueError(f"memory_limit must be at least 1 byte, got {value}.")
        self._memory_limit = None if value is None else int(value)

    def __repr__(self) -> str:
        return f"Settings(memory_limit={self.memory_limit})"


settings = Settings()


def _format_bytes(size: float) -> str:
    if size > 1e270:
        return "more than 1e270 bytes"
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} TiB"


class Refusal(MemoryError):
    """A job is too large, in memory or in time. Nothing has been allocated for it."""


class Need(NamedTuple):
    """The memory that `what` takes, and what to do `instead` if that is too much."""

    size: float = 0
    what: str = ""
    instead: str = ""
    #: The entries of any sparse matrix, which QuTiP must be able to count.
    entries: float = 0

    @property
    def fits(self) -> bool:
        return not self.size or (not self._is_over and self.entries <= MAX_INDEX)

    @property
    def _is_over(self) -> bool:
        # Asking the system for its limits would show in the time of a small job.
        is_plain = self.size <= _ALWAYS_FREE and settings._memory_limit is None
        return not (is_plain or self.size <= settings.memory_limit)

    def times(self, copies: float) -> "Need":
        """Return the need of `copies` such objects at once."""
        return Need(self.size * copies, *self[1:])

    def require(self) -> None:
        """Raise `Refusal` unless it fits."""
        if self._is_over:
            limit = settings.memory_limit
            raise Refusal(
                f"{self.what} needs {_format_bytes(self.size)}, over "
                f"settings.memory_limit ({_format_bytes(limit)}). {self.instead}"
            )
        if self.entries > MAX_INDEX:
            raise Refusal(f"{self.what} is past QuTiP's 32-bit sizes. {self.instead}")


def largest(*needs: Need) -> Need:
    """Return the need that is the hardest to meet."""
    return max(needs, key=lambda need: (need.entries > MAX_INDEX, need.size))


def vectors(size: float, count: float, what: str = "", instead: str = "") -> Need:
    """Return the need of `count` complex vectors of dimension `size`."""
    return Need(count * size * AMPLITUDE_BYTES, what, instead)


def sparse(
    entries: float, what: str = "", instead: str = "", copies: float = 1
) -> Need:
    """Return the need of a CSR matrix, counting its working `copies`."""
    what = f"{what}, with up to {entries:.3g} entries,"
    return Need(copies * entries * SPARSE_ENTRY_BYTES, what, instead, entries)


def dense(
    shape: tuple[float, ...], what: str = "", instead: str = "", copies: float = 1
) -> Need:
    """Return the need of a dense matrix, counting its working `copies`."""
    rows, columns = (float(math.ceil(x) if x < math.inf else x) for x in shape)
    what = f"{what}, of shape ({rows:.12g}, {columns:.12g}),"
    return Need(copies * rows * columns * AMPLITUDE_BYTES, what, instead)


def require_memory(size: float, what: str, instead: str) -> None:
    """Refuse `what` if its `size` in bytes is over the limit."""
    Need(size, what, instead).require()


def require_vectors(size: float, count: float, what: str, instead: str) -> None:
    """Refuse `what` if `count` complex vectors of dimension `size` do not fit."""
    vectors(size, count, what, instead).require()


def require_dimension(N: int, length: int, what: str, instead: str) -> int:
    """Return N**length, if QuTiP can hold an object of that dimension."""
    if power(N, length) > MAX_INDEX:
        raise Refusal(
            f"{what} has dimension {N}^{length}, past QuTiP's 32-bit sizes "
            f"({MAX_INDEX}). {instead}"
        )
    return N**length


def require_index(size: int, what: str, instead: str) -> None:
    """Refuse an object of a dimension that QuTiP cannot hold."""
    if size > MAX_INDEX:
        raise Refusal(
            f"{what} has dimension {size:,}, past QuTiP's 32-bit sizes. {instead}"
        )


def require_sparse(entries: float, what: str, instead: str, copies: float = 1) -> None:
    """Refuse a CSR matrix that does not fit, counting the working `copies`."""
    sparse(entries, what, instead, copies).require()


def require_dense(
    shape: tuple[float, ...], what: str, instead: str, copies: float = 1
) -> None:
    """Refuse a dense matrix that does not fit, counting the working `copies`."""
    dense(shape, what, instead, copies).require()
