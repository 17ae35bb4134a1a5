"""A guard that keeps Ctrl-C and SIGTERM from crashing compiled code.

Python runs a signal's handler between any two bytecodes, even in code that C has called and cannot see fail. Numba and
LLVM make such calls. Everywhere else, the library simply handles `KeyboardInterrupt`.
"""

import signal
import threading
from types import FrameType
from typing import Any


class DeferredSignals:
    """A context manager that holds back SIGINT and SIGTERM, and passes them to their usual handlers at its end.

    Only handlers that are written in Python are replaced, since no other can raise. They run only on the main thread,
    so on any other thread this does nothing.
    """

    def __init__(self) -> None:
        self._usual_handlers: dict[int, Any] = {}
        self._received: list[int] = []
        self._is_deferring = False

    def __enter__(self) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        for number in (signal.SIGINT, signal.SIGTERM):
            handler = signal.getsignal(number)
            if callable(handler):
                self._usual_handlers[number] = handler
                signal.signal(number, self._handle)
        self._is_deferring = True

    def __exit__(self, *exception: object) -> None:
        self._stop_deferring()
        for number in self._received:
            signal.raise_signal(number)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if not self._is_deferring:  # The signal came while the handlers were being exchanged.
            self._stop_deferring()
            signal.raise_signal(number)
        elif number not in self._received:
            self._received.append(number)

    def _stop_deferring(self) -> None:
        self._is_deferring = False
        for number, handler in self._usual_handlers.items():
            signal.signal(number, handler)
