"""What all plots share: their axes, their colours, and thinning of crowded points."""

from typing import Any

import numpy as np

from .._engine.base import checks
from .._engine.base.arrays import Array

# Okabe and Ito's palette, which stays distinct under colour blindness.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
COLOUR_MAP = "viridis"
_CELLS = 400

Canvas = tuple[Any, Any]


def colour(number: int) -> str:
    """Return the colour of a curve, counted from 0."""
    return _COLOURS[number % len(_COLOURS)]


def canvas(fig: Any, ax: Any) -> Canvas:
    """Return the figure and axes to draw on, making those that are not given."""
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

    for name, value, kind in ("fig", fig, FigureBase), ("ax", ax, Axes):
        if value is not None and not isinstance(value, kind):
            raise TypeError(
                f"{name} must come from matplotlib, got {checks.describe(value)}."
            )
    if ax is not None:
        return fig or ax.figure, ax
    fig = fig or plt.figure(layout="constrained")
    return fig, fig.gca()


def legend(ax: Any, columns: int = 2) -> None:
    """Put the legend under the axes, where it covers nothing however small they are."""
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.2,
        ncols=columns,
        fontsize="small",
        frameon=False,
        columnspacing=1,
    )


def whole_numbers(axis: Any) -> None:
    """Put the ticks of an axis on integers."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def visible(x: Array, y: Array) -> Array:
    """Return the points to draw, in order: of those that share a pixel, the last."""
    if len(x) <= 5000:
        return np.arange(len(x))
    column, row = (
        ((values - values.min()) / (np.ptp(values) or 1) * _CELLS).astype(int)
        for values in (x, y)
    )
    last = np.full((_CELLS + 1) ** 2, -1)
    np.maximum.at(last, column * (_CELLS + 1) + row, np.arange(len(x)))
    return np.sort(last[last >= 0])
