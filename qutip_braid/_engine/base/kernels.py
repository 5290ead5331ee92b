"""Choosing between the compiled kernels and NumPy's."""

import functools
import importlib
import time
import warnings
from typing import Any

from .threads import undisturbed

# Below this number of amplitudes, loading Numba would take longer than it saves.
LARGE = 2**16
#: The amplitudes in a row of a compiled tile.
LANES = 16


_loading_seconds = 0.0


def working_time() -> float:
    """Return a clock in seconds, which leaves out the loading of kernels."""
    return time.monotonic() - _loading_seconds


def _load(subject: str) -> Any:
    global _loading_seconds
    began = time.monotonic()
    try:
        numba = importlib.import_module("numba")
        if numba.config.DISABLE_JIT:
            return None
        return importlib.import_module(f"..{subject}.compiled", __package__)
    except ModuleNotFoundError as error:
        if error.name == "numba":
            return None
        raise
    finally:
        _loading_seconds += time.monotonic() - began


@functools.cache
def _loaded(subject: str) -> Any:
    try:
        return undisturbed(functools.partial(_load, subject))
    except Exception as error:
        warnings.warn(
            "Numba could not load or compile the kernels of qutip_braid, so the slower "
            f"NumPy ones are used. {type(error).__name__}: {error}",
            stacklevel=1,
        )
        return None


def compiled(amplitudes: float, subject: str = "numerics.sweeps") -> Any:
    """Return the compiled loops of the folder `subject`, if they repay their loading.

    They do for work on `LARGE` or more `amplitudes`. For less, or without Numba, the
    result is None.
    """
    return _loaded(subject) if amplitudes >= LARGE else None
