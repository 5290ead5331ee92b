"""The gaps of spectra, and what they tell of the symmetries that are left."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._engine.base.arrays import Array
from ...._engine.base.tolerances import resolution

# The mean ratio of a real random matrix, and the scatter of the mean of n, times √n.
CHAOTIC, _SCATTER = 0.5307, 0.3
# Eigenvalues are copies if they agree to this part of the usual gap.
_COPY = 1e-3
# Rigidity is measured over this number of gaps.
_STRIDE = 4
# Time crystals of period 2 to 6 pair their eigenvalues at a multiple of this part of a
# turn.
_PARTS = 60


class Gaps(NamedTuple):
    """The gaps of one spectrum in order, with 0 between degenerate eigenvalues."""

    sizes: Array
    #: Whether they are those of eigenphases, so that the last gap meets the first.
    is_circle: bool
    #: The energies or the eigenphases, ascending.
    spectrum: Array

    @classmethod
    def of(cls, values: Array) -> "Gaps":
        """Return the gaps between energies, or between eigenphases."""
        is_circle = np.iscomplexobj(values)
        if is_circle and np.abs(np.abs(values) - 1).max() > 1e-2:
            raise ValueError(
                "gap_ratios needs real energies or the eigenvalues of a unitary, but "
                "op is neither Hermitian nor unitary."
            )
        spectrum = np.sort(np.angle(values) if is_circle else values)
        ends = np.append(spectrum, spectrum[0] + 2 * np.pi) if is_circle else spectrum
        sizes = np.diff(ends)
        return cls(sizes * (sizes > resolution(ends, 1e-12)), is_circle, spectrum)

    @property
    def wide(self) -> float:
        """A gap that is large among the others, but is none between two bands."""
        distinct = np.sort(self.sizes[self.sizes > 0])
        return float(distinct[len(distinct) * 7 // 8]) if len(distinct) else 0.0

    @property
    def nearly_degenerate(self) -> int:
        """How many gaps are tiny. Of independent eigenvalues, one in 500 is."""
        return int(((self.sizes > 0) & (self.sizes < _COPY * self.wide)).sum())

    @property
    def is_additive(self) -> bool:
        """Whether the energies are sums from two spectra, so that differences recur."""
        energies = np.cumsum(np.append(0, self.sizes[self.sizes > 0]))
        if self.is_circle or len(energies) < 12:
            return False
        tolerance = _COPY**2 * self.wide
        targets = energies + energies[1:6, None]
        above, below = (
            np.searchsorted(energies, targets + x) for x in (tolerance, -tolerance)
        )
        return bool((above - below).sum(axis=1).max() > 2 + len(energies) ** 0.5 / 4)

    @property
    def do_recur(self) -> bool:
        """Whether many gaps are equal, as those of multiplets in a field are.

        Only the lower half counts, since a spectrum may be its own mirror image.
        """
        sizes = np.sort(self.sizes[: len(self.sizes) // 2])
        # By chance, about one in 70 is this near to the next.
        are_equal = np.diff(sizes) * len(sizes) < 0.02 * np.median(sizes)
        return bool(are_equal.sum() > 3 + len(sizes) / 15)

    def of_multiplets(self) -> "Gaps":
        """Return the gaps between multiplets, if all multiplets have the same size."""
        count = len(self.sizes) + (not self.is_circle)
        apart = self.sizes > _COPY * self.wide
        copies = round(count / max(apart.sum() + (not self.is_circle), 1))
        if copies < 2 or count % copies:
            return self
        # A multiplet may straddle the point where the circle is cut.
        first = int(self.sizes.argmax()) % copies if self.is_circle else copies - 1
        between = self.sizes[first::copies]
        within = np.delete(self.sizes, np.s_[first::copies])
        if len(between) and within.max() > 10 * _COPY * np.median(between):
            return self
        return self._replace(sizes=between)

    def is_paired_with(self, copy: "Gaps", tolerance: float) -> bool:
        """Return whether a copy is turned by a simple part of the circle, such as half.

        That is the pairing of a time crystal, which no symmetry need cause.
        """
        if not self.is_circle:
            return False
        own = np.add.outer([-2 * np.pi, 0, 2 * np.pi], self.spectrum).ravel()

        def meets(part: int) -> bool:
            # Every eigenvalue counts: a landmark, such as the widest gap, may stand
            # twice.
            turned = np.angle(np.exp(1j * (copy.spectrum + 2 * np.pi * part / _PARTS)))
            above = np.searchsorted(own, turned).clip(1, len(own) - 1)
            apart = np.minimum(own[above] - turned, turned - own[above - 1])
            return bool(apart.max() <= tolerance)

        return not meets(0) and any(map(meets, range(1, _PARTS)))


def ratios(spectra: Sequence[Gaps]) -> Array:
    """Return the smaller of each two neighbouring gaps over the larger."""
    found = [np.zeros(0)]
    for sizes, is_circle, _ in spectra:
        kept = sizes[sizes > 0]
        if is_circle and len(kept) > 2:
            kept = np.append(kept, kept[0])
        found.append(np.minimum(kept[1:], kept[:-1]) / np.maximum(kept[1:], kept[:-1]))
    return np.concatenate(found)


def without_copies(spectra: Sequence[Gaps]) -> list[Gaps]:
    """Return the first of the spectra that are equal but for a constant or a sign."""
    ordered = [np.sort(each.sizes) for each in spectra]
    keys = [(len(sizes), sizes.max(initial=0)) for sizes in ordered]
    firsts: list[int] = []
    for new in sorted(range(len(spectra)), key=keys.__getitem__):
        (count, widest), place = keys[new], len(firsts) - 1
        # The phases of a short time leave most of the circle as one gap.
        rounding = widest * (1e-15 if spectra[new].is_circle else 1e-10)
        tolerance = _COPY * np.median(ordered[new]) + rounding if count else 0
        while place >= 0 and keys[firsts[place]] >= (count, widest - tolerance):
            old = firsts[place]
            is_copy = (np.abs(ordered[old] - ordered[new]) <= tolerance).all()
            if is_copy and not spectra[old].is_paired_with(spectra[new], tolerance):
                firsts[place] = min(old, new)
                break
            place -= 1
        else:
            firsts.append(new)
    return [spectra[number] for number in sorted(firsts)]


def are_low(spectra: Sequence[Gaps]) -> bool:
    """Return whether the mean ratio is clearly below that of any chaotic spectrum."""
    found = ratios(spectra)
    if not len(found):
        return False
    return bool(found.mean() < CHAOTIC - max(0.03, 3 * _SCATTER / len(found) ** 0.5))


def are_superposed(spectra: Sequence[Gaps]) -> bool:
    """Return whether spectra look like a few chaotic ones laid over each other.

    Neighbours then hardly repel, but two adjoining runs of k gaps have nearly equal
    lengths. For independent eigenvalues, their difference over their sum has the
    variance 1 / (2k + 1). Two chaotic spectra have under half of that.
    """
    suspects, contrasts = [], []
    for each in spectra:
        sizes = each.sizes[each.sizes > 0]
        if len(sizes) < 100 or ratios([each]).mean() > 0.48:
            continue
        # The density of states changes too fast at the edges.
        edge = 0 if each.is_circle else len(sizes) // 8
        runs = np.convolve(sizes[edge : len(sizes) - edge], np.ones(_STRIDE), "valid")
        before, after = runs[:-_STRIDE], runs[_STRIDE:]
        contrasts.append((after - before) / (after + before))
        suspects.append(each)
    count = sum(map(len, contrasts))
    if not count or ratios(suspects).mean() > 0.445:
        return False
    variance = np.mean(np.concatenate(contrasts) ** 2) * (2 * _STRIDE + 1)
    # Few runs may be even by chance.
    return bool(variance < min(0.6, 0.85 * np.exp(-4 * (_STRIDE / count) ** 0.5)))
