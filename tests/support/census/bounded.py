"""Running a command within bounds on time and memory."""

import contextlib
import subprocess
import tempfile
import time
from collections.abc import Sequence
from typing import NamedTuple

import psutil

_POLL_SECONDS = 0.02


class Finished(NamedTuple):
    """What a command printed, how it ended, and what it took."""

    code: int
    out: str
    err: str
    seconds: float
    megabytes: float
    exceeded: str | None  # "time" or "memory", if the command was stopped for that


def run_bounded(command: Sequence[str], seconds: float, megabytes: float) -> Finished:
    """Run a command, and kill it if it takes too long or too much memory.

    Resident memory is polled. A limit on address space would also count what threads reserve and never touch.
    """
    with tempfile.TemporaryFile("w+", encoding="utf-8") as out, tempfile.TemporaryFile("w+", encoding="utf-8") as err:
        began = time.monotonic()
        peak = 0.0
        exceeded = None
        child = psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=out, stderr=err)
        try:
            while exceeded is None and child.poll() is None:
                time.sleep(_POLL_SECONDS)
                with contextlib.suppress(psutil.NoSuchProcess):
                    peak = max(peak, child.memory_info().rss / 2**20)
                if peak > megabytes:
                    exceeded = "memory"
                elif time.monotonic() - began > seconds:
                    exceeded = "time"
        finally:
            if child.poll() is None:
                child.kill()
            code = child.wait()
        elapsed = time.monotonic() - began
        out.seek(0)
        err.seek(0)
        return Finished(code, out.read(), err.read(), elapsed, peak, exceeded)
