"""Reading a system: a chain, which stands for its Hamiltonian, or an operator."""

import itertools
from typing import Any

from qutip import Qobj

from .._engine.base import checks, limits
from .._engine.base.sites import MOST_BITS, Sites, bits_for
from .._engine.operators import qobj_checks
from .._engine.operators.forms.factors import Factors
from .._engine.operators.forms.local import Local
from .._engine.operators.large import LargeOperator, as_one_sum, form_of_large
from .._engine.operators.qutip_data.data import borrowed_form
from .._engine.operators.system import System
from .._engine.operators.terms.operator import LocalSum
from .._yang_baxter.chains import ANY_LENGTH, Chain
from .._yang_baxter.operators.assembly import bond_term, copies


def _sizes(op: Any, name: str) -> list[int]:
    """Return the number of levels of each site on which `op` acts."""
    if not isinstance(op, Qobj | LargeOperator):
        raise TypeError(f"{name} must be a Qobj, got {checks.describe(op)}.")
    if isinstance(op, Qobj) and not op.isoper and op.shape != (1, 1):
        raise TypeError(f"{name} must be an operator, got the type {op.type!r}.")
    sizes, others = op.dims
    for site, (a, b) in enumerate(itertools.zip_longest(sizes, others)):
        if a != b:
            raise ValueError(
                f"{name} must have as many levels in its rows as in its columns at "
                f"every site, but it has dims {op.dims}: see site {site}."
            )
    # QuTiP's may be NumPy integers, which overflow.
    return list(map(int, sizes))


def require_known_sites(op: Any, name: str = "op") -> None:
    """Refuse dims that hide the sites, where the answer is about those sites."""
    if not isinstance(op, Qobj):
        return
    if 1 in (sizes := _sizes(op, name)):
        raise ValueError(
            f"{name} must have two or more levels at every site, but it has dims "
            f"{op.dims}: see site {sizes.index(1)}."
        )
    qobj_checks.require_product(op, name)
    # Four levels on one site is a ring that people use; more is a lost `dims`.
    N = sizes[0]
    roots = [(round(N ** (1 / r)), r) for r in range(N.bit_length(), 1, -1)]
    splits = [[root] * r for root, r in roots if root**r == N]
    if len(sizes) == 1 and N > 4 and splits:
        raise ValueError(
            f"{name} has the flat dims {op.dims}, which do not say what its sites are. "
            f"Set them, as in op.dims = {[splits[0]] * 2}."
        )


def equal_sites(op: Any, name: str = "op") -> tuple[int, int]:
    """Return the N and the number of the sites of `op`, if they are equal."""
    require_known_sites(op, name)
    if len(set(sizes := _sizes(op, name))) > 1:
        raise ValueError(
            f"{name} must act on equal sites, with dims [[N]*r, [N]*r], got {op.dims}. "
            "sectors(op) takes any sites."
        )
    return sizes[0], len(sizes)


def require_same_sites(op: System, dims: Sites, name: str, owner: str) -> None:
    """Refuse an operator that is not on the sites of its `owner`."""
    if op.dims.sizes != dims.sizes:
        pairs = enumerate(itertools.zip_longest(op.dims.sizes, dims.sizes))
        site = next(k for k, (a, b) in pairs if a != b)
        raise ValueError(
            f"{name} is of a different chain, from site {site} on. {name} must act on "
            f"the {dims} that {owner} does, but it acts on {op.dims}. local_sum puts "
            "an operator on its sites."
            + " One with a limit on its excitations counts as one site."
            * (op.length == 1)
        )


def factors_of(op: Any, dims: Sites) -> Factors | None:
    """Return an operator on `dims` that is held as a product, not multiplied out."""
    if not isinstance(op, Qobj | LargeOperator) or op.dims != [list(dims.sizes)] * 2:
        return None
    form = borrowed_form(op.data) if isinstance(op, Qobj) else form_of_large(op)
    return form if isinstance(form, Factors) else None


def read_system(op: Any, name: str = "op") -> System:
    """Return a user's chain or operator. Every study reads its system here."""
    if isinstance(op, Qobj):
        sizes, form = _sizes(op, name), borrowed_form(op.data)
        form.require_finite(name)
        return System.on(sizes, form)
    if isinstance(op, LargeOperator):
        return System(as_one_sum(form_of_large(op)), Sites(op.dims[0]))
    if not isinstance(op, Chain):
        raise TypeError(
            f"{name} must be a Chain(model, length) or an operator, "
            f"got {checks.describe(op)}."
        )
    N, length = op.model.N, op.length
    if bits_for(N) * length > MOST_BITS:
        raise limits.Refusal(
            f"{N}^{length} states are past the {MOST_BITS} bits in which "
            f"a basis state is held. {ANY_LENGTH}"
        )
    terms = LocalSum(Sites.equal(N, length), copies(op, bond_term(op, 1), 2))
    return System(Local(terms), terms.dims)
