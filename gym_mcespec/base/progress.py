"""Reports of progress."""

from collections.abc import Callable

Progress = Callable[[str], None]


class Status(str):
    """A line of progress that also knows how much of its stage is done, so that a bar can show it."""

    share: float

    def __new__(cls, stage: str, done: int, total: int) -> "Status":
        status = super().__new__(cls, f"{stage}: {done:,} of {total:,}")
        status.share = done / total
        return status
