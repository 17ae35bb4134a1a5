"""Changing one object's behaviour for the length of a `with` block."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any


@contextlib.contextmanager
def overridden(owner: Any, method: str, replacement: Any) -> Iterator[None]:
    """Shadow a method on one instance. `unittest.mock` does the same, but is slow to import and to enter."""
    previous = vars(owner).get(method)
    setattr(owner, method, replacement)
    try:
        yield
    finally:
        if previous is None:
            delattr(owner, method)
        else:
            setattr(owner, method, previous)


def forced_draws(owner: Any, method: str, results: Sequence[int]) -> contextlib.AbstractContextManager[None]:
    """Make a method that draws an action return `results` in turn. It still runs, so its generator moves on."""
    draw = getattr(owner, method)
    remaining = iter(results)

    def forced_draw(action: int) -> int:
        draw(action)
        return next(remaining)

    return overridden(owner, method, forced_draw)
