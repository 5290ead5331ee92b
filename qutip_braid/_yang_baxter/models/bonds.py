"""Reading a bond, and asking whether it is solvable."""

from typing import Any

import numpy as np
from qutip import Qobj

from ..._engine.base import checks, limits
from ..._engine.base.arrays import Array
from ..._engine.operators.convert import as_array
from ..._engine.operators.qobj_checks import require_product
from ..._engine.operators.qutip_data.progress import Progress
from ..bonds.algebra import EPSILON, commutator, on_ends, size
from ..bonds.conserved_densities import one_site_charges
from ..bonds.normal_form import (
    NormalForm,
    one_site_parts,
    split_constant,
    zero_threshold,
)
from ..bonds.reshetikhin import Condition, expected_seconds
from .from_bond import BondBraid

# A gauge that is this multiple of the rest of a bond would set the pace of R̂ by
# itself.
_LARGEST_GAUGE = 10


def read_bond(bond: Any) -> Array:
    """Return the entries of a finite operator on two equal sites."""
    if not isinstance(bond, Qobj):
        raise TypeError(
            f"bond must be a Qobj, got {checks.describe(bond)}. For an array, use "
            "Qobj(array, dims=[[N, N], [N, N]])."
        )
    require_product(bond, "bond")
    N = round(bond.shape[0] ** 0.5)
    if N < 2 or bond.dims != [[N, N]] * 2:
        flat = N > 1 and bond.dims == [[N * N]] * 2
        raise ValueError(
            "bond must be an operator on two equal sites, with dims [[N, N], [N, N]], "
            f"got dims {bond.dims}."
            + (f" Set bond.dims = {[[N, N]] * 2}." if flat else "")
        )
    what = f"The analysis of a bond with N={N}"
    limits.require_vectors(N**8, 6, what, "Use a smaller N.")
    return checks.array(as_array(bond.data, "bond"), "bond")


def _condition(form: NormalForm, fields: Array | None = None) -> Condition:
    seconds = expected_seconds(len(form.gauge))
    with Progress.if_long(None, "Reshetikhin's test", seconds) as progress:
        return Condition(form, fields, progress.advance)


def reshetikhin_residual(bond: Qobj) -> float:
    """Return how far a bond is from passing Reshetikhin's test of solvability.

    The test is that Q = Σ [h₁₂, h₂₃] commutes with H = Σ h₁₂, as it does if the bond h
    is R̂'(0) for a solution of the braid equation. A bond that fails may still be
    integrable in another way, as Hubbard's is.

    Parameters
    ----------
    bond : Qobj
        An operator on two equal sites. It need not be Hermitian.

    Returns
    -------
    float
        The size of [H, Q] for each site, relative to the bond's, with the one-site
        terms shared between the two ends in the best way. Rounding alone gives about
        1e-15. It does not depend on the bond's scale, a constant, or the one-site
        basis, and it grows linearly away from a solvable point.

    Examples
    --------
    >>> SS = sum(S & S for S in qutip.jmat(1))
    >>> qb.reshetikhin_residual(SS + SS**2) < 1e-14
    True
    >>> round(qb.reshetikhin_residual(SS + SS**2 / 3), 2)  # AKLT
    1.1
    """
    matrix = read_bond(bond)
    form = NormalForm.of(matrix)
    residual = _condition(form).residual
    if form.is_rebased and residual < 100 * form.noise:
        # Undoing a skewed basis magnifies rounding, which may then be all there is.
        as_given = _condition(NormalForm.of(matrix, balance=False)).residual
        return min(residual, as_given)
    return residual


def _field_to_remove(bond: Array, form: NormalForm) -> Array | None:
    """Return a conserved field without which the bond passes, if there is one."""
    conserved = one_site_charges(form)
    if not len(conserved):
        return None
    conserved = np.array([form.as_given(matrix) for matrix in conserved]) / form.scale
    # The whole conserved part goes first, since a strong one would blur the fit.
    rest, flat = split_constant(bond)[1], conserved.reshape(len(conserved), -1)
    given = np.add(*one_site_parts(rest))
    field = np.tensordot(np.linalg.lstsq(flat.T, given.ravel(), None)[0], conserved, 1)
    for start in field, 0 * field:
        form = NormalForm.of(rest - on_ends(start, start) / 2)
        balanced = form.basis @ conserved @ np.linalg.inv(form.basis)
        field = start + form.as_given(_condition(form, balanced).best_field())
        form = NormalForm.of(rest - on_ends(field, field) / 2)
        rounding = 30 * EPSILON * size(field) / form.scale
        if _condition(form).residual <= max(zero_threshold(form.noise), rounding):
            return field
    return None


def _shown(matrix: Array) -> str:
    """Return a matrix as a list to paste, with every digit that is not rounding."""
    floor = 8 * EPSILON * np.abs(matrix).max()

    def entry(value: complex) -> str:
        real, imag = (x if abs(x) > floor else 0 for x in (value.real, value.imag))
        return f"{real:.15g}{imag:+.15g}j" if imag else f"{real:.15g}"

    return f"[{', '.join('[' + ', '.join(map(entry, row)) + ']' for row in matrix)}]"


def _refusal(bond: Array, form: NormalForm, residual: float) -> ValueError:
    if (field := _field_to_remove(bond, form)) is not None:
        advice = (
            "Taking out a conserved field is enough: with "
            f"f = qutip.Qobj({_shown(field)}) and one = qutip.qeye({len(field)}), pass "
            "bond - ((f & one) + (one & f)) / 2. Σf commutes with H, so it only shifts "
            "the energies of each of its sectors."
        )
    elif residual * form.coupling <= 30 * form.noise:
        advice = (
            "Rounding may be all of that: a large constant or one-site term, or a "
            "skewed basis, has cost the bond digits. Build it without them."
        )
    elif residual < 1e-4:
        advice = "It is close to one that passes: give its couplings to every digit."
    else:
        advice = (
            "An R-matrix of another kind, as Hubbard's chain has, is not ruled out: "
            "local_charges finds the conserved densities of any bond."
        )
    return ValueError(
        f"bond fails Reshetikhin's test, with a residual of {residual:.3g}, so no R̂(θ) "
        f"with R̂(0) = 1 gives its H. {advice}"
    )


def braid_of(bond: Array) -> BondBraid:
    """Return an R̂ whose slope at 0 gives the same ring as a bond, or refuse the bond.

    The bond's own sharing of one-site terms is kept if the test allows it.
    """
    form = NormalForm.of(bond)
    condition = _condition(form)
    if not condition.holds:
        raise _refusal(bond, form, condition.residual)
    constant, given = split_constant(bond)
    least = condition.least_gauge()
    extra = form.gauge - least
    twist = form.as_given(extra)
    regauged = given - on_ends(twist, -twist)
    if size(form.gauge) > _LARGEST_GAUGE or not condition.holds_in(form.gauge):
        return BondBraid.simplest(constant, [(regauged, 0 * twist)])
    splittings = [(given, 0 * twist)]
    # A gauge that is a symmetry only twists R̂, which needs no solving.
    breaking = commutator(form.even + on_ends(least, -least), on_ends(extra, extra))
    if size(breaking) <= 100 * form.noise < size(extra):
        splittings.append((regauged, twist))
    return BondBraid.simplest(constant, splittings)
