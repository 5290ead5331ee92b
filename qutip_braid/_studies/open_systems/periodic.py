"""Lindblad's equation over one period of a drive, as a map with a fixed point."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from ..._engine.base.arrays import Array, Product
from ..._engine.base.doubts import TRUSTED
from ..._engine.numerics.linear_algebra.fits import looks
from ..._engine.numerics.linear_algebra.probes import random_phases
from ..._engine.operators.convert import csr
from ..._engine.operators.driven import Drive, Parts, parts_of
from ..._engine.operators.forms.base import Explicit
from ..._engine.operators.forms.ordered import Ordered
from ..._engine.operators.liouvillian import EQUATION, Liouvillian, drift_parts
from ..._engine.solvers.stepping.evolution import Evolution
from ..._engine.solvers.stepping.pulses import pulse_stops
from .numerics.blocks import BlockEquation

#: The density matrices that it holds, for a series in time and for powers of K.
HELD = 60
# A coefficient may change this much from one period to the next, beside its own range.
_MISMATCH = 1e-9
# The periods after the second at which a drive is looked at.
_LAPS = 15
_LEAST_ANGLE, _MOST_SQUARES = 1e-9, 60


def _require_equal(
    G: Drive, period: float, own: Array, first: Array, laps: Array
) -> None:
    """Refuse a generator whose `first` weights, at some times, differ `laps` later."""
    times = np.append(own, own + period * laps)
    weights = np.vstack([first, G.finite_weights(times[len(own) :].tolist())])
    changes = (weights[len(own) :] - weights[: len(own)]) / laps[:, None]
    swings, noise = weights - weights[0], 1e-13 * np.abs(weights).max(axis=0)
    # Each part is judged by itself, so that a strong one hides no weak one.
    allowed = _MISMATCH * np.abs(swings).max(axis=0) + noise
    if not (doubtful := np.abs(changes).max(axis=0) > allowed).any():
        return
    # Those that fail may cancel, so they are compared by what they do to a vector.
    probe, systems = random_phases(1, G.size), itertools.compress(G.systems, doubtful)
    images = [x.fastest.product(probe)[0, :: G.size // 2**14 + 1] for x in systems]
    basis = np.linalg.qr(np.transpose(images), mode="r").T  # type: ignore[attr-defined]
    gaps, swings = (np.abs(x[:, doubtful] @ basis).max(1) for x in (changes, swings))
    k, swing = gaps.argmax(), swings.max()
    # A part may also be no more than the rounding of the others.
    whole = np.abs(weights).max(axis=0) @ [x.fastest.true_size for x in G.systems]
    rounding = 1e-14 * whole * len(images[0]) ** 0.5
    rounding += noise[doubtful] @ np.linalg.norm(images, axis=1)
    if gaps[k] > _MISMATCH * swing + rounding:
        raise ValueError(
            f"The drive does not have the period {period:.12g}: from t={own[k]:.6g} to "
            f"t={times[len(own) + k]:.6g} it changes by {gaps[k] * laps[k] / swing:.2g}"
            " of its range. Give the period to full precision, as in 2 * np.pi / "
            "omega. If a coefficient c is known for only one period, give lambda t: "
            "c(t % period)."
        )


def _require_period(G: Drive, period: float) -> None:
    """Refuse a generator that is not the same in its first period as in later ones."""
    middles = ((knots := G.knots)[1:] + knots[:-1]) / 2
    own = np.append(period * looks(), middles[(middles > 0) & (middles < period)])
    first = G.finite_weights(own.tolist())
    # Samples say nothing of the times after the last.
    most = max(knots[-1] // period - 1, 1) if len(knots) else np.inf
    for laps in np.ones(len(own)), np.minimum(2 + np.arange(len(own)) % _LAPS, most):
        _require_equal(G, period, own, first, laps)


class Period(BlockEquation):
    """ρ(T) - ρ(0) as a function of ρ(0). It takes the place of dρ/dt in a search.

    With no jump in the period, ρ would become KρK†.
    """

    def __init__(self, H: Parts, jumps: Sequence[Parts], period: float) -> None:
        super().__init__([np.arange(states := H[0][0].size)])
        L = Liouvillian.of(H, jumps)
        self._G, self._layout, self._period = L.generator, L.layout, period
        knots = self._G.knots if isinstance(self._G, Drive) else np.zeros(0)
        if isinstance(self._G, Drive):
            _require_period(self._G, period)
        forms = [(system.fastest, c) for system, c in parts_of(self._G)]
        self._map = Ordered.of(forms, period, EQUATION, knots)
        if 0 < self._map.angle < _LEAST_ANGLE:
            raise ValueError(
                f"The state changes by only {self._map.angle:.0e} in one period, which "
                "rounding would swamp. Use the mean of the equation over a period."
            )
        self._map.warn_of_noise()
        drifts = list(drift_parts(H, jumps))
        #: Has an entry wherever the drift between jumps has one at some time.
        self.drift = sum((abs(x) for x, _ in drifts), sp.csr_array((states, states)))
        forms = [(Explicit(csr(1j * x)), c) for x, c in drifts]
        unjumped = Ordered.of(forms, period, EQUATION, knots)
        self._K = unjumped.unchecked(np.eye(states)).T
        #: Its rounding is about that of an equation of this size.
        self.scale = 8 + self._map.angle
        times = (period * looks()).tolist()
        traces = (
            x.trace() * (np.mean([*map(c, times)]) if c else 1)
            for x, c in drifts[len(H) :]
        )
        #: The mean number of jumps in one period.
        self.damping = float(-2 * period * np.real(sum(traces)) / states)

    def _after(self, x: Array, evolve: Product) -> Array:
        [rho] = self.blocks(x)
        return self._layout.matrix(evolve(self._layout.vector(rho))).ravel()

    def __call__(self, x: Array) -> Array:
        return self._after(x, self._map.unchecked) - x

    def jumped(self, x: Array) -> Array:
        [rho] = self.blocks(x)
        unjumped = self._K @ rho @ self._K.conj().T
        return self._after(x, self._map.unchecked) - unjumped.ravel()

    def waiting(self, rate: float, tick: Callable[[float], None]) -> Product:
        # The sum over n of K^n ρ K†^n is a product, with a factor for each square.
        powers = [self._K / (1 + rate) ** 0.5]
        while np.linalg.norm(powers[-1]) > 1e-4 and len(powers) < _MOST_SQUARES:
            powers.append(powers[-1] @ powers[-1])
        tick(1)

        def wait(x: Array) -> Array:
            [rho] = self.blocks(x / (1 + rate))
            for power in powers:
                rho += power @ rho @ power.conj().T
            return rho.ravel()

        return wait

    def require_steady(self, x: Array) -> None:
        """Raise unless a state comes back under the user's own coefficients."""
        times, G = np.array([0, self._period]), self._G
        evolution = Evolution(G, conserving=True, stops=pulse_stops([G], times, {}))
        evolution.prepare(1, times)
        later = self._after(x, lambda row: next(evolution.states(row, times)))
        error = np.linalg.norm(later - x) / np.linalg.norm(x)
        if not error <= TRUSTED * max(self.scale / 100, 1) + self._map.noise:
            raise RuntimeError(
                f"The state that was found changes by {error:.0e} in one period. A "
                "coefficient may have a pulse that is too short to be found."
            )
