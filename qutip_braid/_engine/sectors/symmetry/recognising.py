"""Reading which kind of `Quantity` an operator is, however it is held."""

import cmath
import itertools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...base.cyclic import roots_of_unity
from ...base.sites import Sites
from ...base.tolerances import ROUNDING, real_if_close
from ...operators.convert import as_scipy
from ...operators.forms.base import Form
from ...operators.forms.factors import Factors, Step
from ...operators.system import System
from ...operators.terms.commuting import is_diagonal
from ...operators.terms.fermions import signs_and_strings
from ...operators.terms.operator import LocalSum
from ...operators.terms.sparse import sparse_sum
from .group import Charge
from .moves import Move, product
from .quantities import (
    LETTERS,
    Counted,
    Diagonal,
    PauliProduct,
    Quantity,
    diagonal_term,
)

# A sum or a product with more values than this is read as any other diagonal operator.
_LARGEST_CHARGE = 10**4
# Several terms are added into one matrix up to this dimension, to see if it factorises.
_LARGEST_JOINED = 2**20
# A product of one-site matrices: a move that keeps the sites in place, and a factor.
_Product = tuple[Move, complex]


def _slack(dims: Sites) -> float:
    """Return the rounding of a phase like exp(iπn), whose angle grows with n."""
    return ROUNDING * max(1, sum(n for n in dims.sizes if n > 8) / 8)


def _factorised(
    dims: Sites, sites: Sequence[int], matrix: sp.csr_array
) -> _Product | None:
    """Return a term as a product, if each factor takes each level to one other."""
    part, matrix = dims.part(sites), sp.csr_array(matrix.T, copy=True)
    matrix.sum_duplicates()
    matrix.data[
        np.abs(matrix.data) <= ROUNDING * np.abs(matrix.data).max(initial=0)
    ] = 0
    matrix.eliminate_zeros()
    if (np.diff(matrix.indptr) != 1).any():
        return None
    same, unit = Move.identity(dims), complex(matrix.data[0])
    levels, phases = list(same.levels), list(same.phases)
    images, values = np.zeros(1, dtype=np.int64), np.full(1, unit)
    for site, size, stride in [*zip(sites, part.sizes, part.strides, strict=True)][
        ::-1
    ]:
        own = stride * np.arange(size)
        row, factors = matrix.indices[own] // stride % size, matrix.data[own] / unit
        if len(set(row.tolist())) < size:
            return None
        levels[site], phases[site] = tuple(row.tolist()), tuple(factors.tolist())
        images = np.add.outer(row * stride, images).ravel()
        values = np.multiply.outer(factors, values).ravel()
    error = np.abs(values - matrix.data).max()
    if (images != matrix.indices).any() or error > 10 * _slack(part) * abs(unit):
        return None
    return Move(same.image, tuple(levels), tuple(phases)), unit


def _with_its_string(op: LocalSum, dims: Sites) -> _Product | None:
    """Return one term of fermions as a product, if all its entries have one string."""
    if len(op.terms) > 1 or op.constant:
        return None
    [(sites, matrix)], bits = op.terms, 1 << np.arange(op.length)
    entries = matrix.tocoo()
    where = entries.row, entries.col
    signs, strings = signs_and_strings(op.dims, sites, *where, bits)
    signed = sp.csr_array((signs * entries.data, where), matrix.shape)
    if np.ptp(strings) or not (found := _factorised(dims, sites, signed)):
        return None
    phases = list(found[0].phases)
    for site in np.flatnonzero(strings[0] & bits):
        phases[site] = tuple((-1) ** odd for odd in op.dims.grading[site])
    return Move(found[0].image, found[0].levels, tuple(phases)), found[1]


def _by_steps(form: Form, dims: Sites) -> _Product | None:
    """Return a form's factors or gates as one product, if each of them is one."""
    if form.dims and form.dims.ungraded != dims:
        return None
    steps: Sequence[Step] | None = form.gates
    move, unit = Move.identity(dims), complex(1)
    if isinstance(form, Factors):
        steps, unit = form.steps, form.factor
    for x in steps or ():
        if isinstance(x, Form):
            found = _product_of(x, dims)
        else:
            found = _factorised(dims, x[0], sp.csr_array(x[1]))
        if not found:
            return None
        move, unit = product(found[0], move), unit * found[1]
    return None if steps is None else (move, unit)


def _product_of(form: Form, dims: Sites) -> _Product | None:
    """Return an operator as a product of one-site matrices, if it is one."""
    if form.scalar:
        return Move.identity(dims), form.scalar
    if found := _by_steps(form, dims):
        return found
    if not (terms := form.local and form.local.on(dims)):
        if form.local and form.local.dims.ungraded == dims:
            return _with_its_string(form.local, dims)
        return _factorised(dims, range(dims.length), as_scipy(form.matrix()))
    if len(terms.terms) == 1 and not terms.constant:
        return _factorised(dims, *terms.terms[0])
    union = sorted({site for sites, _ in terms.all_terms for site in sites})
    # Beside a large constant, the terms would pass as rounding.
    is_dwarfed = abs(terms.constant) > 1000 * terms.magnitude
    if is_dwarfed or not union or dims.count(union) > _LARGEST_JOINED:
        return None
    placed = [(list(map(union.index, sites)), m) for sites, m in terms.all_terms]
    return _factorised(dims, union, sparse_sum(dims.part(union), placed))


def _integers(numbers: Array, slack: float = ROUNDING) -> tuple[list[int], int] | None:
    """Return real `numbers` as fractions with one small denominator, if they are."""
    fractions = {
        x: Fraction(x).limit_denominator(_LARGEST_CHARGE) for x in set(numbers)
    }
    denominator = math.lcm(*(x.denominator for x in fractions.values()))
    error = max(abs(x - y) / max(abs(x), 1) for x, y in fractions.items())
    if error > slack or denominator > _LARGEST_CHARGE:
        return None
    return [int(fractions[x] * denominator) for x in numbers], denominator


def _by_site(dims: Sites, values: Sequence[int]) -> list[tuple[int, ...]]:
    ends = np.cumsum([0, *dims.sizes]).tolist()
    return [tuple(values[a:b]) for a, b in itertools.pairwise(ends)]


def _of_move(dims: Sites, move: Move, unit: complex) -> Quantity | None:
    """Return a product of roots of unity or of Pauli matrices; None for any other."""
    phases: Array = np.concatenate(move.phases)
    if not unit or np.abs(np.abs(phases) - 1).max() > (slack := _slack(dims)):
        return None
    if move.keeps_levels:
        if not (found := _integers(np.angle(phases) / math.tau, slack)):
            return None
        roots = roots_of_unity(4 * found[1])
        nearest = complex(roots[np.abs(roots - unit).argmin()])
        unit = nearest if abs(nearest - unit) <= slack else unit
        order = found[1] * (found[1] > 1)
        table = _by_site(dims, [n % found[1] for n in found[0]])
        return Counted(dims, Charge(tuple(table), order), unit, unit * (not order))
    letters = ""
    for levels, row in zip(move.levels, move.phases, strict=True):
        known = {"I": (tuple(range(len(row))), (1,) * len(row)), **LETTERS}
        for letter, (images, own) in known.items():
            if images == levels and all(
                cmath.isclose(a * row[0], b * own[0], rel_tol=ROUNDING)
                for a, b in zip(own, row, strict=True)
            ):
                letters, unit = letters + letter, unit * row[0] / own[0]
                break
        else:
            return None
    return PauliProduct(dims, letters, unit)


def _of_site_sum(terms: LocalSum) -> Counted | None:
    """Return a diagonal sum as a charge, if it is one number times a small one."""
    dims, strings = terms.dims, terms.strings
    supports = strings.supports(dims)
    if (supports.sum(axis=1) > 1).any():
        return None
    which, sites = np.nonzero(supports)
    offset, steps = strings.values[strings.rows == 0].sum(), strings.values[which]
    if not len(steps):
        return Counted(dims, Charge(tuple((0,) * n for n in dims.sizes)), 1, offset)
    least = complex(steps[np.abs(steps).argmin()])
    least = least if (least.real, least.imag) > (0, 0) else -least
    ratios = real_if_close(steps / least)
    if np.iscomplexobj(ratios) or np.abs(ratios).max() > _LARGEST_CHARGE:
        return None
    if not (found := _integers(ratios)):
        return None
    table = np.zeros((dims.length, max(dims.sizes)), dtype=int)
    table[sites, dims.digits(strings.rows)[which, sites]] = found[0]
    lowest, unit = table.min(axis=1), least / found[1]
    rows = zip((table - lowest[:, None]).tolist(), dims.sizes, strict=True)
    charge = Charge(tuple(tuple(row[:size]) for row, size in rows))
    if charge.largest > _LARGEST_CHARGE:
        return None
    offset = complex(offset + unit * lowest.sum())
    return Counted(dims, charge, unit if unit.imag else unit.real, offset)


def _of_sum(terms: LocalSum) -> Quantity | None:
    """Return a sum that is diagonal, though its terms may not be."""
    if not all(is_diagonal(matrix) for _, matrix in terms.terms):
        strings = terms.strings
        off = strings.values[strings.rows != strings.columns]
        if np.abs(off).max(initial=0) > ROUNDING / 10 * terms.magnitude:
            return None
    diagonals = ((sites, diagonal_term(m.diagonal())) for sites, m in terms.terms)
    terms = LocalSum(terms.dims.ungraded, diagonals, terms.constant)
    rest, constant = terms.without_constant
    return _of_site_sum(terms) or Diagonal(rest.like(rest.terms, constant))


def of_product(form: Factors, dims: Sites) -> Quantity | None:
    """Return a product that can be read factor by factor, with no matrix; or None."""
    return _of_move(dims, *found) if (found := _by_steps(form, dims)) else None


def quantity_of(op: System) -> Quantity | None:
    """Return an operator that is diagonal or a product of Pauli matrices; else None."""
    dims, form = op.dims, op.form
    terms = form.local and op.terms
    if terms and all(len(sites) == 1 for sites, _ in terms.terms):
        if found := _of_sum(terms):
            return found
        if len(terms.terms) > 1:
            return None
    if (factors := _product_of(form, dims)) and (found := _of_move(dims, *factors)):
        return found
    if op.terms:
        return _of_sum(op.terms)
    matrix = as_scipy(form.matrix())
    rest = abs(matrix - (diagonal := diagonal_term(matrix.diagonal()))).max()
    if rest > ROUNDING * abs(diagonal).max():
        return None
    return _of_sum(LocalSum(dims, [(range(dims.length), diagonal)]))
