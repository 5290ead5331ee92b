"""A charge as an observable: with no trace, and times i if that makes it Hermitian."""

import numpy as np
from qutip import Qobj

from ..._engine.base.doubts import TRUSTED
from ..._engine.base.tolerances import ROUNDING
from ..._engine.operators.convert import as_scipy
from ..._engine.operators.qutip_data.data import Braid, form_of

# Beside its own size, the rounding of the series that give a charge.
_TOLERANCE = 1e-11


def _largest(op: Qobj) -> float:
    """Return the largest coefficient, which is 0 if the terms cancel in their sum."""
    form = form_of(op.data)
    if form.scalar is not None:
        return abs(form.scalar)
    terms = form.local if isinstance(op.data, Braid) else None
    values = terms.strings.values if terms else as_scipy(op.data).data
    return float(np.abs(values).max(initial=0))


def observable(charge: Qobj, order: int, is_ring: bool, natural: float) -> Qobj:
    """Return the traceless part of a charge, times 1 or i, exactly Hermitian.

    A charge that vanishes has only the rounding of numbers of the size `natural`. On
    an open chain, those of even order do.
    """
    mean = charge.tr() / charge.shape[0]
    rest = charge - mean if mean else charge
    parts = (rest + rest.dag()) / 2, (rest - rest.dag()) * 0.5j
    small, large = sorted(sizes := [_largest(part) for part in parts])
    if not is_ring and order % 2 == 0 and large <= TRUSTED * (abs(mean) + natural):
        return 0 * parts[0]
    # The higher charges of an open chain come from equations that lose more digits.
    tolerance = _TOLERANCE if is_ring or order == 1 else TRUSTED
    if small > tolerance * large + ROUNDING * (abs(mean) + natural):
        raise ValueError(
            "hermitian=True needs a charge that is Hermitian, or i times such, beside "
            f"a constant. This one has a Hermitian part of size {sizes[0]:.3g} and an "
            f"anti-Hermitian one of size {sizes[1]:.3g}."
        )
    return parts[sizes[1] > sizes[0]]
