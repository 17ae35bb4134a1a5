"""Dry runs: episodes that are played only to find out something about an env, which a recorder must not log."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

_IS_DRY_RUN = ContextVar("is_dry_run", default=False)


@contextlib.contextmanager
def dry_run() -> Iterator[None]:
    """Mark the episodes that begin in this block, or in this decorated function, as dry runs."""
    token = _IS_DRY_RUN.set(True)
    try:
        yield
    finally:
        _IS_DRY_RUN.reset(token)


def is_dry_run() -> bool:
    """Return whether an episode that begins now is a dry run."""
    return _IS_DRY_RUN.get()
