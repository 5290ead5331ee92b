"""The sites and bonds of a brickwork circuit, and its layers on a state."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._engine.base import checks, costs, limits, planner
from ..._engine.base.arrays import Array
from ..._engine.base.sites import Sites
from ..._engine.numerics.sweeps.circuit import Circuit, Gate
from ..._engine.numerics.sweeps.turning import Turner
from ..._plugin.any_sites import read_dims
from ..._yang_baxter import chains
from ..._yang_baxter.chains import Chain


class Bricks:
    """Layer 0 is on the bonds (0, 1), (2, 3), …, and layer 1 on the others.

    Any kicks follow layer 1.
    """

    def __init__(self, chain: Any, boundary: Any, caller: str) -> None:
        if not isinstance(boundary, str) or boundary not in ("periodic", "open"):
            raise ValueError(
                'boundary must be "periodic" or "open", '
                f"got {checks.describe(boundary)}."
            )
        what = "A state of this chain"
        if isinstance(chain, Iterable) and not isinstance(chain, str):
            self.dims, is_ring = Sites(read_dims(chain)), boundary == "periodic"
            limits.require_index(self.dims.size, what, "Use fewer sites.")
        else:
            if not isinstance(chain, Chain):
                raise TypeError(
                    "chain must be a Chain(model, length), or dims such as [2] * 10, "
                    f"got {checks.describe(chain)}."
                )
            chains.dimension(chain, what)
            self.dims = Sites.equal(chain.model.N, chain.length)
            if (is_ring := chains.is_ring(chain)) and boundary == "open":
                raise ValueError("boundary is for dims: a Chain has its own, a ring.")
        length = self.dims.length
        if is_ring and length % 2:
            raise ValueError(
                f"{caller} needs a ring of even length, got {length}. An open chain "
                "may be odd. For an odd ring, multiply the propagator of each layer."
            )
        self.bonds = [[k, (k + 1) % length] for k in range(length - (not is_ring))]

    def gates(
        self, layers: Sequence[int], matrices: Sequence[Array], kicks: list[Array]
    ) -> list[Gate]:
        """Return the gates of some layers, each kick in the last gate on its site."""
        waiting = dict(enumerate(kicks)) if 1 in layers else {}
        gates: list[Gate] = []
        for layer in reversed(layers):
            for k in range(layer, len(matrices), 2):
                sites, matrix = self.bonds[k], matrices[k]
                if waiting:
                    left, right = (
                        waiting.pop(j) if j in waiting else np.eye(self.dims.sizes[j])
                        for j in sites
                    )
                    # This is np.kron, without its overhead.
                    after = left[:, None, :, None] * right[:, None]
                    matrix = after.reshape(matrix.shape) @ matrix
                gates.append((sites, matrix.copy()))
        return gates[::-1] + [([site], kick.copy()) for site, kick in waiting.items()]


class Stepper:
    """Applies layers to a ket, or to a `mixed` state that is held row by row."""

    def __init__(
        self, bricks: Bricks, kicks: list[Array], mixed: bool, repeats: bool
    ) -> None:
        self._bricks, self._kicks, self._mixed = bricks, kicks, mixed
        # Both times leave out the passes over the state that the two have in common.
        ways = {
            "products": math.inf if mixed else costs.LAYER_SAVING * bricks.dims.size
        }
        ways["sweeps"] = costs.LAYER if repeats else costs.PLANNED_LAYER
        planner.note("The layers of a circuit", route := planner.cheapest(ways))
        self._is_short = route == "products"
        self._turner = Turner(bricks.dims.size * self._is_short)
        self._planned: dict[Sequence[int], tuple[Any, Circuit]] = {}

    def _circuit(self, layers: Sequence[int], matrices: Sequence[Array]) -> Circuit:
        if self._planned.get(layers, (None,))[0] is not matrices:
            dims, gates = (
                self._bricks.dims,
                self._bricks.gates(layers, matrices, self._kicks),
            )
            if self._mixed:
                # A density matrix is a vector on twice the sites.
                gates += [
                    ([k + dims.length for k in sites], U.conj()) for sites, U in gates
                ]
                dims = Sites(dims.sizes * 2)
            self._planned[layers] = matrices, Circuit(dims, gates)
        return self._planned[layers][1]

    def _by_turns(self, layer: int, matrices: Sequence[Array], x: Array) -> Array:
        sizes, turned = self._bricks.dims.sizes, self._turner.turned
        gates = matrices[layer::2]
        x = turned(x, sizes[0]) if layer else x
        for gate in gates:
            x = turned(x, len(gate), gate)
        # Bring the sites back into their order.
        if (reached := layer + 2 * len(gates)) > len(sizes):
            x = turned(x, x.size // sizes[0])
        elif reached < len(sizes):
            x = turned(x, sizes[-1])
        for kick in self._kicks if layer else ():
            x = turned(x, len(kick), kick)
        return x.reshape(1, -1)

    def apply(
        self, layers: Sequence[int], matrices: Sequence[Array], x: Array, is_free: bool
    ) -> Array:
        """Return the state after some layers, which the caller may change.

        It overwrites one that `is_free`. The next call may overwrite one not `kept`.
        """
        if not self._is_short:
            return self._circuit(layers, matrices).apply(x, x if is_free else None)
        x = x if len(matrices) else x.copy()
        for layer in layers:
            x = self._by_turns(layer, matrices, x)
        return x

    def kept(self, x: Array) -> Array:
        """Return a state that no later step changes."""
        return x.copy() if self._turner.is_own(x) else x
