"""Callbacks by which long work reports what fraction of it is done."""

import math
from collections.abc import Callable

Report = Callable[[float], None]


def no_report(fraction: float) -> None:
    """The report of work that shows no bar of its own."""


def counting(report: Report, expected: float) -> Callable[[], None]:
    """Return a function to call at each step of work whose end is not known."""
    done = 0

    def spend() -> None:
        nonlocal done
        done += 1
        report(-math.expm1(-2 * done / expected))

    return spend


def share_of(report: Report, start: float, share: float) -> Report:
    """Return the report of a part of the work, which spans `share` from `start` on."""
    return lambda fraction: report(min(start + share * fraction, 1))
