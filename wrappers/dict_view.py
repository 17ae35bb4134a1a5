"""An observation that keeps the env's own as it is, for Stable-Baselines3's `MultiInputPolicy`."""

from typing import Any

import numpy as np
from gymnasium import spaces

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.labelled.spaces import is_text

_TASK = "task"


class DictView:
    """The env's parts without their text, and a vector of `extra` places under "task"."""

    def __init__(self, whole: spaces.Space, extra: int) -> None:
        self._key = (
            None if isinstance(whole, spaces.Dict) else "image" if len(whole.shape or ()) == 3 else "observation"
        )
        parts: Any = whole if self._key is None else {self._key: whole}
        kept = {key: space for key, space in parts.items() if not is_text(space)}
        if _TASK in kept:
            raise McespecError(f"the env's observation already has the key {_TASK!r}")
        self._kept, self._extra = list(kept), extra
        self.space = spaces.Dict(kept | {_TASK: spaces.Box(0, 1, (extra,), np.float32)})

    def __call__(self, observation: Any) -> tuple[dict[str, Any], np.ndarray]:
        """Also its places for the task."""
        parts, task = observation if self._key is None else {self._key: observation}, np.zeros(self._extra, np.float32)
        return {key: parts[key] for key in self._kept} | {_TASK: task}, task
