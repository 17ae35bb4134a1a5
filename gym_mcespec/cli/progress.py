"""Progress on standard error: live in a terminal, and a line now and then elsewhere."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from gym_mcespec.base.progress import Status

_FIRST_PAUSE, _LONGEST_PAUSE = 5.0, 300.0  # seconds before a line; each pause is twice the last


@contextlib.contextmanager
def progress(total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yield a function of a line of text and, if there is a `total`, how much is done."""
    if not sys.stderr.isatty():
        due, pause, said = time.monotonic() + _FIRST_PAUSE, _FIRST_PAUSE, set[str]()

        def now_and_then(text: str, done: int = 0) -> None:
            nonlocal due, pause
            if time.monotonic() > due and text not in said:
                print(text, file=sys.stderr, flush=True)
                said.add(text)
                pause = min(2 * pause, _LONGEST_PAUSE)
                due = time.monotonic() + pause

        yield now_and_then
        return
    from rich import progress as bars
    from rich.console import Console

    clock = bars.TimeRemainingColumn() if total else bars.TimeElapsedColumn()
    text = bars.TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with bars.Progress(bars.BarColumn(), clock, text, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=total)

        def show(line: str, done: float = 0) -> None:
            if not total:  # the bar pulses in a stage of unknown length
                bar.tasks[0].total, bar.tasks[0].finished_time = 1 if isinstance(line, Status) else None, None
            bar.update(task, description=line, completed=line.share if isinstance(line, Status) else done)

        yield show
