"""An operator on some sites, with its terms and its symmetries."""

import math
from collections.abc import Sequence
from typing import Any

import scipy.sparse as sp

from .. import limits, routes
from ..caching import cached_property
from ..convert import as_scipy
from ..forms.base import Explicit, Form
from ..forms.local import Local
from ..qutip_data.data import Braid
from ..sites import Sites
from ..symmetry.discovery import (
    discover,
    named_permutations,
    shared_tester,
    trial_matrices,
)
from ..symmetry.entry_tester import EntryTester
from ..symmetry.group import Named, SymmetryGroup
from ..symmetry.probe_tester import ProbeTester
from ..symmetry.term_tester import TermTester
from ..symmetry.tester import BasisTester, Tester
from ..terms.operator import LocalSum
from ..terms.product_basis import ProductBasis
from ..terms.recognition import recognise

# Below this many entries, a matrix is as fast as its terms.
_WORTH_RECOGNISING = 100_000
# From this many states, the search for permutations is a small part of any study.
_WORTH_PERMUTING = 2**14
# A matrix on two unequal sites counts as a term if its rows are no fuller than this.
_MOST_PER_ROW = 128


class System:
    """An operator on the sites `dims`."""

    def __init__(self, form: Form, dims: Sites) -> None:
        form = form.multiplied_out()
        form.require_finite()
        self.form, self.dims, self.length, self.size = (
            form,
            dims,
            dims.length,
            dims.size,
        )
        self._rotated: tuple[Any, LocalSum] | None = None

    @classmethod
    def on(cls, sizes: Sequence[int], form: Form) -> "System":
        """Return an operator on sites of these sizes, or on one if they are wrong."""
        fits = min(sizes) > 1 and math.prod(sizes) == form.shape[0]
        return cls(form, Sites(sizes if fits else form.shape[:1]))

    def like(self, form: Form) -> "System":
        """Return another operator on the same sites."""
        return System(form, self.dims)

    def plain(self) -> tuple[Any, ...]:
        """Return the stored form. Its layout is permanent."""
        content = self.terms.plain() if self.terms else Braid(self.form)
        return *self.dims.plain(), content

    @classmethod
    def from_plain(cls, N: Any, length: int, content: Any) -> "System":
        """Rebuild a system from its stored form."""
        dims = Sites.from_plain(N, length)
        if isinstance(content, Braid):
            return cls(content.form, dims)
        return cls(Local(LocalSum.from_plain(*content)), dims)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_plain, self.plain()

    @cached_property
    def terms(self) -> LocalSum | None:
        """The terms, if it is a local sum, however it is held."""
        form, dims, length = self.form, self.dims, self.length
        if form.scalar is not None:
            return LocalSum(dims, [], form.scalar)
        if not isinstance(form, Explicit):
            return form.local if form.local and form.local.dims == dims else None
        if length < 3:
            matrix = as_scipy(form.data)
            whole = LocalSum(dims, [(range(length), matrix)])
            is_sparse = not dims.is_equal and matrix.nnz <= _MOST_PER_ROW * self.size
            return whole if is_sparse or TermTester.can_take(whole) else None
        return recognise(form.glance(), dims)

    @cached_property
    def product_basis(self) -> ProductBasis | None:
        """The basis in which all its terms are diagonal, if it has one."""
        is_read = isinstance(self.form, Explicit)
        return ProductBasis.of(self.terms, is_read) if self.terms else None

    @property
    def has_narrow_terms(self) -> bool:
        """Whether its symmetries can be read from terms, with no vector."""
        if self.terms is None:
            return False
        return not self.dims.is_equal or TermTester.can_take(self.terms)

    @cached_property
    def generators(self) -> list[LocalSum] | None:
        """The narrow sums of whose exponentials it is a product, if it is one."""
        sums = self.form.generators or []
        narrow = (
            x.dims == self.dims and self.like(Local(x)).has_narrow_terms for x in sums
        )
        return sums if sums and all(narrow) else None

    def has_terms_of(self, other: "System") -> bool:
        """Return whether both are local sums, and exactly the same one."""
        if not (self.terms and other.terms):
            return False
        return bool(Local(self.terms).compare(Local(other.terms), 0, 0))

    def terms_in(self, group: SymmetryGroup) -> LocalSum | None:
        """Return the terms in the one-site basis of some symmetries, if it has any."""
        if group.is_ordinary or self.terms is None:
            return self.terms
        if not self.has_narrow_terms:
            return None
        if (last := self._rotated) is None or last[0] is not group.basis:
            last = self._rotated = group.basis, self.terms.rotated(group.basis)
        return last[1]

    @cached_property
    def entries(self) -> float:
        """About how many entries its sparse matrix has."""
        if not isinstance(self.form, Explicit):
            return self.form.entries
        return self.form.glance().nnz if self.form.is_sparse else self.size**2

    @cached_property
    def fastest(self) -> Form:
        """The form to multiply with: the terms, if a large matrix has them."""
        large = self.length > 2 and self.entries >= _WORTH_RECOGNISING
        if isinstance(self.form, Explicit) and large and self.terms:
            return Local(self.terms)
        return self.form

    @cached_property
    def hermitian(self) -> bool:
        return self.fastest.counts_as_hermitian()

    @cached_property
    def tester(self) -> Tester:
        what, instead = "The search for symmetries", "Use fewer sites or levels."
        if self.generators:
            return shared_tester(self.generators)
        if not self.dims.is_equal:
            whole = self.terms or LocalSum(
                self.dims, [(range(self.length), as_scipy(self.form.matrix()))]
            )
            entries = sum(matrix.nnz for _, matrix in whole.terms)
            limits.require_vectors(entries, 12 + self.length, what, instead)
            return EntryTester([whole])
        if self.terms and self.has_narrow_terms:
            size, count = TermTester.entries(self.terms), len(self.terms.terms)
            limits.require_vectors(size, 2 * count + 10, what, instead)
            return TermTester([self.terms])
        vectors = 30 + 3 * trial_matrices(self.dims.N)
        limits.require_vectors(self.size, vectors, what, instead)
        couplings = []
        if isinstance(self.form, Explicit):
            matrix = as_scipy(self.form.data)
            couplings.append(abs(matrix - sp.diags_array(matrix.diagonal())).max())
        return ProbeTester(self.fastest.product, self.dims.N, self.length, couplings)

    def symmetries(self, ordinary: bool = False) -> SymmetryGroup:
        """Find the symmetries: if `ordinary`, only those that need no other basis."""
        return discover(self.tester, ordinary=ordinary)

    @cached_property
    def permutations(self) -> Named | None:
        """Those of the sites to label sectors by, if there are more than a ring's."""
        return named_permutations(self.tester)

    def useful_permutations(self) -> Named | None:
        """Return those, if the system is large enough to repay their search."""
        is_large = self.size >= _WORTH_PERMUTING
        if routes.prefers("permutations", "ring", is_large) and self.permutations:
            routes.taking("permutations")
            return self.permutations
        return None

    def all_symmetries(self, ordinary: bool = False) -> SymmetryGroup:
        """Find the symmetries, with any useful permutations in place of a ring's."""
        named = self.useful_permutations()
        return discover(self.tester, ordinary=ordinary, permutations=named)

    def is_real_in(self, group: SymmetryGroup) -> bool:
        """Return whether the operator is real in the basis of some symmetries."""
        if self.generators:
            return False
        if self.terms and not self.hermitian and self.terms.trace().imag:
            # The tester leaves the constant out.
            return False
        if group.is_ordinary:
            return self.tester.is_real()
        assert isinstance(self.tester, BasisTester)
        return self.tester.rotated(group.basis).is_real()
