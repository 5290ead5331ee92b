"""The conserved densities of any chain with one bond."""

import functools
import warnings

import numpy as np
from qutip import Qobj

from ..._engine.base import checks, limits
from ..._engine.operators.qutip_data.progress import Progress
from ..bonds.conserved_densities import Charge, ChargeSearch, in_sparser_basis
from ..bonds.normal_form import NormalForm, is_hermitian
from .bonds import read_bond


def _require_range(search: ChargeSearch, sites: int) -> None:
    largest = 0
    while search.bytes_needed(largest + 1) <= limits.settings.memory_limit:
        largest += 1
    instead = f"The largest range that fits is sites={largest}."
    limits.require_memory(
        search.bytes_needed(sites),
        f"The search for charges on {sites} sites",
        instead if largest else "No range fits: use a smaller N.",
    )


def _require_workspace(rows: int, columns: int) -> None:
    what = "A matrix in the search for charges"
    limits.require_dense((rows, columns), what, "Use fewer sites.", copies=3)


def _density(charge: Charge, form: NormalForm, hermitian: bool) -> Qobj:
    """Return a charge in the basis that the bond was given in."""
    N, basis = len(form.basis), form.basis
    matrix = charge.matrix(N)
    if form.is_rebased:
        forth, back = (
            functools.reduce(np.kron, [one_site] * charge.sites)
            for one_site in (basis, np.linalg.inv(basis))
        )
        matrix = back @ matrix @ forth
    if hermitian:
        matrix = (matrix + matrix.conj().T) / 2
    return Qobj(matrix, dims=[[N] * charge.sites] * 2, copy=False)


def local_charges(bond: Qobj, sites: int) -> list[Qobj]:
    """Return the densities whose sums along the chain commute with H = Σ bond.

    The chain is infinite, so no accident of a short ring counts. The identity, and
    densities whose sum vanishes, are left out. The bond need not be solvable.

    Parameters
    ----------
    bond : Qobj
        An operator on two equal sites. It need not be Hermitian.
    sites : int
        The largest range: the most neighbouring sites that a density acts on.

    Returns
    -------
    list of Qobj
        A basis of the densities, in order of range, each on its own number of sites
        and ready for `site_sum`. For a Hermitian bond they are Hermitian, and their
        sums are orthogonal. H is in their span.

    Warns
    -----
    UserWarning
        If a density is conserved to 1e-4 but not to rounding. It is left out.

    Examples
    --------
    >>> xxz = qb.SixVertexModel(0.5).derivative()
    >>> [len(q.dims[0]) for q in qb.local_charges(xxz, 4)]
    [1, 2, 3, 4]
    """
    form = NormalForm.of(read_bond(bond))
    sites = checks.integer(sites, "sites", 1)
    hermitian = is_hermitian(form.even) and not form.is_rebased
    form = in_sparser_basis(form)
    search = ChargeSearch(form)
    _require_range(search, sites)
    with Progress.if_long(
        None, "Listing the commutators", search.seconds_to_plan(sites)
    ):
        seconds = search.plan(sites)
    with Progress.if_long(None, "The search for charges", seconds) as progress:
        charges, doubts = search.run(_require_workspace, progress.advance)
    if doubts:
        warnings.warn(
            f"Densities that are nearly conserved are left out: {len(doubts)}, with "
            f"relative commutators from {doubts[0]:.1e} to {doubts[-1]:.1e}. If the "
            "bond is meant to conserve them, give its couplings to every digit, and "
            "leave out any large constant.",
            stacklevel=2,
        )
    entries = sum(len(form.even) ** charge.sites for charge in charges)
    limits.require_vectors(entries, 1, "The list of charges", "Use fewer sites.")
    return [_density(charge, form, hermitian) for charge in charges]
