"""A companion of a sum of fermions, from the degrees of its terms.

A term's *degree* is its number of Majorana operators. The total spin, the exchange of
particles and holes, and every other linear map of the modes keep the degree. So a sum
shares all such symmetries with its kinetic part and with its interaction.
"""

import numpy as np

from ...._engine.operators.terms.operator import LocalSum
from ...._engine.operators.terms.strings import Strings

# The weight of one Majorana operator.
_WEIGHT = 0.71


def weighted_by_degree(op: LocalSum) -> LocalSum:
    """Return a Hermitian sum in which each degree of `op` has a weight of its own.

    On a site that is no mode, an odd operator counts 1 and an even one with no trace
    counts 3. That too is the same in every basis of the site.
    """
    dims, total = op.dims, op.without_constant[0].strings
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
    # The phase keeps something of an anti-Hermitian part too.
    values = total.values / (np.abs(total.values).max(initial=0) or 1) * (1 + 0.6j)
    half = Strings(total.rows, total.columns, values, np.abs(values))
    return op.like(Strings.total([half, half.adjoint(dims)]).terms(dims)[0])
