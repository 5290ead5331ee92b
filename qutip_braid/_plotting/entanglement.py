"""Plots of entanglement: of states against time, and of gates against θ."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine.base import checks
from .._paper.model import BraidModel
from .._studies.entanglement.gate_measures import entangling_power
from .._yang_baxter.gates import braid_gate
from .._yang_baxter.models.base import Model
from .canvas import COLOUR_MAP, Canvas, canvas, colour, legend, whole_numbers


def plot_entanglement(
    times: ArrayLike,
    entropies: ArrayLike,
    *,
    cuts: ArrayLike | None = None,
    label: str | None = None,
    unit: str | None = None,
    fig: Any = None,
    ax: Any = None,
) -> Canvas:
    """Plot entanglement against time, or as a map against cut and time.

    Parameters
    ----------
    times : array_like
    entropies : array_like
        One value for each time gives a curve. One row of those for each cut, such as
        ``result.expect``, gives a map.
    cuts : array_like, optional
        The position of each row's cut; by default 1, 2, 3, ….
    label : str, optional
        A legend entry for a curve. Curves on one `ax` differ in colour and dash.
    unit : str, optional
        The unit that the entropies are in, such as "bits", for the axis to name.
    fig, ax : matplotlib Figure and Axes, optional
        Where to draw.

    Returns
    -------
    fig, ax

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel.random(3, seed=1), 100)
    >>> quench = qb.ProductQuench(chain, qutip.basis(3, 0))
    >>> times = np.linspace(0, 5, 51)
    >>> fig, ax = qb.plot_entanglement(times, quench.entropy(times, range(50)))
    """
    times = checks.real_list(times, "times")
    values = checks.real_array(entropies, "entropies")
    if values.ndim not in (1, 2) or values.shape[-1] != len(times) or not values.size:
        raise ValueError(
            f"entropies must have shape ({len(times)},) or (cuts, {len(times)}), "
            f"to fit times, got {values.shape}."
        )
    rows = np.atleast_2d(values)
    cuts = checks.real_list(range(1, len(rows) + 1) if cuts is None else cuts, "cuts")
    if len(cuts) != len(rows):
        raise ValueError(
            f"cuts must have one entry for each of {len(rows)} rows, got {len(cuts)}."
        )
    if not isinstance(unit, str | None):
        raise TypeError(
            f'unit must be a string such as "bits", got {checks.describe(unit)}.'
        )
    name = f"entropy ({unit})" if unit else "entanglement entropy"
    fig, ax = canvas(fig, ax)
    if len(rows) == 1:
        number = len(ax.lines)
        style = ("-", "--", "-.", ":")[number % 4]
        ax.plot(times, rows[0], style, color=colour(number), label=label)
        ax.set_ylabel(name)
        if label is not None:
            legend(ax)
    else:
        mesh = ax.pcolormesh(
            times, cuts, rows, cmap=COLOUR_MAP, shading="nearest", rasterized=True
        )
        fig.colorbar(mesh, ax=ax, label=name)
        ax.set_ylabel("cut")
        whole_numbers(ax.yaxis)
    ax.set_xlabel("time")
    return fig, ax


def plot_entangling_power(
    model: Model, thetas: ArrayLike | None = None, *, fig: Any = None, ax: Any = None
) -> Canvas:
    """Plot the entangling power of `braid_gate` against θ.

    For a BraidModel, a dotted line marks the family's bound N(N-1)/(N+1)².

    Parameters
    ----------
    model : any model
    thetas : array_like, optional
        By default 201 values from 0 to 2π.
    fig, ax : matplotlib Figure and Axes, optional
        Where to draw.

    Returns
    -------
    fig, ax

    Examples
    --------
    >>> fig, ax = qb.plot_entangling_power(qb.BraidModel(2, 1.0, -1.0))
    """
    thetas = np.linspace(0, 2 * np.pi, 201) if thetas is None else thetas
    thetas = checks.real_list(thetas, "thetas")
    powers = [entangling_power(braid_gate(model, theta)) for theta in thetas]
    fig, ax = canvas(fig, ax)
    curves = sum(line.get_linestyle() == "-" for line in ax.lines)
    N = model.N
    ax.plot(thetas, powers, color=colour(curves), label=f"$N={N}$")
    if isinstance(model, BraidModel):
        bound = N * (N - 1) / (N + 1) ** 2
        ax.axhline(bound, color=colour(curves), linestyle=":", label=f"bound, $N={N}$")
    ax.set(xlabel=r"$\theta$", ylabel="entangling power")
    legend(ax)
    return fig, ax
