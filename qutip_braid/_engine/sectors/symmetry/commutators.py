"""How an operator fails to commute with a `Quantity`, from its terms alone."""

import collections
import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ...base import limits
from ...base.arrays import Array, Product
from ...base.tolerances import ROUNDING, classes
from ...numerics.linear_algebra.probes import random_phases
from ...operators.forms.local import Local
from ...operators.system import System
from ...operators.terms.commuting import is_diagonal
from ...operators.terms.operator import LocalSum
from ...operators.terms.sparse import row_totals, sparse_sum
from ...operators.terms.strings import Strings
from .moves import relabelled_entries
from .quantities import CLOSE, Counted, Diagonal, PauliProduct, Quantity
from .tester import TOLERANCE

# A diagonal term with more rows is tested on a whole vector, if one fits.
_WIDEST = 2**12
# The whole vectors that such a test holds.
_VECTORS = 8
# A step of a diagonal operator is noise if it is below this many roundings of its sum.
_MARGIN = 3


def by_signs(op: LocalSum, strings: Sequence[PauliProduct]) -> dict[int, LocalSum]:
    """Split a sum into parts. Bit k of a part's key says that string k negates it."""
    parts = collections.defaultdict(list)
    known: dict[tuple, dict[tuple[bool, ...], sp.csr_array]] = {}
    for sites, matrix in op.terms:
        # The strings that look alike on these sites, as a mask for each look.
        looks: dict[str, int] = collections.defaultdict(int)
        for number, string in enumerate(strings):
            if set(look := "".join(string.letters[k] for k in sites)) != {"I"}:
                looks[look] |= 1 << number
        masks = [looks[look] for look in sorted(looks)]
        if (key := (id(matrix), *sorted(looks))) not in known:
            pieces: dict[tuple[bool, ...], sp.csr_array] = {(): matrix}
            for mask in masks:
                move = strings[mask.bit_length() - 1].move
                finer: dict[tuple[bool, ...], sp.csr_array] = {}
                for had, piece in pieces.items():
                    image = relabelled_entries(op.dims, move, sites, piece).tocsr()
                    for is_odd in False, True:
                        half = (piece - image if is_odd else piece + image) / 2
                        if half.count_nonzero():
                            finer[*had, is_odd] = half
                pieces = finer
            known[key] = pieces
        for are_odd, piece in known[key].items():
            parts[sum(itertools.compress(masks, are_odd))].append((sites, piece))
    keys = {*parts, *[0] * bool(op.constant)}
    return {key: op.like(parts[key], op.constant * (not key)) for key in keys}


def _largest(strings: Strings) -> float:
    return float(np.abs(strings.values).max(initial=0))


def _scaled(size: float, scale: float) -> float:
    """Return the product of two sizes. It is 0 only if the first is."""
    return max(float(size) * float(scale), math.ulp(0)) if size else 0


def _with_counted(op: LocalSum, Q: Counted) -> float:
    """Return the largest coupling in the commutator, in units of ``Q.scale``."""
    strings, (table, order) = op.strings, Q.charge
    padded, sites = op.dims.padded(table), np.arange(op.length)
    rows, columns = (op.dims.digits(x) for x in (strings.rows, strings.columns))
    changes = (padded[sites, rows] - padded[sites, columns]).sum(axis=1)
    if order:
        changes = 2 * np.sin(np.pi * (changes % order) / order)
    return float(np.abs(changes * strings.values).max(initial=0))


def _with_diagonal(op: LocalSum, Q: Diagonal, noise: float) -> float:
    """Return the largest coupling in the commutator, in units of ``Q.scale``.

    Each coupling over `noise` counts if its step could tell two labels apart, however
    small the product of the two is.
    """
    known: dict[tuple, Strings] = {}
    parts, reach = [Strings.constant(0)], _MARGIN * Q.tolerance / CLOSE / Q.scale
    hops = [term for term in op.terms if not is_diagonal(term[1])]
    for (sites, matrix), (others, table) in itertools.product(hops, Q.tables):
        if set(sites).isdisjoint(others):
            continue
        union = list(dict.fromkeys([*sites, *others]))
        places, part = [union.index(k) for k in others], op.dims.part(union)
        if (key := (id(matrix), table.tobytes(), part, *places)) not in known:
            limits.require_vectors(part.size, 40, "The commutator", "Use fewer levels.")
            wide = sparse_sum(part, [(range(len(sites)), matrix)]).tocoo()
            values = row_totals(part, [(places, table / Q.scale)])
            changes, sizes = values[wide.col] - values[wide.row], np.abs(wide.data)
            kept = (np.abs(changes) > ROUNDING * np.abs(values).max()) & (sizes > noise)
            where = wide.row[kept], wide.col[kept]
            entries, rounded = (
                sp.csr_array((x[kept], where), wide.shape)
                for x in (wide.data * changes, sizes * reach)
            )
            known[key] = Strings.of(part, entries, sizes=rounded.data)
        parts.append(known[key].placed(op.dims, union))
    return _largest(Strings.total(parts))


def _phases_of(numbers: Array) -> Array:
    """Return a random phase for each of some natural `numbers`; equal for equal."""
    return random_phases(1, int(numbers.max()) + 1)[0, numbers]


def _products(Q: Quantity) -> tuple[Product, Product]:
    """Return the product with Q, in units of ``Q.scale``, and that with a unitary.

    That has the same eigenspaces, so a small step of Q is not lost beside its size.
    """
    dims = Q.dims
    if isinstance(Q, PauliProduct):
        phases = [([k], np.array(x) + 0j) for k, x in enumerate(Q.move.phases)]
        signs = row_totals(dims, phases, np.multiply)
        flipped = tuple(k for k, letter in enumerate(Q.letters) if letter in "XY")

        def string(row: Array) -> Array:
            legs = (row * signs).reshape(dims.sizes)
            return np.flip(legs, flipped).reshape(row.shape)

        return string, string
    if isinstance(Q, Diagonal):
        values = row_totals(dims, [*Q.tables]) / Q.scale
        numbers = classes(values.real + 0.618 * values.imag, Q.noise / Q.scale)
        return values.__mul__, _phases_of(numbers).__mul__
    assert isinstance(Q, Counted)
    table, order = Q.charge
    totals = row_totals(dims, [([k], np.array(x)) for k, x in enumerate(table)])
    totals = totals % order if order else totals
    values = np.exp(2j * np.pi / order * totals) if order else totals
    return values.__mul__, _phases_of(totals).__mul__


def _on_a_vector(op: System, Q: Quantity) -> float:
    what, instead = "Testing what op conserves", "Give op as a local sum."
    if op.generators:
        instead = "One of its Hamiltonians does not conserve that by itself."
    limits.require_vectors(op.size, _VECTORS, what, instead)
    form = Local(op.terms.without_constant[0]) if op.terms else op.fastest
    row = random_phases(1, op.size)
    image, (own, unitary) = form.product(row), _products(Q)

    def size_with(other: Product) -> float:
        return float(np.abs(form.product(other(row)) - other(image)).max())

    if size_with(unitary) <= 10 * ROUNDING * form.true_size:
        return 0
    return _scaled(size_with(own) or math.ulp(0), Q.scale)


def _noise(op: LocalSum) -> float:
    """Return a size far below the weaker couplings, which no penalty inflates."""
    sizes = np.abs(op.strings.values[(op.strings.rows | op.strings.columns) != 0])
    floor = ROUNDING * sizes.max(initial=0)
    # A small entry may be the rounding of its term, but a whole term is a coupling.
    wholes = np.array([np.abs(matrix.data).max() for _, matrix in op.terms])
    sizes = np.append(sizes[sizes > floor], wholes[wholes <= floor])
    return (
        TOLERANCE * float(np.quantile(sizes, 0.25, method="lower")) if len(sizes) else 0
    )


def commutators(op: System, quantities: Sequence[Quantity]) -> list[float]:
    """Return the largest coupling in [op, Q] for each Q; 0 if that is rounding."""
    if op.terms is None:
        # A propagator keeps what its generators keep, and perhaps more.
        each = [commutators(op.like(Local(x)), quantities) for x in op.generators or ()]
        doubts = np.any(each, axis=0) if each else [True] * len(quantities)
        pairs = zip(quantities, doubts, strict=True)
        return [_on_a_vector(op, Q) if doubt else 0 for Q, doubt in pairs]
    terms = op.terms.without_constant[0]
    strings = [Q for Q in quantities if isinstance(Q, PauliProduct)]
    if any(x.flips_any(terms.dims.are_graded) for x in strings):
        if not (plain := terms.of_spins):
            return [_on_a_vector(op, Q) for Q in quantities]
        terms = plain
    parts = functools.cache(lambda: by_signs(terms, strings))
    largest = functools.cache(lambda key: _largest(parts()[key].strings))
    noise = _noise(terms)

    def size_of(Q: Quantity) -> float:
        if isinstance(Q, Diagonal):
            if Q.terms.widest > _WIDEST and limits.vectors(op.size, _VECTORS).fits:
                return _on_a_vector(op, Q)
            return _scaled(_with_diagonal(terms, Q, noise), Q.scale)
        if isinstance(Q, Counted):
            size = _with_counted(terms, Q)
        else:
            bit = 1 << [x is Q for x in strings].index(True)
            odd = (largest(key) for key in parts() if key & bit)
            size = 2 * max(odd, default=0)
        return _scaled(size * (size > noise), Q.scale)

    return list(map(size_of, quantities))


def charge_change(Q: Counted, string: PauliProduct) -> float:
    """Return the largest coupling in the commutator of a charge with a string."""
    order, pairs = Q.charge.order, zip(Q.charge.table, string.letters, strict=True)
    steps = np.array([row[1] - row[0] for row, letter in pairs if letter in "XY"])
    if order:
        # The change from all sites at level 0, and from each one at level 1.
        steps = 2 * np.sin(
            np.pi * ((steps.sum() - 2 * np.append(steps, 0)) % order) / order
        )
    return _scaled(np.abs(steps).max() * Q.scale, string.scale)


def between(Q: Quantity, string: PauliProduct) -> float:
    """Return the largest coupling in the commutator of a quantity with a string."""
    if isinstance(Q, Counted):
        return charge_change(Q, string)
    if isinstance(Q, Diagonal):
        return commutators(System(Local(Q.terms), Q.dims), [string])[0]
    assert isinstance(Q, PauliProduct)
    commute = Q.string.commutes_with(string.string)
    return 0 if commute else _scaled(2 * Q.scale, string.scale)
