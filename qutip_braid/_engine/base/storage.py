"""The stored form: what pickle, ``qutip.qsave`` and ``copy`` write.

Every object reduces to ``qutip_braid._restore(kind, version, *arguments)``. That
name, the kinds and the layout of their arguments are permanent. No private
module or class is named in a file, so these can move freely.
"""

from collections.abc import Callable, Hashable
from typing import Any, ClassVar

import numpy as np

FORMAT_VERSION = 1

_loaders: dict[str, Callable[..., Any]] = {}


def _restore(kind: str, version: int, *arguments: Any) -> Any:
    if version > FORMAT_VERSION or kind not in _loaders:
        raise ValueError(
            f"This {kind} was stored in format {version} by a newer qutip_braid; "
            f"this one reads up to format {FORMAT_VERSION}. Upgrade to open it."
        )
    return _loaders[kind](*arguments)


_restore.__module__ = "qutip_braid"


def register(kind: str, loader: Callable[..., Any]) -> None:
    """Make `loader` the function that rebuilds objects of this kind."""
    _loaders[kind] = loader


def load(kind: str, *arguments: Any) -> Any:
    """Rebuild an object that is stored within another."""
    return _restore(kind, FORMAT_VERSION, *arguments)


def stored(kind: str, *arguments: Any) -> tuple[Any, ...]:
    """Return the value of ``__reduce__`` for an object of this kind."""
    return _restore, (kind, FORMAT_VERSION, *arguments)


def _hashable(argument: Any) -> Hashable:
    if isinstance(argument, np.ndarray):
        return argument.shape, tuple(argument.ravel().tolist())
    return argument


class Value:
    """An immutable object that is stored and compared by its constructor's arguments.

    A subclass names its stored kind: ``class Chain(Value, kind="Chain")``.
    """

    _kind: ClassVar[str]
    #: The constructor's keywords. They are stored after its first `_positional`
    #: arguments.
    _keywords: ClassVar[tuple[str, ...]] = ()
    _positional: ClassVar[int | None] = None

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            cls._kind = kind
            register(kind, cls._load)

    @classmethod
    def _load(cls, *arguments: Any) -> Any:
        first = arguments[: cls._positional]
        named = zip(cls._keywords, arguments[len(first) :], strict=False)
        return cls(*first, **dict(named))

    def _arguments(self) -> tuple[Any, ...]:
        raise TypeError(f"{type(self).__name__} does not define _arguments.")

    def _set(self, **attributes: Any) -> None:
        for attribute in attributes.values():
            if isinstance(attribute, np.ndarray):
                attribute.setflags(write=False)
        self.__dict__.update(attributes)

    def _key(self) -> tuple[Any, ...]:
        return type(self), tuple(map(_hashable, self._arguments()))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} is immutable; make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return stored(self._kind, *self._arguments())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        shown = (
            repr(item.tolist() if isinstance(item, np.ndarray) else item)
            for item in self._arguments()
        )
        return f"{type(self).__name__}({', '.join(shown)})"
