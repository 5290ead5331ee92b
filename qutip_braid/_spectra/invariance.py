"""Reading an operator on a ring: its sites, its symmetry and its reduced form."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from qutip import Qobj
from qutip.core import data as _data

from .. import _limits, _qobj_checks
from .._backend.convert import as_array, as_scipy, dense
from .._backend.data import frame_of
from .._backend.forms.frame import Frame
from .._kernels.solvers.probes import is_hermitian, random_phases
from .._kernels.sweeps.shift import shifted
from .._kernels.symmetry.momentum_blocks import ReducedOperator
from .._kernels.words.necklaces import Orbits

_TOLERANCE = 1e-10


def ring_of(op: Any) -> tuple[int, int]:
    """Return the N and the length of the ring on which `op` acts."""
    if not _qobj_checks.qobj(op, "op").isoper:
        raise TypeError(f"op must be an operator, got a {op.type}.")
    N, length = op.dims[0][0], len(op.dims[0])
    if N < 2 or op.dims != [[N] * length] * 2:
        raise ValueError(
            f"op must act on equal sites, with dims [[N]*r, [N]*r], got {op.dims}."
        )
    # Four levels on one site is a ring that people use; more is a lost `dims`.
    roots = [(round(N ** (1 / r)), r) for r in range(N.bit_length(), 1, -1)]
    splits = [[root] * r for root, r in roots if root**r == N]
    if length == 1 and N > 4 and splits:
        raise ValueError(
            f"op has the flat dims {op.dims}, which do not say what its sites are. "
            f"Set them, as in op.dims = {[splits[0]] * 2}."
        )
    return N, length


def reduce(op: Qobj) -> tuple[ReducedOperator, bool]:
    """Return the reduced form of a shift-invariant operator, and if it is Hermitian.

    Both properties are tested on one vector of random phases and its shift.
    """
    N, length = ring_of(op)
    size = op.shape[0]
    _limits.require_dense(
        (size, 1), "Splitting op into sectors", "Use fewer sites.", 10
    )

    probe = random_phases(1, size)
    # The shift of one site is the identity, and Hermiticity needs two vectors.
    moved = shifted(probe, N) if length > 1 else random_phases(2, size)[1:]
    pair = np.column_stack([probe[0], moved[0]])
    if isinstance(op.data, _data.CSR):
        # SciPy reads the matrix once for both vectors.
        images = as_scipy(op.data) @ pair
    else:
        images = as_array(_data.matmul(op.data, dense(pair), dtype=_data.Dense))
    image, moved_image = images.T[:, None]
    scale = np.abs(image).max()
    if not np.isfinite(scale):
        raise ValueError("op must be finite, but it holds NaN or inf.")
    error = np.abs(shifted(image, N) - moved_image).max()
    if length > 1 and error > _TOLERANCE * scale:
        raise ValueError(
            "op is not shift-invariant: it fails to commute with the shift, by "
            f"{error / scale:.3g} of its size. Sectors need a ring, "
            "with the same terms "
            "on every site."
        )

    orbits, frame = Orbits(N, length), frame_of(op.data)
    if frame is not None and frame.N == N:
        rows = Frame(frame).rows(orbits.words)
    elif isinstance(op.data, _data.Dense):
        rows = sp.csr_array(as_array(op.data)[orbits.words])
    else:
        rows = as_scipy(op.data)[orbits.words]
    return ReducedOperator.of(orbits, rows), is_hermitian(pair, images)
