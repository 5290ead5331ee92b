"""Evolution inside the subspace that symmetry confines a ket to."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from qutip import Qobj

from .._backend.data import form_of
from .._backend.forms.local import recognised
from .._backend.propagation import MOST_SHARED, Propagator, Tick
from .._kernels.arrays import Array
from .._kernels.solvers.chebyshev import products
from .._kernels.sweeps.row_blocks import RowBlocks
from .._kernels.symmetry import blocks
from .._kernels.symmetry.counting import Grading
from .._kernels.symmetry.discovery import discover, is_quick
from .._kernels.symmetry.group import SymmetryGroup
from .._kernels.symmetry.moves import Move, product, tidy
from .._kernels.symmetry.packing import packing
from .._kernels.symmetry.space import OrbitBasis
from .._kernels.symmetry.term_tester import TermTester
from .._kernels.terms.operator import LocalSum
from .._kernels.terms.sparse import entry_bound

# Below these, finding the subspace costs more than it saves.
_SMALLEST, _FEWEST_PRODUCTS = 2**15, 25
# Entries of the block, for each amplitude of the whole space, that still beat a sweep.
_MOST_ENTRIES = 3.0
_SAMPLE = 32


def _moves(group: SymmetryGroup) -> list[Move]:
    """Return products of the shift, the mirror and the flips that have no phases."""
    moves = {group.move(n * (group.cell or 0)) for n in range(group.cells)}
    others = [group.flip(*flip) for flip in group.flips if set(flip[1]) == {1}][:1]
    others += [] if group.mirror is None else [group.move(group.mirror, True)]
    while new := {product(a, b) for a in others for b in moves} - moves:
        moves |= new
    return sorted(moves, key=lambda move: move.key)


def _confining(H: LocalSum, ket: Array, occupied: Array) -> OrbitBasis | None:
    """Return the least space that holds the ket, if its block is small enough."""
    group = discover(TermTester([H]), ordinary=True)
    pack, grading = packing(H.N, H.length), Grading(group)
    some = occupied[:: max(len(occupied) // _SAMPLE, 1)]
    elements = []
    for move in _moves(group):
        ratios = ket[pack.indices(pack.image(move, pack.packed(some)))] / ket[some]
        if np.abs(ratios - ratios[0]).max() < 1e-13 and abs(abs(ratios[0]) - 1) < 1e-13:
            elements.append((move, tidy(1 / ratios[0])))
    kept = {move for move, _ in elements}
    if any(product(a, b) not in kept for a, b in itertools.product(kept, kept)):
        return None
    counts = (pack.levels(pack.packed(some))[..., None] == np.arange(H.N)).sum(axis=1)
    labels = sorted({grading.label(tuple(row)) for row in counts.tolist()})
    whole = grading.traces(group.move(), grading.anything)
    size = sum(whole[label].real for label in labels) / len(elements)
    if size * entry_bound(H.N, H.length, H.terms) > _MOST_ENTRIES * len(ket) ** 2:
        return None
    return OrbitBasis(grading, labels, elements, grading.anything)


class Confined:
    """A ket as its coefficients in a subspace that the Hamiltonian keeps."""

    def __init__(self, H: LocalSum, space: OrbitBasis, start: Array) -> None:
        self._H, self._space, self._start = H, space, start

    @classmethod
    def of(cls, H: LocalSum, ket: Array, angles: Array) -> "Confined | None":
        """Return the confined ket, if that is the cheaper way to go by these angles."""
        worth = len(ket) >= _SMALLEST and products(angles) >= _FEWEST_PRODUCTS
        if not (worth and is_quick(H.N, len(ket)) and TermTester.can_take(H)):
            return None
        # This is several times faster than a comparison of complex numbers.
        occupied = np.flatnonzero((ket.view(float) != 0).view(np.uint16) != 0)
        space = _confining(H, ket, occupied) if len(occupied) else None
        if not space:
            return None
        # The space was guessed from a few amplitudes, so check that it holds them all.
        least = ket[space.packing.indices(space.words)]
        index, factors = space.locate(space.packing.packed(occupied))
        amplitudes, orbits = ket[occupied], len(space.elements) / space.weights**2
        error = np.abs(least[index] * factors.conj() - amplitudes).max()
        complete = round(orbits[least != 0].sum()) == len(occupied)
        fits = complete and error <= 1e-13 * np.abs(amplitudes).max()
        return cls(H, space, least * np.sqrt(orbits)) if fits else None

    def states(
        self, propagator: Propagator, times: Array, tick: Tick
    ) -> Iterator[Array]:
        """Yield the coefficients at the start, and at each time after it."""

        def step_of(scaled: LocalSum) -> Callable[[Array, Array, float], None]:
            block = blocks.term_block(self._space, scaled)

            def step(x: Array, out: Array, keep: float) -> None:
                out[0] = block @ x[0] - out[0] if keep else block @ x[0]

            return step

        start, series = self._start[None], propagator.series_with(step_of)
        yield start
        yield from series.states(start, times, MOST_SHARED, tick)

    def expand(self, coefficients: Array) -> Array:
        """Return the vector of the whole space."""
        return self._space.expand(coefficients, self._space.elements)

    def observer(self, op: Qobj) -> Callable[[Array], complex] | None:
        """Return the expectation of a local sum in coefficients, or else None."""
        terms = recognised(form_of(op.data), op.dims[0]).local
        if terms is None or terms.N != self._H.N or not TermTester.can_take(terms):
            return None
        moves = [move for move, _ in self._space.elements]
        block: RowBlocks = blocks.term_block(self._space, blocks.averaged(terms, moves))
        return lambda x: complex(np.einsum("i,i->", x[0].conj(), block @ x[0]))
