"""Episodes that are played only to find out something about an env. A recorder inside it must not log them."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

_IS_REHEARSAL = ContextVar("is_rehearsal", default=False)


@contextlib.contextmanager
def rehearsal() -> Iterator[None]:
    """It covers the episodes that begin in the block. Also a decorator."""
    token = _IS_REHEARSAL.set(True)
    try:
        yield
    finally:
        _IS_REHEARSAL.reset(token)


def is_rehearsal() -> bool:
    return _IS_REHEARSAL.get()
