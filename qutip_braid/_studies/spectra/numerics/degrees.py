"""A companion of a sum on fermions or unequal sites, from the degrees of its terms.

A term's *degree* is its number of Majorana operators. The total spin, the exchange of
particles and holes, and every other linear map of the modes keep the degree. So if W
gives each degree a weight of its own, W(H) has all such symmetries of H. So does
W(V²) - W(V)², which is local, and differs from H even where H has only one degree.

V is H without its terms of one body. Those hold any field, and the total spin commutes
with a field only if that is left whole.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ...._engine.base.arrays import Array
from ...._engine.base.sites import Sites
from ...._engine.operators.terms.operator import LocalSum
from ...._engine.operators.terms.sparse import sparse_sum
from ...._engine.operators.terms.strings import Strings

# The weight of one Majorana operator.
_WEIGHT = 0.71
# The most pairs of terms that are multiplied, and the most rows of a pair.
_MOST_PAIRS, _WIDEST = 3000, 256
# Up to this number of charges, every combination is tried as the parity of fermions.
_MOST_CHARGES = 4


def _weighted(dims: Sites, total: Strings) -> Strings:
    """Return W of a sum.

    On a site that is no mode, an even operator with no trace counts 2, as a field on
    modes does, and an odd one counts 1.4. That too is the same in every basis of the
    site.
    """
    total = total.traceless(dims)
    odd = dims.odd(total.rows) != dims.odd(total.columns)
    degrees = np.where(
        odd, np.where(_are_modes(dims), 1, 1.4), 2 * total.supports(dims)
    )
    return (total * _WEIGHT ** degrees.sum(axis=1)).traceless(dims, -1)


def _are_modes(dims: Sites) -> Array:
    return np.array([sorted(row) == [0, 1] for row in dims.grading])


def _part(H: LocalSum, interacting: bool) -> LocalSum:
    """Return the terms of one body, or the others.

    The first are the parts on one site, and those of degree 2 on modes.
    """
    dims, total = H.dims, H.strings.traceless(H.dims)
    odd = (dims.odd(total.rows) != dims.odd(total.columns)) & _are_modes(dims)
    spans = total.supports(dims).sum(axis=1)
    is_kept = ((spans > 2) | ((spans == 2) & (odd.sum(axis=1) < 2))) == interacting
    return H.like((total * is_kept).traceless(dims, -1).terms(dims)[0])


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
    """Return W(H) + W(V²) - W(V)², for a Hermitian H with the symmetries of `op`."""
    H = _hermitian(op)
    V = _part(H, interacting=True)
    # Beside a strong field, V² would vanish. It is kept as large as V.
    scale = 1 / (np.abs(V.strings.values).max(initial=0) or 1)
    parts = [_weighted(op.dims, H.strings), *(x * scale for x in _of_pairs(V))]
    return op.like(Strings.total(parts).terms(op.dims)[0])


def one_body_part(op: LocalSum) -> LocalSum:
    """Return H - V, for the same H.

    A total spin of only some sites commutes with it, and need not with W(V²).
    """
    return _part(_hermitian(op), interacting=False)


def likeliest_modes(
    op: LocalSum, charges: Sequence[Sequence[Sequence[int]]]
) -> LocalSum | None:
    """Return a sum of spins under the grading of fermions that makes it shortest.

    The parity of fermions is conserved, so it is that of a sum of some of the
    `charges`. Each of those has a value for each level of each site.
    """
    sizes = op.dims.sizes
    sums = [np.zeros(sum(sizes), dtype=int)]
    for table in charges if len(charges) <= _MOST_CHARGES else ():
        odd = np.array([(x - row[0]) % 2 for row in table for x in row])
        sums += [levels ^ odd for levels in sums]
    gradings = [op.dims.as_modes()]
    for levels in sorted(sums, key=lambda x: -x.sum()):
        rows = np.split(levels, np.cumsum(sizes)[:-1])
        gradings.append(Sites(sizes, tuple(tuple(row.tolist()) for row in rows)))
    found = (op.on(dims) for dims in dict.fromkeys(gradings) if dims.has_fermions)
    return min(filter(None, found), key=lambda x: len(x.strings.rows), default=None)
