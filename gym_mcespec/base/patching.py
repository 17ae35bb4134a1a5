"""Changing one object's behaviour for a while."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any


@contextlib.contextmanager
def overridden(owner: Any, method: str, replacement: Any) -> Iterator[None]:
    """Shadow a method on one instance. `unittest.mock` does the same, but is slow to import and to enter."""
    shadowed = vars(owner).get(method)
    setattr(owner, method, replacement)
    try:
        yield
    finally:
        if shadowed is None:
            delattr(owner, method)
        else:
            setattr(owner, method, shadowed)


def forced_draws(owner: Any, method: str, results: Sequence[int]) -> contextlib.AbstractContextManager[None]:
    """Make a method that draws an action return `results`. It still runs, so its generator moves on as usual."""
    usual, remaining = getattr(owner, method), iter(results)

    def forced(action: int) -> int:
        usual(action)
        return next(remaining)

    return overridden(owner, method, forced)
