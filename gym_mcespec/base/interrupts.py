"""Ctrl-C and SIGTERM, delivered only where an exception does no harm.

Python runs a signal's handler between any two bytecodes, even in code that C called and cannot see fail. Numba calls
Python to build a kernel's result, and crashes if that raises. So a signal that comes at such a moment waits.
Only the main thread gets signals. On any other, the context managers here do nothing.
"""

import _thread
import contextlib
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# Modules that are never interrupted; and those that are left half set up if they are, but may run for long.
_FRAGILE = ("numba.core.serialize", "namedtuple_", "llvmlite.")
_LOADING = ("importlib._bootstrap", "_frozen_importlib", "numba.")
_LOADING_SECONDS, _CHECKPOINT_SECONDS = 5.0, 2.0  # how long a signal waits for those, and for a checkpoint
_RETRY_SECONDS = 0.005
_ECHO_SECONDS = 0.05  # `timeout` and `uv run` pass on a signal that the process has also had from its group


class Terminated(KeyboardInterrupt):
    """SIGTERM, in a command. Whatever keeps its work on Ctrl-C then does so here too."""


def _modules(frame: FrameType | None) -> list[str]:
    """Those of the call stack, outermost first."""
    names = []
    while frame:
        names.append(str(frame.f_globals.get("__name__")))
        frame = frame.f_back
    return names[::-1]


class _Gate:
    """Stands in front of the process's own handlers, and passes each signal on when that is safe."""

    def __init__(self) -> None:
        self.holds, self.has_checkpoints = 0, False
        self.waiting: int | None = None
        self._since, self._is_retry = -math.inf, False
        self._raised: tuple[BaseException, int] | None = None
        self._handlers: dict[int, Any] = {}
        self._unraisable_hook = sys.unraisablehook
        self._outside = len(_modules(sys._getframe())) - 3  # the caller may itself be a module that is being imported
        self._sending = threading.Lock()

    def install(self) -> None:
        sys.unraisablehook = self._on_unraisable
        for number in _SIGNALS:
            if (handler := signal.getsignal(number)) not in (None, signal.SIG_IGN):
                self._handlers[number] = handler
                signal.signal(number, self._on_signal)

    def remove(self) -> None:
        with self._sending:
            sys.unraisablehook = self._unraisable_hook
            for number, handler in reversed(self._handlers.items()):
                if signal.getsignal(number) == self._on_signal:
                    signal.signal(number, handler)
            waiting, self.waiting = self.waiting, None
        if waiting:
            self._pass_on(waiting, None)

    def remove_in_child(self, handlers: dict[int, Any]) -> None:
        self.waiting, self._sending = None, threading.Lock()  # both are the parent's
        self._handlers |= handlers
        self.remove()

    def deliver(self, frame: FrameType | None = None) -> None:
        number, self.waiting = self.waiting, None
        if number:
            self._pass_on(number, frame)

    def _pass_on(self, number: int, frame: FrameType | None) -> None:
        if not callable(handler := self._handlers[number]):  # the system's default, which ends the process
            signal.signal(number, handler)
            signal.raise_signal(number)
            return
        try:
            handler(number, frame)
        except KeyboardInterrupt as error:
            self._raised = error, number
            raise

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        is_retry, self._is_retry = self._is_retry, False
        if not is_retry and not self.waiting and time.monotonic() > self._since + _ECHO_SECONDS:
            self._wait(number)
        if self.waiting and not self.holds and self._is_safe(frame):
            self.deliver(frame)

    def _is_safe(self, frame: FrameType | None) -> bool:
        waited = time.monotonic() - self._since
        if self.has_checkpoints and waited < _CHECKPOINT_SECONDS:
            return False
        unsafe, modules = _FRAGILE + _LOADING * (waited < _LOADING_SECONDS), _modules(frame)
        if modules and modules[-1] in (__name__, "contextlib"):  # a `with` block's cleanup is about to start
            return False
        return not any(name.startswith(unsafe) for name in modules[max(self._outside, 0) :])

    def _on_unraisable(self, event: Any) -> None:
        """Python drops an exception that is raised in a finalizer, so the signal is sent again."""
        if self._raised and event.exc_value is self._raised[0]:
            self._wait(self._raised[1])
        else:
            self._unraisable_hook(event)

    def _wait(self, number: int) -> None:
        self.waiting, self._since = number, time.monotonic()
        _thread.start_new_thread(self._retry, ())  # `threading` takes locks that the interrupted code may hold

    def _retry(self) -> None:
        while self.waiting:
            time.sleep(_RETRY_SECONDS)
            with self._sending:
                if (number := self.waiting) and not self.holds:
                    self._is_retry = True
                    if hasattr(signal, "pthread_kill"):  # which also wakes a call that blocks
                        signal.pthread_kill(threading.main_thread().ident or 0, number)
                    else:
                        _thread.interrupt_main(signal.Signals(number))


_gate: _Gate | None = None
_before_command: dict[int, Any] = {}  # the handlers that `as_command` has replaced


def _leave_in_child() -> None:
    """A forked process, such as an env's simulator, is no part of our work. Its owner must be able to end it."""
    global _gate
    gate, _gate = _gate, None
    if gate:
        gate.remove_in_child(_before_command)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_in_child)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """In this block, a signal waits for an import or for Numba to finish, and is never lost. Also a decorator."""
    global _gate
    if _gate or not _is_main_thread():
        yield
        return
    gate = _Gate()
    try:
        gate.install()
        _gate = gate
        yield
    finally:
        _gate = None
        gate.holds += 1
        gate.remove()


@contextlib.contextmanager
def held() -> Iterator[None]:
    """A short block that must run whole. A signal that comes during it is delivered at its end. Blocks may nest."""
    with guarded():
        if not (gate := _gate) or not _is_main_thread():
            yield
            return
        gate.holds += 1
        try:
            yield
        finally:
            gate.holds -= 1
            if not gate.has_checkpoints:
                checkpoint()


@contextlib.contextmanager
def at_checkpoints() -> Iterator[None]:
    """In this block, a signal is delivered by `checkpoint`, where all is in order; elsewhere only if none comes."""
    with guarded():
        if not (gate := _gate) or not _is_main_thread():
            yield
            return
        before, gate.has_checkpoints = gate.has_checkpoints, True
        try:
            yield
        finally:
            gate.has_checkpoints = before


def checkpoint() -> None:
    if (gate := _gate) and gate.waiting and not gate.holds and _is_main_thread():
        gate.deliver()


def is_waiting() -> bool:
    """Whether a signal is being held back. Any thread may ask, to cut its work short."""
    gate = _gate
    return bool(gate and gate.waiting)


@contextlib.contextmanager
def as_command() -> Iterator[None]:
    """Make SIGTERM raise `Terminated`. After either signal, exit with 128 plus its number, however the block ends."""
    if not _is_main_thread():
        yield
        return
    received: list[int] = []

    def stop(number: int, frame: FrameType | None) -> None:
        received.append(number)
        raise Terminated if number == signal.SIGTERM else KeyboardInterrupt

    heeded = [number for number in _SIGNALS if signal.getsignal(number) not in (None, signal.SIG_IGN)]
    before = {number: signal.signal(number, stop) for number in heeded}
    _before_command.update(before.items())
    try:
        with guarded():
            yield
    except BaseException:  # a library may have turned the interruption into an error of its own
        if not received:
            raise
    finally:
        _before_command.clear()
        for number, handler in before.items():
            signal.signal(number, handler)
    if received:
        with contextlib.suppress(OSError, ValueError):  # a second signal would end the process without flushing
            sys.stdout.flush()
            print(f"stopped by {signal.Signals(received[0]).name}", file=sys.stderr)
        sys.exit(128 + received[0])
