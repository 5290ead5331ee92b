"""A cached property that takes no lock."""

import functools
from typing import TYPE_CHECKING, Any, TypeVar

_T = TypeVar("_T")


class cached_property(functools.cached_property[_T]):
    """`functools.cached_property`, as it is from Python 3.12 on.

    Before that, one lock serves all the objects of a class. Threads queue for it, and
    a child that is forked while another thread holds it waits for ever.
    """

    if not TYPE_CHECKING:

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))
