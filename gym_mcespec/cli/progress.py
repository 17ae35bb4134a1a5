"""Progress on standard error: live in a terminal, and a line now and then elsewhere."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_LINES = 2.0


@contextlib.contextmanager
def progress(total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yield a function of a line of text and, if there is a `total`, how much is done."""
    if not sys.stderr.isatty():
        due, pause = time.monotonic() + _SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_LINES

        def now_and_then(text: str, done: int = 0) -> None:
            nonlocal due, pause
            if time.monotonic() > due:
                print(text, file=sys.stderr, flush=True)
                pause = min(1.5 * pause, 30)
                due = time.monotonic() + pause

        yield now_and_then
        return
    from rich import progress as bars
    from rich.console import Console

    lead = (bars.BarColumn(), bars.TimeRemainingColumn()) if total else (bars.SpinnerColumn(), bars.TimeElapsedColumn())
    text = bars.TextColumn("{task.description}", markup=False)
    with bars.Progress(*lead, text, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=total)
        yield lambda line, done=0: bar.update(task, description=line, completed=done)
