"""QuTiP's progress bars, for work that is not a loop over equal steps."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from qutip.ui.progressbar import progress_bars

from .. import _checks

# Work that is expected to take longer than this many seconds shows a bar unasked.
_LONG = 5.0
_TICKS = 100

T = TypeVar("T")


def require_progress_bar(name: Any, argument: str = 'options["progress_bar"]') -> None:
    """Refuse a progress bar that QuTiP does not have."""
    if not isinstance(name, str | bool | None) or name not in progress_bars:
        raise ValueError(
            f'{argument} must be "text", "enhanced", "tqdm", True or False, '
            f"got {_checks.describe(name)}."
        )


class Progress:
    """A bar over `total` units of work, to be used in a ``with`` block."""

    def __init__(self, name: Any, total: float, **keywords: Any) -> None:
        self._bar = progress_bars[name](_TICKS, **keywords)
        self._visible = bool(name)
        self._total, self._done, self._shown = total, 0.0, 0

    @classmethod
    def if_long(
        cls, name: Any, what: str, seconds: float, **keywords: Any
    ) -> "Progress":
        """Return a bar over expected seconds. With no `name`, only a long one shows."""
        require_progress_bar(name, "progress_bar")
        if name is None and seconds > _LONG:
            name = "text"
            print(f"{what} may take about {float(f'{seconds:.1g}'):g} s.", flush=True)
        return cls(name, seconds, **keywords)

    def _show(self, ticks: int) -> None:
        while self._shown < ticks:
            self._bar.update()
            self._shown += 1

    def advance(self, work: float) -> None:
        """Record that so much more is done."""
        self._done += work
        self._show(min(int(_TICKS * self._done / (self._total or 1)), _TICKS - 1))

    def ticks_in(self, work: float) -> int:
        """Return into how many pieces to cut some work, so that a visible bar moves."""
        return max(round(_TICKS / 4 * work / self._total), 1) if self._visible else 1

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
        self._bar.finished()
