"""Numbers past the range of floats."""

import math

# exp overflows a double just above this.
MAX_EXPONENT = 709.0


class Overflow(ValueError):
    """A result is too large for a float. The caller knows what to advise."""

    def __init__(self, what: str = "The operator", exponent: float = math.inf) -> None:
        super().__init__(what, exponent)

    def __str__(self) -> str:
        what, exponent = self.args
        return (
            f"{what} would overflow: it reaches exp({exponent:.6g}), "
            f"and floats end at exp({MAX_EXPONENT:.0f})."
        )


def check_exponent(largest: float, what: str = "The operator") -> None:
    """Raise `Overflow` if a natural logarithm is out of range."""
    if not largest <= MAX_EXPONENT:
        raise Overflow(what, largest)


def power(base: float, exponent: int) -> float:
    """Return base**exponent for size estimates: at once, and inf if it is huge."""
    if base <= 1:
        return base
    return float(base) ** exponent if exponent < 900 / math.log2(base) else math.inf
