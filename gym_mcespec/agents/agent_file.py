"""An agent file is Stable-Baselines3's zip file, with more members that say how the agent was trained.

The member mcespec.json holds the spec and the env's set-up. From version 3 on, the folder mcespec-view holds the
observation wrappers. Loading a file unpickles it, which can run code.
"""

import copy
import io
import json
import zipfile
from dataclasses import dataclass
from typing import Any

from gym_mcespec.agents.algorithms import algorithm_class, identify_algorithm
from gym_mcespec.agents.views import SavedView, SpecRewardView, read_view, write_view
from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, import_extra, whole_number
from gym_mcespec.base.files import PathLike, atomic, check_version, parse_json, reason
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.wrapper_specs import WrapperSpec, check_wrapper_specs

AGENT_VERSION = 3
_METADATA_MEMBER = "mcespec.json"
_MODEL_MEMBER = "data"  # Stable-Baselines3's JSON of the model's attributes
_MAX_MEMBER_BYTES = 8 * limits.SPEC_FILE_BYTES

# Playing needs no buffers, no noise and no schedules. They may be of classes that are not here or that need an env, as
# HER's buffer does, and schedules are pickled functions, which other Pythons cannot load.
_ATTRIBUTES_FOR_PLAYING: dict[str, Any] = {
    "learning_rate": 0.0,
    "lr_schedule": 0.0,
    "clip_range": 0.0,
    "clip_range_vf": None,
    "exploration_schedule": 0.0,
    "action_noise": None,
    "buffer_size": 1,
    "optimize_memory_usage": False,
    "replay_buffer_class": None,
    "replay_buffer_kwargs": {},
    "rollout_buffer_class": None,
    "rollout_buffer_kwargs": {},
}


@dataclass(frozen=True)
class AgentMetadata:
    """What `train` noted in an agent file.

    Attributes:
        version: The version of the file's format.
        spec_reward: The `SpecReward` that the agent was trained under, with the observation wrappers inside it.
        env_id: The id of the env, if it had one.
        map_seed: The seed of the map, for an env that draws one when it is made.
        action_wrappers: The wrappers that gave the actions their meaning. Version 1 does not say, and has None.
        other_wrappers: The names of the wrappers that are neither saved nor modelled.
        settings: The env's and the wrappers' arguments that are not those of the env's id, as JSON text.
    """

    version: int
    spec_reward: SpecRewardView
    env_id: str | None
    map_seed: int | None
    action_wrappers: list[WrapperSpec] | None
    other_wrappers: tuple[str, ...]
    settings: dict[str, Any]


def save_agent(model: Any, path: PathLike, metadata: dict[str, Any], view: SavedView | None = None) -> None:
    """Write an agent file atomically. `metadata` holds the keys of mcespec.json, of which only "spec" is required."""
    content = io.BytesIO()  # a zip file in a pipe or a device cannot be appended to
    model.save(content, exclude=["replay_buffer_class"])  # so that the file loads without this package
    with zipfile.ZipFile(content, "a") as archive:
        view_metadata = write_view(archive, view or SavedView(()))
        archive.writestr(_METADATA_MEMBER, json.dumps({"version": AGENT_VERSION, **metadata, **view_metadata}))
    with atomic(path) as scratch:
        scratch.write_bytes(content.getvalue())


def load_agent(path: PathLike) -> tuple[Any, AgentMetadata | None]:
    """Load a model for playing. Return it with its metadata, which is None unless `train` wrote the file."""
    raw_metadata, model_attributes = _read_json_members(path)
    try:
        metadata = None if raw_metadata is None else _parse_metadata(path, raw_metadata)
    except McespecError as error:
        raise McespecError(f"{path}: {error}") from None

    save_util = import_extra("stable_baselines3.common.save_util", "train")
    with env_errors(f"load the agent {path}"):
        pickled_policy_class = json.dumps({"policy_class": model_attributes["policy_class"]})
        policy_class = save_util.json_to_data(pickled_policy_class)["policy_class"]
        algorithm = identify_algorithm(policy_class, model_attributes)
        if algorithm is None:
            raise McespecError(
                f"{path}: a {policy_class.__name__} is not played. Load it, and pass a function as the policy"
            )
        replacements = copy.deepcopy(_ATTRIBUTES_FOR_PLAYING)
        if "buffer_size" in model_attributes:
            replacements["n_steps"] = 1  # the usual replay buffer has no n-step returns for dict observations
        model = algorithm_class(algorithm).load(path, device="cpu", custom_objects=replacements)
    return model, metadata


def _read_json_members(path: PathLike) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """Return the file's metadata, if it has any, and the model's attributes."""
    try:
        with zipfile.ZipFile(path) as archive:
            metadata_text = _read_json_text(archive, _METADATA_MEMBER)
            model_text = _read_json_text(archive, _MODEL_MEMBER)
    except (OSError, zipfile.BadZipFile, UnicodeError) as error:
        raise McespecError(f"{path}: cannot read it as an agent: {reason(error)}") from error
    metadata = parse_json(metadata_text, str(path))
    model_attributes = parse_json(model_text, str(path))
    has_model = isinstance(model_attributes, dict) and "policy_class" in model_attributes
    if not has_model or not isinstance(metadata, dict | None):
        raise McespecError(f"{path}: this zip file is no Stable-Baselines3 agent")
    return metadata, model_attributes


def _read_json_text(archive: zipfile.ZipFile, member: str) -> str:
    if member not in archive.namelist():
        return "null"
    with archive.open(member) as file:
        return file.read(_MAX_MEMBER_BYTES).decode()


def _parse_metadata(path: PathLike, raw: dict[str, Any]) -> AgentMetadata:
    check_version(raw.get("version"), AGENT_VERSION, "agent")
    view = read_view(path, raw)
    map_seed = raw.get("map_seed")
    whole_number('its "map_seed"', map_seed or 0, 0)
    action_wrappers = None if raw.get("actions") is None else check_wrapper_specs(raw["actions"])
    spec = Spec.from_dict(raw.get("spec"))
    other_wrappers = raw.get("other_wrappers", [])
    if not isinstance(other_wrappers, list):
        raise McespecError('its "other_wrappers" must be a list')
    settings = raw.get("settings", {})
    if not isinstance(settings, dict):
        raise McespecError('its "settings" must be an object')
    return AgentMetadata(
        version=raw["version"],
        spec_reward=SpecRewardView(spec, raw.get("judge", "early"), "flat", view),
        env_id=raw.get("env"),
        map_seed=map_seed,
        action_wrappers=action_wrappers,
        other_wrappers=tuple(str(name) for name in other_wrappers),
        settings=settings,
    )
