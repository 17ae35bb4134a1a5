"""Showing progress on standard error: a live bar in a terminal, and an occasional line elsewhere."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from gym_mcespec.base.progress import Status

# Outside a terminal, each pause between two lines is twice the last, so that a long run does not flood a log.
_FIRST_PAUSE_SECONDS = 5.0
_MAX_PAUSE_SECONDS = 300.0


@contextlib.contextmanager
def progress(total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yield a function that shows a line of text. If there is a `total`, it also takes how much of that is done."""
    if sys.stderr.isatty():
        with _live_bar(total) as show:
            yield show
    else:
        yield _OccasionalLines().show


class _OccasionalLines:
    """Prints a line of progress now and then, and never the same one twice."""

    def __init__(self) -> None:
        self._pause = _FIRST_PAUSE_SECONDS
        self._next_time = time.monotonic() + self._pause
        self._shown: set[str] = set()

    def show(self, line: str, done: int = 0) -> None:
        """Print the line if one is due."""
        if time.monotonic() <= self._next_time or line in self._shown:
            return
        print(line, file=sys.stderr, flush=True)
        self._shown.add(line)
        self._pause = min(2 * self._pause, _MAX_PAUSE_SECONDS)
        self._next_time = time.monotonic() + self._pause


@contextlib.contextmanager
def _live_bar(total: int | None) -> Iterator[Callable[..., None]]:
    import rich.console
    import rich.progress

    bar = rich.progress.Progress(
        rich.progress.BarColumn(),
        rich.progress.TimeRemainingColumn() if total else rich.progress.TimeElapsedColumn(),
        rich.progress.TextColumn("{task.description}", markup=False),
        console=rich.console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    with bar:
        task_id = bar.add_task("starting", total=total)
        task = bar.tasks[0]

        def show(line: str, done: float = 0) -> None:
            if isinstance(line, Status):
                done = line.share
            if not total:
                # The bar follows each stage in turn, and pulses in one of unknown length.
                task.total = 1 if isinstance(line, Status) else None
                task.finished_time = None
            bar.update(task_id, description=line, completed=done)

        yield show


@contextlib.contextmanager
def running_env(env: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Show progress, and turn into a message whatever a user's env or wrapper raises at any step."""
    from gym_mcespec.worlds.making import env_errors

    with env_errors(f"go on in {env}"), progress(total) as show_progress:
        yield show_progress
