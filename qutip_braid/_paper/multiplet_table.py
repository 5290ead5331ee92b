"""The paper's table of the eigenvalues of T, as formulas."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

from .._engine.base.storage import Value
from .._yang_baxter.chains import Chain, require_ring
from .counting import multiplet_counts
from .tables import bond_table

# Longer tables show this many rows from each end.
_ENDS = 12


class _Style(NamedTuple):
    parameter: str
    value: str
    root: str
    dots: str


# Plain text is ASCII, which every stream can print.
_TEXT = _Style("m{}({})", "exp(({}) theta)", "w^{}", "...")
_LATEX = _Style("m_{{{}}}^{{({})}}", r"e^{{({})\,\theta}}", r"\omega^{{{}}}", r"\ldots")


def _formula(exponent: tuple[int, ...], style: _Style) -> str:
    n = round((len(exponent) / 2) ** 0.5)
    terms = []
    for place, count in enumerate(exponent):
        minus, (i, j) = place // (n * n), divmod(place % (n * n), n)
        pair = f"{i + 1}{',' * (n > 9)}{j + 1}"
        factor = f"{count} " * (count > 1)
        terms += [factor + style.parameter.format(pair, "+-"[minus])] * (count > 0)
    return style.value.format(" + ".join(terms))


def _roots(period: int, length: int, style: _Style) -> str:
    if period < 3:
        return "1" if period == 1 else "1, -1"
    step = length // period
    roots = [style.root.format(k * step) for k in (1, 2, period - 1)]
    roots[0] = roots[0] if step > 1 else style.root.split("^")[0]
    shown = [*roots[:2], style.dots, roots[2]] if period > 4 else roots[: period - 1]
    return ", ".join(["1", *shown])


class MultipletTable(Value, kind="MultipletTable"):
    """The rows of `multiplet_table`, which print as text or LaTeX."""

    chain: Chain
    #: Tuples (exponent, period, multiplicity), as `multiplet_counts` has them.
    rows: tuple[tuple[tuple[int, ...], int, int], ...]

    def __init__(self, chain: Chain) -> None:
        rows = ((*key, count) for key, count in multiplet_counts(chain).items())
        self._set(chain=chain, rows=tuple(sorted(rows, reverse=True)))

    def _arguments(self) -> tuple[Any, ...]:
        return (self.chain,)

    def __len__(self) -> int:
        return len(self.rows)

    def _cells(self, style: _Style, text: Callable[[str], str]) -> list[list[str]]:
        def cells(exponent: tuple[int, ...], period: int, count: int) -> list[str]:
            # Python refuses to print a very long integer.
            long = f"{Decimal(count):.6e}" if count >= 10**24 else str(count)
            roots = _roots(period, self.chain.length, style)
            return [_formula(exponent, style), roots, text(long)]

        heading = list(map(text, ["eigenvalue", "times the roots", "multiplicity"]))
        if len(self) <= 2 * _ENDS + 1:
            return [heading, *(cells(*row) for row in self.rows)]
        first = [cells(*row) for row in self.rows[:_ENDS]]
        last = [cells(*row) for row in self.rows[-_ENDS:]]
        gap = [text(f"({len(self) - 2 * _ENDS:,} more rows)"), "", ""]
        return [heading, *first, gap, *last]

    def __repr__(self) -> str:
        N, length = self.chain.model.N, self.chain.length
        cells = self._cells(_TEXT, str)
        a, b, c = (max(map(len, column)) for column in zip(*cells, strict=True))
        title = f"T for N = {N}, r = {length}; w = exp(2 pi i/{length}); indices from 1"
        lines = (f"{x:{a}}  {y:{b}}  {z:>{c}}".rstrip() for x, y, z in cells)
        return "\n".join([title, *lines])

    def _repr_latex_(self) -> str:
        cells = self._cells(_LATEX, r"\text{{{}}}".format)
        heading, *rows = map(" & ".join, cells)
        N, length = self.chain.model.N, self.chain.length
        root = rf"\omega = e^{{2\pi i/{length}}}"
        title = rf"N = {N},\ r = {length} & {root} & \text{{indices from 1}}"
        body = r" \\ ".join([title, heading, r"\hline " + rows[0], *rows[1:]])
        return rf"$$\begin{{array}}{{llr}}{body}\end{{array}}$$"


def multiplet_table(chain: Chain) -> MultipletTable:
    """Return the eigenvalues of T as the paper prints them: formulas in its parameters.

    Each row is an exponential, the roots of unity that multiply it, and how many such
    multiplets there are. **Indices count from 1, as in the paper**, so m12(+) is
    ``m_plus[0, 1]``. For odd N, the last m(+) on the diagonal is the m of (4.4).

    Parameters
    ----------
    chain : Chain
        A ring of a BraidModel. Only N and the length matter.

    Returns
    -------
    table
        It is plain text in a terminal and LaTeX in a notebook, and shows only its ends
        if it is long. ``.rows`` holds every ``(exponent, period, multiplicity)``, in
        the terms of `multiplet_counts`.

    Examples
    --------
    >>> qb.multiplet_table(qb.Chain(qb.BraidModel(2, 1.0, 0.0), 5))  # (3.33)
    T for N = 2, r = 5; w = exp(2 pi i/5); indices from 1
    eigenvalue                        times the roots      multiplicity
    exp((5 m11(+)) theta)             1                               2
    exp((3 m11(+) + 2 m11(-)) theta)  1, w, w^2, ..., w^4             4
    exp((m11(+) + 4 m11(-)) theta)    1, w, w^2, ..., w^4             2
    """
    require_ring(chain, "multiplet_table")
    bond_table(chain.model, "multiplet_table", "use transfer_eigenvalues")
    return MultipletTable(chain)
