"""LAPACK's Hermitian eigenvalues, while other Python threads run.

NumPy keeps the interpreter's lock for up to 500 rows, and `scipy.linalg` for all.
SciPy also publishes the routines' addresses, and a call through ctypes frees the lock.
"""

import ctypes
import functools
from collections.abc import Callable

import numpy as np
import scipy.linalg.cython_lapack

from ...base.arrays import Array

# Room for LAPACK's widest block of columns, and for the tridiagonal matrix.
_WORK_PER_ROW = 66


@functools.cache
def _routine(name: str) -> Callable[..., None] | None:
    """Return a routine that takes pointers; None unless its integers are C's int."""
    capsule = getattr(scipy.linalg.cython_lapack, "__pyx_capi__", {}).get(name)
    if capsule is None or not hasattr(ctypes, "pythonapi"):
        return None
    of_capsule = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    signature = of_capsule(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    if not signature.startswith(b"void (char *, char *, int *, "):
        return None
    of_both = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = of_both(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * signature.count(b"*"))(address)


def unlocked_eigvalsh(matrix: Array) -> Array:
    """Return the eigenvalues as `numpy.linalg.eigvalsh` does, in double precision."""
    is_complex, rows = np.iscomplexobj(matrix), len(matrix)
    routine = _routine("zheev" if is_complex else "dsyev")
    if routine is None or not rows:
        return np.linalg.eigvalsh(matrix)
    entries = np.array(matrix, complex if is_complex else float, order="F")
    values, work = np.empty(rows), np.empty(_WORK_PER_ROW * rows, entries.dtype)
    size, room, failed = (np.array(n, np.intc) for n in (rows, len(work), 0))
    real_work = [np.empty(3 * rows)] if is_complex else []
    arrays = size, entries, size, values, work, room, *real_work, failed
    routine(b"N", b"L", *(array.ctypes.data for array in arrays))
    if failed:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values
