"""What a route raises if its answer fails its check, or if it has used its time."""

from collections.abc import Callable

#: An answer whose relative error may be larger is not returned in silence.
TRUSTED = 1e-8


class Unreliable(RuntimeError):
    """An answer has failed its check. Whoever has another route takes that."""

    def __init__(self, what: str, error: float) -> None:
        super().__init__(what, error)
        self.error = error

    def __str__(self) -> str:
        return f"{self.args[0]} is off by {self.error:.0e}, relative to its size."


def require_small(error: float, allowed: float, what: str) -> None:
    """Raise `Unreliable` if the relative error of `what` is over `allowed`, or NaN."""
    if not error <= allowed:
        raise Unreliable(what, float(error))


class TooSlow(Exception):
    """A search has used the time that another route would take."""


def budget(most: float, report: Callable[[float], None]) -> Callable[..., None]:
    """Return `spend(work)`, which raises `TooSlow` once the total passes `most`.

    `report` is told the total so far.
    """
    done = 0.0

    def spend(work: float = 1) -> None:
        nonlocal done
        if (done := done + work) > most:
            raise TooSlow
        report(done)

    return spend
