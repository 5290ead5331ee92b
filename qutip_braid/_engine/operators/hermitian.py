"""How far from Hermitian a Hamiltonian may be."""

from ..base import limits
from ..numerics.linear_algebra.probes import random_phases
from ..numerics.sweeps.sums import safe_norm
from .system import System

# A computed matrix, such as a logarithm, may be this far from Hermitian.
_NOISY = 1e-11
# How much such noise may change a state.
_HARMLESS = 1e-9
# The rounding of a sum of terms near 1. A 1×1 block may hold nothing else.
_ROUNDED = 1e-14

NOT_UNITARY = (
    'Use qutip.sesolve with options={"method": "braid", "normalize_output": False}. '
    "For the generator W of a Markov chain, H is 1j * W."
)


def allowed_loss(size: float, duration: float) -> float:
    """Return how far from Hermitian an H of this size may be, beyond rounding."""
    return min(_NOISY * size, _HARMLESS / (duration or 1e-300))


def _is_unitary(H: System) -> bool:
    if H.form.local or not limits.vectors(H.size, 8).fits:
        return False
    image = H.form.product(random_phases(1, H.size))
    return H.size > 1 and abs(safe_norm(image) / H.size**0.5 - 1) < 1e-6


def require_hermitian(H: System, who: str, instead: str, duration: float = 0) -> None:
    """Refuse an H whose anti-Hermitian part is over noise, or matters in `duration`."""
    form = H.fastest
    if H.hermitian:
        return
    allowed = allowed_loss(form.true_size / H.length, duration)
    if duration and H.size == 1:
        # Noise alone sets no scale, but it may change no digit in this time.
        allowed = max(allowed, min(_ROUNDED, 100 * _ROUNDED / duration))
    if form.is_hermitian(allowed):
        return
    if _is_unitary(H):
        instead = (
            "It is unitary: for a Floquet step, apply it to states again and again, or "
            "call brickwork."
        )
    raise ValueError(
        f"{who} needs a Hermitian Hamiltonian, but this one is not. {instead}"
    )
