"""Sectors that several operators share, so that a sweep keeps one basis."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base import limits
from ...numerics.linear_algebra.probes import random_phases
from ...numerics.linear_maps.base import LinearMap
from ...numerics.linear_maps.row_blocks import RowBlocks
from ...operators.forms.local import Local
from ...operators.system import System, common_sites, narrow_sums
from ..symmetry.discovery import discover, shared_tester
from ..symmetry.group import SymmetryGroup
from ..symmetry.search import tester_of, tester_on
from ..symmetry.tester import TOLERANCE, Tester
from .in_halves import HALVES
from .sector import SymmetrySector


def total(systems: Sequence[System], weights: Sequence[float] | None = None) -> System:
    """Return a sum of operators, as terms if they all have some."""
    forms = [Local(x.terms) if x.terms else x.fastest for x in systems]
    if weights:
        forms = [form.scaled(w) for form, w in zip(forms, weights, strict=True)]
    return systems[0].like(functools.reduce(operator.add, forms))


def each_tester(systems: Sequence[System]) -> list[Tester]:
    """Return a tester of each operator, all under one grading."""
    dims = common_sites(systems)
    return [tester_on(dims, system) for system in systems]


def common_tester(systems: Sequence[System]) -> Tester:
    """Return a tester of all of some operators: exact if they have narrow terms."""
    if len(systems) == 1:
        return tester_of(systems[0])
    if sums := narrow_sums(systems):
        return shared_tester(sums)
    # No entries cancel in a sum with such weights, so it has their diagonal symmetries.
    parts = [x.without_constant()[0] for x in systems]
    weights = [(k + 2) ** 0.3 / (x.form.true_size or 1) for k, x in enumerate(parts)]
    return tester_on(common_sites(systems), total(parts, weights))


def shared_symmetries(
    systems: Sequence[System], permutations: Any, ordinary: bool = False
) -> SymmetryGroup:
    """Return the symmetries that all of some operators have, as `discover` does."""
    is_exact = len(systems) == 1 or bool(narrow_sums(systems))
    ordinary = ordinary or not is_exact
    group = discover(
        common_tester(systems), ordinary=ordinary, permutations=permutations
    )
    if is_exact:
        return group

    testers = each_tester(systems)
    kept = (x for x in group.generators if all(each.holds(x.move) for each in testers))
    return group.but(generators=tuple(kept))


def product_in(sector: SymmetrySector, op: System) -> LinearMap:
    """Return the fastest product with the entries of any operator within a sector."""
    if op is sector.system or sector.is_plainly_kept_by(op):
        return sector.operator(op)
    # The product by halves drops what leaves the sector.
    if sector.product_route == HALVES and op.terms_in(sector.group):
        return sector.operator(op)
    return RowBlocks.of(sector.block_to(sector, op))


def keeps(op: System, sector: SymmetrySector) -> bool:
    """Return whether an operator takes no state out of a sector."""
    if sector.is_plainly_kept_by(op):
        return True
    # It may lack a symmetry only outside the sector, as a field does where it is zero.
    what = (
        "op lacks a symmetry of the sector, and testing if it keeps that all the same"
    )
    limits.require_vectors(
        op.size, 4, what, "Take sectors([op, ...]) of all the operators."
    )
    op = op.without_constant()[0]
    state = sector.expand(random_phases(1, sector.dimension))
    image = op.fastest.product(state)
    outside = np.abs(image - sector.expand(sector.project(image))).max()
    return bool(outside <= TOLERANCE / 10 * op.fastest.true_size * np.abs(state).max())
