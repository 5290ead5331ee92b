"""Spreading NumPy work over threads."""

import functools
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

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
        limits += [pool["num_threads"] or 1 for pool in _blas_pools().info()]
    return min(limits)


def spread(work: Callable[[Iterator[int]], None], pieces: int) -> None:
    """Run `work` on several threads, which share one iterator over range(pieces).

    The threads end with the call, so a later fork inherits no dead pool.
    """
    queue = iter(range(pieces))
    helpers = min(thread_count(), pieces) - 1 if pieces > 1 else 0
    if not helpers:
        work(queue)
        return
    with ThreadPoolExecutor(helpers) as pool:
        futures = [pool.submit(work, queue) for _ in range(helpers)]
        try:
            work(queue)
        finally:
            # After an error or Ctrl-C, leave the helpers nothing more to do.
            for _ in queue:
                pass
        for future in futures:
            future.result()
