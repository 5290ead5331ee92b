"""Choosing between the compiled kernels and NumPy's."""

import functools
import importlib
import warnings
from typing import Any

# Below this many amplitudes, loading Numba would take longer than it saves.
LARGE = 2**16
#: The amplitudes in a row of a compiled tile.
LANES = 16


@functools.cache
def _loaded(subject: str) -> Any:
    try:
        numba = importlib.import_module("numba")
    except ImportError:
        return None
    if numba.config.DISABLE_JIT:
        return None
    try:
        return importlib.import_module(f"..{subject}.compiled", __package__)
    except Exception as error:
        warnings.warn(
            f"Numba {numba.__version__} could not compile the kernels of qutip_braid, "
            f"so the slower NumPy ones are used: {error}",
            stacklevel=1,
        )
        return None


def compiled(amplitudes: int, subject: str = "sweeps") -> Any:
    """Return a subject's compiled loops if a job this large uses them, or else None."""
    return _loaded(subject) if amplitudes >= LARGE else None
