"""What importing the package sets up."""

import contextlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_TOP_LEVEL = ("gym_mcespec.envs", "gym_mcespec.wrappers")


class _TopLevelFinder:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [os.path.dirname(_PACKAGE)]) if name in _TOP_LEVEL else None


def find_top_level_packages() -> None:
    """In a clone, links lead to `envs` and `wrappers`. Git for Windows writes links as text files."""
    if os.path.isfile(os.path.join(_PACKAGE, "envs")):
        sys.meta_path.insert(0, _TopLevelFinder)


@contextlib.contextmanager
def _deferring(name: str) -> Iterator[None]:
    """Whoever imports this module in the block gets a stand-in, which imports it when it is first used."""
    if name in sys.modules or importlib.util.find_spec(name) is None:
        yield
        return

    def withdraw() -> None:
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]

    def forward(attribute: str) -> object:
        withdraw()
        return getattr(importlib.import_module(name), attribute)

    stand_in = sys.modules[name] = ModuleType(name)
    vars(stand_in)["__getattr__"] = forward
    try:
        yield
    finally:
        withdraw()


def _register() -> None:
    with _deferring("networkx"):  # two thirds of MiniGrid's import, and only its WFC levels use it
        importlib.import_module("minigrid")
    importlib.import_module("gym_mcespec.envs")


class _RegisterAfterGymnasium:
    """wrapt's post-import hooks do the same, but wrapt loads asyncio, which is the kind of delay to avoid."""

    _asking = False

    @classmethod
    def find_spec(cls, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name != "gymnasium" or cls._asking:
            return None
        cls._asking = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            cls._asking = False
        if spec is not None and spec.loader is not None:
            load = spec.loader.exec_module

            def load_and_register(module: ModuleType) -> None:
                load(module)
                if module.__name__ == name:  # a loader may serve many modules
                    _register()

            spec.loader.exec_module = load_and_register  # type: ignore[method-assign]
        return spec


def register_envs() -> None:
    """Make our ids and MiniGrid's known to Gymnasium: now if it is loaded, else as soon as it is.

    Loading both takes twice as long as the rest of `mcespec --help`, which needs neither.
    """
    if "gymnasium" in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _RegisterAfterGymnasium)
