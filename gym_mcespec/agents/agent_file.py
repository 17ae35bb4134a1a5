"""Agent files: Stable-Baselines3's zip, with more members for the spec, the set-up and the view."""

import io
import json
import sys
import zipfile
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.agents.kept_view import KeptView, KeptWrapper
from gym_mcespec.agents.samples import SKETCH_SIZE, Sample
from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, import_extra, one_of, whole_number
from gym_mcespec.base.files import PathLike, atomic, check_version, parse_json, reason
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.modifiers import Modifier, check_modifiers

AGENT_VERSION = 3
ALGORITHMS = ("ppo", "a2c", "dqn", "recurrent-ppo")  # those that `train` offers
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
_MEMBER, _WRAPPER_MEMBER = "mcespec.json", "mcespec-view/{place}.{part}"
_PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"


class About(NamedTuple):
    """What `train` noted."""

    spec: Spec
    judge: str
    view: KeptView | list[Modifier] | None  # version 2 has only the wrappers' names, and version 1 does not say
    map_seed: int | None = None
    actions: list[Modifier] | None = None  # the action wrappers; None in version 1
    observation: str = "flat"
    env_id: str | None = None
    version: int = AGENT_VERSION
    other_wrappers: tuple[str, ...] = ()
    settings: tuple[tuple[str, Any], ...] = ()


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


def save_agent(model: Any, path: PathLike, about: dict[str, Any], view: KeptView | None = None) -> None:
    view = view or KeptView(())
    noted = {
        "version": AGENT_VERSION,
        **about,
        "view": [{"name": wrapper.name, "kwargs": wrapper.kwargs} for wrapper in view.wrappers],
        "python": _PYTHON,
        "sample": view.sample._asdict() if view.sample else None,
    }
    content = io.BytesIO()  # a zip file cannot be added to in a pipe or a device
    model.save(content, exclude=["replay_buffer_class"])  # so that the file loads without this package
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr(_MEMBER, json.dumps(noted))
        for place, wrapper in enumerate(view.wrappers):
            for part, data in (("class", wrapper.cls), ("state", wrapper.state)):
                if data is not None:
                    archive.writestr(_WRAPPER_MEMBER.format(place=place, part=part), data, zipfile.ZIP_DEFLATED)
    with atomic(path) as scratch:
        scratch.write_bytes(content.getvalue())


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


def _sample(noted: Any) -> Sample:
    sample = Sample(**noted)
    for sketches in (sample.own, sample.shown):
        if np.array(sketches, float).shape[1:] != (SKETCH_SIZE,):
            raise ValueError("its sample is malformed")
    return sample


def _kept_view(path: PathLike, about: dict[str, Any], view: list[Modifier]) -> KeptView:
    with env_errors("read its view"), zipfile.ZipFile(path) as archive:

        def read(place: int, part: str) -> bytes | None:
            if (member := _WRAPPER_MEMBER.format(place=place, part=part)) not in archive.namelist():
                return None
            data = archive.read(member)
            # A lambda is stored as bytecode, which can crash another version of Python.
            return None if about.get("python") != _PYTHON and b"_make_function" in data else data

        wrappers = tuple(KeptWrapper(**own, cls=read(i, "class"), state=read(i, "state")) for i, own in enumerate(view))
        return KeptView(wrappers, None if about.get("sample") is None else _sample(about["sample"]))


def _named_view(view: Any) -> list[Modifier] | None:
    is_list = isinstance(view, list) and all(
        isinstance(own, dict) and {key: type(own[key]) for key in own} == {"name": str, "kwargs": dict} for own in view
    )
    if view is not None and not is_list:
        raise McespecError('its "view" must list wrappers, each with "name" and "kwargs"')
    return view


def _about(path: PathLike, about: dict[str, Any]) -> About:
    check_version(about.get("version"), AGENT_VERSION, "agent")
    version, map_seed, names = about["version"], about.get("map_seed"), _named_view(about.get("view"))
    view = _kept_view(path, about, names or []) if version >= 3 else names
    whole_number('its "map_seed"', map_seed or 0, 0)
    actions = None if about.get("actions") is None else check_modifiers(about["actions"])
    spec, judge = Spec.from_dict(about.get("spec")), about.get("judge", "early")
    if not isinstance(others := about.get("other_wrappers", []), list):
        raise McespecError('its "other_wrappers" must be a list')
    if not isinstance(settings := about.get("settings", {}), dict):
        raise McespecError('its "settings" must be an object')
    known = About(spec, judge, view, map_seed, actions, "flat", about.get("env"), version)
    return known._replace(other_wrappers=tuple(map(str, others)), settings=tuple(settings.items()))


def load_agent(path: PathLike) -> tuple[Any, About | None]:
    """The model, and what `train` noted if it made the file. Loading unpickles, which can run code."""
    noted, data = _read_members(path)
    try:
        about = None if noted is None else _about(path, noted)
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
