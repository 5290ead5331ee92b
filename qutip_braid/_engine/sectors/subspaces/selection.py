"""The sectors that labels name: listing them, and those that share a spectrum."""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...base import checks, limits, planner, routes
from ...base.caching import cached_property
from ...base.cyclic import roots_of_unity
from ...base.reports import Report, no_report
from ...numerics.linear_maps.base import LinearMap
from ...numerics.linear_maps.row_blocks import RowBlocks
from ...operators.system import System
from ..bases import splitting
from ..bases.basis import OrbitBasis
from ..bases.counting import Grading, Label
from ..bases.halves import Halves, shapes
from ..bases.nodeless import Nodeless
from ..bases.orbits import Orbits
from ..bases.packing import packing
from ..bases.splitting import QuantumNumbers
from ..symmetry.group import FLIP, MIRROR, SHIFT, SymmetryGroup
from ..symmetry.moves import Move, Word, order_of
from ..symmetry.search import is_real_in
from .base import Subspace
from .in_halves import HALVES, Price, price
from .sector import SELECT, SymmetrySector

MOST_SECTORS = 100_000
# A smaller sector has its block before the halves are even priced.
_FEWEST_IN_HALVES = 20_000


def _turns(value: complex | None, order: int) -> int | None:
    """Return the q of an eigenvalue exp(2πi q / order)."""
    return (
        None if value is None else round(cmath.phase(value) / math.tau * order) % order
    )


def labels_of(
    group: SymmetryGroup,
    label: Sequence[int | None],
    values: Sequence[complex | None],
    pattern: tuple[int, ...] = (),
) -> dict[str, Any]:
    """Return a sector's labels by name, from its `label` and generators' `values`."""
    labels: dict[str, Any] = {}
    parities = splitting.diagonal_parity_values(group, label)
    for (name, move), value in zip(group.generators, values, strict=True):
        if name == FLIP:
            parities.append(value)
        elif name is not None:
            labels[name] = value if name == MIRROR else _turns(value, order_of(move))
    charges = tuple(label[: len(group.sums)])
    labels["charges"] = charges if set(charges) - {None} else None
    labels["parities"] = tuple(parities) if any(parities) else None
    labels["site_charges"] = pattern or None
    return {name: value for name, value in labels.items() if value is not None}


class LabelledSector(SymmetrySector):
    """All the states that have some quantum numbers."""

    def __init__(
        self,
        system: System,
        group: SymmetryGroup,
        numbers: QuantumNumbers,
        shared: Callable[[Orbits], tuple[OrbitBasis, RowBlocks] | None] | None = None,
    ) -> None:
        """A `shared` list of entries may give the basis and the system's block."""
        self.system, self.group, self.numbers = system, group, numbers
        self.shared = shared
        self.dimension, self.elements = numbers.dimension, numbers.character.elements

    @classmethod
    def named(
        cls, system: System, group: SymmetryGroup, labels: dict[str, Any]
    ) -> "LabelledSector":
        """Return the one sector that has just these labels."""
        # Selecting by these also gives sectors that have further labels.
        chosen = select(system, group, **labels)
        [sector] = (each for each in chosen if each.labels.keys() == labels.keys())
        return sector

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker lists the basis for itself.
        return LabelledSector, (self.system, self.group, self.numbers)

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

    def block(
        self, system: System | None = None, report: Report = no_report
    ) -> RowBlocks:
        shared = self.shared if system in (None, self.system) else None
        if found := shared and shared(Orbits(packing(self.group.dims), self.elements)):
            self.basis, block = found
            return block
        return super().block(system, report)

    def built_operator(self, report: Report) -> LinearMap:
        return self.operator() if self.shared else super().built_operator(report)

    @property
    def halves_price(self) -> Price | None:
        is_plain = len(self.elements) == 1 and not self.numbers.pattern
        may_pay = self.dimension > _FEWEST_IN_HALVES or routes.is_forced(HALVES)
        return self._price if is_plain and may_pay and self.group.length > 1 else None

    @cached_property
    def _price(self) -> Price | None:
        terms, numbers = self.system.terms_in(self.group.basis), self.numbers
        return price(shapes(numbers.grading, numbers.label), terms) if terms else None

    @cached_property
    def halves(self) -> Halves:
        return Halves(self.numbers.grading, self.numbers.label)


def _sizes(group: SymmetryGroup) -> dict[str, int]:
    """Return the group's label names, and the number of values in each label."""
    sizes = {
        "momentum": group.named(SHIFT) is not None,
        "mirror": group.named(MIRROR) is not None,
        "charges": len(group.sums),
        "parities": len(group.charges) - len(group.sums) + len(group.flips),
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


def most_sectors(group: SymmetryGroup) -> float:
    """Return about how many sectors there can be, site charges aside."""
    return Grading(group).most_labels() * group.momenta


def can_list(group: SymmetryGroup) -> bool:
    """Return whether all the sectors, site charges aside, are few enough to list."""
    return most_sectors(group) <= MOST_SECTORS


def _require_few(count: float, instead: str) -> None:
    if count > MOST_SECTORS:
        raise limits.Refusal(
            f"There are about {count:.2g} sectors, and at most {MOST_SECTORS:,} are "
            f"listed. Select by {instead}."
        )


def _pattern_count(group: SymmetryGroup, word: Word) -> int:
    """Return the ways to arrange the site charges of a word."""
    counts = splitting.site_charge_counts(group, word)
    return math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))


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
    cell = group.length // group.cells
    if k is not None and cell != 1 and abs(k) >= group.cells:
        checks.warn(
            f"momentum={k} is taken as {k % group.cells}: the operator repeats only "
            f"every {cell} sites, so it has {group.cells} momenta."
        )
    for total, charge in zip(totals, group.sums, strict=True):
        if total is not None and not 0 <= total <= charge.largest:
            raise ValueError(
                f"charges must be from 0 to {charge.largest}, got {total}."
            )
    if site_charges is not None and not set(pattern) <= set(group.site_charges):
        raise ValueError(f"site_charges must be from 0 to {max(group.site_charges)}.")

    grading, momenta = Grading(group, totals), group.cells if k is None else 1
    # With all charges given, the labels are only summed over, which is far cheaper.
    weight = momenta if None in totals else 0.1
    _require_few(grading.most_labels() * weight, "charges and momentum")

    def is_wanted(label: Label) -> bool:
        parities = splitting.diagonal_parity_values(group, label)
        has_totals = all(a in (None, b) for a, b in zip(totals, label, strict=False))
        return has_totals and all(map(splitting.fits, parities, signs))

    labels = {x: word for x, word in grading.labels().items() if is_wanted(x)}
    if group.site_charges and site_charges is None:
        count = sum(_pattern_count(group, word) for word in labels.values())
        _require_few(count * momenta / group.cells, "charges, momentum or site_charges")
    elif group.site_charges:
        had = np.bincount(pattern, minlength=max(group.site_charges) + 1).tolist()
        labels = {
            x: n
            for x, n in labels.items()
            if splitting.site_charge_counts(group, n) == had
        }

    turns, flips = (
        {SHIFT: k, **named},
        iter(signs[len(group.charges) - len(group.sums) :]),
    )

    def eigenvalue(name: str | None, move: Move) -> complex | None:
        if name in (MIRROR, FLIP):
            return side if name == MIRROR else next(flips)
        q = None if name is None else turns.get(name)
        return (
            None if q is None else complex(roots_of_unity(n := order_of(move))[q % n])
        )

    wanted, sizes = [eigenvalue(*each) for each in group.generators], grading.sizes()
    # On two sites the mirror is a shift, and a side that differs only leaves no state.
    chosen, any_fits = {}, not labels or (group.length == 2 and side is not None)
    # The largest come first, so that one which is too large is refused at once.
    for label, word in sorted(labels.items(), key=lambda x: -sizes[x[0]]):
        sectors = splitting.with_label(group, grading, word, wanted)
        any_fits = any_fits or bool(sectors)
        sectors = (
            _by_pattern(group, sectors, pattern) if group.site_charges else sectors
        )
        chosen[label] = _occupied(sectors)
    if not any_fits and set(named.values()) - {None}:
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
    """Return about how many sectors the group's site charges make of `sectors`."""
    patterns = (_pattern_count(group, x.numbers.word) for x in sectors)
    return sum(n / len(s.elements) for n, s in zip(patterns, sectors, strict=True))


def first_equivalents(
    spaces: Sequence[Subspace], conjugate: bool
) -> list[tuple[int, bool]]:
    """Return, for each space, the index of the first one with the same spectrum.

    Each index comes with whether the spectrum is conjugated, which needs `conjugate`.
    """
    sectors = [space for space in spaces if isinstance(space, LabelledSector)]
    if len(sectors) < max(len(spaces), 2):
        return [(number, False) for number in range(len(spaces))]
    system, group = sectors[0].system, sectors[0].group
    real = conjugate and is_real_in(system, group)
    return splitting.first_equivalents(
        group, [sector.numbers for sector in sectors], real
    )


def may_hold_lowest(spaces: Sequence[Subspace], every_copy: bool) -> list[Subspace]:
    """Return the `spaces` that may hold the lowest eigenvalue of them all.

    They must be all the sectors of some labels. Those that are returned hold one copy
    of that eigenvalue, or `every_copy`.
    """
    sectors = [space for space in spaces if isinstance(space, LabelledSector)]
    if len(sectors) < max(len(spaces), 2) or routes.is_forced("every sector"):
        return list(spaces)
    system, group = sectors[0].system, sectors[0].group
    if not (system.hermitian and (terms := system.terms_in(group.basis))):
        return list(spaces)
    nodeless = Nodeless(terms, sectors[0].numbers.grading, every_copy)
    kept: list[Subspace] = [x for x in sectors if not nodeless.rules_out(x.numbers)]
    what = f"The lowest eigenvalue, in {len(kept)} of {len(spaces)} sectors"
    planner.note(what, "nodeless" if len(kept) < len(spaces) else "every sector")
    return kept


def unlisted(space: Subspace) -> Subspace:
    """Return a copy of `space`, so that a basis listed later is freed with the copy."""
    if isinstance(space, LabelledSector) and "basis" not in vars(space):
        return LabelledSector(space.system, space.group, space.numbers, space.shared)
    return space
