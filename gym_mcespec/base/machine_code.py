"""Finding, keeping and loading a kernel's machine code. It takes LLVM's linker, and not Numba."""

import ctypes
import functools
import hashlib
import importlib
import json
import logging
import os
import pickle
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.base.files import atomic
from gym_mcespec.base.interrupts import held

_HERE = Path(__file__).parent
SHIPPED = _HERE / "precompiled"
ENTRY = "enter_kernel"
# One target, so that the code can be shipped, and a cache be shared by a cluster's machines: every x86 chip with AVX2.
_CPU, _FEATURES = "x86-64-v3", ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")
NUMPY_API = {"PyArray_Type": 2, "PyArray_New": 93, "PyArray_SetBaseObject": 282}  # places in NumPy's table, which stay
NO_CACHE = "compiled code cannot be cached, so each run compiles anew. Set NUMBA_CACHE_DIR to a writable folder"


class Code(NamedTuple):
    """`ENTRY` takes a tuple of arguments and one of `classes`. It returns the result, or an exception's pickle."""

    binary: bytes  # an object file; empty if the kernel cannot do without Numba
    needs: list[str]  # the symbols that it takes from Python and the C library
    classes: list[tuple[str, str]]  # the module and name of each named tuple in the result


@functools.cache
def can_run() -> bool:
    is_usual_python = sys.implementation.name == "cpython" and object.__basicsize__ == 16
    if sysconfig.get_platform() != "linux-x86_64" or not is_usual_python or not np.__version__.startswith("2."):
        return False
    if not _HERE.is_dir():  # in a zip file
        return False
    with held():
        try:
            features = importlib.import_module("llvmlite.binding").get_host_cpu_features()
        except Exception:  # another release of llvmlite
            return False
    return all(features.get(name) for name in _FEATURES)


@functools.cache
def maker() -> str:
    """Changes with the modules that decide what machine code a kernel's source gives."""
    sources = (_HERE / name for name in ("machine_code.py", "compiler.py", "code_generation.py"))
    return hashlib.sha256("".join(path.read_text("utf-8") for path in sources).encode()).hexdigest()


def target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=_CPU, opt=3, reloc="static", codemodel="jitdefault", jit=True)


def _caches() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "gym-mcespec")]
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "gym-mcespec")
    return [folder for folder in (users, _HERE / "__pycache__") if folder.is_absolute()]


def find(name: str) -> Code | None:
    """A file holds a checksum, a line of JSON and the object file. A damaged one would crash the linker."""
    for folder in (SHIPPED, *_caches()):
        try:
            checksum, _, content = (folder / f"{name}.kernel").read_bytes().partition(b"\n")
        except OSError:
            continue
        if checksum == _checksum(content):
            header, _, binary = content.partition(b"\n")
            return Code(binary, *json.loads(header))
    return None


def keep(name: str, code: Code) -> None:
    content = json.dumps([code.needs, code.classes]).encode() + b"\n" + code.binary
    for folder in _caches():
        try:
            with atomic(folder / f"{name}.kernel") as scratch:
                scratch.write_bytes(_checksum(content) + b"\n" + content)
            return
        except (McespecError, OSError):
            continue
    warn(NO_CACHE)


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def load(code: Code) -> Callable[[tuple[Any, ...]], Any] | None:
    """A function of the tuple of arguments; None if this process lacks something that the code needs."""
    if not code.binary or not all(hasattr(ctypes.pythonapi, name) for name in code.needs):
        return None
    with held():  # llvmlite's finalizers would swallow a Ctrl-C
        try:
            address = _link(code.binary)
        except Exception:  # another release of llvmlite or NumPy
            logging.getLogger("gym_mcespec").debug("a kernel cannot be linked", exc_info=True)
            return None
    enter = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object, ctypes.py_object)(address)
    classes = tuple(getattr(importlib.import_module(module), name) for module, name in code.classes)

    def run(args: tuple[Any, ...]) -> Any:
        result = enter(args, classes)
        if type(result) is bytes:
            error, details, _ = pickle.loads(result)  # a constant of the machine code
            raise error(*details or ())
        return result

    return run


def _link(binary: bytes) -> int:
    import llvmlite.binding as llvm

    open_capsule = ctypes.PYFUNCTYPE(ctypes.POINTER(ctypes.c_void_p), ctypes.py_object, ctypes.c_char_p)
    capsule = importlib.import_module("numpy._core._multiarray_umath")._ARRAY_API
    table = open_capsule(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, None)
    for name, place in NUMPY_API.items():
        llvm.add_symbol(name, table[place])
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(binary))
    engine.finalize_object()
    address = engine.get_function_address(ENTRY)
    if not address:
        raise LookupError(ENTRY)
    engine.detach()  # never unloaded: the code frees its arrays, which may live until Python exits
    return int(address)
