"""Spreading NumPy work over threads."""

import contextlib
import functools
import importlib.util
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ..arrays import Array, empty

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


@functools.cache
def _blas_pools() -> Any:
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def thread_count() -> int:
    """Return the usable cores, lowered by any of the usual thread settings."""
    if os.environ.get("QUTIP_IN_PARALLEL") == "TRUE":
        return 1
    if hasattr(os, "sched_getaffinity"):
        limits = [len(os.sched_getaffinity(0))]
    else:
        limits = [os.cpu_count() or 1]
    for variable in _VARIABLES:
        outer_level = os.environ.get(variable, "").split(",")[0].strip()
        if outer_level.isdecimal() and int(outer_level) > 0:
            limits.append(int(outer_level))
    # A limit set with threadpoolctl can only exist once the user has imported it.
    if hasattr(sys.modules.get("threadpoolctl"), "ThreadpoolController"):
        limits += [pool.num_threads or 1 for pool in _blas_pools().lib_controllers]
    return min(limits)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="qutip_braid")


def _close_pool() -> None:
    _pool().shutdown()
    _pool.cache_clear()


@contextlib.contextmanager
def one_at_a_time() -> Iterator[None]:
    """Keep other threads out of every such block, until this one has left it."""
    with _turn:
        yield


def _start_afresh() -> None:
    global _turn
    _turn = threading.RLock()


_turn = threading.RLock()

# A child would inherit a pool, and perhaps a held lock, whose threads are gone.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_close_pool, after_in_child=_start_afresh)


def spread(work: Callable[[Iterator[int]], None], pieces: int) -> None:
    """Run `work` on several threads, which share one iterator over range(pieces)."""
    helpers = min(thread_count(), pieces) - 1 if pieces > 1 else 0
    # Threads that met in a fresh page of memory would each clear it, so keep apart.
    stride = -(-pieces // (helpers + 1))
    queue = iter([k for first in range(stride) for k in range(first, pieces, stride)])
    # The pool holds on to a task until its thread next runs, even a cancelled one.
    # Lending the work lets the vectors that it refers to go when this call ends.
    lent = [work]
    futures = [_pool().submit(lambda: lent[0](queue)) for _ in range(helpers)]
    try:
        work(queue)
    finally:
        # After an error or Ctrl-C, leave the helpers nothing more to do.
        for _ in queue:
            pass
        # BLAS keeps the other cores busy for a while after each call, and a helper
        # that has not got one yet is not worth waiting for.
        errors = [future.exception() for future in futures if not future.cancel()]
        lent.clear()
    for error in filter(None, errors):
        raise error


def mapped(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Return the function's value on each item, worked out on several threads."""
    results = [None] * len(items)

    def work(queue: Iterator[int]) -> None:
        for index in queue:
            results[index] = function(items[index])

    spread(work, len(items))
    return results


def in_pieces(function: Callable[[slice], None], size: int, step: int) -> None:
    """Call the function, on several threads, with each `step` of range(size)."""
    mapped(function, [slice(k, min(k + step, size)) for k in range(0, size, step)])


def one_core_each(
    function: Callable[[Any], Any], items: Sequence[Any]
) -> Iterator[Any]:
    """Yield the function's values, one item to a core if threadpoolctl is there.

    LAPACK's eigensolvers gain little from threads of their own.
    """
    cores = min(thread_count(), len(items))
    if cores < 2 or importlib.util.find_spec("threadpoolctl") is None:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(cores)
    with _blas_pools().limit(limits=1):
        try:
            yield from pool.map(function, items)
        finally:
            pool.shutdown(cancel_futures=True)


# Fresh memory costs a page fault for every 4 KiB, which is more than a short sweep.
_spare: list[Array] = []
_KEPT_AMPLITUDES = 2**18


@contextlib.contextmanager
def scratch(size: int) -> Iterator[Array]:
    """Lend one thread two rows of `size` amplitudes."""
    if 2 * size > _KEPT_AMPLITUDES:
        yield empty(2, size)
        return
    try:
        buffer = _spare.pop()
    except IndexError:
        buffer = empty(_KEPT_AMPLITUDES)
    try:
        yield buffer[: 2 * size].reshape(2, size)
    finally:
        _spare.append(buffer)
