"""How the command ends on Ctrl-C or SIGTERM. The library installs no handlers of its own."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType
from typing import Any, NoReturn

# `timeout` and `uv run` pass on a signal that the process has also had from its group. The two count as one.
_ECHO_SECONDS = 0.05


class Terminated(KeyboardInterrupt):
    """The command received SIGTERM. Whatever keeps its work on Ctrl-C therefore does so here too."""


class _StopHandler:
    """A signal handler that raises `KeyboardInterrupt`, and remembers the first signal.

    Attributes:
        first_signal: The number of the first signal, or None if none has come.
    """

    def __init__(self) -> None:
        self.first_signal: int | None = None
        self._echo_end = 0.0
        self._pid = os.getpid()
        self._previous_handlers: dict[int, Any] = {}
        self._previous_unraisable_hook = sys.unraisablehook
        self._resender: threading.Timer | None = None

    def install(self) -> None:
        """Take over SIGINT and SIGTERM, unless whoever started the process has them ignored."""
        sys.unraisablehook = self._handle_unraisable
        for number in (signal.SIGINT, signal.SIGTERM):
            previous = signal.getsignal(number)
            if previous not in (None, signal.SIG_IGN):
                self._previous_handlers[number] = previous
                signal.signal(number, self._handle)

    def uninstall(self) -> None:
        """Put the previous handlers back."""
        if self._resender is not None:
            self._resender.cancel()
        sys.unraisablehook = self._previous_unraisable_hook
        for number, previous in self._previous_handlers.items():
            signal.signal(number, previous)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._pid:
            # A forked child, such as an env's simulator, is no part of the command. Its owner must be able to end it.
            self.uninstall()
            signal.raise_signal(number)
            return
        if time.monotonic() < self._echo_end:
            return
        self._echo_end = time.monotonic() + _ECHO_SECONDS
        if self.first_signal is None:
            self.first_signal = number
        if number == signal.SIGTERM:
            raise Terminated
        raise KeyboardInterrupt

    def _handle_unraisable(self, event: Any) -> None:
        """Send a signal again if it came during a finalizer, since Python drops an exception that is raised there."""
        if self.first_signal is None or not isinstance(event.exc_value, KeyboardInterrupt):
            self._previous_unraisable_hook(event)
            return
        self._resender = threading.Timer(2 * _ECHO_SECONDS, signal.raise_signal, [self.first_signal])
        self._resender.start()


@contextlib.contextmanager
def exit_on_signal() -> Iterator[None]:
    """Make SIGTERM raise `Terminated`. After either signal, exit with 128 plus its number, however the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = _StopHandler()
    try:
        handler.install()
        yield
    except BaseException:
        # A library may have turned the interruption into an error of its own.
        if handler.first_signal is None:
            raise
    finally:
        handler.uninstall()
    if handler.first_signal is not None:
        _exit_after(handler.first_signal)


def _exit_after(number: int) -> NoReturn:
    with contextlib.suppress(OSError, ValueError):
        sys.stdout.flush()  # A second signal would end the process without flushing.
        print(f"stopped by {signal.Signals(number).name}", file=sys.stderr)
    sys.exit(128 + number)
