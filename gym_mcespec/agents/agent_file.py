"""Agent files: Stable-Baselines3's zip, with one more member that holds the spec and the set-up."""

import json
import zipfile
from typing import Any, NamedTuple

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, import_extra, one_of, whole_number
from gym_mcespec.base.files import PathLike, atomic, check_version, parse_json, reason
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.modifiers import Modifier, check_modifiers

AGENT_VERSION = 2
ALGORITHMS = ("ppo", "a2c", "dqn", "recurrent-ppo")  # those that `train` offers
_FIRST_ALGORITHMS = ALGORITHMS[:3]
_CLASSES = {
    "ppo": ("stable_baselines3", "PPO"),
    "a2c": ("stable_baselines3", "A2C"),
    "dqn": ("stable_baselines3", "DQN"),
    "recurrent-ppo": ("sb3_contrib", "RecurrentPPO"),
    "maskable-ppo": ("sb3_contrib", "MaskablePPO"),
    "qrdqn": ("sb3_contrib", "QRDQN"),
    "trpo": ("sb3_contrib", "TRPO"),
    "sac": ("stable_baselines3", "SAC"),
    "td3": ("stable_baselines3", "TD3"),  # which plays DDPG's files too
    "tqc": ("sb3_contrib", "TQC"),
}
_BY_POLICY = {
    "RecurrentActorCriticPolicy": "recurrent-ppo",
    "MaskableActorCriticPolicy": "maskable-ppo",
    "QRDQNPolicy": "qrdqn",
    "DQNPolicy": "dqn",
    "SACPolicy": "sac",
    "TD3Policy": "td3",
    "TQCPolicy": "tqc",
}
_MEMBER = "mcespec.json"


class About(NamedTuple):
    """What `train` noted."""

    spec: Spec
    judge: str
    view: list[Modifier] | None  # None in version 1, which does not say
    map_seed: int | None = None
    actions: list[Modifier] | None = None  # the action wrappers; None in version 1
    observation: str = "flat"


def algorithm_class(name: str) -> Any:
    one_of("the algorithm", name, tuple(_CLASSES))
    module, cls = _CLASSES[name]
    return getattr(import_extra(module, "train"), cls)


def algorithm_of(policy: type, settings: Any) -> str | None:
    """From the policy's class and the names of the model's settings."""
    classes = [cls.__name__ for cls in policy.__mro__]
    if special := [_BY_POLICY[name] for name in classes if name in _BY_POLICY]:
        return special[0]
    if "ActorCriticPolicy" not in classes:
        return None
    return "trpo" if "cg_max_steps" in settings else "ppo" if "clip_range" in settings else "a2c"


def save_agent(model: Any, path: PathLike, about: dict[str, Any]) -> None:
    """As version 1 where a reader of that would play it rightly."""
    is_new = (
        about.get("view")
        or about.get("actions")
        or "map_seed" in about
        or about.get("algorithm", "ppo") not in _FIRST_ALGORITHMS
    )
    with atomic(path) as scratch:
        with open(scratch, "wb") as file:
            model.save(file, exclude=["replay_buffer_class"])  # so that the file loads without this package
        with zipfile.ZipFile(scratch, "a") as archive:
            archive.writestr(_MEMBER, json.dumps({"version": AGENT_VERSION if is_new else 1, **about}, indent=1))


def _read_members(path: PathLike) -> tuple[Any, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            texts = [
                archive.open(name).read(limits.SPEC_FILE_BYTES * 8).decode() if name in archive.namelist() else "null"
                for name in (_MEMBER, "data")
            ]
    except (OSError, zipfile.BadZipFile, UnicodeError) as error:
        raise McespecError(f"{path}: cannot read it as an agent: {reason(error)}") from error
    about, data = (parse_json(text, str(path)) for text in texts)
    if not isinstance(data, dict) or "policy_class" not in data or not isinstance(about, dict | None):
        raise McespecError(f"{path}: this zip file is no Stable-Baselines3 agent")
    return about, data


def _about(about: dict[str, Any]) -> About:
    check_version(about.get("version"), AGENT_VERSION, "agent")
    view, map_seed = about.get("view"), about.get("map_seed")
    if not all(isinstance(entry, dict) and entry.keys() == {"name", "kwargs"} for entry in view or ()):
        raise McespecError('its "view" must list wrappers, each with "name" and "kwargs"')
    whole_number('its "map_seed"', map_seed or 0, 0)
    actions = None if about.get("actions") is None else check_modifiers(about["actions"])
    return About(Spec.from_dict(about.get("spec")), about.get("judge", "early"), view, map_seed, actions)


def load_agent(path: PathLike) -> tuple[Any, About | None]:
    """The model, and what `train` noted if it made the file. Loading unpickles, which can run code."""
    noted, data = _read_members(path)
    try:
        about = None if noted is None else _about(noted)
    except McespecError as error:
        raise McespecError(f"{path}: {error}") from None
    unpack = import_extra("stable_baselines3.common.save_util", "train").json_to_data
    # Schedules are pickled functions, which only training needs and which other Pythons cannot load.
    unused = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "exploration_schedule"), 0.0)
    with env_errors(f"load the agent {path}"):
        policy = unpack(json.dumps({"policy_class": data["policy_class"]}))["policy_class"]
        if (algorithm := algorithm_of(policy, data)) is None:
            raise McespecError(f"{path}: a {policy.__name__} is not played. Load it, and pass a function as the policy")
        return algorithm_class(algorithm).load(path, device="cpu", custom_objects=unused | {"buffer_size": 1}), about
