"""Turning what happens in a live env with a model into the records of a log."""

import contextlib
import os
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.demos.actions import Slips
from gym_mcespec.demos.formats.writer import encode
from gym_mcespec.demos.versions import BASE_VERSION
from gym_mcespec.worlds.layouts import State
from gym_mcespec.worlds.making import CIRCUIT_ID
from gym_mcespec.worlds.plain_data import as_plain_data
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_specs import WrapperSpec, time_limit

# A log lifts an env's registered time limit by stating one that no episode reaches.
_NO_TIME_LIMIT = 10**9


def setup_of(world: World, folder: str | None = None) -> dict[str, Any]:
    """Return the keys of a record that say how to make this env again, for a log in `folder`."""
    spec = world.env.unwrapped.spec
    registered = gym.registry.get(spec.id) if spec else None
    kwargs = {}
    if spec and registered:
        kwargs = world.log_support.replay_kwargs(_changed_kwargs(spec, registered))
    if folder and world.env_id == CIRCUIT_ID:
        with contextlib.suppress(ValueError):  # a file on another drive has no relative path
            kwargs["path"] = os.path.relpath(kwargs["path"], folder).replace(os.sep, "/")
    wrappers = _logged_wrappers(world, registered)

    setup: dict[str, Any] = {"env": world.env_id}
    if kwargs:
        setup["kwargs"] = kwargs
    if wrappers:
        setup["wrappers"] = wrappers
    if not can_encode(setup):
        if world.has_model and world.dynamics.stand_in({}) is None:
            raise McespecError(f"the env's kwargs {brief(kwargs)} cannot be written to a log")
        # What is stored of each step will have to do.
        setup["env"] = None
        setup.pop("kwargs", None)
    return setup


def can_encode(record: dict[str, Any]) -> bool:
    """Return whether a record, or a part of one, can be written as JSON."""
    try:
        encode(record)
    except (TypeError, ValueError):
        return False
    return True


def _changed_kwargs(spec: EnvSpec, registered: EnvSpec) -> dict[str, Any]:
    """Return the arguments of an env that differ from those that its id is registered with."""
    defaults = as_plain_data(registered.kwargs)
    changed = {}
    for key, value in as_plain_data(spec.kwargs).items():
        is_default = key in defaults and defaults[key] == value
        if key != "render_mode" and not is_default:
            changed[key] = value
    return changed


def _logged_wrappers(world: World, registered: EnvSpec | None) -> list[WrapperSpec]:
    """List the wrappers that a replay needs. `ReseedWrapper` is not one, since each episode has its seed."""
    wrappers = [spec for spec in world.wrapper_specs if spec["name"] not in ("ReseedWrapper", "TimeLimit")]
    registered_limit = registered.max_episode_steps if registered else None
    limit = time_limit(world.wrapper_specs)
    if limit != registered_limit:
        wrappers.append({"name": "TimeLimit", "kwargs": {"max_episode_steps": limit or _NO_TIME_LIMIT}})
    return wrappers


class EpisodeRecorder:
    """Collects one episode of an env that has just been reset.

    Call `next_executed` before each step, and `add` after it. `head` holds the record's first keys: the env's setup,
    and its seed.
    """

    def __init__(self, world: World, slips: Slips, head: dict[str, Any]) -> None:
        self._read_state = world.state
        self._slips = slips
        self._head = {"format_version": BASE_VERSION, **head}
        mission = world.missions.text()
        if mission is not None:
            self._head["mission"] = mission
        self._layout = world.layout
        self._start = world.state()
        # Each step's action, executed action and next state. Ctrl-C cannot leave half an entry.
        self._steps: list[tuple[int, int, State]] = []

    @property
    def n_steps(self) -> int:
        """The number of steps so far."""
        return len(self._steps)

    @property
    def actions(self) -> list[int]:
        """The actions that have been chosen so far."""
        return [action for action, _, _ in self._steps]

    def is_in_last_state(self) -> bool:
        """Return whether the env is where the last step left it, and nothing else has changed its state."""
        last_state = self._steps[-1][2] if self._steps else self._start
        return self._read_state() == last_state

    def next_executed(self, action: int) -> int:
        """Predict which action the coming step will carry out. Hand the result to `add`."""
        return self._slips.next_executed(action) if self._slips.possible else action

    def add(self, action: int, executed: int) -> None:
        """Note the step that the env has just made."""
        self._steps.append((action, executed, self._read_state()))

    def record(self, terminated: bool, truncated: bool) -> dict[str, Any]:
        """Return the episode as a log's record."""
        record = dict(self._head)
        record["actions"] = self.actions
        if self._slips.possible:
            record["executed"] = [executed for _, executed, _ in self._steps]
        record["terminated"] = terminated
        record["truncated"] = truncated
        record["layout"] = self._layout
        record["states"] = [self._start] + [state for _, _, state in self._steps]
        return record
