"""Choosing among ways to one answer, so that a test can force each and see it run."""

import contextlib
import math
from collections.abc import Iterator, Mapping

_forced: frozenset[str] = frozenset()
_records: list[set[str]] = []


def is_forced(*names: str) -> bool:
    """Return whether a test asks for any of these routes."""
    return not _forced.isdisjoint(names)


def cheapest(seconds: Mapping[str, float]) -> str:
    """Return the first route of least cost. One that costs inf cannot be forced."""
    asked = [name for name in seconds if name in _forced and seconds[name] < math.inf]
    return min(asked or seconds, key=seconds.__getitem__)


def prefers(route: str, other: str, is_cheaper: bool) -> bool:
    """Return whether to take a route in place of another, where both can serve."""
    return is_forced(route) or (is_cheaper and not is_forced(other))


def taking(route: str) -> None:
    """Record that a route runs."""
    for record in _records:
        record.add(route)


@contextlib.contextmanager
def forced(*names: str) -> Iterator[set[str]]:
    """Take these routes wherever they can serve, and yield the set of all that run."""
    global _forced
    before, _forced = _forced, _forced | set(names)
    _records.append(set())
    try:
        yield _records[-1]
    finally:
        _forced = before
        _records.pop()
