"""The ratios of neighbouring gaps, within spaces that no symmetry splits further."""

import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from qutip import Qobj, QobjEvo

from ..._engine.base import checks
from ..._engine.base.arrays import Array
from ..._engine.base.planner import Plan
from ..._engine.operators.forms.ordered import Ordered
from ..._engine.operators.large import LargeOperator
from ..._engine.sectors.subspaces.sector import SymmetrySector
from ..._engine.sectors.subspaces.selection import first_equivalents, select
from ..._engine.sectors.symmetry.group import SymmetryGroup
from ..._engine.sectors.symmetry.search import tester_of
from ..._engine.solvers import jobs
from ..._engine.solvers.eigenvalues.problem import EigenProblem
from ..._engine.solvers.maps import TaskMap
from ..._engine.solvers.splits import best_split, plan_of
from ..._yang_baxter.chains import Chain
from ..reading import read_system, require_known_sites
from .chosen import pooled
from .energies import energies
from .hidden_symmetries import HiddenSymmetries
from .numerics import gaps
from .numerics.gaps import Gaps
from .sector import Sector

_UNSEARCHED = (
    "The ratios are low, but a symmetry cannot be ruled out: the search is complete "
    "only for a sum of few-site terms of like size, on equal sites or on fermions, in "
    "sectors whose states fit in memory. If you know of none, op is integrable or "
    "localised."
)
_REPEATED = (
    " Or the drive repeats itself within the time that was given, if only up to a "
    "symmetry, as a pure cosine may. Each sector then holds several families of phases."
)
_SPECIES = (
    "The ratios are low, and op has more than one charge. If those count several "
    "species of particles, a symmetry that mixes them may be unresolved. Otherwise op "
    "is integrable or localised."
)
_ADDITIVE = (
    "In some sectors the energies add, as those of free particles do, or those of a "
    "chain that frozen sites cut into pieces. Such energies do not repel, even if each "
    "piece is chaotic."
)
_SUPERPOSED = (
    "Neighbouring eigenvalues hardly repel, but over several gaps they are as evenly "
    "spread as a few chaotic spectra together. A symmetry, such as a duality, may be "
    "unresolved or only weakly broken. Break it, or pass the eigenvalues of one of its "
    "blocks."
)


def _pull_down(some: Sequence[Gaps], every: Sequence[Gaps]) -> bool:
    """Return whether some spectra have low ratios, which lower the mean by 0.01."""
    own, total = gaps.ratios(some), len(gaps.ratios(every))
    return gaps.are_low(some) and (gaps.CHAOTIC - own).sum() > 0.01 * total


def _sector_gaps(
    chosen: Sequence[SymmetrySector], task_map: TaskMap
) -> tuple[list[Gaps], list[str]]:
    """Return the gaps of each distinct spectrum, and any reasons to doubt them."""
    pieces: list[Gaps] = []
    doubts, has_species = [], False
    for _, same in itertools.groupby(
        chosen, lambda sector: (id(sector.system), id(sector.group))
    ):
        family = list(same)
        hidden = HiddenSymmetries(family[0].system, family[0].group)
        firsts = sorted({number for number, _ in first_equivalents(family, True)})
        unsearched, start = [], len(pieces)
        found = hidden.pieces([family[i] for i in firsts], task_map)
        # Free states, such as the fully polarised ones of Hubbard's model, hide their
        # symmetries from the search. They count only if they are the most.
        excess = sum(len(x.values) * (1 if x.is_free else -1) for x in found)
        for piece in (x for x in found if excess >= 0 or not x.is_free):
            pieces.append(Gaps.of(piece.values).of_multiplets())
            unsearched += [] if piece.is_searched else pieces[-1:]
        if reason := hidden.beyond_resolving:
            doubts.append(f"{reason}. Such eigenvalues need not repel, even in chaos.")
        elif _pull_down(unsearched, pieces[start:]):
            is_drive = isinstance(family[0].system.form, Ordered)
            doubts.append(_UNSEARCHED + _REPEATED * is_drive)
        elif gaps.are_low(pieces[start:]):
            has_species = has_species or hidden.companions.has_species
    pieces = gaps.without_copies(pieces)
    if not doubts and _pull_down([x for x in pieces if x.is_additive], pieces):
        doubts.append(_ADDITIVE)
    if not doubts and has_species:
        doubts.append(_SPECIES)
    if not doubts and gaps.are_superposed(pieces):
        doubts.append(_SUPERPOSED)
    return pieces, doubts


def _is_drive(op: Any) -> bool:
    """Return whether this is a QobjEvo, or a list that holds a coefficient."""
    if not isinstance(op, list | tuple):
        return isinstance(op, QobjEvo)
    return any(
        isinstance(x, list | tuple)
        and len(x) == 2
        and isinstance(x[0], Chain | Qobj)
        and not isinstance(x[1], Chain | Qobj)
        for x in (op, *op)
    )


def _finest_sectors(op: Any) -> Sequence[SymmetrySector]:
    require_known_sites(op)
    system = read_system(op)

    def plan_for(group: SymmetryGroup) -> Plan:
        spaces = select(system, group)
        return plan_of(list(map(EigenProblem, spaces)), spaces)

    # Every permutation is wanted, whatever its search costs.
    return best_split(tester_of(system), plan_for, math.inf).answer()


def _plain_gaps(
    chosen: Sequence[SymmetrySector], task_map: TaskMap
) -> tuple[list[Gaps], list[str]]:
    problems = [EigenProblem(sector) for sector in chosen]
    return [Gaps.of(values) for values, _ in jobs.solved(problems, task_map)], []


def gap_ratios(
    op: Any, *, resolve: bool = True, options: dict[str, Any] | None = None
) -> Array:
    """Return the ratios of neighbouring gaps, the smaller over the larger.

    Their mean is 0.386 for independent energies, 0.531 for a real random matrix and
    0.600 for a complex one (Atas et al., Phys. Rev. Lett. 110, 084101). Symmetries are
    resolved first: those of `sectors`, constraints, and those that permute or rotate
    the sites in any way, such as a point group, a Pauli string or the total spin. For
    fermions, so are the total spin and the exchange of particles and holes. A
    multiplet counts once, as do sectors whose eigenvalues differ by a constant.
    But copies of eigenphases all count if they are a simple part of a turn apart, such
    as a half or a third, as in a time crystal. A symmetry that is broken too weakly to
    mix any eigenstates is resolved too.

    Parameters
    ----------
    op : Chain, Qobj, sector, list of sectors, or array_like
        A Hermitian or unitary system, some of its `sectors`, or eigenvalues. A unitary
        gives the ratios of its eigenphases. The sectors may be of several operators,
        such as samples of disorder.
    resolve : bool, default True
        If False, take the eigenvalues as they are: all those of a system together, or
        those of each sector that is given.
    options : dict, optional
        As for `energies`.

    Returns
    -------
    ndarray
        The ratios of all sectors together.

    Warns
    -----
    UserWarning
        If more than a few eigenvalues are still degenerate, which then count once, or
        there are signs of a symmetry that could not be resolved.

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 12)
    >>> field = qb.site_sum(chain, 0.9 * qutip.sigmaz() + 0.8 * qutip.sigmax())
    >>> print(f"{qb.gap_ratios(qb.hamiltonian(chain) + field).mean():.2f}")
    0.53
    """
    task_map = TaskMap(options)
    if not checks.flag(resolve, "resolve") and isinstance(
        op, Chain | Qobj | LargeOperator
    ):
        op = energies(op, options=options)
    op = [op] if isinstance(op, Sector) else op
    if isinstance(op, Chain | Qobj | LargeOperator):
        pieces, doubts = _sector_gaps(_finest_sectors(op), task_map)
    elif isinstance(op, list | tuple) and op and all(isinstance(x, Sector) for x in op):
        chosen = pooled(op, "op")
        pieces, doubts = (_sector_gaps if resolve else _plain_gaps)(chosen, task_map)
    elif _is_drive(op):
        raise TypeError(
            "op is a drive, which has no energies of its own. For its quasienergies, "
            "pass the unitary of one period: propagator(op, period)."
        )
    elif isinstance(op, dict) or (isinstance(op, list) and any(map(np.iterable, op))):
        raise TypeError(
            "op holds several spectra, in which symmetries may be unresolved. "
            "Pass the operator itself, its sectors, or one spectrum at a time."
        )
    else:
        values = checks.array(op, "op")
        if values.ndim != 1 or len(values) < 3:
            raise ValueError(
                f"op must be a row of three or more eigenvalues, got {values.shape}."
            )
        pieces, doubts = [Gaps.of(values)], []
    total = sum(len(piece.sizes) + (not piece.is_circle) for piece in pieces)
    repeats = sum(int((piece.sizes == 0).sum()) for piece in pieces)
    close = sum(piece.nearly_degenerate for piece in pieces)
    # In a small cluster, a few eigenvalues meet by accident.
    if repeats > min(total / 200, 3 + total / 500):
        doubts.append(
            f"{repeats} of {total} eigenvalues are degenerate and "
            "count once. The system is integrable, or has an unresolved symmetry."
        )
    if close > 3 + total / 30:
        doubts.append(
            f"{close} of {total} eigenvalues are nearly degenerate, which lowers the "
            "ratios. A symmetry is probably broken only weakly."
        )
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, stacklevel=2)
    ratios = gaps.ratios(pieces)
    if not len(ratios):
        raise ValueError(
            "No sector has three distinct eigenvalues, so there are no ratios."
        )
    return ratios
