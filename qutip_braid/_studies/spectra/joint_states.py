"""The eigenstates that the transfer matrices of all θ share.

A random sum of T at a few θ has no degeneracy but those that all T have, so its
eigenstates are theirs. Each eigenvalue is then <w|T|ψ> / <w|ψ> for any w. A few random
w serve all the states at once, and their agreement shows that ψ is an eigenstate.
"""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..._engine.base import checks, limits, planner
from ..._engine.base.arrays import Array
from ..._engine.base.cyclic import divisors, necklace_count
from ..._engine.base.reports import Report
from ..._engine.base.sites import Sites
from ..._engine.numerics.linear_algebra.dense import diagonalise
from ..._engine.numerics.linear_algebra.probes import random_phases
from ..._engine.operators.forms.base import Form
from ..._engine.operators.qutip_data.data import form_of
from ..._engine.operators.qutip_data.progress import Progress
from ..._engine.operators.qutip_data.states import kets
from ..._engine.operators.system import System
from ..._engine.operators.terms.operator import LocalSum
from ..._engine.sectors.subspaces.selection import LabelledSector, select
from ..._engine.sectors.symmetry.discovery import discover, shared_tester
from ..._engine.sectors.symmetry.group import SHIFT, SymmetryGroup
from ..._engine.sectors.symmetry.stored import StoredGroup
from ..._yang_baxter import chains
from ..._yang_baxter.chains import Chain
from ..._yang_baxter.ends.double_row import OpenChain, read_ends
from ..._yang_baxter.models.base import generic_braids, scale_of, without_constant
from ..._yang_baxter.operators.deformation import Deformation
from ..._yang_baxter.operators.transfer import transfer_matrix
from .momentum import read_momentum

# Values of θ, in units of the model's scale, and their weights: special in no way.
_GENERIC = (0.61, 0.8 - 0.5j), (-1.37, 0.3 + 0.7j), (1.91, -0.6 + 0.2j)
_BRAS, _AT_ONCE = 6, 2**21
# Beside the size of T, the most that the bras may disagree on an eigenvalue.
_DISAGREEMENT = 1e-8
# Rounding splits a Jordan block into states that are nearer than this to dependent.
_DEPENDENT = 1e-6
_INSTEAD = "Select a momentum or charges, or use a shorter chain."


def _symmetries(ring: Deformation, fields: list[Array] | None) -> SymmetryGroup:
    """Return the symmetries of T at every θ: the shift, and R̂'s on-site ones."""
    model, length = ring.chain.model, ring.chain.length
    matrices = generic_braids(model) + [
        x for x in [ring.K, *(fields or [])] if x is not None
    ]
    pair = Sites.equal(model.N, max(length, 2))
    terms = ([(range(1 + (len(x) > model.N)), sp.csr_array(x + 0j))] for x in matrices)
    group = discover(shared_tester([LocalSum(pair, each) for each in terms]))
    periods = (n for n in divisors(length) if ring.xi == ring.xi[n:] + ring.xi[:n])
    cell = None if fields or ring.K is not None else next(periods)
    cell = None if cell == length > 1 else cell
    alike = StoredGroup.of(group)._replace(length=length, site_charges=())
    return alike._replace(cell=cell, mirror=None).group()


def _cannot(cause: str) -> ValueError:
    return ValueError(
        f"T cannot be diagonalised on this chain: {cause}. It has a Jordan block, or "
        "is within rounding of one. transfer_eigenvalues needs no eigenstates."
    )


def _blocks(
    sectors: Sequence[LabelledSector], forms: Sequence[Form], report: Report
) -> list[Array]:
    """Return the blocks of a random sum of the forms, each scaled to a size of 1.

    One product with the sum of a state of each sector gives a column of every block.
    """
    size, most = forms[0].shape[0], max(sector.dimension for sector in sectors)
    sizes = (np.abs(T.product(random_phases(1, size))).max() or 1 for T in forms)
    weights = [w / s for (_, w), s in zip(_GENERIC, sizes, strict=True)]
    blocks = [np.empty((sector.dimension,) * 2, dtype=complex) for sector in sectors]
    step = max(_AT_ONCE // size, 1)
    for first in range(0, most, step):
        rows = np.zeros((min(step, most - first), size), dtype=complex)
        parts = [
            (x, block[:, first : first + step])
            for x, block in zip(sectors, blocks, strict=True)
        ]
        parts = [(sector, part) for sector, part in parts if part.size]
        for sector, part in parts:
            rows[: part.shape[1]] += sector.expand(
                np.eye(part.shape[1], len(part), first)
            )
        pairs = zip(weights, forms, strict=True)
        images = functools.reduce(np.add, (w * T.product(rows) for w, T in pairs))
        for sector, part in parts:
            part[...] = sector.project(images[: part.shape[1]]).T
        report(first / most)
    return blocks


def _eigenstates(block: Array) -> Array:
    """Return them as rows."""
    with warnings.catch_warnings():
        # The eigenvalues of this sum are not returned, and its states are tested below.
        warnings.simplefilter("ignore")
        _, states = diagonalise(block, False, True)
    assert states is not None
    states = states / np.linalg.norm(states, axis=0)
    if (least := np.linalg.svd(states, compute_uv=False)[-1]) < _DEPENDENT:
        raise _cannot(f"its eigenstates are dependent, to {least:.1g}")
    return np.ascontiguousarray(states.T)


def _eigenvalues(forms: Sequence[Form], rows: Array) -> Array:
    """Return a row for each state, with a column for each form."""
    bras = random_phases(_BRAS, rows.shape[1])
    before, columns = rows @ bras.T, []
    step = max(_AT_ONCE // bras.size, 1)
    for first in range(0, len(forms), step):
        images = np.array(
            [T.transpose().product(bras) for T in forms[first : first + step]]
        )
        afters = np.tensordot(images, rows, (2, 1)).swapaxes(1, 2)
        for image, after in zip(images, afters, strict=True):
            values = (before.conj() * after).sum(axis=1) / (abs(before) ** 2).sum(
                axis=1
            )
            size = max(np.abs(image).max(), np.abs(values).max()) or 1
            error = np.abs(after - values[:, None] * before).max() / size
            if error > _DISAGREEMENT:
                raise _cannot(f"its best eigenstates have the residual {error:.1g}")
            columns.append(values)
    return np.transpose(columns)


def _require_room(size: int, count: int) -> None:
    limits.require_vectors(size, 2 * count + 20, f"A set of {count:,} kets", _INSTEAD)


def _in_sectors(sectors: Sequence[LabelledSector], generic: Sequence[Form]) -> Array:
    size, count = generic[0].shape[0], sum(sector.dimension for sector in sectors)
    _require_room(size, count)
    shape = (max(sector.dimension for sector in sectors),) * 2
    limits.require_dense(shape, "The dense eigenvalue problem", _INSTEAD, 7)
    rows, done = np.empty((count, size), dtype=complex), 0
    planner.note("The eigenstates of T", "sectors")
    with Progress(None, 2 * count) as bar:
        with bar.part(count) as report:
            blocks = _blocks(sectors, generic, report)
        for sector, block in zip(sectors, blocks, strict=True):
            rows[done : done + len(block)] = sector.expand(_eigenstates(block))
            done += len(block)
            bar.advance(len(block))
    return rows


def transfer_eigenstates(
    chain: Chain,
    thetas: ArrayLike,
    *,
    momentum: int | None = None,
    charges: Any = None,
    twist: Any = None,
    inhomogeneities: ArrayLike | None = None,
    ends: Any = None,
) -> tuple[Array, Array]:
    """Return one basis of eigenstates of T(θ) for all θ, and their eigenvalues.

    Each state keeps its row where eigenvalues cross, so a row is one function Λ(θ). The
    paper's family on a plain ring has a closed form. Any other is solved in sectors.

    Parameters
    ----------
    chain : Chain
    thetas : array_like of complex
        The spectral parameters.
    momentum : int, optional
        Take only the states of this momentum, as in `sectors`.
    charges : sequence of int, optional
        Take only the states with these totals of the charges, as in `sectors`.
    twist, inhomogeneities, ends : optional
        As for `transfer_matrix`.

    Returns
    -------
    values : ndarray of complex
        ``values[n, j]`` is the eigenvalue of T(``thetas[j]``) on ``kets[n]``.
    kets : ndarray of Qobj
        Normalised kets of the whole chain, sector by sector. They are orthogonal if
        each T commutes with its adjoint.

    Raises
    ------
    ValueError
        If T cannot be diagonalised.

    Examples
    --------
    >>> chain = qb.Chain(qb.SixVertexModel(0.5), 8)
    >>> thetas = [0.1, 0.4j]
    >>> values, kets = qb.transfer_eigenstates(chain, thetas, momentum=1, charges=[4])
    >>> values.shape
    (8, 2)
    >>> qb.transfer_matrix(chain, 0.4j) * kets[3] == values[3, 1] * kets[3]
    True
    """
    size, angles = (
        chains.dimension(chain, "An eigenstate"),
        checks.array(thetas, "thetas"),
    )
    if angles.ndim != 1 or not angles.size:
        raise ValueError(f"thetas must be a list of numbers, got shape {angles.shape}.")
    fields, ring = read_ends(chain, ends), Deformation(chain, twist, inhomogeneities)
    N, length = chain.model.N, chain.length
    if ring.shortcuts.bond_table is not None and not fields and charges is None:
        momenta = (
            [*range(length)] if momentum is None else [read_momentum(momentum, length)]
        )
        _require_room(size, sum(necklace_count(N, length, k) for k in momenta))
        if known := ring.shortcuts.transfer_eigenstates(
            chain, angles - ring.xi[0], momenta
        ):
            return known[0], kets(known[1], [N] * length)

    def transfers(of: Chain, points: Any) -> list[Form]:
        if fields:
            return list(map(OpenChain(of, fields).transfer, points))
        keywords = {
            "twist": twist,
            "inhomogeneities": inhomogeneities,
            "dtype": "braid",
        }
        return [form_of(transfer_matrix(of, x, **keywords).data) for x in points]

    plain = Chain(without_constant(chain.model), length, chain.boundary)
    generic = transfers(plain, [x * scale_of(plain.model) for x, _ in _GENERIC])
    wanted, group = transfers(chain, angles.tolist()), _symmetries(ring, fields)
    if momentum is not None and group.named(SHIFT) is None:
        raise ValueError(
            "momentum needs a ring with no twist, whose inhomogeneities repeat."
        )
    system = System(generic[0], Sites.equal(N, length))
    sectors = select(system, group, momentum=momentum, charges=charges)
    if not sectors:
        return np.zeros((0, len(angles)), dtype=complex), np.empty(0, dtype=object)
    rows = _in_sectors(sectors, generic)
    values = _eigenvalues([*wanted, *generic], rows)[:, : len(angles)]
    return values.copy(), kets(rows, [N] * length)
