"""The diagram of a braid word."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._engine.base import limits
from .._yang_baxter.gates import read_braid
from .canvas import Canvas, canvas, colour, whole_numbers

_POINTS = 25


def plot_braid(
    word: Iterable[int], strands: int, *, fig: Any = None, ax: Any = None
) -> Canvas:
    """Draw a braid word, from left to right, with strand 0 at the top.

    For the letter j > 0, the strand in place j-1 passes over the one in place j; for
    -j it passes under.

    Parameters
    ----------
    word : iterable of int
        The letters, as for `braid_word`.
    strands : int
        The number of strands.
    fig, ax : matplotlib Figure and Axes, optional
        Where to draw.

    Returns
    -------
    fig, ax

    Examples
    --------
    >>> fig, ax = qb.plot_braid([1, -2, 1, -2], 3)
    """
    letters, strands = read_braid(word, strands)
    size = strands * (20_000 + 64 * _POINTS * len(letters))
    limits.require_memory(size, "The diagram", "Use fewer strands or letters.")
    along = np.linspace(0, 1, _POINTS)
    over = (1 - np.cos(np.pi * along)) / 2
    # NaN leaves a gap where a strand passes under.
    under = np.where(np.abs(along - 0.5) < 0.07, np.nan, over)
    places = np.arange(strands, dtype=float)
    heights = [places[:, None].copy()]
    for letter in letters:
        down, up = (np.flatnonzero(places == abs(letter) - i)[0] for i in (1, 0))
        piece = np.repeat(places[:, None], _POINTS, axis=1)
        piece[down] += over if letter > 0 else under
        piece[up] -= under if letter > 0 else over
        heights.append(piece)
        places = piece[:, -1]
    heights.append(places[:, None])
    crossings = [step + 0.5 + along for step in range(len(letters))]
    x = np.concatenate([[0.25], *crossings, [len(letters) + 0.75]])

    fig, ax = canvas(fig, ax)
    for strand, y in enumerate(np.hstack(heights)):
        ax.plot(x, y, color=colour(strand), linewidth=2.5)
    # A name takes about a fifth of an inch.
    if len(letters) <= 4 * ax.bbox.width / ax.figure.dpi:
        names = [rf"$\sigma_{{{abs(j)}}}^{{{'' if j > 0 else -1}}}$" for j in letters]
        ax.set_xticks(range(1, len(letters) + 1), names)
    else:
        whole_numbers(ax.xaxis)
    ax.set(xlabel="letter, in order of action", ylabel="strand")
    ax.set_ylim(strands - 0.5, -0.5)
    whole_numbers(ax.yaxis)
    return fig, ax
