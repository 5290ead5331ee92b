"""Hooks that let a test force any route, and see which routes ran."""

import contextlib
from collections.abc import Iterator

_forced: frozenset[str] = frozenset()
_records: list[set[str]] = []


def is_forced(*names: str) -> bool:
    """Return whether a test asks for any of these routes."""
    return not _forced.isdisjoint(names)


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
