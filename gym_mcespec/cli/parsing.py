"""Turning the text of options into the values that the library takes. Some options name a user's code to import."""

import importlib
import json
import os
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import gym_mcespec
from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.base.files import parse_json

_PYTHON_TO_JSON = {"True": "true", "False": "false", "None": "null"}
# The modules that came from a user's files.
_imported_by_name: dict[str, ModuleType] = {}


def parse_names(text: str) -> list[str]:
    """Split a list of names at its commas, but for those within a threshold atom's brackets."""
    names: list[str] = []
    for piece in text.split(","):
        is_open = bool(names) and names[-1].count("(") > names[-1].count(")")
        if is_open:
            names[-1] += f",{piece}"
        else:
            names.append(piece)
    return [name.strip() for name in names]


def parse_kwargs(texts: list[str] | None, option: str = "--kwarg") -> dict[str, Any]:
    """Parse each KEY=VALUE of an option. A value is JSON, or one of Python's constants, or else a string."""
    kwargs = {}
    for text in texts or []:
        key, equals, value = text.partition("=")
        if not equals:
            raise McespecError(f"{option} {text}: expected KEY=VALUE")
        try:
            kwargs[key] = json.loads(_PYTHON_TO_JSON.get(value, value))
        except ValueError:
            kwargs[key] = value
    return kwargs


def parse_wrappers(texts: list[str] | None) -> list[dict[str, Any]]:
    """Parse each `--wrapper NAME[=JSON]`."""
    wrappers = []
    for text in texts or []:
        name, equals, arguments = text.partition("=")
        kwargs = parse_json(arguments, f"--wrapper {name}") if equals else {}
        wrappers.append({"name": name, "kwargs": kwargs})
    return wrappers


def prepare_env(kwargs: list[str] | None, wrappers: list[str] | None, modules: list[str] | None) -> dict[str, Any]:
    """Import each `--import` module, and return the `kwargs` and `wrappers` arguments of a library function."""
    for module in modules or []:
        import_module(module)
    return {"kwargs": parse_kwargs(kwargs), "wrappers": parse_wrappers(wrappers)}


def import_module(module: str) -> ModuleType:
    """Import a module or a .py file that the user named. The current folder is searched too."""
    sys.path.append(os.getcwd())
    name = module
    if module.endswith(".py"):
        if not os.path.isfile(module):
            raise McespecError(f"cannot import {module}: no such file")
        folder, name = os.path.split(os.path.abspath(module).removesuffix(".py"))
        sys.path.insert(0, folder)
        # An earlier file of the user's gives up its name. A library's module must keep it.
        earlier = _imported_by_name.get(name)
        if earlier is not None and not _is_loaded_from(earlier, module):
            sys.modules.pop(name, None)
    try:
        imported = importlib.import_module(name)
    except Exception as error:
        raise McespecError(f"cannot import {module}: {type(error).__name__}: {error}") from error
    path = module if module.endswith(".py") else f"{module}.py"
    if _is_loaded_from(imported, path):
        _imported_by_name[name] = imported
    elif module.endswith(".py"):
        raise McespecError(f"cannot import {module}: another module is already called {name}. Rename the file")
    elif os.path.isfile(path):
        warn(f"another module is called {name}, so {path} was not imported. Rename the file if you meant it")
    return imported


def _is_loaded_from(module: ModuleType, path: str) -> bool:
    source = getattr(module, "__file__", None)
    return source is not None and os.path.realpath(source) == os.path.realpath(path)


def import_function(option: str, text: str) -> Callable[..., Any]:
    """Import the function that an option names as MODULE:FUNCTION."""
    module, _, name = text.rpartition(":")
    if not module:
        raise McespecError(f"{option} {text}: expected MODULE:FUNCTION, as in my_file:my_function")
    function = getattr(import_module(module), name, None)
    if not callable(function):
        raise McespecError(f"{option} {text}: {module} has no function {name!r}")
    return function


def register_label_functions(labels: str | None, features: str | None) -> None:
    """Register `--labels` and `--features` for whichever env the command meets, in place of any that a module did."""
    if not labels and not features:
        return
    label_function = import_function("--labels", labels) if labels else None
    feature_function = import_function("--features", features) if features else None
    gym_mcespec.register_labels(None, label_function, feature_function)


def register_names(names: str | None) -> None:
    """Register `--names` for whichever env the command meets."""
    if names:
        gym_mcespec.register_names(None, parse_names(names))


def prepare_log_labels(labels: str | None, features: str | None) -> list[str]:
    """Register the functions that `--labels` and `--features` name. If `--labels` names columns, return those."""
    if labels and ":" not in labels:
        register_label_functions(None, features)
        return parse_names(labels)
    register_label_functions(labels, features)
    return []
