"""Turning what happens in a live env into a log's records."""

import contextlib
import os
from typing import Any

import gymnasium as gym

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.demos.actions import Slips
from gym_mcespec.demos.episode import UNLABELLED_VERSION
from gym_mcespec.demos.formats.writer import encode
from gym_mcespec.worlds.making import CIRCUIT_ID
from gym_mcespec.worlds.modifiers import plain, time_limit
from gym_mcespec.worlds.world import World


def setup_of(world: World, folder: str | None = None) -> dict[str, Any]:
    """The keys that say how to make this env again, for a log in this folder."""
    spec = world.env.unwrapped.spec
    registered = gym.registry.get(spec.id) if spec else None
    kwargs = {}
    if spec and registered:
        defaults = plain(registered.kwargs)
        for key, value in plain(spec.kwargs).items():
            if key != "render_mode" and (key not in defaults or defaults[key] != value):
                kwargs[key] = value
        kwargs = world.kind.replay_kwargs(kwargs)
    if folder and world.env_id == CIRCUIT_ID:
        with contextlib.suppress(ValueError):  # on another drive
            kwargs["path"] = os.path.relpath(kwargs["path"], folder).replace(os.sep, "/")
    usual = registered.max_episode_steps if registered else None
    limit = time_limit(world.modifiers)
    wrappers = [m for m in world.modifiers if m["name"] not in ("ReseedWrapper", "TimeLimit")]
    if limit != usual:
        wrappers.append({"name": "TimeLimit", "kwargs": {"max_episode_steps": limit or 10**9}})
    setup = {"env": world.env_id, "kwargs": kwargs, "wrappers": wrappers}
    try:
        encode(setup)
    except (TypeError, ValueError):
        if world.kind.has_model and world.kind.stand_in({}) is None:
            raise McespecError(f"the env's kwargs {brief(kwargs)} cannot be written to a log") from None
        setup |= {"env": None, "kwargs": {}}  # what is stored of each step must do
    return {key: value for key, value in setup.items() if value or key == "env"}


class EpisodeRecorder:
    """Collects one episode, step by step."""

    def __init__(self, world: World, slips: Slips, head: dict[str, Any]) -> None:
        self._read_state, self._slips = world.state, slips if slips.possible else None
        self._head = {"format_version": UNLABELLED_VERSION, **head}
        self._layout = world.layout
        if (mission := world.kind.mission()) is not None:
            self._head["mission"] = mission
        self.actions: list[int] = []
        self._executed: list[int] = []
        self._states = [world.state()]

    def follows_on(self) -> bool:
        """False if something other than a step has changed the state."""
        return self._read_state() == self._states[-1]

    def next_executed(self, action: int) -> int:
        """Call this before the step, and hand the result to `add`."""
        return action if self._slips is None else self._slips.next_executed(action)

    def add(self, action: int, executed: int) -> None:
        self.actions.append(action)
        self._executed.append(executed)
        self._states.append(self._read_state())

    def record(self, terminated: bool, truncated: bool) -> dict[str, Any]:
        record = self._head | {"actions": self.actions}
        if self._slips is not None:
            record["executed"] = self._executed
        return record | {
            "terminated": terminated,
            "truncated": truncated,
            "layout": self._layout,
            "states": self._states,
        }
