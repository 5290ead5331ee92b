"""The search for the symmetries of a system."""

import weakref

import scipy.sparse as sp

from ...base import costs, limits
from ...base.sites import Sites
from ...operators.convert import as_scipy
from ...operators.forms.base import Explicit
from ...operators.forms.local import Local
from ...operators.system import System
from ...operators.terms.operator import LocalSum
from .discovery import search_steps, shared_tester, trial_matrices
from .group import SymmetryGroup
from .probe_tester import ProbeTester
from .tester import BasisTester, Tester

_testers: weakref.WeakKeyDictionary[System, Tester] = weakref.WeakKeyDictionary()


def search_seconds(system: System) -> float:
    """Return the expected time of finding the symmetries."""
    if not (system.fastest.dims or system.dims).are_spins_alike:
        if not (local := system.fastest.local):
            return (
                4 * costs.SEARCH + 10 * costs.SCATTER * system.entries * system.length
            )
        # Each entry of a term may give an equation, with an unknown for each level.
        equations = max((matrix.nnz for _, matrix in local.terms), default=0)
        steps = 2.5 * equations * sum(set(system.dims.sizes))
        return 4 * costs.SEARCH + costs.SEARCH_STEP * steps
    seconds = costs.SEARCH + costs.SEARCH_STEP * search_steps(system.dims.N)
    if system.form.local or system.fastest.local:
        return seconds
    probes = 10 + trial_matrices(system.dims.N)
    return seconds + probes * costs.SCATTER * system.size * system.length


def search_need(system: System) -> limits.Need:
    """Return the memory that the search takes."""
    terms, words = (
        system.terms,
        ("The search for symmetries", "Use fewer sites or levels."),
    )
    if system.generators:
        return limits.Need()
    if not system.sites.are_spins_alike:
        entries = sum(m.nnz for _, m in terms.terms) if terms else system.entries
        return limits.vectors(entries, 12 + system.length, *words)
    if terms and terms.is_narrow:
        return limits.vectors(terms.widest**2, 2 * len(terms.terms) + 10, *words)
    return limits.vectors(system.size, 30 + 3 * trial_matrices(system.dims.N), *words)


def _new_tester(system: System) -> Tester:
    search_need(system).require()
    if system.generators:
        return shared_tester(system.generators)
    if system.terms and system.has_narrow_terms:
        return shared_tester([system.terms])
    if not system.sites.are_spins_alike:
        whole = range(system.length), as_scipy(system.form.matrix())
        return shared_tester([LocalSum(system.sites, [whole])])
    couplings = [system.terms.without_constant[0].weakest] if system.terms else []
    if isinstance(system.form, Explicit):
        matrix = as_scipy(system.form.data)
        couplings.append(abs(matrix - sp.diags_array(matrix.diagonal())).max())
    return ProbeTester(system.fastest.product, system.dims.N, system.length, couplings)


def tester_on(dims: Sites, system: System) -> Tester:
    """Return a tester of a system under some grading, which need not be its own."""
    if dims == system.sites:
        return tester_of(system)
    if terms := system.terms and system.terms.on(dims):
        return tester_of(system.like(Local(terms)))
    if not dims.has_fermions:
        return tester_of(system.like(Explicit(system.form.matrix())).as_given())
    whole = range(system.length), as_scipy(system.form.matrix())
    return tester_of(system.like(Local(LocalSum(dims, [whole]))))


def tester_of(system: System) -> Tester:
    """Return what answers questions about a system's symmetries. It is made once."""
    if system not in _testers:
        _testers[system] = _new_tester(system)
    return _testers[system]


def is_real_in(system: System, group: SymmetryGroup) -> bool:
    """Return whether a system is real in the one-site basis of a group."""
    if system.generators:
        return False
    if system.terms and not system.hermitian and system.terms.trace().imag:
        # The tester leaves the constant out.
        return False
    tester = tester_of(system)
    if group.basis is None:
        return tester.is_real()
    assert isinstance(tester, BasisTester)
    return tester.rotated(group.basis).is_real()
