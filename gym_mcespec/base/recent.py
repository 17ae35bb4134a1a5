"""A small cache whose key is given apart from the work."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Recent(Generic[Value]):
    """Keeps the `size` values that were last asked for. With a size of 0 each is made anew."""

    def __init__(self, size: int) -> None:
        self._size, self._values = size, OrderedDict[Hashable, Value]()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        value = self._values[key] = self._values.pop(key) if key in self._values else make()
        if len(self._values) > self._size:
            self._values.popitem(last=False)
        return value
