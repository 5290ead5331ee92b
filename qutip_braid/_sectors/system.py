"""Reading a system: a chain, which stands for its Hamiltonian, or an operator."""

import functools
from collections.abc import Callable
from typing import Any

import scipy.sparse as sp
from qutip import Qobj

from .. import _checks, _limits
from .._backend.convert import as_scipy
from .._backend.data import Braid, form_of
from .._backend.forms.base import Explicit, Form
from .._backend.forms.frame import Frame
from .._backend.forms.local import Local
from .._chain import ANY_LENGTH, Chain
from .._kernels.arrays import Array
from .._kernels.sweeps.circuit import in_basis
from .._kernels.sweeps.row_blocks import RowBlocks
from .._kernels.symmetry import blocks
from .._kernels.symmetry.discovery import (
    SymmetryGroup,
    discover,
    trial_matrices,
)
from .._kernels.symmetry.packing import MOST_BITS, bits_per_site
from .._kernels.symmetry.probe_tester import ProbeTester
from .._kernels.symmetry.space import OrbitBasis
from .._kernels.symmetry.term_tester import TermTester
from .._kernels.symmetry.tester import Tester
from .._kernels.terms.operator import LocalSum
from .._kernels.terms.recognition import recognise
from .._operators.assembly import bond_term, copies

SELECT = "Select by momentum, mirror or charges in `sectors`, or use fewer sites."


def sites_of(op: Any, name: str = "op") -> tuple[int, int]:
    """Return the N and the number of the equal sites on which `op` acts."""
    if not isinstance(op, Qobj):
        raise TypeError(f"{name} must be a Qobj, got {_checks.describe(op)}.")
    if not op.isoper:
        raise TypeError(f"{name} must be an operator, got a {op.type}.")
    N, length = op.dims[0][0], len(op.dims[0])
    if N < 2 or op.dims != [[N] * length] * 2:
        raise ValueError(
            f"{name} must act on equal sites, with dims [[N]*r, [N]*r], got {op.dims}."
        )
    # Four levels on one site is a ring that people use; more is a lost `dims`.
    roots = [(round(N ** (1 / r)), r) for r in range(N.bit_length(), 1, -1)]
    splits = [[root] * r for root, r in roots if root**r == N]
    if length == 1 and N > 4 and splits:
        raise ValueError(
            f"{name} has the flat dims {op.dims}, which do not say what its sites are. "
            f"Set them, as in op.dims = {[splits[0]] * 2}."
        )
    return N, length


def _terms(form: Form, N: int, length: int) -> LocalSum | None:
    """Return an operator's terms, if it has some narrow enough to be of use."""
    terms = form.local
    if form.scalar is not None:
        return LocalSum(N, length, [], form.scalar)
    if isinstance(form, Explicit):
        matrix = as_scipy(form.data)
        if length < 3:
            terms = LocalSum(N, length, [(range(length), matrix)])
        else:
            terms = recognise(matrix, N, length)
        if terms and length > 3 and any(len(s) == length for s, _ in terms.terms):
            return None
    return terms if terms and terms.N == N and TermTester.can_take(terms) else None


class System:
    """An operator on `length` sites of N levels, with any local terms."""

    def __init__(self, form: Form, N: int, length: int) -> None:
        form.require_finite()
        self.N, self.length, self.terms = N, length, _terms(form, N, length)
        self.form = Local(self.terms) if self.terms else form
        self._rotated = functools.lru_cache(maxsize=2)(self._in_basis)

    @classmethod
    def read(cls, op: Any, name: str = "op") -> "System":
        """Return a user's chain or operator."""
        if isinstance(op, Qobj):
            return cls(form_of(op.data), *sites_of(op, name))
        if not isinstance(op, Chain):
            raise TypeError(
                f"{name} must be a Chain(model, length) or an operator, "
                f"got {_checks.describe(op)}."
            )
        N, length = op.model.N, op.length
        if bits_per_site(N) * length > MOST_BITS:
            raise MemoryError(
                f"{N}^{length} states are past the {MOST_BITS} bits in which "
                f"a word is held. {ANY_LENGTH}"
            )
        terms = LocalSum(N, length, copies(op, bond_term(op, 1), 2))
        return cls(Local(terms), N, length)

    def plain(self) -> tuple[Any, ...]:
        """Return the stored form. Its layout is permanent."""
        content = self.terms.plain() if self.terms else Braid(self.form)
        return self.N, self.length, content

    @classmethod
    def from_plain(cls, N: int, length: int, content: Any) -> "System":
        """Rebuild a system from its stored form."""
        if isinstance(content, Braid):
            return cls(content.form, N, length)
        return cls(Local(LocalSum.from_plain(*content)), N, length)

    @functools.cached_property
    def hermitian(self) -> bool:
        return self.form.counts_as_hermitian()

    @functools.cached_property
    def tester(self) -> Tester:
        what, instead = "The search for symmetries", "Use fewer sites or levels."
        if self.terms:
            size, count = TermTester.entries(self.terms), len(self.terms.terms)
            _limits.require_vectors(size, 2 * count + 10, what, instead)
            return TermTester([self.terms])
        vectors = 30 + 3 * trial_matrices(self.N)
        _limits.require_vectors(self.form.shape[0], vectors, what, instead)
        couplings = []
        if isinstance(self.form, Explicit):
            matrix = as_scipy(self.form.data)
            couplings.append(abs(matrix - sp.diags_array(matrix.diagonal())).max())
        return ProbeTester(self.form.product, self.N, self.length, couplings)

    def symmetries(
        self, ordinary: bool = False, shift_tolerance: float = 0
    ) -> SymmetryGroup:
        """Find the symmetries."""
        return discover(self.tester, ordinary=ordinary, shift_tolerance=shift_tolerance)

    def is_real_in(self, group: SymmetryGroup) -> bool:
        """Return whether the operator is real in the basis of some symmetries."""
        if self.terms and not self.hermitian and self.terms.trace().imag:
            # The tester leaves the constant out.
            return False
        tester = self.tester if group.is_ordinary else self.tester.rotated(group.basis)
        return tester.is_real()

    def _in_basis(self, group: SymmetryGroup) -> LocalSum:
        assert self.terms
        return self.terms if group.is_ordinary else self.terms.rotated(group.basis)

    def _row_reader(
        self, group: SymmetryGroup
    ) -> Callable[[Array], sp.csr_array] | None:
        if not group.is_ordinary:
            return None
        if isinstance(self.form, Frame) and self.form.op.N == self.N:
            return self.form.rows
        if isinstance(self.form, Explicit | Local):
            return lambda words: as_scipy(self.form.matrix())[words]
        return None

    def require_block(self, group: SymmetryGroup, size: int, copies: float = 1) -> None:
        """Refuse a block that does not fit."""
        what, whole = f"A sector of dimension {size:,}", self.form.shape[0]
        if self.terms:
            each = self._rotated(group)
            entries = size * (Local(each).entries / whole + 4)
            # A real block is smaller, which is worth finding out only for a large one.
            copies *= 0.7 if entries > 1e8 and each.is_real else 1
            _limits.require_sparse(entries, what, SELECT, copies)
        elif self._row_reader(group) is None:
            _limits.require_dense((size, size), what, SELECT, 3 * copies)

    def block(self, group: SymmetryGroup, space: OrbitBasis) -> RowBlocks:
        """Return the block in a space of the symmetries' basis."""
        if self.terms:
            return blocks.term_block(space, self._rotated(group))
        if reader := self._row_reader(group):
            rows, pack = reader(space.packing.indices(space.words)), space.packing
            slots = rows.nnz // len(space) + 1
            return blocks.block(
                space, lambda part: blocks.matrix_rows(rows[part], pack), slots
            )
        if group.is_ordinary:
            return blocks.product_block(space, self.form.product)
        rotated = in_basis(self.form.product, group.basis, self.length)
        return blocks.product_block(space, rotated)
