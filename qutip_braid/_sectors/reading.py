"""Reading a system: a chain, which stands for its Hamiltonian, or an operator."""

from typing import Any

from qutip import Qobj

from .. import _checks
from .._backend.data import own_form
from .._backend.forms.local import Local
from .._chain import ANY_LENGTH, Chain
from .._kernels.symmetry.packing import MOST_BITS, bits_per_site
from .._kernels.terms.operator import LocalSum
from .._operators.assembly import bond_term, copies
from .._operators.large import LargeOperator, form_of_large
from .._subspaces.system import System


def sites_of(op: Any, name: str = "op") -> tuple[int, int]:
    """Return the N and the number of the equal sites on which `op` acts."""
    if isinstance(op, LargeOperator):
        return op.dims[0][0], len(op.dims[0])
    if not isinstance(op, Qobj):
        raise TypeError(f"{name} must be a Qobj, got {_checks.describe(op)}.")
    if not op.isoper:
        raise TypeError(f"{name} must be an operator, got the type {op.type!r}.")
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


def read_system(op: Any, name: str = "op") -> System:
    """Return a user's chain or operator."""
    if isinstance(op, Qobj):
        return System(own_form(op.data), *sites_of(op, name))
    if isinstance(op, LargeOperator):
        return System(form_of_large(op), *sites_of(op))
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
    return System(Local(terms), N, length)
