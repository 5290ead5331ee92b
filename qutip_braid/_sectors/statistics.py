"""The ratios of neighbouring gaps, within spaces that no symmetry splits further."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.csgraph
from qutip import Qobj

from .. import _checks
from .._backend.forms.layers import Gates
from .._chain import Chain
from .._kernels.arrays import Array
from .._kernels.linear_maps.row_blocks import RowBlocks
from .._kernels.solvers.dense import diagonalise, eigh
from .._kernels.solvers.probes import random_phases
from .._kernels.symmetry import blocks
from .._kernels.symmetry.basis import OrbitBasis
from .._kernels.symmetry.discovery import discover, level_permutations
from .._kernels.symmetry.group import SymmetryGroup
from .._kernels.symmetry.moves import product
from .._kernels.symmetry.real_form import move_matrix
from .._kernels.symmetry.rows import TermRows
from .._kernels.terms.operator import LocalSum
from .._models.base import swapped
from .._operators.large import LargeOperator
from .._solvers import levels
from .._solvers.eigen import EigenProblem
from .._solvers.maps import TaskMap
from .._subspaces.sector import SymmetrySector
from .._subspaces.selection import twins
from .._subspaces.system import System
from .listing import sectors
from .sector import Sector, subspace_of

# Levels this close, beside the width of the spectrum, are one.
_DEGENERATE = 1e-12


def _candidates(
    group: SymmetryGroup, space: OrbitBasis
) -> Iterator[sp.csr_array | None]:
    """Yield what may commute with one block, or only as a product of several moves."""
    N, length = group.N, group.length
    signs = list(itertools.product([1], *[[1, -1] if N < 4 else [1]] * (N - 1)))
    on_levels = itertools.product([range(N), *level_permutations(N)], signs)
    on_sites = itertools.product(range(group.cell or length), (False, True))
    for flip, move in itertools.product(on_levels, on_sites):
        yield move_matrix(space, product(group.move(*move), group.flip(*flip)))
    if len(group.charges) == N - 1 and not group.site_charges:
        # The sum of all swaps is the total spin, which a uniform field keeps too.
        swap = sp.csr_array(swapped(np.eye(N * N, dtype=complex)))
        swaps = [(pair, swap) for pair in itertools.combinations(range(length), 2)]
        yield blocks.block(space, TermRows(LocalSum(N, length, swaps))).matrix()


def _commuting(
    group: SymmetryGroup, space: OrbitBasis, matrix: RowBlocks
) -> list[sp.csr_array]:
    """Return the candidates that commute with a block, and are not mere numbers."""
    x = random_phases(len(space))
    image, result = matrix @ x, []
    for other in _candidates(group, space):
        if other is None:
            continue
        moved = other @ x
        if np.abs(moved / x - moved[0] / x[0]).max() > 1e-9:
            error = np.abs(matrix @ moved - other @ image).max()
            if error <= 1e-12 * np.abs(image).max() * np.abs(moved).max():
                result.append(other)
    return result


def _resolved(problem: EigenProblem, *_: Any) -> list[Array]:
    """Return the levels of each piece into which a sector still falls."""
    sector = problem.space
    assert isinstance(sector, SymmetrySector)
    if sector.dimension < 3:
        return []
    sector.require_room(copies=5)
    hermitian, space, matrix = sector.system.hermitian, sector.basis, sector.block()
    whole = matrix.matrix()
    links = abs(whole) > 1e-13 * np.abs(whole.data).max(initial=0)
    count, owners = scipy.sparse.csgraph.connected_components(links, directed=False)
    if others := _commuting(sector.group, space, matrix):
        weights = random_phases(len(others) + count)
        mixed = sum(w * other for w, other in zip(weights, others, strict=False))
        mixed = (mixed + sp.diags_array(weights[len(others) :][owners])).toarray()
        values, vectors = eigh(mixed + mixed.conj().T)
        spaces = np.split(vectors, np.flatnonzero(np.diff(values) > 1e-7) + 1, axis=1)
        pieces = [basis.conj().T @ (whole @ basis) for basis in spaces]
    elif count > 1:
        places = (np.flatnonzero(owners == n) for n in range(count))
        pieces = [whole[at][:, at].toarray() for at in places]
    else:
        pieces = [sector.dense()[0]]
    return [diagonalise(piece, hermitian, False)[0] for piece in pieces]


def _unresolved(system: System, group: SymmetryGroup) -> str | None:
    """Return why levels of one sector may fail to repel, if there is a reason."""
    if len(set(group.site_charges)) > 1:
        return (
            "Each site conserves a charge by itself, which can cut the chain into "
            "independent pieces"
        )
    if isinstance(system.form, Gates) and system.form.is_square:
        return (
            "With one gate on every bond and no kick, a step is a shifted layer twice "
            "over, so each sector holds two families of phases"
        )
    rest = system.tester.without_field()
    for each in [group] if rest is None or group.N == 2 else [group, discover(rest)]:
        if each.N > 2 and each.algebra > len(each.charges):
            return (
                "A continuous symmetry that does not commute with the charges leaves "
                "several multiplets in a sector"
            )
    return None


def _sector_levels(chosen: list[Sector], task_map: TaskMap) -> list[Array]:
    pieces: list[Array] = []
    for _, same in itertools.groupby(
        map(subspace_of, chosen), lambda sector: id(sector.group)
    ):
        family = list(same)
        if reason := _unresolved(family[0].system, family[0].group):
            message = f"{reason}. Their levels do not repel, and so lower the ratios."
            warnings.warn(message, stacklevel=3)
        firsts = sorted({number for number, _ in twins(family, True)})
        results = levels.each(
            _resolved, [EigenProblem(family[i]) for i in firsts], task_map
        )
        pieces += itertools.chain(*results)
    return pieces


def _gaps(values: Array) -> tuple[Array, float]:
    """Return the gaps between levels or between eigenphases, and their scale."""
    if np.isrealobj(values):
        return np.diff(np.sort(values)), float(np.abs(values).max())
    if np.abs(np.abs(values) - 1).max() > 1e-2:
        raise ValueError(
            "gap_ratios needs real levels or the eigenvalues of a unitary, but op is "
            "neither Hermitian nor unitary."
        )
    phases = np.sort(np.angle(values))
    return np.diff(phases, append=phases[0] + 2 * np.pi), np.pi


def gap_ratios(op: Any, *, options: dict[str, Any] | None = None) -> Array:
    """Return the ratios of neighbouring gaps, the smaller over the larger.

    Their mean is 0.386 for independent levels, 0.531 for a real random matrix and 0.600
    for a complex one (Atas et al., Phys. Rev. Lett. 110, 084101). Every symmetry is
    resolved first: those of `sectors`, products such as the mirror times a flip, those
    that hold in one sector only, and the total spin of qubits. Sectors with the same
    levels count once.

    Parameters
    ----------
    op : Chain, Qobj, sector, list of sectors, or array_like
        A Hermitian or unitary system, some of its `sectors`, or levels. A unitary gives
        the ratios of its eigenphases.
    options : dict, optional
        As for `energies`.

    Returns
    -------
    ndarray
        The ratios of all sectors together.

    Warns
    -----
    UserWarning
        If degenerate levels remain, which then count once, or a symmetry does that
        could not be resolved.

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 12)
    >>> field = qb.site_sum(chain, 0.9 * qutip.sigmaz() + 0.8 * qutip.sigmax())
    >>> print(f"{qb.gap_ratios(qb.hamiltonian(chain) + field).mean():.2f}")
    0.53
    """
    task_map = TaskMap(options)
    if isinstance(op, Chain | Qobj | LargeOperator | Sector):
        op = [op] if isinstance(op, Sector) else sectors(op)
    if isinstance(op, list | tuple) and op and all(isinstance(x, Sector) for x in op):
        pieces = _sector_levels(list(op), task_map)
    elif isinstance(op, dict) or (isinstance(op, list) and any(map(np.iterable, op))):
        raise TypeError(
            "op holds several lists of levels, in which symmetries may be unresolved. "
            "Pass the operator itself, its sectors, or one list at a time."
        )
    else:
        pieces = [_checks.array(op, "op")]
        if pieces[0].ndim != 1 or len(pieces[0]) < 3:
            raise ValueError(
                f"op must be a row of three or more levels, got {pieces[0].shape}."
            )
    ratios, repeats = [np.zeros(0)], 0
    for values in pieces:
        gaps, scale = _gaps(values)
        kept = gaps[gaps > _DEGENERATE * scale]
        repeats += len(gaps) - len(kept)
        if np.iscomplexobj(values) and len(kept) > 2:
            # Phases go round a circle, so the last gap meets the first.
            kept = np.append(kept, kept[0])
        ratios.append(np.minimum(kept[1:], kept[:-1]) / np.maximum(kept[1:], kept[:-1]))
    if repeats:
        warnings.warn(
            f"{repeats} of {sum(map(len, pieces))} levels are degenerate and "
            "count once. The system is integrable, or has an unresolved symmetry.",
            stacklevel=2,
        )
    if not sum(map(len, ratios)):
        raise ValueError("No sector has three distinct levels, so there are no ratios.")
    return np.concatenate(ratios)
