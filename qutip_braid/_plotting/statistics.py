"""The distribution of gap ratios, beside those of random matrices."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine.base import checks
from .canvas import Canvas, canvas, colour, legend

_GUE = 81 * 3**0.5 / (2 * np.pi)
# The densities on [0, 1]. The last two are the surmises of Atas et al.
_CURVES = {
    "Poisson": (":", lambda r: 2 / (1 + r) ** 2),
    "GOE": ("--", lambda r: 27 / 4 * (r + r * r) / (1 + r + r * r) ** 2.5),
    "GUE": ("-.", lambda r: _GUE * (r + r * r) ** 2 / (1 + r + r * r) ** 4),
}


def plot_gap_ratios(
    ratios: ArrayLike, *, label: str | None = None, fig: Any = None, ax: Any = None
) -> Canvas:
    """Plot a histogram of gap ratios, with the Poisson, GOE and GUE curves.

    Parameters
    ----------
    ratios : array_like
        What `gap_ratios` returns.
    label : str, optional
        The histogram's entry in the legend, to which the mean is added.
    fig, ax : matplotlib Figure and Axes, optional
        Where to draw. Histograms on one `ax` differ in colour.

    Returns
    -------
    fig, ax

    Examples
    --------
    >>> energies = np.random.default_rng(1).random(2000)
    >>> fig, ax = qb.plot_gap_ratios(qb.gap_ratios(energies), label="independent")
    """
    ratios = checks.real_list(ratios, "ratios")
    if ratios.min() < 0 or ratios.max() > 1:
        raise ValueError("ratios must lie from 0 to 1, as those of gap_ratios do.")
    fig, ax = canvas(fig, ax)
    if "Poisson" not in [line.get_label() for line in ax.lines]:
        grid = np.linspace(0, 1, 201)
        for name, (style, density) in _CURVES.items():
            ax.plot(grid, density(grid), style, color="0.3", linewidth=1, label=name)
    bins = int(np.clip(len(ratios) ** 0.5 / 3, 5, 25))
    heights, edges = np.histogram(ratios, bins, (0, 1), density=True)
    name = ("" if label is None else f"{label}: ") + f"mean {ratios.mean():.3f}"
    ax.stairs(heights, edges, color=colour(len(ax.patches)), linewidth=1.5, label=name)
    ax.set(xlabel="ratio of neighbouring gaps", ylabel="density", xlim=(0, 1))
    legend(ax)
    return fig, ax
