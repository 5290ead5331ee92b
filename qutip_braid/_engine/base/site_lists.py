"""Reading the `sites` argument."""

from collections import Counter
from collections.abc import Set
from typing import Any

from . import checks, limits

_BYTES_PER_SITE = 200


def _site(value: Any, length: int, name: str) -> int:
    site = checks.integer(value, f"Each entry of {name}")
    if not -length <= site < length:
        raise ValueError(f"{name} holds {site}, out of range for {length} sites.")
    return site % length


def range_size(sites: range) -> int:
    """Return ``len(sites)``, which Python refuses for a very long range."""
    return (sites[-1] - sites[0]) // sites.step + 1 if sites else 0


def site_ranges(sites: range, length: int) -> list[range] | None:
    """Return `sites` as ascending ranges of non-negative sites, without expanding it.

    A range that goes right round the chain has no such form, and gives None.
    """
    if not sites:
        return []
    sites = sites if sites.step > 0 else sites[::-1]
    for end in sites[0], sites[-1]:
        _site(end, length, "sites")
    if sites[-1] - sites[0] >= length:
        if length % sites.step == 0:
            raise ValueError(f"sites holds site {sites[0] % length} more than once.")
        return None
    negative = range(sites.start, min(sites.stop, 0), sites.step)
    wrapped = range(negative.start + length, negative.stop + length, sites.step)
    return [part for part in (sites[range_size(negative) :], wrapped) if part]


def site_list(sites: Any, length: int, name: str = "sites") -> list[int]:
    """Return distinct, non-negative sites, in the order given; a set is sorted."""
    if isinstance(sites, range) and sites:
        for end in sites[0], sites[-1]:
            _site(end, length, name)
        limits.require_memory(
            range_size(sites) * _BYTES_PER_SITE, f"Listing {name}", "Use fewer sites."
        )
    try:
        given = iter(sites)
    except TypeError:
        given = iter([sites])
    # Any endless iterator soon runs out of range or repeats itself.
    read = zip(range(length + 1), given, strict=False)
    result = [_site(site, length, name) for _, site in read]
    if len(set(result)) < len(result):
        [(site, _)] = Counter(result).most_common(1)
        raise ValueError(f"{name} holds site {site} more than once.")
    return sorted(result) if isinstance(sites, Set) else result


def require_reduced(size: float, count: int, copies: int) -> None:
    """Raise if `count` is 0, or the density matrix of `count` sites does not fit.

    The matrix has `size` rows, and `copies` of it are held.
    """
    if not count:
        raise ValueError("sites must hold at least one site.")
    what = f"The reduced state of {count} sites"
    limits.require_dense((size, size), what, "Use fewer sites.", copies)


def few_sites(sites: Any, N: int, length: int, copies: int) -> list[int]:
    """Return `sites` as a non-empty list, if `copies` of their density matrix fit."""
    if isinstance(sites, range) and (count := min(range_size(sites), length)):
        require_reduced(limits.power(N, count), count, copies)
    chosen = site_list(sites, length)
    require_reduced(limits.power(N, len(chosen)), len(chosen), copies)
    return chosen
