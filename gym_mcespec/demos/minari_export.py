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
from gymnasium.envs import registration

from gym_mcespec.base.errors import McespecError, brief, import_extra, one_of
from gym_mcespec.demos.actions import Slips
from gym_mcespec.demos.formats.minari_logs import RECORD_KEY, data_folder, local_dataset, stored_episode
from gym_mcespec.demos.log_checker import LogChecker
from gym_mcespec.demos.logs import Logs, as_demos, trajectories_of
from gym_mcespec.demos.playback import play_back
from gym_mcespec.demos.recorder import setup_of
from gym_mcespec.demos.trajectory import Replay, Trajectory
from gym_mcespec.demos.versions import ANNOTATED_VERSION, BASE_VERSION
from gym_mcespec.worlds.layouts import State
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_specs import MODELLED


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
    namespace, target = _new_dataset_location(dataset_id)
    trajectories = trajectories_of(as_demos(logs))
    world = _common_world(trajectories)
    with env_errors(f"write the Minari dataset {dataset_id}"):
        # Minari's own functions write in place, and so leave half a dataset if they are stopped.
        # This writes in a hidden folder, which Minari passes over.
        root = local_dataset("")
        root.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".", dir=root))
        try:
            _write_dataset(world, trajectories, scratch / "dataset" / "data", dataset_id, data_format)
            namespaces = import_extra("minari.namespace", "minari")
            if namespace and namespace not in namespaces.list_local_namespaces():
                namespaces.create_namespace(namespace)
            (scratch / "dataset").rename(target)  # this fails if another has been written there since
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _new_dataset_location(dataset_id: str) -> tuple[str | None, Path]:
    """Check that an id is well formed and free, and return its namespace and folder."""
    parse_id = import_extra("minari.dataset.minari_dataset", "minari").parse_dataset_id
    try:
        namespace, _, _ = parse_id(dataset_id)
    except (TypeError, ValueError):
        raise McespecError(f'{brief(dataset_id)} is no Minari id, which is like "doorkey/planner-v0"') from None
    target = local_dataset(dataset_id)
    if target.exists():
        raise McespecError(f"{dataset_id}: a local Minari dataset of that id exists, and is left as it is")
    for parent in Path(dataset_id).parents[:-1]:
        if data_folder(local_dataset(str(parent))) or parent.name == "data":
            raise McespecError(f"{dataset_id}: Minari would take it for a part of a dataset. Choose another namespace")
    return namespace, target


def _common_world(trajectories: Sequence[Trajectory]) -> World:
    """Check that the trajectories are all of one registered env with a model, and return that."""
    if any(trajectory.replay is None for trajectory in trajectories):
        raise McespecError(
            "only episodes of a modelled env are exported. For others, play under Minari's DataCollector"
        )
    world = trajectories[0].require_replay().world
    for trajectory in trajectories:
        if trajectory.require_replay().world is not world or trajectory.env_id is None:
            raise McespecError(
                f"{trajectory.source}: a dataset holds one registered env, and this episode is of another"
            )
    return world


def _write_dataset(
    world: World, trajectories: Sequence[Trajectory], folder: Path, dataset_id: str, data_format: str
) -> None:
    """Write the dataset into a new folder, and check that its longest episode can be read back."""
    minari = import_extra("minari", "minari")
    space = _storable_space(world.env.observation_space)
    folder.parent.mkdir()
    storage = minari.dataset.minari_storage.MinariStorage.new(
        folder, space, world.env.action_space, _env_spec(world), data_format, jpeg_encoding=False
    )
    storage.update_metadata({"dataset_id": dataset_id, "minari_version": minari.__version__})
    slips = Slips(world)
    storage.update_episodes(
        minari.data_collector.EpisodeBuffer(id=index, **_buffer_fields(trajectory, slips, space))
        for index, trajectory in enumerate(trajectories)
    )
    storage.update_episode_metadata([{RECORD_KEY: _record_text(trajectory)} for trajectory in trajectories])

    longest = max(range(len(trajectories)), key=lambda index: trajectories[index].n_steps)
    with env_errors(f"read {dataset_id} back as {data_format}, which may not hold observations of {brief(space)}"):
        stored_episode(storage, longest, dataset_id)


def _env_spec(world: World) -> registration.EnvSpec:
    """Return the spec from which Minari can make the env again, with its modelled wrappers."""
    wrappers = []
    for spec in world.wrapper_specs:
        name = spec["name"]
        if name != "TimeLimit":  # an env's spec has a field of its own for the limit
            entry_point = f"{MODELLED[name].wrapper_class.__module__}:{name}"
            wrappers.append(registration.WrapperSpec(name, entry_point, spec["kwargs"]))
    assert world.env.spec is not None
    return replace(world.env.spec, additional_wrappers=tuple(wrappers))


def _storable_space(space: gym.Space) -> gym.Space:
    """Leave out MiniGrid's mission, whose space Minari cannot write. Each episode's metadata has the text."""
    if not isinstance(space, gym.spaces.Dict):
        return space
    parts = {key: part for key, part in space.items() if not type(part).__name__.endswith("MissionSpace")}
    return gym.spaces.Dict(parts)


def _stack_by_part(space: gym.Space, observations: list[Any]) -> Any:
    """Arrange observations as Minari keeps them, with one array of all steps for each part of the space."""
    if isinstance(space, gym.spaces.Dict):
        return {key: _stack_by_part(part, [entry[key] for entry in observations]) for key, part in space.items()}
    if isinstance(space, gym.spaces.Tuple):
        return tuple(_stack_by_part(part, [entry[i] for entry in observations]) for i, part in enumerate(space))
    if isinstance(space, gym.spaces.Text):
        return observations
    return np.array(observations)


def _unpacked_states(replay: Replay) -> list[State]:
    return [replay.state_at(step) for step in range(len(replay.states))]


def _record_text(trajectory: Trajectory) -> str:
    """Make the JSON metadata by which we can read the episode back, even if it has no seed."""
    replay = trajectory.require_replay()
    record = {
        "format_version": BASE_VERSION,
        **setup_of(replay.world),
        "executed": replay.executed,
        "mission": trajectory.mission,
        "layout": replay.layout,
        "states": _unpacked_states(replay),
        "truncated": trajectory.truncated,
    }
    if trajectory.does_task is not None:
        record["format_version"] = ANNOTATED_VERSION
        record["does_task"] = trajectory.does_task
        record["asked"] = trajectory.is_question
    record["terminated"] = trajectory.terminated
    return json.dumps(record)


def _buffer_fields(trajectory: Trajectory, slips: Slips, space: gym.Space) -> dict[str, Any]:
    """Return the arguments of Minari's `EpisodeBuffer` for a trajectory."""
    if not trajectory.actions:
        raise McespecError(f"{trajectory.source}: Minari cannot hold an episode without steps")
    try:
        first_observation, steps = _play_again(trajectory, slips)
    except McespecError as error:
        raise McespecError(
            f"{trajectory.source}: the episode can be read, but not exported. Minari needs observations and rewards, "
            f"which the env gives only by playing it again, and {error}. Play under Minari's DataCollector"
        ) from None
    observations, rewards, terminations, truncations = (list(column) for column in zip(*steps))
    # In Minari every episode ends in one of the two ways.
    truncations[-1] = truncations[-1] or not terminations[-1]
    return {
        "seed": trajectory.start.seed,
        "observations": _stack_by_part(space, [first_observation, *observations]),
        "actions": trajectory.actions,
        "rewards": [float(reward) for reward in rewards],
        "terminations": terminations,
        "truncations": truncations,
    }


def _play_again(trajectory: Trajectory, slips: Slips) -> tuple[Any, list[tuple[Any, ...]]]:
    """Return the first observation, and the observation, reward, terminated and truncated of each step."""
    replay = trajectory.require_replay()
    world = replay.world
    first_observation = trajectory.start.reset(world.env)
    world.start()
    if world.layout != replay.layout or world.state() != replay.state_at(0):
        raise McespecError("no seed that the log has gives its start")

    # Observations are copied, since an env may write each into the array of the last.
    first_observation = copy.deepcopy(first_observation)
    steps: list[tuple[Any, ...]] = []

    def keep_step(*step: Any) -> None:
        steps.append(copy.deepcopy(step))

    checker = LogChecker(world, replay.outcomes, _unpacked_states(replay))
    try:
        play_back(world, slips, trajectory.actions, replay.executed, trajectory.mission, checker, keep_step)
    except McespecError:
        raise McespecError(f"the env takes another way than the log at step {len(steps) + 1}") from None
    return first_observation, steps
