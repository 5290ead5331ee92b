"""Asking an operator on unequal sites what it commutes with, through its entries.

It holds nothing dense, so a mode may have hundreds of levels.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...base.arrays import Array
from ...base.tolerances import beside_weakest
from ...operators.terms.operator import LocalSum
from ...operators.terms.strings import Strings
from .moves import Move, relabelled_entries
from .tester import TOLERANCE, Tester, totals_by


def _entries(op: LocalSum) -> Strings:
    """Return numbers that two operators share if they differ only by a constant."""
    if [sites for sites, _ in op.terms] == [tuple(range(op.length))]:
        matrix = op.terms[0][1].tocoo()
        rows, columns = matrix.row.astype(np.int64), matrix.col.astype(np.int64)
        return Strings(rows, columns, matrix.data + 0j, np.abs(matrix.data))
    found = op.strings
    varies = (found.rows | found.columns) != 0
    return Strings(*(x[varies] for x in vars(found).values()))


def _matched(a: Strings, b: Strings) -> tuple[Array, float]:
    """Return the value of b at each place of a, and b's largest value elsewhere."""
    rows, columns = np.append(a.rows, b.rows), np.append(a.columns, b.columns)
    order = np.lexsort((columns, rows))
    [pairs] = np.nonzero((np.diff(rows[order]) | np.diff(columns[order])) == 0)
    mine, theirs = order[pairs], order[pairs + 1] - len(a.rows)
    values = np.zeros_like(a.values)
    values[mine] = b.values[theirs]
    return values, np.abs(np.delete(b.values, theirs)).max(initial=0)


class EntryTester(Tester):
    """Local sums, each as its strings; or a matrix, as one term on all the sites.

    Of several sums, the symmetries are those that all share.
    """

    def __init__(self, ops: Sequence[LocalSum], loosest: float = TOLERANCE) -> None:
        self.dims = ops[0].dims
        #: Each operator, its entries, and the largest of those.
        self._each = []
        for op in (each.without_constant[0] for each in ops):
            if len((entries := _entries(op)).values):
                self._each.append((op, entries, np.abs(entries.values).max()))
        scaled = (entries.values / scale for _, entries, scale in self._each)
        self.couplings = np.concatenate([[], *scaled])
        self.tolerance = beside_weakest(self.couplings, loosest)

    def _summed(self, values: Array, indices: Array) -> Array:
        """Return the sum of ``values[site, level]`` over the sites of basis states."""
        dims, total = self.dims, np.zeros(len(indices), values.dtype)
        for row, stride, size in zip(values, dims.strides, dims.sizes, strict=True):
            total += row.take(indices // stride % size)
        return total

    def _error(self, images: Sequence[Strings]) -> float:
        error = 0.0
        for (_, entries, scale), image in zip(self._each, images, strict=True):
            values, elsewhere = _matched(entries, image)
            largest = max(np.abs(values - entries.values).max(), elsewhere)
            error = max(error, largest / scale)
        return error

    def site_error(self, image: Sequence[int]) -> float:
        dims = self.dims
        if dims.part(image).sizes != dims.sizes:
            return np.inf
        steps = np.outer(dims.strides[list(image)], np.arange(max(dims.sizes)))
        return self._error(
            [
                Strings(
                    self._summed(steps, x.rows),
                    self._summed(steps, x.columns),
                    x.values,
                    x.sizes,
                )
                for _, x, _ in self._each
            ]
        )

    def incidences(self) -> tuple[Array, Array, Array] | None:
        found, first = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0, complex))], 0
        for number, (op, entries, scale) in enumerate(self._each):
            if any(len(sites) == op.length for sites, _ in op.terms):
                return None
            rows, columns = map(self.dims.digits, (entries.rows, entries.columns))
            terms, sites = np.nonzero(rows | columns)
            # The values lie in the unit circle, so these offsets keep roles apart.
            levels = (
                rows[terms, sites] * len(self._each)
                + number
                + 1j * columns[terms, sites]
            )
            found.append(
                (first + terms, sites, entries.values[terms] / scale + 3 * levels)
            )
            first += len(rows)
        terms, sites, roles = map(np.concatenate, zip(*found, strict=True))
        return terms, sites, roles

    def _moved(self, levels: Sequence[int], phases: Sequence[complex]) -> list[Strings]:
        move, images = (
            Move(self.dims.length, 0, False, tuple(levels), tuple(phases)),
            [],
        )
        for op, _, _ in self._each:
            terms = [
                (k, relabelled_entries(self.dims, move, k, m)) for k, m in op.terms
            ]
            images.append(_entries(op.like((k, m.tocsr()) for k, m in terms)))
        return images

    def level_error(self, levels: Sequence[int], phases: Array) -> float:
        if list(levels) != sorted(levels):
            return self._error(self._moved(levels, phases.tolist()))
        angles, error = self.dims.by_site(np.angle(phases)), 0.0
        for _, entries, scale in self._each:
            turns = np.zeros(len(entries.rows))
            # Only the sites that change count, so that no rounding adds up.
            for row, stride, size in zip(
                angles, self.dims.strides, self.dims.sizes, strict=True
            ):
                turns += (
                    row[entries.rows // stride % size]
                    - row[entries.columns // stride % size]
                )
            change = np.abs(entries.values * np.expm1(1j * turns)).max()
            error = max(error, change / scale)
        return error

    def _overlaps(self, levels: Sequence[int]) -> Iterator[tuple[Array, Array]]:
        dims, images = self.dims, [entries for _, entries, _ in self._each]
        if list(levels) != sorted(levels):
            images = self._moved(np.argsort(levels).tolist(), [1] * len(levels))
        # Random numbers tell changes apart. Every symmetry found is checked afterwards.
        tags = np.random.default_rng(0).integers(
            2**56, size=dims.levels, dtype=np.int64
        )
        tags = dims.by_site(tags)
        for (_, entries, scale), image in zip(self._each, images, strict=True):
            values = entries.values if image is entries else _matched(entries, image)[0]
            keys = self._summed(tags, entries.rows) - self._summed(
                tags, entries.columns
            )
            _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
            products = (entries.values / scale).conj() * (values / scale)
            present, totals = totals_by(which, products)
            changes = np.zeros((len(present), dims.levels), dtype=int)
            for sign, indices in (1, entries.rows), (-1, entries.columns):
                at = dims.digits(indices[firsts[present]]) + dims.firsts
                np.add.at(changes, (np.arange(len(present))[:, None], at), sign)
            yield changes, totals

    def is_real(self) -> bool:
        return bool(np.abs(self.couplings.imag).max(initial=0) <= 1e-14)
