"""Spectral functions: curves against ω, or a map over q and ω."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine.base import checks
from .._engine.base.arrays import Array
from .canvas import COLOUR_MAP, Canvas, canvas, colour, legend

_QUARTERS = {
    -4: "-2π",
    -3: "-3π/2",
    -2: "-π",
    -1: "-π/2",
    0: "0",
    1: "π/2",
    2: "π",
    3: "3π/2",
    4: "2π",
}


def _curves(ax: Any, omegas: Array, rows: Array, label: Any) -> None:
    labels = [label] * len(rows) if label is None else label
    labels = [labels] if isinstance(labels, str) else labels
    if not isinstance(labels, Sequence | np.ndarray) or len(labels) != len(rows):
        raise ValueError(
            f"label must have one entry for each of {len(rows)} curves, "
            f"got {checks.describe(label)}."
        )
    for row, name in zip(rows, labels, strict=True):
        number = len(ax.lines)
        style = ("-", "--", "-.", ":")[number % 4]
        ax.plot(omegas, row, style, color=colour(number), label=name)
    ax.set(xlabel=r"$\omega$", ylabel=r"$S(\omega)$")
    if label is not None:
        legend(ax)


def _map(fig: Any, ax: Any, momenta: Array, omegas: Array, rows: Array) -> None:
    from matplotlib.colors import PowerNorm

    order = np.argsort(momenta)
    # On a linear scale, the peak at the ordering vector would hide the continuum.
    scale = PowerNorm(0.5, 0, max(rows.max(), 0) or 1)
    mesh = ax.pcolormesh(
        momenta[order],
        omegas,
        rows[order].T,
        cmap=COLOUR_MAP,
        norm=scale,
        shading="nearest",
        rasterized=True,
    )
    fig.colorbar(mesh, ax=ax, label=r"$S(q, \omega)$")
    low, high = ax.get_xlim()
    ticks = {
        k * np.pi / 2: x for k, x in _QUARTERS.items() if low <= k * np.pi / 2 <= high
    }
    if len(ticks) > 1 and np.abs(momenta).max() < 2.01 * np.pi and (momenta % 1).any():
        ax.set_xticks(
            [*ticks], [name.replace("-", "\N{MINUS SIGN}") for name in ticks.values()]
        )
    ax.set(xlabel="$q$", ylabel=r"$\omega$")


def plot_spectral_function(
    omegas: ArrayLike,
    values: ArrayLike,
    *,
    momenta: ArrayLike | None = None,
    label: str | Sequence[str] | None = None,
    fig: Any = None,
    ax: Any = None,
) -> Canvas:
    """Plot spectral functions against ω, or as a map over q and ω.

    Parameters
    ----------
    omegas : array_like
    values : array_like
        What `spectral_function` returns: one curve, or a row for each.
    momenta : array_like, optional
        The q of each row. With these it is a map, whose colours go by the square root
        of the values, so that a weak continuum shows beside a peak.
    label : str or list of str, optional
        A legend entry for each curve. Curves on one `ax` differ in colour and dash.
    fig, ax : matplotlib Figure and Axes, optional
        Where to draw.

    Returns
    -------
    fig, ax

    Examples
    --------
    >>> ring, sites = qb.Chain(qb.YangModel(2), 10), np.arange(10)
    >>> qs, omegas, Z = 2 * np.pi * sites / 10, np.linspace(0, 8, 200), qutip.sigmaz()
    >>> waves = [qb.site_sum(ring, Z, weights=np.exp(1j * q * sites)) for q in qs]
    >>> S = qb.spectral_function(ring, omegas, waves, width=0.2)
    >>> fig, ax = qb.plot_spectral_function(omegas, S, momenta=qs)
    """
    omegas, values = (
        checks.real_list(omegas, "omegas"),
        checks.real_array(values, "values"),
    )
    if values.ndim not in (1, 2) or values.shape[-1] != len(omegas) or not values.size:
        raise ValueError(
            f"values must have shape ({len(omegas)},) or (rows, {len(omegas)}), "
            f"to fit omegas, got {values.shape}."
        )
    order = np.argsort(omegas)
    omegas, rows = omegas[order], np.atleast_2d(values)[:, order]
    if momenta is not None:
        momenta = checks.real_list(momenta, "momenta")
        if len(momenta) != len(rows) or min(rows.shape) < 2:
            raise ValueError(
                f"A map needs two or more omegas and momenta, with one for each of "
                f"{len(rows)} rows; got {len(momenta)} momenta. Curves need none."
            )
        if label is not None:
            raise ValueError("label is for curves: leave out either it or momenta.")
    fig, ax = canvas(fig, ax)
    if momenta is None:
        _curves(ax, omegas, rows, label)
    else:
        _map(fig, ax, momenta, omegas, rows)
    return fig, ax
