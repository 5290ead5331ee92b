"""The search for the symmetries of a system."""

import weakref

import scipy.sparse as sp

from ...base import limits, routes
from ...operators.convert import as_scipy
from ...operators.forms.base import Explicit
from ...operators.system import System
from ...operators.terms.operator import LocalSum
from .discovery import discover, named_permutations, shared_tester, trial_matrices
from .entry_tester import EntryTester
from .group import Named, SymmetryGroup
from .probe_tester import ProbeTester
from .term_tester import TermTester
from .tester import BasisTester, Tester

# From this many states, the search for permutations is a small part of any study.
_WORTH_PERMUTING = 2**14
_testers: weakref.WeakKeyDictionary[System, Tester] = weakref.WeakKeyDictionary()


def _new_tester(system: System) -> Tester:
    what, instead = "The search for symmetries", "Use fewer sites or levels."
    if system.generators:
        return shared_tester(system.generators)
    if not system.dims.is_equal:
        whole = system.terms or LocalSum(
            system.dims, [(range(system.length), as_scipy(system.form.matrix()))]
        )
        entries = sum(matrix.nnz for _, matrix in whole.terms)
        limits.require_vectors(entries, 12 + system.length, what, instead)
        return EntryTester([whole])
    if system.terms and system.has_narrow_terms:
        size, count = system.terms.widest**2, len(system.terms.terms)
        limits.require_vectors(size, 2 * count + 10, what, instead)
        return TermTester([system.terms])
    vectors = 30 + 3 * trial_matrices(system.dims.N)
    limits.require_vectors(system.size, vectors, what, instead)
    couplings = []
    if isinstance(system.form, Explicit):
        matrix = as_scipy(system.form.data)
        couplings.append(abs(matrix - sp.diags_array(matrix.diagonal())).max())
    return ProbeTester(system.fastest.product, system.dims.N, system.length, couplings)


def tester_of(system: System) -> Tester:
    """Return what answers questions about a system's symmetries. It is made once."""
    if system not in _testers:
        _testers[system] = _new_tester(system)
    return _testers[system]


def useful_permutations(system: System) -> Named | None:
    """Return those of the sites, if the system is large enough to repay the search."""
    is_large = system.size >= _WORTH_PERMUTING
    if routes.prefers("permutations", "ring", is_large) and (
        named := named_permutations(tester_of(system))
    ):
        routes.taking("permutations")
        return named
    return None


def all_symmetries(system: System, ordinary: bool = False) -> SymmetryGroup:
    """Find the symmetries, with any useful permutations in place of a ring's."""
    named = useful_permutations(system)
    return discover(tester_of(system), ordinary=ordinary, permutations=named)


def is_real_in(system: System, group: SymmetryGroup) -> bool:
    """Return whether a system is real in the one-site basis of a group."""
    if system.generators:
        return False
    if system.terms and not system.hermitian and system.terms.trace().imag:
        # The tester leaves the constant out.
        return False
    tester = tester_of(system)
    if group.is_ordinary:
        return tester.is_real()
    assert isinstance(tester, BasisTester)
    return tester.rotated(group.basis).is_real()
