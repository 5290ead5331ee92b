"""The interface of a stepper: one way to solve i dx/dt = G(t) x on rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar

from ...base import limits
from ...base.arrays import Array
from ...base.planner import Plan, Prospect
from ...numerics.linear_maps.base import Step

# Told each further amount of work that is done.
Tick = Callable[[float], None]

#: The logarithm of how far a norm may change in one step, well short of overflow.
MOST_CHANGE = 200.0
#: The most products, and the most steps, in one run.
MOST_PRODUCTS = 1e8


def no_tick(work: float) -> None:
    """The tick of work that shows no bar."""


def require_few_products(products: float) -> None:
    """Refuse a run that would take for ever."""
    if not products <= MOST_PRODUCTS:
        raise limits.Refusal(
            f"Evolving for this long takes {products:.2g} products with H, which "
            "is too large a job. Check that the times are in the units of 1/H."
        )


class Stepper(ABC):
    """A way to take steps. `Evolution` does the rest, for all of them.

    The `times` of a run start with the time of the given rows. Rows are never changed.
    """

    route: str
    #: How many vectors it holds at once.
    working_vectors: float
    #: After this number of steps it should have come a visible part of the way.
    patience: ClassVar[int] = 500
    #: Whether it knows that every step so far should have kept the norm.
    keeps_norm = False
    #: The product with a constant, Hermitian H in units of its norm, if it has one.
    energy: Step | None = None

    #: Whether it is taken at any cost, as a closed form is.
    is_preferred: ClassVar[bool] = False

    def least_seconds(self, vectors: int, times: Array) -> float:
        """Return a quick lower bound on `seconds`, to skip pricing a sure loser."""
        return 0

    def need(self, size: int, vectors: int) -> limits.Need:
        """Return the memory for a run of some `vectors` of dimension `size`."""
        return limits.vectors(size, self.working_vectors * vectors)

    def prospect(self, size: int, vectors: int, times: Array) -> Prospect:
        """Return its option for a run: a prospect, since pricing it may be slow."""

        def priced(_: float) -> list[Plan]:
            seconds, need = self.seconds(vectors, times), self.need(size, vectors)
            return [
                Plan(self.route, seconds, None, need, is_preferred=self.is_preferred)
            ]

        return Prospect((self.route,), self.least_seconds(vectors, times), priced)

    def allowed_drift(self, times: Array) -> float:
        """Return how far the norm or the trace may move in a run."""
        return 1e-6

    @abstractmethod
    def seconds(self, vectors: int, times: Array) -> float:
        """Return the expected time of a run of `vectors`; inf if it cannot serve."""

    def require_finish(self, times: Array) -> None:  # noqa: B027
        """Refuse a run that would take for ever."""

    def begin(self, now: float, end: float) -> None:  # noqa: B027
        """Get ready for the steps between two of the user's times."""

    def rate(self, t: float) -> float:
        """Return how fast the logarithm of a norm may change in its own steps."""
        return 0

    @abstractmethod
    def step(
        self, rows: Array, now: float, end: float, tick: Tick
    ) -> tuple[float, Array]:
        """Return a time on the way to `end`, and new rows then.

        `tick` is told the time gone by.
        """

    def at_once(
        self, rows: Array, times: Array, kept: bool, tick: Tick
    ) -> Iterator[Array] | None:
        """Return the rows at all the later times, if that beats taking steps.

        They may all be `kept`. `tick` is told each fraction of the work.
        """
        return None
