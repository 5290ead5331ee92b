"""Plots of spectra."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qutip import Qobj

from .._engine.base import checks
from .._engine.base.arrays import Array
from .._engine.base.cyclic import roots_of_unity
from .._paper.counting import multiplet_counts
from .._paper.model import BraidModel
from .._studies.spectra.momentum import sector_eigenenergies
from .._studies.spectra.transfer import transfer_eigenvalues
from .._yang_baxter.chains import Chain
from .canvas import COLOUR_MAP, Canvas, canvas, colour, legend, visible, whole_numbers

# With more distinct eigenvalues, the outlines of the multiplets would hide them.
_MOST_OUTLINED = 400


def _distinct(values: Array) -> tuple[Array, Array]:
    """Return the distinct values, to nine digits, and counts, from the rarest."""
    logs = np.log(np.where(values == 0, 1e-300, values))
    turns = np.rint(logs.imag / (2 * np.pi) * 2**30) % 2**30
    keys = np.rint(logs.real * 2**30) + 1j * turns
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    order = np.argsort(counts, kind="stable")
    return values[first[order]], counts[order]


def _outline_multiplets(
    ax: Any, chain: Chain, model: BraidModel, theta: complex
) -> None:
    parameters = np.concatenate([model.m_plus.ravel(), model.m_minus.ravel()])
    radii: dict[int, set[complex]] = {}
    for exponent, period in multiplet_counts(chain):
        radii.setdefault(period, set()).add(np.exp(theta * (parameters @ exponent)))
    radii.pop(1)
    for number, period in enumerate(sorted(radii, reverse=True)):
        # NaN lifts the pen between one polygon and the next.
        polygon = np.append(roots_of_unity(period), [1, np.nan])
        path = np.outer(list(radii[period]), polygon).ravel()
        ax.plot(
            path.real,
            path.imag,
            color=colour(number),
            linestyle=("-", "--", ":", "-.")[number % 4],
            linewidth=0.8,
            alpha=0.7,
            label=f"{period}-plets",
            zorder=1,
        )
    if radii:
        legend(ax, 3)


def plot_transfer_spectrum(
    chain: Chain, theta: complex, *, fig: Any = None, ax: Any = None
) -> Canvas:
    """Plot the eigenvalues of T(θ) in the complex plane, coloured by multiplicity.

    For a BraidModel with up to 400 distinct eigenvalues, each roots-of-unity
    multiplet is outlined as a polygon.

    Parameters
    ----------
    chain : Chain
        A ring.
    theta : complex
        The spectral parameter.
    fig, ax : matplotlib Figure and Axes, optional
        Where to draw.

    Returns
    -------
    fig, ax

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel(2, 1.0, 0.4), 6)
    >>> fig, ax = qb.plot_transfer_spectrum(chain, 0.5)
    """
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import LogFormatter

    points, counts = _distinct(transfer_eigenvalues(chain, theta))
    fig, ax = canvas(fig, ax)
    few = len(points) <= _MOST_OUTLINED
    if few and isinstance(chain.model, BraidModel):
        _outline_multiplets(ax, chain, chain.model, checks.number(theta, "theta"))
    shown = visible(points.real, points.imag)
    dots = ax.scatter(
        points.real[shown],
        points.imag[shown],
        c=counts[shown],
        s=36 if few else 6,
        cmap=COLOUR_MAP,
        norm=LogNorm(1, max(counts.max(), 2)),
        edgecolors="0.2",
        linewidths=0.4 * few,
        rasterized=not few,
        zorder=2,
    )
    distinct = np.unique(counts)
    ticks: dict[str, Any] = {"format": LogFormatter()}
    if len(distinct) <= 8:
        ticks = {"ticks": distinct, "format": "%d"}
    bar = fig.colorbar(dots, ax=ax, label="multiplicity", **ticks)
    bar.minorticks_off()
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$")
    ax.set_title(rf"$T(\theta={theta:.3g})$, $N={chain.model.N}$, $r={chain.length}$")
    return fig, ax


def plot_sector_spectrum(
    spectra: Mapping[int, ArrayLike] | Qobj,
    *,
    length: int | None = None,
    fig: Any = None,
    ax: Any = None,
) -> Canvas:
    """Plot energy against momentum.

    Parameters
    ----------
    spectra : dict or Qobj
        What `sector_eigenenergies` returns, or an operator to pass to it. Of complex
        eigenvalues, the real parts are shown.
    length : int, optional
        The number of sites r. With it, the momenta 2πk/r run from -π to π.
    fig, ax : matplotlib Figure and Axes, optional
        Where to draw.

    Returns
    -------
    fig, ax

    Examples
    --------
    >>> H = qb.hamiltonian(qb.Chain(qb.YangModel(2), 8))
    >>> fig, ax = qb.plot_sector_spectrum(qb.sector_eigenenergies(H, eigvals=10))
    """
    if isinstance(spectra, Qobj):
        spectra = sector_eigenenergies(spectra)
    if not isinstance(spectra, Mapping) or not spectra:
        raise TypeError(
            "spectra must be an operator, or a non-empty dict of momenta and energies, "
            f"got {checks.describe(spectra)}."
        )
    parts = [checks.array(values, "spectra").ravel() for values in spectra.values()]
    keys = [checks.integer(k, "Each momentum in spectra") for k in spectra]
    momenta, values = np.repeat(keys, list(map(len, parts))), np.concatenate(parts)
    if length is not None:
        length = checks.integer(length, "length", 1)
        momenta = np.angle(np.exp(2j * np.pi * (momenta % length) / length))
        # The two ends of the zone are one momentum, so it is drawn at both.
        edge = np.abs(momenta) > np.pi * (1 - 0.5 / length)
        momenta = np.append(momenta, -momenta[edge])
        values = np.append(values, values[edge])
    fig, ax = canvas(fig, ax)
    shown = visible(momenta, values.real)
    width = 72 * ax.bbox.width / ax.figure.dpi
    size = min(0.7 * width / (length or np.ptp(keys) + 1), 12)
    ax.plot(momenta[shown], values.real[shown], "_", color=colour(0), markersize=size)
    ax.set_ylabel("Re $E$" if np.iscomplexobj(values) else "energy $E$")
    if length is None:
        ax.set_xlabel(r"momentum $k$, in units of $2\pi/r$")
        whole_numbers(ax.xaxis)
    else:
        names = [r"$-\pi$", r"$-\pi/2$", "0", r"$\pi/2$", r"$\pi$"]
        ax.set_xticks(np.linspace(-np.pi, np.pi, 5), names)
        ax.set_xlabel("momentum")
    return fig, ax
