"""Sums of an operator on any sites, with no model."""

import math
from collections.abc import Iterable, Set
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qutip import Qobj

from .._engine.base import checks, limits
from .._engine.base.site_lists import graded_sites, site_list
from .._engine.base.sites import MOST_BITS, Sites
from .._engine.operators.forms.local import Local
from .._engine.operators.large import LargeOperator
from .._engine.operators.qutip_data.data import Braid
from .._engine.operators.terms.operator import LocalSum
from .._engine.operators.terms.placement import Term
from .._engine.operators.user_terms import read_term, summed, weighted
from .qobj import choose_dtype, operator, require_room


def read_dims(dims: Any) -> list[int]:
    """Return the levels of each site."""
    if not isinstance(dims, Iterable) or isinstance(dims, str):
        raise TypeError(
            "dims must list the levels of each site, as [2] * 10, "
            f"got {checks.describe(dims)}."
        )
    sizes = [checks.integer(size, "Each entry of dims", 2) for size in dims]
    if not sizes:
        raise ValueError("dims must hold at least one site.")
    if sum((sites := Sites(sizes)).bits) > MOST_BITS:
        raise limits.Refusal(
            f"{sites} are past {MOST_BITS} bits, in which a basis state is held. Use "
            "fewer sites."
        )
    return sizes


def _read_places(sites: Any, sizes: list[int], op: Qobj) -> list[list[int]]:
    """Return the sites of each copy."""
    places, span = [], len(op.dims[0])
    for entry in sites if np.iterable(sites) else [sites]:
        if isinstance(entry, Set) and span > 1:
            raise TypeError("Each entry of sites must be a tuple: a set has no order.")
        place = site_list(entry, len(sizes), "An entry of sites")
        if len(place) != span:
            raise ValueError(
                f"op has dims {op.dims}, so each entry of sites must "
                f"hold {span}, got {checks.describe(entry)}."
                + " For one copy, put its tuple in a list."
                * (not np.iterable(entry))
            )
        if (wanted := [sizes[site] for site in place]) != op.dims[0]:
            site = next(
                k for k, n in zip(place, op.dims[0], strict=True) if sizes[k] != n
            )
            raise ValueError(
                f"op must have dims {[wanted] * 2} for the sites {tuple(place)}, "
                f"got {op.dims}: site {site} has {sizes[site]} levels."
            )
        places.append(place)
    return places


@checks.advising("Use smaller couplings.")
def local_sum(
    dims: list[int],
    op: Qobj,
    sites: Any,
    *,
    weights: ArrayLike | None = None,
    dtype: Any = "braid",
    fermions: Any = None,
) -> Qobj | LargeOperator:
    """Return the sum of copies of an operator, each on any sites.

    It needs no model and holds no matrix, so ladders, lattices and long-range couplings
    cost what a chain does.

    Parameters
    ----------
    dims : list of int
        The number of levels of each site. They may differ, as for spins in a cavity.
    op : Qobj
        An operator on one or more sites.
    sites : iterable
        An entry for each copy: a tuple in the order of `op`'s own sites, or an integer
        for one site. Negative sites count from the end.
    weights : array_like, optional
        A number for each entry of `sites`.
    dtype : str or type, default "braid"
        The QuTiP data type. Only "braid" remembers which sites are fermions.
    fermions : bool or list, optional
        True makes each site of two levels a mode, with level 1 filled, as in
        `qutip.fdestroy`. A list gives for each site the parity of each level, such as
        ``[0, 1, 1]``, or None for a spin or a boson. `op` is then an operator on a
        small system of the listed sites, in their listed order, and each copy takes
        the signs of the fermions that it passes.

    Returns
    -------
    Qobj
        Past QuTiP's dimension of 2³¹ - 1, and up to 62 qubits, an operator that is no
        Qobj. It adds and multiplies, and goes to `sectors`, `sector_of`, `energies` and
        a sector's ``block``. A product whose terms would have more than 256 rows, such
        as a long Pauli string, then serves only in the `conserved` of `sectors`.

    Examples
    --------
    >>> X, Y, Z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
    >>> bonds = [(k, (k + 4) % 16) for k in range(16)]
    >>> bonds += [(k, k - k % 4 + (k + 1) % 4) for k in range(16)]
    >>> square = qb.local_sum([2] * 16, (X & X) + (Y & Y) + (Z & Z), bonds)
    >>> round(qb.ground_energy(square), 6)
    -44.913933

    Three free fermions on a ring of six:

    >>> hop = qutip.fcreate(2, 0) * qutip.fdestroy(2, 1)
    >>> bonds = [(k, (k + 1) % 6) for k in range(6)]
    >>> ring = qb.local_sum([2] * 6, -hop - hop.dag(), bonds, fermions=True)
    >>> round(qb.ground_energy(ring), 6)
    -4.0
    """
    sizes, matrix = read_dims(dims), read_term(op)
    if op.dims[0] != op.dims[1]:
        raise ValueError(f"op must be a square operator, got dims {op.dims}.")
    terms: list[Term] = [(place, matrix) for place in _read_places(sites, sizes, op)]
    terms, isherm = weighted(terms, weights, "entries of sites")
    dtype, size = choose_dtype(dtype, Braid), math.prod(sizes)
    graded = graded_sites(sizes, fermions)
    if size > limits.MAX_INDEX:
        if dtype is Braid:
            return LargeOperator(Local(LocalSum(graded, terms)))
        raise limits.Refusal(
            f"A matrix of dimension {size:,} is past QuTiP's 32-bit sizes. Use "
            'dtype="braid", which needs none.'
        )
    require_room(dtype, (size, size), "The operator")
    data = summed(graded, terms, dtype)
    return operator(data, [sizes, sizes], dtype, isherm or None)
