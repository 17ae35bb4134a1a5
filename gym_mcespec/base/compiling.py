"""The `njit` decorator, which marks a function as a kernel that Numba compiles and caches.

It differs from `numba.njit(cache=True)` in that it imports Numba only at a kernel's first call. The import takes longer
than all the work of a command that calls no kernel.
"""

import functools
import logging
import pickle
import threading
from collections.abc import Callable
from typing import Any

from gym_mcespec.base.errors import warn
from gym_mcespec.base.interrupts import DeferredSignals

_LOGGER = logging.getLogger("gym_mcespec")
_COMPILING_NOTICE = "compiling the numerical code for this machine, which can take a minute. Later runs reuse it"
_NO_CACHE_WARNING = (
    "compiled code cannot be cached, so each run compiles anew. Set NUMBA_CACHE_DIR to a writable folder"
)

# What reading a cache raises if it is damaged, or if it names a class that has since been moved.
_STALE_CACHE_ERRORS = (pickle.UnpicklingError, EOFError, ImportError, AttributeError)

# Without this, threads that reach a kernel together would each compile it.
_DISPATCHER_LOCK = threading.Lock()
# By these, compiling a kernel is told from whatever else the user has Numba compile.
_KERNEL_FUNCTIONS: set[Callable[..., Any]] = set()


class Kernel:
    """A function that becomes a Numba dispatcher when it is first called."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        _KERNEL_FUNCTIONS.add(function)
        self._function = function
        self._options = options
        self._dispatcher: Any = None
        self._has_run = False
        self._returns_objects = True

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if not self._returns_objects:
            return self._dispatcher(*args, **kwargs)
        # Numba calls into Python to compile, and to build an array or a named tuple. It may crash if that raises.
        with DeferredSignals():
            if self._has_run:
                return self._dispatcher(*args, **kwargs)
            return self._call_first_time(args, kwargs)

    def __reduce__(self) -> str:
        """Pickle the kernel by name, like any function."""
        return self._function.__qualname__

    @functools.cached_property
    def callee(self) -> Any:
        """The dispatcher that other kernels call. It needs no cache, since its code is cached as part of theirs."""
        return _import_numba().njit(**self._options)(self._function)

    def _call_first_time(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """Load or compile the kernel, and run it."""
        numba = _import_numba()
        if numba.config.DISABLE_JIT:
            return self._function(*args, **kwargs)
        with _DISPATCHER_LOCK:
            if self._dispatcher is None:
                self._dispatcher = self._make_dispatcher()
        try:
            result = self._dispatcher(*args, **kwargs)
        except _STALE_CACHE_ERRORS:
            self._dispatcher.recompile()  # This empties the kernel's cache.
            result = self._dispatcher(*args, **kwargs)
        except OSError:  # The cache's folder exists, but the disk is full or the files are another user's.
            _warn_of_no_cache()
            self._dispatcher = self.callee
            result = self._dispatcher(*args, **kwargs)
        self._has_run = True
        self._returns_objects = not _is_plain(result)
        return result

    def _make_dispatcher(self) -> Any:
        try:
            return _import_numba().njit(cache=True, **self._options)(self._function)
        except RuntimeError:  # Numba found no folder that it can write to.
            _warn_of_no_cache()
            return self.callee


def njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that makes a function a kernel. The options are those of `numba.njit`."""
    return functools.partial(Kernel, options=options)


def _is_plain(result: object) -> bool:
    """Return whether Numba builds this result without calling into Python."""
    if type(result) is tuple:
        return all(_is_plain(item) for item in result)
    return result is None or isinstance(result, int | float)


@functools.cache
def _import_numba() -> Any:
    """Import Numba, let it call one kernel from another, and have it report when it compiles one."""
    import numba
    from numba.core import event
    from numba.extending import typeof_impl

    @typeof_impl.register(Kernel)
    def type_of_kernel(kernel: Kernel, context: Any) -> Any:
        return numba.typeof(kernel.callee)

    class CompilationListener(event.Listener):
        def on_start(self, compilation: Any) -> None:
            if compilation.data["dispatcher"].py_func in _KERNEL_FUNCTIONS:
                _announce_compiling()

        def on_end(self, compilation: Any) -> None:
            pass

    event.register("numba:compile", CompilationListener())
    return numba


@functools.cache
def _announce_compiling() -> None:
    """Tell the user, once in a process, why they are waiting."""
    _LOGGER.warning(_COMPILING_NOTICE)


@functools.cache
def _warn_of_no_cache() -> None:
    """Warn, once in a process, that nothing compiled will be kept."""
    warn(_NO_CACHE_WARNING)
