"""Values that `SpecReward` hands to other libraries, in forms that those can store."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.logs import Demos, Logs

_IN_MEMORY = "<episodes in memory>"


class _OneValue:
    """Makes NumPy take a sequence for a single object, whose shape is the same at any length.

    Replay buffers and vector envs need that of the values in `info`.
    """

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        array = np.empty((), dtype=object)
        array[()] = self
        return array


class Atoms(_OneValue, tuple[str, ...]):
    """The names of the atoms that hold in a state."""


class Counterfactuals(_OneValue, list[tuple[Any, float, Any, bool]]):
    """The transitions that a step would have made from each state of the monitor."""


class _InMemory(str):
    """Stands for `Demos` in an env's `spec`, which must fit in JSON and is copied often.

    Attributes:
        demos: The episodes. They are lost when the spec is saved as JSON.
    """

    demos: Demos

    def __deepcopy__(self, memo: dict[int, Any]) -> "_InMemory":
        return self


def as_argument(logs: Logs) -> Any:
    """Convert logs to the form in which an env's `spec` keeps them, as an argument of a wrapper."""
    if isinstance(logs, Demos):
        placeholder = _InMemory(_IN_MEMORY)
        placeholder.demos = logs
        return placeholder
    if isinstance(logs, str | os.PathLike):
        return os.fspath(logs)
    if isinstance(logs, Mapping):
        return logs
    return [os.fspath(log) if isinstance(log, os.PathLike) else log for log in logs]


def from_argument(logs: Logs) -> Logs:
    """Undo `as_argument`. Refuse the placeholder of episodes that were lost when a spec was saved."""
    if isinstance(logs, _InMemory):
        return logs.demos
    if logs == _IN_MEMORY:
        raise McespecError("this env's spec was saved with episodes that were only in memory. Give logs as files")
    return logs
