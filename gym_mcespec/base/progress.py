"""The types by which long work reports its progress."""

from collections.abc import Callable

# A callback that takes a line of text, which may be a `Status`.
Progress = Callable[[str], None]


class Status(str):
    """A line of progress that also knows how much of its stage is done, so that a bar can show it.

    Attributes:
        share: The part of the stage that is done, from 0 to 1.
    """

    share: float

    def __new__(cls, stage: str, done: int, total: int) -> "Status":
        status = super().__new__(cls, f"{stage}: {done:,} of {total:,}")
        status.share = done / total
        return status
