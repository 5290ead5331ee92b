"""An operator on some sites, with its terms if it has any."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

from ..base.arrays import Array
from ..base.caching import cached_property
from ..base.sites import Sites, with_fermions
from .convert import as_scipy
from .forms.base import Explicit, Form
from .forms.local import Local
from .qutip_data.data import Braid
from .terms.operator import LocalSum, on_common_sites
from .terms.product_basis import ProductBasis, size_of_matrix
from .terms.recognition import recognise

# Below this number of entries, a matrix is as fast as its terms.
_WORTH_RECOGNISING = 100_000
# A matrix on two unequal sites counts as a term if its rows are no fuller than this.
_MOST_PER_ROW = 128
# A term of spins on more sites may be a shorter one of fermions, with its string.
_SHORT = 4
# A constant up to this multiple of the weakest term costs no digits that matter.
_HARMLESS = 100


class View(Protocol):
    """Sites with any grading, and a one-site basis; None is the ordinary one."""

    @property
    def dims(self) -> Sites: ...

    @property
    def basis(self) -> Array | None: ...


class System:
    """An operator on the sites `dims`, which are ungraded. Its terms may not be."""

    #: Whether a matrix is read as fermions, if that makes its terms shorter.
    _finds_fermions = True

    def __init__(self, form: Form, dims: Sites) -> None:
        form, dims = form.multiplied_out(), dims.ungraded
        form.require_finite()
        self.form, self.dims, self.length, self.size = (
            form,
            dims,
            dims.length,
            dims.size,
        )
        self._rotated: tuple[Any, LocalSum] | None = None
        # Any constant that was taken off its matrix; None if it comes from no matrix.
        self._taken_off: complex | None = 0 if isinstance(form, Explicit) else None

    @classmethod
    def on(cls, sizes: Sequence[int], form: Form) -> "System":
        """Return `form` on sites of `sizes`, or on one site if those do not fit."""
        fits = min(sizes) > 1 and math.prod(sizes) == form.shape[0]
        return cls(form, Sites(sizes if fits else form.shape[:1]))

    def like(self, form: Form) -> "System":
        """Return another operator on the same sites."""
        return System(form, self.dims)

    def without_constant(self) -> tuple["System", complex]:
        """Return it less its constant, which would cost digits, and the constant."""
        terms, constant = self.terms.without_constant if self.terms else (None, 0)
        if terms is None or not constant:
            return self, 0
        if self.is_best_as_matrix and abs(constant) < _HARMLESS * terms.weakest:
            return self, 0
        rest = self.like(Local(terms))
        rest._taken_off = None if self._taken_off is None else constant
        return rest, constant

    def as_given(self) -> "System":
        """Return it with only the fermions that a user has declared.

        A matrix does not say which sites are fermions, so its labels are those of
        spins.
        """
        is_bare = isinstance(self.form, Explicit) and not self.form.dims
        return _OfSpins(self.form, self.dims) if is_bare else self

    def as_fermions(self) -> "System":
        """Return a bare matrix as fermions if that shortens its terms; else itself."""
        given = self.as_given()
        modes = given is not self and self._of_modes(given.terms)
        return System(Local(modes), self.dims) if modes else given

    def _of_modes(self, spins: LocalSum | None) -> LocalSum | None:
        """Return a matrix as terms of modes, if those are narrower than the `spins`."""
        dims = self.dims.as_modes()
        modes = recognise(self.form.glance(), dims) if dims.has_fermions else None
        return modes if modes and not (spins and spins.widest <= modes.widest) else None

    def plain(self) -> tuple[Any, ...]:
        """Return the stored form. Its layout is permanent."""
        content = self.terms.plain() if self.terms else Braid(self.form)
        return *self.dims.plain(), content

    @classmethod
    def from_plain(cls, N: Any, length: int, content: Any) -> "System":
        """Rebuild a system from its stored form."""
        dims = Sites.from_plain(N, length)
        if isinstance(content, Braid):
            return cls(content.form, dims).as_given()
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
            return (
                form.local if form.local and form.local.dims.ungraded == dims else None
            )
        if is_graded := bool(form.dims and form.dims.ungraded == dims):
            dims = form.dims or dims
        if length < 3:
            matrix = as_scipy(form.data)
            whole = LocalSum(dims, [(range(length), matrix)])
            is_sparse = matrix.nnz <= _MOST_PER_ROW * self.size
            is_term = whole.is_narrow or (is_sparse and not dims.are_spins_alike)
            return whole if is_term else None
        found = recognise(form.glance(), dims)
        is_short = found and all(len(sites) <= _SHORT for sites, _ in found.terms)
        if is_graded or is_short or not self._finds_fermions:
            return found
        return self._of_modes(found) or found

    @property
    def sites(self) -> Sites:
        """Its sites with their grading, under which its symmetries are sought."""
        if first := self.terms or next(iter(self.generators or ()), None):
            return first.dims
        own = self.form.dims
        return own if own and own.ungraded == self.dims else self.dims

    @cached_property
    def product_basis(self) -> ProductBasis | None:
        """The basis in which all its terms are diagonal, if it has one."""
        if not self.terms:
            return None
        if self._taken_off is None:
            return ProductBasis.of(self.terms)
        return ProductBasis.of(self.terms, size_of_matrix(self.terms, self._taken_off))

    @property
    def has_narrow_terms(self) -> bool:
        """Whether its symmetries can be read from terms, with no vector."""
        if self.terms is None:
            return False
        return not self.terms.dims.are_spins_alike or self.terms.is_narrow

    @property
    def is_best_as_matrix(self) -> bool:
        """Whether it is a matrix with no narrow terms. A string may give hundreds."""
        return isinstance(self.form, Explicit) and not self.has_narrow_terms

    @cached_property
    def generators(self) -> list[LocalSum] | None:
        """If it is a product of exponentials of narrow local sums, those sums."""
        sums = on_common_sites(self.form.generators or [])
        narrow = (self.like(Local(x)).has_narrow_terms for x in sums)
        return sums if sums and all(narrow) else None

    def has_terms_of(self, other: "System") -> bool:
        """Return whether both are local sums, and exactly the same one."""
        if not (self.terms and other.terms):
            return False
        return bool(Local(self.terms).compare(Local(other.terms), 0, 0))

    def terms_in(self, view: View) -> LocalSum | None:
        """Return any terms, under the grading and in the one-site basis of a `view`."""
        terms, basis = self.terms and self.terms.on(view.dims), view.basis
        if basis is None or terms is None:
            return terms
        if not terms.is_narrow:
            return None
        if (last := self._rotated) is None or last[0] is not basis:
            last = self._rotated = basis, terms.rotated(basis)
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


class _OfSpins(System):
    _finds_fermions = False

    def like(self, form: Form) -> System:
        return _OfSpins(form, self.dims)


def common_sites(systems: Sequence[System]) -> Sites:
    """Return the sites of some systems, with the grading of the first that has one."""
    return with_fermions(x.sites for x in systems) or systems[0].sites


def narrow_sums(systems: Sequence[System]) -> list[LocalSum]:
    """Return the terms of all the systems on common sites; [] unless all are narrow."""
    return on_common_sites([x.terms if x.has_narrow_terms else None for x in systems])
