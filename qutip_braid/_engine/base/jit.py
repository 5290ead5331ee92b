"""How loops are compiled. Importing this module imports Numba."""

import contextlib
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Numba checks only a loop's own file, though it compiles in what that imports.
_SOURCES = sorted(Path(__file__).parents[1].rglob("[a-z]*.py"))
_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCES))).hexdigest()[:12]


class _Notice(event.Listener):
    """Explains the pause, once. Numba does not call it for a loop in its cache."""

    is_given = False

    def on_start(self, _: Any) -> None:
        if not self.is_given and sys.stderr:
            with contextlib.suppress(OSError, ValueError):
                print("qutip_braid is compiling its kernels.", file=sys.stderr)
        self.is_given = True

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _Notice()


def jit(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Compile for one signature, so that processes never race to extend a cache."""

    def compile_(function: Callable[..., Any]) -> Any:
        # The files of the cache are named after the function.
        function.__qualname__ += f"_{_DIGEST}"
        # Nothing here allocates, and counting references would make threads contend.
        options = {"nogil": True, "error_model": "numpy", "_nrt": False}
        with event.install_listener("numba:compile", _NOTICE):
            try:
                return numba.njit(signature, cache=True, **options)(function)
            except Exception:
                # There is nowhere to keep a cache, or what is there cannot be read.
                return numba.njit(signature, **options)(function)

    return compile_
