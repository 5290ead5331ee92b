"""Thermodynamics of any chain, at all temperatures from one run."""

import collections
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.base import checks, limits
from ..._engine.base.arrays import Array
from ..._engine.base.planner import Plan
from ..._engine.base.sites import Sites
from ..._engine.base.storage import Value
from ..._engine.operators.system import System
from ..._engine.sectors.subspaces.base import Subspace
from ..._engine.sectors.subspaces.bundles import sharing
from ..._engine.sectors.subspaces.chosen import Chosen
from ..._engine.sectors.subspaces.partition import Partition
from ..._engine.sectors.subspaces.selection import first_equivalents
from ..._engine.sectors.subspaces.transitions import symmetrised
from ..._engine.sectors.symmetry.discovery import discover
from ..._engine.sectors.symmetry.group import SymmetryGroup
from ..._engine.sectors.symmetry.search import tester_of
from ..._engine.solvers.eigenvalues import spectrum
from ..._engine.solvers.jobs import Job
from ..._engine.solvers.maps import TaskMap
from ..._engine.solvers.splits import best_split, plan_of, usual_seconds
from ..._yang_baxter.chains import Chain
from ..._yang_baxter.models.base import shortcuts_of
from ..reading import read_system
from ..spectra.chosen import Studied
from . import traces
from .arguments import (
    read_hamiltonian,
    read_operator,
    read_sampling,
    require_finite_product,
)
from .numerics.gibbs import Gibbs


class Thermodynamics(Value, kind="Thermodynamics"):
    """Arrays over `betas`. `thermodynamics` describes them."""

    betas: Array
    log_partition_function: Array
    energy: Array
    entropy: Array
    heat_capacity: Array
    errors: "Thermodynamics | None"
    _keys: tuple[Any, ...]
    _expect: tuple[Array, ...]

    def __init__(
        self,
        betas: Array,
        rows: Sequence[Array],
        keys: Sequence[Any],
        errors: "Thermodynamics | None",
    ) -> None:
        names = "log_partition_function", "energy", "entropy", "heat_capacity"
        self._set(**dict(zip(names, rows, strict=False)), betas=betas, errors=errors)
        self._set(_keys=tuple(keys), _expect=tuple(rows[len(names) :]))

    @property
    def expect(self) -> list[Array]:
        """An array for each of the `e_ops`."""
        return [each.copy() for each in self._expect]

    @property
    def e_data(self) -> dict[Any, Array]:
        """The same by the keys of `e_ops`, as in QuTiP's results."""
        return dict(zip(self._keys, self.expect, strict=True))

    def _arguments(self) -> tuple[Any, ...]:
        own = self.log_partition_function, self.energy, self.entropy, self.heat_capacity
        return self.betas, (*own, *self._expect), self._keys, self.errors

    def _key(self) -> tuple[Any, ...]:
        betas, rows, keys, errors = self._arguments()
        return *(tuple(row.tolist()) for row in (betas, *rows)), keys, errors

    def __repr__(self) -> str:
        return (
            f"Thermodynamics at {len(self.betas)} temperatures: "
            "log_partition_function, energy, "
            f"entropy, heat_capacity, and {len(self._keys)} in expect"
        )


def _named(e_ops: Any) -> dict[Any, Any]:
    if isinstance(e_ops, Mapping):
        return dict(e_ops)
    if isinstance(e_ops, list | tuple):
        return dict(enumerate(e_ops))
    return {} if e_ops is None else {0: e_ops}


def _read_observables(named: dict[Any, Any], dims: Sites) -> list[System]:
    return [read_operator(op, f"e_ops[{k!r}]", dims) for k, op in named.items()]


def _distinct_spaces(
    system: System, group: SymmetryGroup, spaces: Sequence[Subspace], ops: list[System]
) -> tuple[list[Subspace], list[int], list[System]]:
    """Return one of each set of equivalent spaces, their counts, and observables."""
    even = [symmetrised(op, system, group) for op in ops]
    by_site = any("site_charges" in getattr(x, "labels", ()) for x in spaces[:1])
    if len(spaces) == 1 or None in even or (ops and by_site):
        return list(spaces), [1] * len(spaces), ops
    copies = collections.Counter(
        number for number, _ in first_equivalents(spaces, conjugate=True)
    )
    return [spaces[k] for k in copies], [*copies.values()], [*filter(None, even)]


def _distinct_of(
    chosen: Chosen, ops: list[System]
) -> tuple[list[Subspace], list[int], list[System]]:
    """Return what `_distinct_spaces` does, for a user's sectors."""
    system, spaces = chosen.system, chosen.spaces
    if not ops:
        return _distinct_spaces(system, spaces[0].group, spaces, ops)
    # An observable may be averaged only over moves that keep the whole ensemble.
    if (closed := chosen.closed) is None:
        return list(spaces), [1] * len(spaces), ops
    return _distinct_spaces(system, closed.group, closed.every(), ops)


def _spaces(
    system: System, job: Callable[[Subspace], Job], is_exact: bool
) -> tuple[SymmetryGroup, Sequence[Subspace]]:
    """Return the best symmetries for a `job` in each sector, and those sectors."""

    def plan_for(group: SymmetryGroup) -> Plan:
        spaces: Sequence[Subspace]
        if is_exact and group.site_charges:
            spaces = spectrum.split(system, group, 0)
        else:
            # In another basis, only narrow terms give sparse blocks.
            if not (group.is_ordinary or system.has_narrow_terms):
                group = discover(
                    tester, ordinary=True, permutations=group.permutations or None
                )
            group = group.but(site_charges=())
            spaces = Partition(system, group).every()
        return plan_of(list(map(job, spaces)), (group, spaces))

    try:
        tester, ordinary = tester_of(system), not (is_exact or system.has_narrow_terms)
        stake = usual_seconds(system)
        return best_split(tester, plan_for, stake, ordinary=ordinary).answer()
    except limits.Refusal as error:
        raise limits.Refusal(
            f"The {system.dims} of this chain are too large a job, "
            "with samples or without. Use fewer sites."
        ) from error


def _by_sectors(
    op: Any,
    betas: Array,
    named: dict[Any, Any],
    sampling: tuple[int, tuple[int, ...]],
    task_map: TaskMap,
) -> tuple[Array, Array, list[System]]:
    system, constant, chosen = read_hamiltonian(op, "thermodynamics")
    samples, seed = sampling
    size = system.fastest.magnitude * system.length + abs(constant)
    require_finite_product(betas, "betas", size)
    given = _read_observables(named, system.dims)
    split = [each.without_constant() for each in given]
    ops = [x for x, _ in split]
    if not chosen and (listed := traces.listed_lines(system, ops)):
        lines, copies = [listed], [1]
    else:

        def job(space: Subspace) -> Job:
            if samples:
                return traces.Sampling(space, betas, seed, range(samples), samples, ops)
            return traces.ExactTrace(space, ops)

        if chosen:
            spaces, copies, ops = _distinct_of(chosen, ops)
        else:
            group, every = _spaces(system, job, not samples)
            spaces, copies, ops = _distinct_spaces(system, group, every, ops)
        spaces = sharing(spaces)
        if samples:
            runs = [
                traces.Sampling(
                    space, betas, (*seed, number), range(samples), samples, ops
                )
                for number, space in enumerate(spaces)
            ]
            lines = traces.sampled_lines(runs, copies, task_map)
        else:
            lines = traces.exact_lines(spaces, ops, task_map)
    for number, observable in enumerate(given):
        for each in lines if observable.hermitian else ():
            each.values[number] = each.values[number].real
    gibbs = Gibbs([each.times(n) for each, n in zip(lines, copies, strict=True)])
    means, errors = gibbs.averages(betas)
    means[0] -= betas * constant
    means[1] += constant
    constants = np.array([value for _, value in split])
    return np.vstack([means[:4], means[4:] + constants[:, None]]), errors, given


def thermodynamics(
    op: Studied,
    betas: ArrayLike,
    *,
    e_ops: Any = None,
    samples: int | None = None,
    seed: Any = None,
    options: dict[str, Any] | None = None,
) -> Thermodynamics:
    """Return ln Z, the energy, entropy, heat capacity and observables of exp(-βH) / Z.

    It is exact from the spectra of the `sectors`. The chain of a BraidModel, and any
    terms that are all diagonal in one product basis, need no eigensolver. Otherwise,
    with `samples`, large sectors take the finite-temperature Lanczos method, and the
    few eigenstates that dominate at low temperature count exactly.

    Parameters
    ----------
    op : Chain, Qobj, sector or list of sectors
        A chain, or a Hermitian operator on any sites. With some of its `sectors`, the
        ensemble holds only their states, as a canonical one does.
    betas : array_like
        Inverse temperatures, of any sign and in any order.
    e_ops : Qobj, or list or dict of Qobj, optional
        Operators on the chain. They need not be Hermitian or symmetric.
    samples : int, optional
        The number of random vectors in each sector, from 2. They go four at a time,
        and 16 give errors that can be trusted.
    seed : int or numpy.random.Generator, optional
        A seed gives the same result under every map.
    options : dict, optional
        The map and the progress bar, as for `energies`.

    Returns
    -------
    result
        Arrays over ``.betas``, of the whole chain and with k_B = 1:
        ``.log_partition_function``, ``.energy``, ``.entropy``, ``.heat_capacity``, and
        the list ``.expect``, which ``.e_data`` has by key. ``.errors`` has the same
        names and holds standard errors, which are 0 for an exact result.

    Examples
    --------
    >>> ring = qb.Chain(qb.YangModel(2), 10)
    >>> qb.thermodynamics(ring, [0, 1]).entropy.round(4)
    array([6.9315, 3.9367])
    >>> longer = qb.thermodynamics(qb.Chain(ring.model, 16), [1], samples=16, seed=1)
    >>> bool(abs(longer.heat_capacity[0] - 5.6) < 0.2), longer.errors.energy.shape
    (True, (1,))
    """
    betas, named = checks.real_list(betas, "betas"), _named(e_ops)
    task_map = TaskMap(options, "The thermodynamics")
    sampling, means = read_sampling(samples, seed), None
    if isinstance(op, Chain):
        # A chain may be too long to list its sites, but then it has no operators.
        ops = _read_observables(named, read_system(op).dims) if named else []
        means = shortcuts_of(op.model).thermal_means(op, betas, ops)
    if means is None:
        means, errors, ops = _by_sectors(op, betas, named, sampling, task_map)
    else:
        errors = np.zeros(means.shape)
    are_real = [True] * 4 + [each.hermitian for each in ops]
    rows = [
        row.real.copy() if is_real else row + 0j
        for row, is_real in zip(means, are_real, strict=True)
    ]
    return Thermodynamics(
        betas, rows, [*named], Thermodynamics(betas, [*errors], [*named], None)
    )
