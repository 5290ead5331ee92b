"""Gates on a short vector, with no plan: each takes the first sites to the end.

That brings the next sites to the front, so each gate is one product of two matrices.
"""

import numpy as np

from ...base import kernels
from ...base.arrays import Array, empty
from ...base.threads import in_pieces

# From this size, fresh memory and NumPy's own transposition cost more than the calls.
_LONG = 2**14
_PIECE = 2**15


class Turner:
    """Applies such gates. A result may lie in one of two buffers, used by turns."""

    def __init__(self, size: int) -> None:
        self._rows = list(empty(2, size)) if size >= _LONG else []
        self._loops = kernels.compiled(4 * size)

    def turned(self, x: Array, states: int, gate: Array | None = None) -> Array:
        """Apply any `gate` to x's first index, of `states` values, and move it last."""
        rows = x.reshape(states, -1)
        if not self._rows:
            return rows.T if gate is None else rows.T.dot(gate.T)
        self._rows.reverse()
        out = self._rows[0].reshape(-1, states)
        if gate is None:
            for k in range(min(rows.shape)):
                where = np.s_[:, k] if states <= len(out) else np.s_[k]
                out[where] = rows.T[where]
        elif states == 4 and self._loops and x.flags.writeable:
            arrays = np.array(gate.T, complex, order="C"), x, out
            floats = [each.reshape(-1).view(float) for each in arrays]

            def work(part: slice) -> None:
                self._loops.turn_pair(*floats, part.start, part.stop)

            in_pieces(work, len(out), _PIECE)
        else:
            np.matmul(rows.T, gate.T, out=out)
        return out

    def is_own(self, x: Array) -> bool:
        """Return whether `x` lies in a buffer that a later call will overwrite."""
        return any(np.may_share_memory(x, row) for row in self._rows)
