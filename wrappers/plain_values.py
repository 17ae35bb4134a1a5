"""Values that SpecReward hands to other libraries, in forms that those can store."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.logs import Demos, Logs

_IN_MEMORY = "<episodes in memory>"


class _OneValue:
    """NumPy takes it for a single object. So its shape is the same at any length, as replay buffers need."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        box = np.empty((), object)
        box[()] = self
        return box


class Atoms(_OneValue, tuple[str, ...]):
    pass


class Counterfactuals(_OneValue, list[tuple[Any, float, Any, bool]]):
    pass


class _InMemory(str):
    """Stands for episodes in an env's `spec`, which must fit in JSON and is copied often."""

    demos: Demos

    def __deepcopy__(self, memo: dict[int, Any]) -> "_InMemory":
        return self


def as_argument(logs: Logs) -> Any:
    """`logs` as an env's `spec` keeps them."""
    if isinstance(logs, Demos):
        (kept := _InMemory(_IN_MEMORY)).demos = logs
        return kept
    if isinstance(logs, str | os.PathLike):
        return os.fspath(logs)
    if isinstance(logs, Mapping):
        return logs
    return [os.fspath(own) if isinstance(own, os.PathLike) else own for own in logs]


def from_argument(logs: Logs) -> Logs:
    if isinstance(logs, _InMemory):
        return logs.demos
    if logs == _IN_MEMORY:
        raise McespecError("this env's spec was saved with episodes that were only in memory. Give logs as files")
    return logs
