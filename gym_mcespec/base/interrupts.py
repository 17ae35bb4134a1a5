"""A guard that keeps Ctrl-C and SIGTERM from crashing compiled code.

Python runs a signal's handler between any two bytecodes, even in code that C has called and cannot see fail. Numba and
LLVM make such calls. Everywhere else, the library simply handles `KeyboardInterrupt`.
"""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType


@contextlib.contextmanager
def defer_signals() -> Iterator[None]:
    """Hold back SIGINT and SIGTERM during the block, and pass them to their usual handlers at its end.

    Only handlers written in Python are replaced, since no other can raise. They run only on the main thread, so on any
    other thread this does nothing.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    handlers = {}
    received = []
    is_deferring = True

    def defer(number: int, frame: FrameType | None) -> None:
        if is_deferring:
            received.append(number)
        else:  # A signal cut the loop below short, and left this handler in place.
            handlers[number](number, frame)

    try:
        for number in (signal.SIGINT, signal.SIGTERM):
            handler = signal.getsignal(number)
            if callable(handler):
                handlers[int(number)] = handler
                signal.signal(number, defer)
        yield
    finally:
        is_deferring = False
        for replaced, handler in handlers.items():
            signal.signal(replaced, handler)
        if received:
            signal.raise_signal(received[0])


@contextlib.contextmanager
def guarded() -> Iterator[None]:  # SHIM: guarded, at_checkpoints, held -> nothing (see the board)
    yield


at_checkpoints = held = guarded  # SHIM: -> nothing


def checkpoint() -> None:  # SHIM: checkpoint -> nothing
    pass
