"""How loops are compiled. Importing this module imports Numba."""

from collections.abc import Callable
from typing import Any

import numba


def jit(signature: str) -> Callable[[Callable[..., None]], Any]:
    """Compile for one signature, so that processes never race to extend a cache."""

    def compile_(function: Callable[..., None]) -> Any:
        # Nothing here allocates, and counting references would make threads contend.
        options = {"nogil": True, "error_model": "numpy", "_nrt": False}
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except Exception:
            # There is nowhere to keep a cache, or what is there cannot be read.
            return numba.njit(signature, **options)(function)

    return compile_
