"""Writing episodes as a Minari dataset."""

import json
import shutil
import warnings
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import WrapperSpec

from gym_mcespec.base.errors import McespecError, import_extra, one_of
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.episode import LOG_VERSION, UNLABELLED_VERSION
from gym_mcespec.demos.formats.minari_logs import RECORD_KEY, local_dataset
from gym_mcespec.demos.logs import Logs, as_demos, episodes_of
from gym_mcespec.demos.recorder import setup_of
from gym_mcespec.demos.replay import ReplayEnv
from gym_mcespec.worlds.making import env_errors, reset
from gym_mcespec.worlds.modifiers import MODELLED

_KEPT_KEYS = ("image", "direction")  # MissionSpace does not serialise


def export_minari(logs: Logs, dataset_id: str, *, data_format: str = "hdf5") -> None:
    """Replay episodes of one env, and store them with observations and rewards as a local Minari dataset.

    Args:
        logs: `Demos`, or anything that `read_logs` takes.
        dataset_id: A new id, such as "doorkey/planner-v0".
        data_format: "hdf5" or "arrow".

    Raises:
        McespecError: The id is malformed or taken, the episodes are not all of one registered env, a log cannot be
            read, or the `minari` extra is missing.
    """
    one_of("the data format", data_format, ("hdf5", "arrow"))
    minari = import_extra("minari", "minari")
    demos = episodes_of(as_demos(logs))
    world = demos[0].world
    if any(demo.rollout for demo in demos):
        raise McespecError(
            "only episodes of a modelled env are exported. For others, play under Minari's DataCollector"
        )
    for demo in demos:
        if demo.world is not world or demo.episode.env is None:
            raise McespecError(f"{demo.where}: a dataset holds one registered env, and this episode is of another")
    if local_dataset(dataset_id).exists():
        raise McespecError(f"{dataset_id}: a local Minari dataset of that id exists, and is left as it is")
    env = ReplayEnv(world)
    buffers = [minari.data_collector.EpisodeBuffer(id=i, **_steps(env, demo)) for i, demo in enumerate(demos)]
    space: Any = world.env.observation_space
    if isinstance(space, gym.spaces.Dict):
        space = gym.spaces.Dict({key: space[key] for key in _KEPT_KEYS})
    wrappers = tuple(
        WrapperSpec(m["name"], f"{MODELLED[m['name']][0].__module__}:{m['name']}", m["kwargs"])
        for m in world.modifiers
        if m["name"] != "TimeLimit"
    )
    spec = replace(world.env.spec, additional_wrappers=wrappers)  # type: ignore[type-var]
    try:
        with env_errors(f"write the Minari dataset {dataset_id}"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the author and the code's address, which we do not know
            dataset = minari.create_dataset_from_buffers(
                dataset_id, buffers, spec, action_space=world.env.action_space, observation_space=space,
                data_format=data_format, jpeg_encoding=False,
            )  # fmt: skip
            dataset.storage.update_episode_metadata([{RECORD_KEY: _record(demo)} for demo in demos])
    except BaseException:
        shutil.rmtree(local_dataset(dataset_id), ignore_errors=True)
        raise


def _states(demo: Demo) -> list[tuple[int, ...]]:
    return [tuple(demo.circuit.unpack(state).values()) for state in demo.states]


def _record(demo: Demo) -> str:
    """What reads the episode back even if it has no seed."""
    kept: dict[str, Any] = {
        "executed": demo.executed,
        "mission": demo.mission,
        "layout": demo.layout,
        "states": _states(demo),
    }
    if demo.episode.does_task is not None:
        kept |= {"format_version": LOG_VERSION, "does_task": demo.episode.does_task, "asked": demo.episode.asked}
    return json.dumps({"format_version": UNLABELLED_VERSION, **setup_of(demo.world), **kept, "terminated": demo.ended})


def _steps(env: ReplayEnv, demo: Demo) -> dict[str, Any]:
    episode, world = replace(demo.episode, layout=demo.layout, states=_states(demo)), demo.world
    rows: list[tuple[Any, ...]] = []
    try:
        if episode.seed is None and episode.rng is not None:
            with env_errors("restore the stored random state"):
                world.env.unwrapped.np_random.bit_generator.state = episode.rng
            first, _ = reset(world.env, None)
            world.start()
            if world.layout != demo.layout:
                raise McespecError("the stored random state gives another layout, so observations cannot be drawn")
        else:
            first = env.begin(episode)
        env.run(episode, demo.actions, demo.executed, first, lambda *row: rows.append(row))
        if not rows:
            raise McespecError("Minari cannot hold an episode without steps")
    except McespecError as error:
        raise McespecError(f"{demo.where}: {error}") from None
    seen, rewards, terminations, truncations = (list(column) for column in zip(*rows))
    truncations[-1] = truncations[-1] or not terminations[-1]
    seen = [first, *seen]
    return {
        "seed": episode.seed,
        "observations": {key: np.array([o[key] for o in seen]) for key in _KEPT_KEYS}
        if isinstance(first, dict)
        else seen,
        "actions": demo.actions,
        "rewards": [float(reward) for reward in rewards],
        "terminations": terminations,
        "truncations": truncations,
    }
