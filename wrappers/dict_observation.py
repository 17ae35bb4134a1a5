"""A dict observation keeps the env's own parts as they are, for Stable-Baselines3's `MultiInputPolicy`."""

from typing import Any

import numpy as np
from gymnasium import spaces

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.labelled.spaces import is_text

_TASK_KEY = "task"


class DictObservation:
    """Encodes observations as a dict of the env's parts, without text, and a vector of task features under "task".

    An observation that is no dict goes under "image" if it has three axes, and otherwise under "observation".

    Attributes:
        space: The space of the encoded observations.
    """

    def __init__(self, env_space: spaces.Space, n_task_features: int) -> None:
        self._single_key: str | None = None
        if isinstance(env_space, spaces.Dict):
            parts = dict(env_space.spaces)
        else:
            self._single_key = "image" if len(env_space.shape or ()) == 3 else "observation"
            parts = {self._single_key: env_space}

        kept_parts = {key: space for key, space in parts.items() if not is_text(space)}
        if _TASK_KEY in kept_parts:
            raise McespecError(f"the env's observation already has the key {_TASK_KEY!r}")
        self._kept_keys = list(kept_parts)
        self._n_task_features = n_task_features
        task_space = spaces.Box(0, 1, (n_task_features,), np.float32)
        self.space = spaces.Dict(kept_parts | {_TASK_KEY: task_space})

    def encode(self, observation: Any) -> tuple[dict[str, Any], np.ndarray]:
        """Return the dict, and its vector of task features, which is all zeros for the caller to fill in."""
        if self._single_key is not None:
            observation = {self._single_key: observation}
        encoded = {key: observation[key] for key in self._kept_keys}
        task_features = np.zeros(self._n_task_features, np.float32)
        encoded[_TASK_KEY] = task_features
        return encoded, task_features
