"""The sectors that labels name: listing them, and those that share their levels."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base import checks, limits, planner, routes
from ...base.cyclic import roots_of_unity
from ...base.reports import Report
from ...operators.system import System
from ..bases import splitting
from ..bases.basis import OrbitBasis
from ..bases.counting import Grading
from ..bases.nodeless import Nodeless
from ..bases.splitting import QuantumNumbers
from ..symmetry.group import SymmetryGroup
from ..symmetry.moves import order_of
from ..symmetry.search import is_real_in
from .base import Subspace
from .sector import SELECT, SymmetrySector

MOST_SECTORS = 100_000


def _turns(value: complex | None, order: int) -> int | None:
    """Return the q of an eigenvalue exp(2πi q / order)."""
    return (
        None if value is None else round(cmath.phase(value) / math.tau * order) % order
    )


def _root(turns: int | None, order: int) -> complex | None:
    return None if turns is None else complex(roots_of_unity(order)[turns % order])


def labels_of(
    group: SymmetryGroup,
    label: Sequence[int | None],
    values: Sequence[complex | None],
    pattern: tuple[int, ...] = (),
) -> dict[str, Any]:
    """Return by name the diagonal symmetries and the generators' eigenvalues."""
    shift, mirror, *others = values
    named, flips = others[: len(group.permutations)], others[len(group.permutations) :]
    charges = tuple(label[: len(group.charges)])
    parities = *splitting.diagonal_parity_values(group, label), *flips
    orders = (order_of(move) for move in group.named_moves)
    names = (name for name, _ in group.permutations)
    labels = {
        "momentum": _turns(shift, group.cells),
        "mirror": mirror,
        **dict(zip(names, map(_turns, named, orders), strict=True)),
        "charges": charges if set(charges) - {None} else None,
        "parities": parities if any(parities) else None,
        "site_charges": pattern or None,
    }
    return {name: value for name, value in labels.items() if value is not None}


class LabelledSector(SymmetrySector):
    """All the states that have some quantum numbers."""

    def __init__(
        self, system: System, group: SymmetryGroup, numbers: QuantumNumbers
    ) -> None:
        self.system, self.group, self.numbers = system, group, numbers
        self.dimension, self.elements = numbers.dimension, numbers.character.elements

    @classmethod
    def named(
        cls, system: System, group: SymmetryGroup, labels: dict[str, Any]
    ) -> "LabelledSector":
        """Return the one sector that has just these labels."""
        # A label that the sector lacks selects those that have it too.
        chosen = select(system, group, **labels)
        [sector] = (each for each in chosen if each.labels.keys() == labels.keys())
        return sector

    def __reduce__(self) -> tuple[Any, ...]:
        return self.named, (self.system, self.group, self.labels)

    @property
    def labels(self) -> dict[str, Any]:
        numbers = self.numbers
        return labels_of(self.group, numbers.label, numbers.values, numbers.pattern)

    def of(self, system: System) -> "LabelledSector":
        other = LabelledSector(system, self.group, self.numbers)
        if "basis" in vars(self):
            other.basis = self.basis
        return other

    def _listed(self, report: Report) -> OrbitBasis:
        return self.numbers.basis(report)


def _sizes(group: SymmetryGroup) -> dict[str, int]:
    """Return the labels that there are, and the number of values in each."""
    sizes = {
        "momentum": group.cell is not None,
        "mirror": group.mirror is not None,
        "charges": len(group.charges),
        "parities": len(group.diagonal_parities) + len(group.flips),
        "site_charges": group.length * bool(group.site_charges),
    }
    return {name: int(size) for name, size in sizes.items() if size}


def _read_eigenvalue(given: Any, name: str) -> complex:
    value, mirror = checks.number(given, name), name == "mirror"
    if abs((value**2 if mirror else abs(value)) - 1) > 1e-6:
        allowed = "1 or -1" if mirror else "of modulus 1, such as 1 or -1"
        raise ValueError(f"{name} takes eigenvalues, {allowed}; got {value}.")
    return value


def _read(group: SymmetryGroup, name: str, given: Any) -> list[Any]:
    """Return the values of one label, with None for those that are left open."""
    sizes = _sizes(group)
    if given is None:
        return [None] * sizes.get(name, name in ("momentum", "mirror"))
    listed = name not in ("momentum", "mirror") and np.iterable(given)
    values = list(given) if listed else [given]
    if name not in sizes and values:
        has = f"Its labels are {', '.join(sizes)}" if sizes else "It has none"
        raise ValueError(
            f"The operator has no label {name}. {has}: see symmetries(op)."
        )
    if len(values) != sizes.get(name, 0):
        raise ValueError(f"{name} must hold {sizes[name]} values, got {len(values)}.")
    if name == "site_charges":
        return [checks.integer(x, name) for x in values]
    read = _read_eigenvalue if name in ("mirror", "parities") else checks.integer
    return [x if x is None else read(x, name) for x in values]


def can_list(group: SymmetryGroup) -> bool:
    """Return whether all the sectors, site charges aside, are few enough to list."""
    return Grading(group).most_labels() * group.cells <= MOST_SECTORS


def _require_few(count: float, instead: str) -> None:
    if count > MOST_SECTORS:
        raise limits.Refusal(
            f"There are about {count:.2g} sectors, and at most {MOST_SECTORS:,} are "
            f"listed. Select by {instead}."
        )


def _arrangements(counts: Sequence[int]) -> int:
    return math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))


def _pattern_count(group: SymmetryGroup, counts: Sequence[int]) -> int:
    """Return the ways to arrange the kinds of level in a word with these counts."""
    return _arrangements(splitting.site_charge_counts(group, counts))


def _by_pattern(
    group: SymmetryGroup, sectors: list[QuantumNumbers], pattern: list[Any]
) -> list[QuantumNumbers]:
    """Split sectors by their site charges, or take the one `pattern` of each."""
    pieces: list[QuantumNumbers] = []
    for sector in sectors:
        every = pattern[0] is None
        rows = splitting.least_patterns(group, sector) if every else np.array([pattern])
        pieces += splitting.with_patterns(group, sector, rows)
    return pieces


def _occupied(sectors: list[QuantumNumbers]) -> list[QuantumNumbers]:
    """Drop the empty sectors, and refuse one that is too large."""
    largest = max((sector.dimension for sector in sectors), default=0)
    if largest > limits.MAX_INDEX:
        raise limits.Refusal(
            f"A sector of {largest:.3g} states is past 32 bits. {SELECT}"
        )
    return [sector for sector in sectors if sector.dimension]


def _numbers(
    group: SymmetryGroup,
    /,
    momentum: Any = None,
    mirror: Any = None,
    charges: Any = None,
    parities: Any = None,
    site_charges: Any = None,
    **named: int | None,
) -> list[QuantumNumbers]:
    """Return the sectors with these labels that are not empty."""
    [k], [side] = _read(group, "momentum", momentum), _read(group, "mirror", mirror)
    totals, signs = _read(group, "charges", charges), _read(group, "parities", parities)
    pattern = _read(group, "site_charges", site_charges)
    if k is not None and group.cell != 1 and abs(k) >= group.cells:
        checks.warn(
            f"momentum={k} is taken as {k % group.cells}: the operator repeats only "
            f"every {group.cell} sites, so it has {group.cells} momenta."
        )
    for total, charge in zip(totals, group.charges, strict=True):
        if total is not None and not 0 <= total <= (
            most := group.dims.largest_total(charge)
        ):
            raise ValueError(f"charges must be from 0 to {most}, got {total}.")
    if site_charges is not None and not set(pattern) <= set(group.site_charges):
        raise ValueError(f"site_charges must be from 0 to {max(group.site_charges)}.")

    grading, momenta = Grading(group, totals), group.cells if k is None else 1
    # With all charges given, the labels are only summed over, which is far cheaper.
    weight = momenta if None in totals else 0.1
    _require_few(grading.most_labels() * weight, "charges and momentum")
    diagonal_parities, flips = (
        signs[: len(group.diagonal_parities)],
        signs[len(group.diagonal_parities) :],
    )
    labels = {
        label: counts
        for label, counts in grading.labels().items()
        if all(a in (None, b) for a, b in zip(totals, label, strict=False))
        and all(
            map(
                splitting.fits,
                splitting.diagonal_parity_values(group, label),
                diagonal_parities,
            )
        )
    }
    if group.site_charges and site_charges is None:
        count = sum(_pattern_count(group, counts) for counts in labels.values())
        _require_few(count * momenta / group.cells, "charges, momentum or site_charges")
    elif group.site_charges:
        had = np.bincount(pattern, minlength=max(group.site_charges) + 1).tolist()
        labels = {
            x: n
            for x, n in labels.items()
            if splitting.site_charge_counts(group, n) == had
        }

    shift, pairs = (
        _root(k, group.cells),
        zip(group.permutations, group.named_moves, strict=True),
    )
    roots = [_root(named.get(name), order_of(move)) for (name, _), move in pairs]
    chosen, any_fits = {}, not labels
    # The largest come first, so that one which is too large is refused at once.
    for label, counts in sorted(labels.items(), key=lambda x: -_arrangements(x[1])):
        sectors = splitting.with_label(
            group, grading, label, counts, [shift, side, *roots, *flips]
        )
        any_fits = any_fits or bool(sectors)
        sectors = (
            _by_pattern(group, sectors, pattern) if group.site_charges else sectors
        )
        chosen[label] = _occupied(sectors)
    if not any_fits and any(roots):
        raise ValueError(
            f"The labels {named} contradict each other, or the parities. A permutation "
            "labels only the sectors that it keeps: a rotation, for one, keeps few "
            "momenta. List translations first, give None, and read the .labels."
        )
    if not any_fits:
        raise ValueError(
            "None of these sectors has that mirror or parity. The mirror needs "
            "momentum 0 or π, and a flip needs charges that it keeps. Leave it out, "
            "and read the .labels of the sectors."
        )
    return [sector for label in labels for sector in chosen[label]]


def select(
    system: System, group: SymmetryGroup, /, **labels: Any
) -> list[LabelledSector]:
    """Return the sectors with these labels that are not empty."""
    return [LabelledSector(system, group, each) for each in _numbers(group, **labels)]


def pieces_by_site(group: SymmetryGroup, sectors: Sequence[LabelledSector]) -> float:
    """Return about how many sectors the group's site charges make of some others."""
    counts = (sector.numbers.character.counts for sector in sectors)
    patterns = (_pattern_count(group, each) for each in counts)
    return sum(n / len(s.elements) for n, s in zip(patterns, sectors, strict=True))


def first_equivalents(
    spaces: Sequence[Subspace], conjugate: bool
) -> list[tuple[int, bool]]:
    """Return the first space with each one's levels, and if those are conjugated."""
    sectors = [space for space in spaces if isinstance(space, LabelledSector)]
    if len(sectors) < max(len(spaces), 2):
        return [(number, False) for number in range(len(spaces))]
    system, group = sectors[0].system, sectors[0].group
    real = conjugate and is_real_in(system, group)
    return splitting.first_equivalents(
        group, [sector.numbers for sector in sectors], real
    )


def may_hold_lowest(spaces: Sequence[Subspace], every_copy: bool) -> list[Subspace]:
    """Return those of all the sectors of some labels that may hold their lowest level.

    They hold a copy of it, or else `every_copy`.
    """
    sectors = [space for space in spaces if isinstance(space, LabelledSector)]
    if len(sectors) < max(len(spaces), 2) or routes.is_forced("every sector"):
        return list(spaces)
    system, group = sectors[0].system, sectors[0].group
    if not (system.hermitian and (terms := system.terms_in(group.rotation))):
        return list(spaces)
    nodeless = Nodeless(terms, sectors[0].numbers.grading, every_copy)
    kept: list[Subspace] = [x for x in sectors if not nodeless.rules_out(x.numbers)]
    what = f"The lowest eigenvalue, in {len(kept)} of {len(spaces)} sectors"
    planner.note(what, "nodeless" if len(kept) < len(spaces) else "every sector")
    return kept


def unlisted(space: Subspace) -> Subspace:
    """Return the same space, so that a basis which it lists goes when it does."""
    if isinstance(space, LabelledSector) and "basis" not in vars(space):
        return LabelledSector(space.system, space.group, space.numbers)
    return space
