"""Writing episodes as a Minari dataset."""

import copy
import json
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import WrapperSpec

from gym_mcespec.base.errors import McespecError, brief, import_extra, one_of
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.episode import LOG_VERSION, UNLABELLED_VERSION, Episode
from gym_mcespec.demos.formats.minari_logs import RECORD_KEY, data_folder, local_dataset, stored_episode
from gym_mcespec.demos.logs import Logs, as_demos, episodes_of
from gym_mcespec.demos.recorder import setup_of
from gym_mcespec.demos.replay import ReplayEnv
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.modifiers import MODELLED


def export_minari(logs: Logs, dataset_id: str, *, data_format: str = "hdf5") -> None:
    """Replay episodes of one env, and store them with observations and rewards as a local Minari dataset.

    The dataset appears only once it is whole.

    Args:
        logs: `Demos`, or anything that `read_logs` takes.
        dataset_id: A new id, such as "doorkey/planner-v0".
        data_format: "hdf5" or "arrow".

    Raises:
        McespecError: The id is malformed or taken, the episodes are not all of one registered env, a log cannot be
            read, the env cannot play an episode again, or the `minari` extra is missing.
    """
    one_of("the data format", data_format, ("hdf5", "arrow"))
    namespace, target = _place_of(dataset_id)
    demos = episodes_of(as_demos(logs))
    world = demos[0].world
    if any(demo.rollout for demo in demos):
        raise McespecError(
            "only episodes of a modelled env are exported. For others, play under Minari's DataCollector"
        )
    for demo in demos:
        if demo.world is not world or demo.episode.env is None:
            raise McespecError(f"{demo.where}: a dataset holds one registered env, and this episode is of another")
    with env_errors(f"write the Minari dataset {dataset_id}"):
        local_dataset("").mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".", dir=local_dataset("")))  # Minari passes over hidden folders
        try:
            _write(demos, scratch / "dataset" / "data", dataset_id, data_format)
            namespaces = import_extra("minari.namespace", "minari")
            if namespace and namespace not in namespaces.list_local_namespaces():
                namespaces.create_namespace(namespace)
            (scratch / "dataset").rename(target)  # which fails if another has been written there since
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _place_of(dataset_id: str) -> tuple[str | None, Path]:
    """A new dataset's namespace and folder."""
    parse = import_extra("minari.dataset.minari_dataset", "minari").parse_dataset_id
    try:
        namespace, _, _ = parse(dataset_id)
    except (TypeError, ValueError):
        raise McespecError(f'{brief(dataset_id)} is no Minari id, which is like "doorkey/planner-v0"') from None
    if (target := local_dataset(dataset_id)).exists():
        raise McespecError(f"{dataset_id}: a local Minari dataset of that id exists, and is left as it is")
    for parent in Path(dataset_id).parents[:-1]:
        if data_folder(local_dataset(str(parent))) or parent.name == "data":
            raise McespecError(f"{dataset_id}: Minari would take it for a part of a dataset. Choose another namespace")
    return namespace, target


def _write(demos: Sequence[Demo], folder: Path, dataset_id: str, data_format: str) -> None:
    """Minari's own functions write in place, and so leave half a dataset if they are stopped."""
    minari, world = import_extra("minari", "minari"), demos[0].world
    wrappers = tuple(
        WrapperSpec(m["name"], f"{MODELLED[m['name']][0].__module__}:{m['name']}", m["kwargs"])
        for m in world.modifiers
        if m["name"] != "TimeLimit"
    )
    spec = replace(world.env.spec, additional_wrappers=wrappers)  # type: ignore[type-var]
    env, space = ReplayEnv(world), _storable(world.env.observation_space)
    folder.parent.mkdir()
    storage = minari.dataset.minari_storage.MinariStorage.new(
        folder, space, world.env.action_space, spec, data_format, jpeg_encoding=False
    )
    storage.update_metadata({"dataset_id": dataset_id, "minari_version": minari.__version__})
    storage.update_episodes(
        minari.data_collector.EpisodeBuffer(id=i, **_steps(env, demo, space)) for i, demo in enumerate(demos)
    )
    storage.update_episode_metadata([{RECORD_KEY: _record(demo)} for demo in demos])
    longest = max(range(len(demos)), key=lambda i: len(demos[i].actions))
    with env_errors(f"read {dataset_id} back as {data_format}, which may not hold observations of {brief(space)}"):
        stored_episode(storage, longest, dataset_id)


def _storable(space: Any) -> Any:
    """Without MiniGrid's mission, whose space Minari cannot write. Each episode's metadata has it."""
    if not isinstance(space, gym.spaces.Dict):
        return space
    return gym.spaces.Dict({key: own for key, own in space.items() if not type(own).__name__.endswith("MissionSpace")})


def _by_part(space: Any, observations: list[Any]) -> Any:
    """As Minari keeps them."""
    if isinstance(space, gym.spaces.Dict):
        return {key: _by_part(own, [seen[key] for seen in observations]) for key, own in space.items()}
    if isinstance(space, gym.spaces.Tuple):
        return tuple(_by_part(own, [seen[i] for seen in observations]) for i, own in enumerate(space))
    return observations if isinstance(space, gym.spaces.Text) else np.array(observations)


def _states(demo: Demo) -> list[tuple[int, ...]]:
    return [tuple(demo.circuit.unpack(state).values()) for state in demo.states]


def _record(demo: Demo) -> str:
    """What reads the episode back even if it has no seed."""
    kept: dict[str, Any] = {
        "executed": demo.executed,
        "mission": demo.mission,
        "layout": demo.layout,
        "states": _states(demo),
        "truncated": demo.cut_off,
    }
    if demo.episode.does_task is not None:
        kept |= {"format_version": LOG_VERSION, "does_task": demo.episode.does_task, "asked": demo.episode.asked}
    return json.dumps({"format_version": UNLABELLED_VERSION, **setup_of(demo.world), **kept, "terminated": demo.ended})


def _played(env: ReplayEnv, demo: Demo) -> tuple[Any, list[tuple[Any, ...]]]:
    """The first observation, and what each step gave."""
    said, world = demo.require_replay().outcomes, demo.world
    episode = Episode(
        None,
        [0] * said.n_steps,
        wrapper_names=(said.reward_wrapper or "",),
        mission=demo.mission,
        rewards=said.rewards,
        terminations=said.terminations,
        truncations=said.truncations,
        terminated=said.terminated,
        truncated=said.truncated,
        layout=demo.layout,
        states=_states(demo),
    )
    first = demo.start.reset(world.env)
    world.start()
    if (world.layout, world.state()) != (demo.layout, demo.values(0)):
        raise McespecError("no seed that the log has gives its start")
    # An env may write each observation into the last one's array.
    first, rows = copy.deepcopy(first), list[tuple[Any, ...]]()
    try:
        env.run(episode, demo.actions, demo.executed, first, lambda *row: rows.append(copy.deepcopy(row)))
    except McespecError:
        raise McespecError(f"the env takes another way than the log at step {len(rows) + 1}") from None
    return first, rows


def _steps(env: ReplayEnv, demo: Demo, space: Any) -> dict[str, Any]:
    if not demo.actions:
        raise McespecError(f"{demo.where}: Minari cannot hold an episode without steps")
    try:
        first, rows = _played(env, demo)
    except McespecError as error:
        raise McespecError(
            f"{demo.where}: the episode can be read, but not exported. Minari needs observations and rewards, which "
            f"the env gives only by playing it again, and {error}. Play under Minari's DataCollector"
        ) from None
    seen, rewards, terminations, truncations = (list(column) for column in zip(*rows))
    truncations[-1] = truncations[-1] or not terminations[-1]
    return {
        "seed": demo.episode.seed,
        "observations": _by_part(space, [first, *seen]),
        "actions": demo.actions,
        "rewards": [float(reward) for reward in rewards],
        "terminations": terminations,
        "truncations": truncations,
    }
