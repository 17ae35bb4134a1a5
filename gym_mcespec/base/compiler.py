"""Running Numba's compiler: with a word to the user, and so that a signal stops it between two of its passes."""

import contextlib
import functools
import gc
import logging
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from numba.core import event, types

from gym_mcespec.base.errors import warn
from gym_mcespec.base.interrupts import held, is_waiting
from gym_mcespec.base.machine_code import NO_CACHE, Code

_LOG = logging.getLogger("gym_mcespec")


@functools.cache
def _callee(kernel: Any) -> Any:
    """Only compiled code calls it, which spares compiling a way in from Python."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **kernel.targetoptions)(kernel.py_func)


@functools.cache
def _cached(kernel: Any) -> Any:
    try:
        return numba.njit(cache=True, no_cfunc_wrapper=True, **kernel.targetoptions)(kernel.py_func)
    except RuntimeError:  # no folder for the cache can be written
        warn(NO_CACHE)
        return numba.njit(no_cfunc_wrapper=True, **kernel.targetoptions)(kernel.py_func)


def callee_type(kernel: Any) -> Any:
    return numba.typeof(_callee(kernel))


def compile_alone(kernel: Any, form: Any) -> Code:
    compiled = _compile(_callee(kernel), form)
    with _undisturbed():
        try:
            from gym_mcespec.base.code_generation import stand_alone  # which imports Numba's internals

            return stand_alone(compiled, bool(kernel.targetoptions.get("nogil")))
        except Exception:  # another release of Numba may build its functions otherwise, and can still run them
            _LOG.debug("%s needs Numba to run", kernel.__name__, exc_info=True)
            return Code(b"", [], [])


def compile_in_numba(kernel: Any, form: Any) -> Callable[[Any], Any]:
    """A function of the tuple of arguments."""
    compiled = _compile(_cached(kernel), form)

    def run(args: Any) -> Any:
        with held():  # Numba calls Python to build a result, and crashes if that raises
            return compiled.entry_point(*args)

    return run if compiled.signature.return_type != types.none else lambda args: compiled.entry_point(*args)


def _type_of(form: Any) -> Any:
    if isinstance(form, np.dtype):
        return numba.from_dtype(form)
    if isinstance(form[0], np.dtype):
        dtype, dimensions, is_contiguous, is_writable = form
        return types.Array(numba.from_dtype(dtype), dimensions, "C" if is_contiguous else "A", readonly=not is_writable)
    return types.BaseTuple.from_types([_type_of(item) for item in form[1:]], form[0])


class _Abandoned(BaseException):
    """Not an Exception, which Numba would take for the kernel's fault."""


class _Watcher(event.Listener):
    def __init__(self, gives_way: bool) -> None:
        self._gives_way, self._thread = gives_way, threading.current_thread()

    def on_start(self, _: Any) -> None:
        if threading.current_thread() is self._thread:
            _announce()
            if self._gives_way and is_waiting():
                raise _Abandoned

    def on_end(self, _: Any) -> None:
        pass


@functools.cache
def _announce() -> None:
    _LOG.warning("compiling the numerical code for this machine, which can take a minute. Later runs reuse it")


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """Signals wait for the block, and for its garbage to be collected, since llvmlite's finalizers swallow them."""
    with held():
        was_collecting = gc.isenabled()
        gc.disable()  # so all of that garbage stays in the youngest generation, which is quick to collect
        try:
            yield
        finally:
            gc.collect(0)
            if was_collecting:
                gc.enable()


def _compile(dispatcher: Any, form: Any) -> Any:
    """The second try is for a signal whose handler lets the work go on."""
    signature = tuple(map(_type_of, form[1:]))
    for gives_way in (threading.current_thread() is threading.main_thread(), False):
        watching = event.install_listener("numba:run_pass", _Watcher(gives_way))
        with _undisturbed(), watching, contextlib.suppress(_Abandoned):
            dispatcher.compile(signature)
            break
    return dispatcher.overloads[signature]
