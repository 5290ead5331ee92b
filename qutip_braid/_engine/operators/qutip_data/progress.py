"""QuTiP's progress bars, for work that is not a loop over equal steps."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from qutip.ui.progressbar import progress_bars

from ...base import checks
from ...base.kernels import working_time

# Work that is expected to take longer than this, in seconds, shows a bar unasked.
_LONG = 5.0
_TICKS = 100
_HOUR = 3600

T = TypeVar("T")


def require_progress_bar(name: Any, argument: str = 'options["progress_bar"]') -> None:
    """Refuse a progress bar that QuTiP does not have."""
    if not isinstance(name, str | bool | None) or name not in progress_bars:
        raise ValueError(
            f'{argument} must be "text", "enhanced", "tqdm", True or False, '
            f"got {checks.describe(name)}."
        )


def bar_for(name: Any, seconds: float) -> Any:
    """Return the bar to show: the one named, or with no name a bar for long work."""
    return "text" if name is None and seconds > _LONG else name


class Progress:
    """A bar over `total` units of work, to be used in a ``with`` block.

    With no `name`, it appears once the work has taken `patience` times `_LONG` seconds,
    and then starts from where the work has got to.
    """

    def __init__(
        self, name: Any, total: float, patience: float = 1, **keywords: Any
    ) -> None:
        self._bar = progress_bars["text" if name is None else name](_TICKS, **keywords)
        self._is_unasked = name is None
        self._visible = bool(name) or (self._is_unasked and not patience)
        self._due = working_time() + patience * _LONG if name is None else math.inf
        self._total, self._done, self._shown = total, 0.0, 0

    @classmethod
    def if_long(
        cls, name: Any, what: str, seconds: float, patience: float = 1, **keywords: Any
    ) -> "Progress":
        """Return a bar over expected seconds. With no `name`, only a long one shows.

        The expectation can be out by far more than a factor of 2, so it is not printed.
        """
        require_progress_bar(name, "progress_bar")
        if seconds > (
            patience * _LONG if name is None else _HOUR if name else math.inf
        ):
            long = "very long" if seconds > _HOUR else "long"
            print(f"{what} may take {long}.", flush=True)
        return cls.expecting(name, seconds, seconds, patience, **keywords)

    @classmethod
    def expecting(
        cls,
        name: Any,
        total: float,
        seconds: float,
        patience: float = 1,
        **keywords: Any,
    ) -> "Progress":
        """Return a bar that shows from the start if the expected `seconds` are many."""
        return cls(name, total, patience * (seconds <= patience * _LONG), **keywords)

    def _show(self, ticks: int) -> None:
        bar = self._bar
        if self._visible and self._is_unasked and self._shown < ticks:
            # It would print a line for each chunk that has gone by, all at once.
            self._shown = bar.n = ticks - 1
            bar.p_chunk = max(bar.p_chunk, ticks - ticks % (bar.p_chunk_size or 1))
        while self._visible and self._shown < ticks:
            bar.update()
            self._shown += 1

    def reach(self, done: float) -> None:
        """Record that the total work so far is `done`."""
        self._done = done
        if not self._visible and done < self._total:
            self._visible = working_time() > self._due
        self._show(int(min(_TICKS * done / (self._total or 1), _TICKS - 1)))

    def advance(self, work: float) -> None:
        """Record that a further amount `work` is done."""
        self.reach(self._done + work)

    def approach(self, share: float) -> None:
        """Record a share of what is left, for work whose end is not known."""
        self.advance(share * (self._total - self._done))

    @contextlib.contextmanager
    def part(self, work: float) -> Iterator[Callable[[float], None]]:
        """Lend a function that is told what fraction of the next `work` is done."""
        start = self._done
        yield lambda fraction: self.reach(start + fraction * work)
        self.reach(start + work)

    def each(self, items: Iterable[T]) -> Iterator[T]:
        """Yield the items, and count one unit of work for each."""
        for item in items:
            self.advance(1)
            yield item

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, error: Any, *details: Any) -> None:
        if error is None:
            self._show(_TICKS)
        if self._visible:
            self._bar.finished()
