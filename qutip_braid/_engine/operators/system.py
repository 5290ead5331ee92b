"""An operator on some sites, with its terms if it has any."""

import math
from collections.abc import Sequence
from typing import Any

from ..base.arrays import Array
from ..base.caching import cached_property
from ..base.sites import Sites
from .convert import as_scipy
from .forms.base import Explicit, Form
from .forms.local import Local
from .qutip_data.data import Braid
from .terms.operator import LocalSum
from .terms.product_basis import ProductBasis
from .terms.recognition import recognise

# Below this number of entries, a matrix is as fast as its terms.
_WORTH_RECOGNISING = 100_000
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
        """Return `form` on sites of `sizes`, or on one site if those do not fit."""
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
            return whole if is_sparse or whole.is_narrow else None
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
        return not self.dims.is_equal or self.terms.is_narrow

    @cached_property
    def generators(self) -> list[LocalSum] | None:
        """If it is a product of exponentials of narrow local sums, those sums."""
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

    def terms_in(self, basis: Array | None) -> LocalSum | None:
        """Return any terms in a one-site `basis`. None is the ordinary one."""
        if basis is None or self.terms is None:
            return self.terms
        if not self.has_narrow_terms:
            return None
        if (last := self._rotated) is None or last[0] is not basis:
            last = self._rotated = basis, self.terms.rotated(basis)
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
