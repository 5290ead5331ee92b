"""Reading the argument `conserved`: operators that H keeps, by name."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from ..._engine.base import checks, limits
from ..._engine.base.sites import Sites
from ..._engine.operators.forms.local import Local
from ..._engine.operators.large import LargeOperator
from ..._engine.operators.system import System, common_sites
from ..._engine.sectors.symmetry.commutators import between, commutators
from ..._engine.sectors.symmetry.conserved import Conserved
from ..._engine.sectors.symmetry.group import SymmetryGroup
from ..._engine.sectors.symmetry.quantities import Diagonal, PauliProduct, Quantity
from ..._engine.sectors.symmetry.recognising import of_product, quantity_of
from ..reading import factors_of, read_system, require_same_sites
from .permutations import LABELS

_FORM = 'as in {"up": (op, 6)}, where the eigenvalue may be None'
# The most terms of a product of sums that is multiplied out, before equal ones merge.
_MOST_TERMS = 40_000


def _recognised(given: Any, name: str, dims: Sites) -> Quantity | None:
    if factors := factors_of(given, dims):
        factors.require_finite(name)
        if found := of_product(factors, dims):
            return found
        # Its terms are read only once, so many of them still beat a large matrix.
        if factors.steps and (terms := factors.as_sum(min(dims.size, _MOST_TERMS))):
            return quantity_of(System(Local(terms), dims))
        if isinstance(given, LargeOperator) and not factors.multiplied_out().local:
            raise ValueError(
                f"{name} is a product past the size of a Qobj, so each of its factors "
                "must be a number times a product of Pauli matrices, or of one-site "
                "diagonals whose entries are roots of unity."
            )
    op = read_system(given, name).as_given()
    require_same_sites(op, dims, name, "op")
    return quantity_of(op)


def _read_quantity(given: Any, name: str, dims: Sites) -> Quantity:
    try:
        quantity = _recognised(given, name, dims.ungraded)
    except limits.Refusal as error:
        raise limits.Refusal(
            f"{name} is neither a local sum nor a product of Pauli matrices or of "
            "one-site phases. So it must be read from its matrix, which is too large. "
            "Name a string or a sum itself, and not a function of it."
        ) from error
    if quantity is None:
        raise ValueError(
            f"{name} is of a kind that sectors does not take. It must be diagonal in "
            "the ordinary basis, or a number times one product of Pauli matrices. For "
            "a permutation of the sites use permutations, and for the total spin give "
            "spin to a sector's eigensolvers."
        )
    if isinstance(quantity, Diagonal):
        quantity.require_clear_steps(name)
    letters = quantity.letters if isinstance(quantity, PauliProduct) else ""
    for site, letter in enumerate(letters):
        if letter in "XY" and dims.are_graded[site]:
            raise ValueError(
                f"{name} is of a kind that sectors does not take: it changes the "
                f"parity of site {site}, which holds fermions."
            )
    return quantity


def _require_commuting(named: dict[str, Quantity], systems: Sequence[System]) -> None:
    for (first, a), (second, b) in itertools.combinations(named.items(), 2):
        a, b = (b, a) if isinstance(a, PauliProduct) else (a, b)
        if isinstance(b, PauliProduct) and (size := between(a, b)):
            raise ValueError(
                f"conserved[{first!r}] and conserved[{second!r}] do not commute, so no "
                f"state has both labels: their commutator has the size {size:.3g}."
            )
    for number, system in enumerate(systems):
        op = f"op[{number}]" if len(systems) > 1 else "op"
        for name, size in zip(
            named, commutators(system, [*named.values()]), strict=True
        ):
            if size:
                raise ValueError(
                    f"{op} does not conserve conserved[{name!r}]: their commutator has "
                    f"the size {size:.3g}."
                )


def read_conserved(
    given: Any, systems: Sequence[System]
) -> tuple[dict[str, Quantity], dict[str, complex | None]]:
    """Return commuting operators that all the `systems` keep, and the value of each."""
    if not isinstance(given, Mapping | None):
        raise TypeError(
            f"conserved must be a dict, {_FORM}. Got {checks.describe(given)}."
        )
    named, values = {}, {}
    for key, pair in (given or {}).items():
        name = f"conserved[{key!r}]"
        if not isinstance(key, str) or key in LABELS:
            raise ValueError(f"{name} must be named by a string other than {LABELS}.")
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise TypeError(
                f"{name} must be a pair, {_FORM}. Got {checks.describe(pair)}."
            )
        named[key] = _read_quantity(pair[0], name, common_sites(systems))
        values[key] = pair[1] if pair[1] is None else _read_value(pair[1], name)
    if named:
        _require_commuting(named, systems)
    return named, values


def _read_value(given: Any, name: str) -> complex:
    value = checks.number(given, f"The value of {name}")
    return (
        int(value.real) if value == round(value.real) and abs(value) < 2**53 else value
    )


def with_conserved(
    found: SymmetryGroup, named: dict[str, Quantity], by_site: bool = False
) -> SymmetryGroup:
    """Return the group of some quantities, and of what they allow of `found`.

    It has site charges only if they are wanted `by_site`. Otherwise all their patterns
    would be listed, though the quantities may allow very few.
    """
    if not found.is_ordinary:
        # Only a move of the sites looks the same in every one-site basis.
        found = SymmetryGroup(found.dims, generators=found.site_generators)
    if not by_site or any(isinstance(x, PauliProduct) for x in named.values()):
        found = found.but(site_charges=())
    return Conserved(found, named).group()
