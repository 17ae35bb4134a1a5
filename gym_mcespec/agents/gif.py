"""An evaluation can show its first episodes in a GIF."""

from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.base.errors import McespecError, import_extra
from gym_mcespec.base.files import PathLike, atomic, check_writable
from gym_mcespec.worlds.making import env_errors

_MAX_EPISODES = 5
_MAX_FRAMES_PER_EPISODE = 100
_FRAME_MS = 150
_LAST_FRAME_MS = 700


class GifRecorder:
    """Collects the first frames of an env's first episodes, and saves them as one GIF."""

    def __init__(self, env: gym.Env, path: PathLike) -> None:
        check_writable(path)
        if env.render_mode != "rgb_array":
            raise McespecError('for a GIF, make the env with render_mode="rgb_array"')
        self._env = env
        self._path = path
        self._episodes: list[list[Any]] = []
        self._is_recording = False

    def start_episode(self) -> None:
        """Begin an episode, with the env's start state as its first frame."""
        self._is_recording = len(self._episodes) < _MAX_EPISODES
        if self._is_recording:
            self._episodes.append([self._render()])

    def add_frame(self) -> None:
        """Add the env's current state to the episode, if there is still room for it."""
        if self._is_recording and len(self._episodes[-1]) < _MAX_FRAMES_PER_EPISODE:
            self._episodes[-1].append(self._render())

    def save(self) -> None:
        """Write the file. There must be at least one episode."""
        frames = []
        durations = []
        for episode in self._episodes:
            frames += episode
            durations += [_FRAME_MS] * (len(episode) - 1)
            durations.append(_LAST_FRAME_MS)
        with atomic(self._path) as scratch:
            frames[0].save(scratch, format="GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)

    def _render(self) -> Any:
        # The image is made at once, so that an env that cannot be drawn is refused before any episode is played.
        with env_errors("draw the env for a GIF"):
            return import_extra("PIL.Image", "train").fromarray(np.array(self._env.render()))
