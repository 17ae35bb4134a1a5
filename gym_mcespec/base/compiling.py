"""Kernels: functions that Numba compiles, and that then run without it.

Importing Numba and loading its cache takes longer than most commands' own work. So a kernel is compiled to machine code
that needs only Python and NumPy, and a wheel brings that along. Where such code cannot run, Numba runs the kernel.
"""

import functools
import hashlib
import linecache
import os
from collections.abc import Callable, Iterator
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from gym_mcespec.base import machine_code
from gym_mcespec.base.interrupts import held

_INT, _FLOAT, _BOOL = np.dtype(np.int64), np.dtype(np.float64), np.dtype(np.bool_)
_SCALARS = {int: _INT, np.int64: _INT, np.int32: _INT, float: _FLOAT, np.float64: _FLOAT, bool: _BOOL, np.bool_: _BOOL}


def form_of(value: Any) -> Any:
    """All that compiled code assumes of a value.

    A number's form is a dtype. An array's is (dtype, dimensions, contiguous, writable), and a tuple's is its class
    followed by its items' forms.
    """
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.writeable
    if isinstance(value, tuple):
        return type(value), *map(form_of, value)
    if (dtype := _SCALARS.get(type(value))) is not None:
        return dtype
    if isinstance(value, int | float | np.number):
        return np.asarray(value).dtype
    raise TypeError(f"a kernel takes numbers, arrays and tuples of them, not {type(value).__name__}")


class Kernel:
    """`py_func`, `targetoptions` and `_numba_type_` are what Numba asks of a function that another one calls."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self.py_func, self.targetoptions = function, options
        self.__name__, self.__module__, self.__doc__ = function.__name__, function.__module__, function.__doc__
        self._source = _source(function)  # now, since the file may be edited while we run
        self._versions: dict[Any, Callable[[tuple[Any, ...]], Any]] = {}

    def __call__(self, *args: Any) -> Any:
        form = form_of(args)
        if (version := self._versions.get(form)) is None:
            version = self._versions[form] = self._prepare(form)
        return version(args)

    def __reduce__(self) -> str:
        return self.__name__

    @property
    def _numba_type_(self) -> Any:
        return _compiler().callee_type(self)

    def _prepare(self, form: Any) -> Callable[[tuple[Any, ...]], Any]:
        if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
            return lambda args: self.py_func(*args)
        if self._source and machine_code.can_run():
            digest = hashlib.sha256(f"{machine_code.maker()} {self._fingerprint} {_describe(form)}".encode())
            name = f"{self.__name__}-{digest.hexdigest()[:24]}"
            if (code := machine_code.find(name)) is None:
                code = _compiler().compile_alone(self, form)
                machine_code.keep(name, code)
            if (version := machine_code.load(code)) is not None:
                return version
        return _compiler().compile_in_numba(self, form)

    @functools.cached_property
    def _fingerprint(self) -> str:
        """Changes with anything that is compiled in: the source, and the constants, classes and kernels it names."""
        known = self.py_func.__globals__
        names = sorted({name for code in _codes(self.py_func.__code__) for name in code.co_names} & known.keys())
        used = [(name, _describe(known[name])) for name in names if known[name] is not self]
        return hashlib.sha256(repr((self._source, self.targetoptions, used)).encode()).hexdigest()


def njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """As Numba's. Python calls the kernel with positional arguments: numbers, arrays and tuples of them."""
    return lambda function: Kernel(function, options)


def _compiler() -> ModuleType:
    with held():
        from gym_mcespec.base import compiler
    return compiler


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _source(function: Any) -> str:
    """Empty if the function has no file, or is more than its text. `inspect.getsource` takes 2 ms for each."""
    code = function.__code__
    if code.co_freevars:
        return ""
    last = max(end or 0 for inner in _codes(code) for _, end, _, _ in inner.co_positions())
    linecache.checkcache(code.co_filename)
    return "".join(linecache.getlines(code.co_filename, function.__globals__)[code.co_firstlineno - 1 : last])


def _describe(value: Any) -> str:
    """The same text in every process, and under every version of Python and NumPy."""
    if isinstance(value, Kernel):
        return value._fingerprint
    if isinstance(value, tuple):
        return f"({', '.join(map(_describe, value))})"
    if isinstance(value, np.ndarray | np.generic):
        return f"{value.dtype.str} {value.tolist()}"
    if isinstance(value, np.dtype):
        return value.str
    if isinstance(value, type):
        return f"{value.__module__}.{value.__qualname__} {getattr(value, '_fields', '')}"
    return repr(value) if isinstance(value, int | float | str) else getattr(value, "__name__", type(value).__name__)
