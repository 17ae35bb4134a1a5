"""Episodes from Minari datasets.

Minari's own loader may build the env that a dataset names, entry point and all. So the metadata is read
here as plain JSON, and only Minari's storage classes touch the data.
"""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, did_you_mean, import_extra, warn
from gym_mcespec.base.files import parse_json, read_text
from gym_mcespec.demos.formats.json_logs import Entry
from gym_mcespec.demos.labelled.routing import Routing
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.modifiers import HARMLESS, MODELLED, passes

# The key of an exported episode's own log line, in its metadata.
RECORD_KEY = "mcespec"


def data_folder(path: Path) -> Path | None:
    """The folder of a dataset's data, if `path` is a dataset."""
    for folder in (path / "data", path):
        if (folder / "metadata.json").is_file() and ((folder / "main_data.hdf5").exists() or (folder / "0").is_dir()):
            return folder
    return None


def local_dataset(dataset_id: str) -> Path:
    return Path(os.environ.get("MINARI_DATASETS_PATH") or Path.home() / ".minari" / "datasets") / dataset_id


def _loaded(name: str, cls: Any = gym.Wrapper) -> Iterator[type]:
    """The wrappers of this name that have been imported. A dataset's own entry point is never followed."""
    for subclass in cls.__subclasses__():
        yield from [subclass] if subclass.__name__ == name else _loaded(name, subclass)


def _unchecked(wrapper: str, name: str) -> tuple[str, ...]:
    """What a wrapper of the user's own, or SpecReward, may have changed in the stored episodes."""
    if wrapper == "SpecReward":
        return "observations", "rewards", "terminations", "truncations"
    if not (classes := list(_loaded(wrapper))) or not all(map(passes, classes)):
        raise McespecError(
            f"{name}: the dataset was made under the wrapper {brief(wrapper)}, which may change what actions do. "
            "If it does not, bring its module with --import. It must then be an ObservationWrapper or a RewardWrapper, "
            "or set `preserves_dynamics = True`"
        )
    only_observes = all(issubclass(cls, gym.ObservationWrapper) for cls in classes)
    return ("observations",) if only_observes else ("observations", "rewards")


def _wrappers(spec: dict[str, Any]) -> list[dict[str, Any]]:
    return [{"name": w["name"], "kwargs": w.get("kwargs")} for w in spec.get("additional_wrappers") or []]


def _setup(spec: dict[str, Any], name: str, wrappers_given: bool) -> dict[str, Any]:
    if not spec:
        return {}
    wrappers = _wrappers(spec)
    for wrapper in wrappers:
        needs_arguments = wrapper["name"] in MODELLED and MODELLED[wrapper["name"]][1]
        if wrapper["kwargs"] is None and needs_arguments and wrapper["name"] != "ReseedWrapper" and not wrappers_given:
            raise McespecError(
                f"{name}: the dataset used {wrapper['name']} but did not store its arguments. "
                f"""Give them, as in --wrapper 'StochasticActionWrapper={{"prob": 0.9}}'"""
            )
    if spec.get("max_episode_steps"):
        wrappers.insert(0, {"name": "TimeLimit", "kwargs": {"max_episode_steps": spec["max_episode_steps"]}})
    setup = {"env": spec["id"], "kwargs": spec.get("kwargs"), "wrappers": []}
    for wrapper in wrappers:
        if wrapper["name"] in MODELLED or wrapper["name"] in HARMLESS:
            setup["wrappers"].append(wrapper)
        else:
            keys = _unchecked(wrapper["name"], name)
            warn(f"{name}: the stored {', '.join(keys)} are not checked, since {wrapper['name']} may have changed them")
            setup |= dict.fromkeys(keys)
    return setup


def _by_step(data: Any) -> list[Any]:
    """Minari keeps each part of a Dict or a Tuple in an array of its own."""
    if isinstance(data, dict):
        return [dict(zip(data, row)) for row in zip(*map(_by_step, data.values()))]
    return list(zip(*map(_by_step, data))) if isinstance(data, tuple) else list(data)


def _options(extra: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in (extra.get("options") or {}).items() if key != "minari_autoseed"}


def _rollout(
    data: dict[str, Any], extra: dict[str, Any], spec: dict[str, Any], chosen: Sequence[str]
) -> dict[str, Any]:
    """The record of an episode whose env has no model."""
    infos = data.get("infos") or {}
    for key in set(chosen) - infos.keys():
        raise McespecError(f"the dataset's infos have no {brief(key)}.{did_you_mean(key, infos)}")
    return {
        "env": spec.get("id"),
        "kwargs": spec.get("kwargs"),
        "wrappers": _wrappers(spec),
        "seed": extra.get("seed"),
        "options": _options(extra),
        "actions": _by_step(data["actions"]),
        "observations": _by_step(data["observations"]),
        "terminations": data["terminations"],
        "labels": {key: infos[key] for key in chosen} or infos.get("propositions"),
        "label_columns": list(chosen),
    }


def read_minari(folder: Path, name: str, routing: Routing) -> Iterator[Entry]:
    metadata = parse_json(read_text(folder / "metadata.json", limits.LINE_CHARS), str(folder / "metadata.json"))
    storages = import_extra("minari.dataset._storages", "minari")
    serialization = import_extra("minari.serialization", "minari")
    with env_errors(f"read the Minari dataset {name}"):
        spec = parse_json(metadata["env_spec"], f"{name}: env_spec") if metadata.get("env_spec") else {}
        spaces = [serialization.deserialize_space(metadata[key]) for key in ("observation_space", "action_space")]
        jpeg = bool(metadata.get("jpeg_encoding", True))
        storage = storages.get_minari_storage(metadata["data_format"])(folder, *spaces, jpeg_encoding=jpeg)
        for index in range(metadata["total_episodes"]):
            (data,), (extra,) = storage.get_episodes([index]), storage.get_episode_metadata([index])
            where = f"{name}, episode {index}"
            if not index:
                has_labels = bool(routing.label_columns) or "propositions" in (data.get("infos") or {})
                is_labelled = routing.is_labelled(spec.get("id"), has_labels)
                setup = {} if is_labelled else _setup(spec, name, routing.has_wrappers)
            if is_labelled:
                yield where, _rollout(data, extra, spec, routing.label_columns)
                continue
            keys = ("actions", "observations", "rewards", "terminations", "truncations")
            record: Any = {key: data[key] for key in keys} | setup | {"seed": extra.get("seed")}
            options = _options(extra)
            if RECORD_KEY in extra:
                record |= parse_json(extra[RECORD_KEY], where) | {"actions": data["actions"]}
            elif options:
                record = McespecError(
                    f"{where}: it was reset with the options {brief(options)}, which are not replayed"
                )
            yield where, record
