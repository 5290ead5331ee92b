"""A companion of a sum of fermions, from the degrees of its terms.

A term's *degree* is its number of Majorana operators. The total spin, the exchange of
particles and holes, and every other linear map of the modes keep the degree. So if W
gives each degree a weight of its own, W(H) has all such symmetries of H. So does
W(H²) - W(H)², which is local, and differs from H even where H has only one degree.
"""

import itertools

import numpy as np

from ...._engine.base.sites import Sites
from ...._engine.operators.terms.operator import LocalSum
from ...._engine.operators.terms.sparse import sparse_sum
from ...._engine.operators.terms.strings import Strings

# The weight of one Majorana operator.
_WEIGHT = 0.71
# The most pairs of terms that are multiplied, and the most rows of a pair.
_MOST_PAIRS, _WIDEST = 3000, 256


def _weighted(dims: Sites, total: Strings) -> Strings:
    """Return W of a sum.

    On a site that is no mode, an odd operator counts 1 and an even one with no trace
    counts 3. That too is the same in every basis of the site.
    """
    for stride, size, row in zip(dims.strides, dims.sizes, dims.grading, strict=True):
        rows, columns, odd = total.rows, total.columns, np.array(row)
        a, b = rows // stride % size, columns // stride % size
        even = _WEIGHT ** (2 if sorted(row) == [0, 1] else 3)
        weights = np.where(odd[a] != odd[b], _WEIGHT, np.where(a | b, even, 1))
        # The trace of |a><a| keeps its weight of 1.
        on, share = np.flatnonzero((a == b) & (a > 0)), (1 - even) / size
        blank = rows[on] - stride * a[on], columns[on] - stride * a[on]
        total = Strings.total(
            [
                Strings(rows, columns, weights * total.values, total.sizes),
                Strings(*blank, share * total.values[on], total.sizes[on]),
            ]
        )
    return total


def _hermitian(op: LocalSum) -> LocalSum:
    """Return a Hermitian multiple, with entries of about 1 and no constant."""
    dims, own = op.dims, op.without_constant[0].strings
    # The phase keeps something of an anti-Hermitian part too.
    values = own.values / (np.abs(own.values).max(initial=0) or 1) * (0.5 + 0.3j)
    half = Strings(own.rows, own.columns, values, np.abs(values))
    return op.like(Strings.total([half, half.adjoint(dims)]).terms(dims)[0])


def _of_pairs(H: LocalSum) -> list[Strings]:
    """Return the parts of W(H²) - W(H)², or none if they are too many or too wide."""
    dims, places = H.dims, [set(sites) for sites, _ in H.terms]
    pairs = itertools.product(range(len(places)), repeat=2)
    touching = ((j, k) for j, k in pairs if not places[j].isdisjoint(places[k]))
    chosen = [*itertools.islice(touching, _MOST_PAIRS + 1)]
    widest = max((dims.count(places[j] | places[k]) for j, k in chosen), default=0)
    if len(chosen) > _MOST_PAIRS or widest > _WIDEST:
        return []
    plain, images = [H.like([term]) for term in H.terms], []
    for sites, matrix in H.terms:
        part = dims.part(sites)
        image = LocalSum(part, *_weighted(part, Strings.of(part, matrix)).terms(part))
        images.append(H.like([(sites, sparse_sum(part, image.all_terms))]))
    square, of_images = (
        H.like(term for j, k in chosen for term in (x[j] @ x[k]).terms).strings
        for x in (plain, images)
    )
    return [_weighted(dims, square), -of_images]


def companion_by_degrees(op: LocalSum) -> LocalSum:
    """Return W(H) + W(H²) - W(H)², for a Hermitian H with the symmetries of `op`."""
    H = _hermitian(op)
    parts = [_weighted(op.dims, H.strings), *_of_pairs(H)]
    return op.like(Strings.total(parts).terms(op.dims)[0])
