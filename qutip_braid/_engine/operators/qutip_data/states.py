"""Arrays as QuTiP's states."""

import math
from typing import Any

import numpy as np
from qutip import Qobj, QobjEvo
from qutip.core import data as _data
from qutip.core.dimensions import Compound, Dimensions, Space, flatten
from qutip.core.energy_restricted import EnrSpace

from ...base.arrays import Array
from ..convert import dense


def ket(vector: Array, sizes: list[int]) -> Qobj:
    """Return a vector as a ket on sites of these sizes, taking it over."""
    data = _data.Dense(vector.reshape(-1, 1), copy=False)
    return Qobj(data, dims=[sizes, [1] * len(sizes)], copy=False)


def state_like(state: Qobj, entries: Array) -> Qobj:
    """Return entries as a dense state on the same sites, taking them over."""
    # Reading dims from lists again would take longer than a short evolution.
    data = dense(entries.reshape(state.shape))
    return Qobj(data, dims=state._dims, copy=False, dtype=_data.Dense)


def kets(rows: Array, sizes: list[int]) -> Array:
    """Return rows as an array of kets, as ``Qobj.eigenstates`` does."""
    result = np.empty(len(rows), dtype=object)
    result[:1] = [ket(row, sizes) for row in rows[:1]]
    result[1:] = [state_like(result[0], row) for row in rows[1:]]
    return result


def space_of(op: Qobj | QobjEvo) -> Space:
    """Return the space of an object's rows, which may be less than its dims say."""
    return op._dims[0]


def density_on(space: Space, entries: Array) -> Qobj:
    """Return Hermitian entries as an operator on a space, taking them over."""
    dims = Dimensions(space, space)
    return Qobj(dense(entries), dims, copy=False, isherm=True, dtype=_data.Dense)


def dimensions_of(op: Qobj) -> Dimensions:
    """Return the one object that QuTiP keeps for these dims, with no list made."""
    return op._dims


def is_restricted(op: Qobj) -> bool:
    """Return whether a limit on excitations leaves it fewer states than its dims."""
    if op._dims._pure_dims or op.issuper:
        return False
    return tuple(math.prod(map(int, flatten(x))) for x in op.dims) != op.shape


def restricted_space(sizes: list[Any], states: int) -> Space | None:
    """Return the space of limited excitations on `sizes` with dimension `states`."""
    if not all(isinstance(size, int) for size in sizes) or math.prod(sizes) == states:
        return None
    spaces = (EnrSpace(sizes, count) for count in range(sum(sizes)))
    return next((space for space in spaces if space.size >= states), None)


def levels_of_states(space: Space) -> Array:
    """Return the level of each site, with a row for each basis state."""
    if not isinstance(space, Compound):
        return np.array([space.idx2dims(index) for index in range(space.size)])
    # QuTiP 5.2 cannot name the states of a product with a restricted space.
    parts = [levels_of_states(each) for each in space.spaces]
    indices = np.unravel_index(np.arange(space.size), [len(each) for each in parts])
    return np.hstack([each[index] for each, index in zip(parts, indices, strict=True)])


def basis_ket(space: Space, levels: list[int]) -> Qobj:
    """Return the ket in which the sites have these levels."""
    if space._pure_dims:
        index = space.dims2idx(levels)
    elif (matches := (levels_of_states(space) == levels).all(axis=1)).any():
        index = int(matches.argmax())
    else:
        raise ValueError("state has more excitations than the space allows.")
    return ket_on(space, np.eye(space.size, 1, -index, complex))


def ket_on(space: Space, entries: Array) -> Qobj:
    """Return entries as a dense ket of a space, taking them over."""
    dims = [space, Space([1] * len(space.as_list()))]
    return Qobj(dense(entries.reshape(-1, 1)), dims, copy=False, dtype=_data.Dense)
