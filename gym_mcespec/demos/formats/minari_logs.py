"""Episodes from Minari datasets.

Minari's own loader may build the env that a dataset names, entry point and all. So the metadata is read
here as plain JSON, and only Minari's storage classes touch the data.
"""

import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief, did_you_mean, import_extra, warn
from gym_mcespec.base.files import parse_json, read_text
from gym_mcespec.demos.episode import too_long
from gym_mcespec.demos.formats.json_logs import Entry
from gym_mcespec.demos.formats.minari_wrappers import modelled_setup, wrappers_in
from gym_mcespec.demos.labelled.rollout import by_step
from gym_mcespec.demos.labelled.routing import Routing
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.modifiers import HARMLESS, plain

# The key of an exported episode's own log line, in its metadata.
RECORD_KEY = "mcespec"
NAMESPACE_FILE = "namespace_metadata.json"


def data_folder(path: Path) -> Path | None:
    """The folder of a dataset's data, if `path` is a dataset."""
    for folder in (path / "data", path):
        if (folder / "metadata.json").is_file() and ((folder / "main_data.hdf5").exists() or (folder / "0").is_dir()):
            return folder
    return None


def local_dataset(dataset_id: str) -> Path:
    return Path(os.environ.get("MINARI_DATASETS_PATH") or Path.home() / ".minari" / "datasets") / dataset_id


def is_dataset(source: Any) -> bool:
    return isinstance(source, getattr(sys.modules.get("minari"), "MinariDataset", ()))


def read_dataset(dataset: Any, routing: Routing) -> Iterator[Entry]:
    """A loaded one, which may be a part of what is stored."""
    return read_minari(Path(dataset.storage.data_path), dataset.id, routing, dataset.episode_indices)


def read_minari(folder: Path, name: str, routing: Routing, indices: Iterable[int] | None = None) -> Iterator[Entry]:
    with env_errors(f"read the Minari dataset {name}"):
        dataset = _Dataset(folder, name, routing)
        for index in range(dataset.count) if indices is None else map(int, indices):
            where = f"{name}, episode {index}"
            try:
                record: Any = dataset.record(index)
            except _BadEpisode as error:
                record = McespecError(f"{where}: {error}")
            yield where, record


def stored_episode(storage: Any, index: int, name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Its data and its metadata."""
    (extra,) = storage.get_episode_metadata([index])
    if extra.get("total_steps", 0) > limits.EPISODE_STEPS:
        raise TooLargeError(f"{name}, episode {index}: {too_long()}")
    (data,) = storage.get_episodes([index])
    if len(data["rewards"]) < extra.get("total_steps", 0):
        raise McespecError(
            f"{name}, episode {index}: Minari reads back {len(data['rewards']):,} of its {extra['total_steps']:,} "
            "steps. Store episodes of this length as HDF5"
        )
    return data, extra


class _BadEpisode(McespecError):
    """The dataset's other episodes can still be read."""


class _Dataset:
    def __init__(self, folder: Path, name: str, routing: Routing) -> None:
        metadata = parse_json(read_text(folder / "metadata.json", limits.LINE_CHARS), str(folder / "metadata.json"))
        storages = import_extra("minari.dataset._storages", "minari")
        serialization = import_extra("minari.serialization", "minari")
        self._name, self._routing, self.count = name, routing, metadata["total_episodes"]
        self._spec = parse_json(metadata["env_spec"], f"{name}: env_spec") if metadata.get("env_spec") else {}
        spaces = [serialization.deserialize_space(metadata[key]) for key in ("observation_space", "action_space")]
        jpeg = bool(metadata.get("jpeg_encoding", True))
        self._storage = storages.get_minari_storage(metadata["data_format"])(folder, *spaces, jpeg_encoding=jpeg)
        self._is_lossy = jpeg and _has_images(spaces[0])
        self._is_labelled: bool | None = None  # known with the first episode, as is the next
        self._setup: dict[Any, Any] = {}

    def record(self, index: int) -> dict[Any, Any]:
        data, extra = stored_episode(self._storage, index, self._name)
        if self._is_labelled is None:
            self._settle(data, RECORD_KEY in extra)
        options = {key: value for key, value in (extra.get("options") or {}).items() if key != "minari_autoseed"}
        if self._is_labelled:
            return self._rollout(data, extra.get("seed")) | {"options": options}
        keys = ("actions", "observations", "rewards", "terminations", "truncations")
        record = {key: data[key] for key in keys} | self._setup | {"seed": extra.get("seed")}
        if RECORD_KEY in extra:
            return record | parse_json(extra[RECORD_KEY], self._name) | {"actions": data["actions"]}
        if options:
            raise _BadEpisode(f"it was reset with the options {brief(options)}, which are not replayed")
        return record

    def _settle(self, data: dict[str, Any], is_ours: bool) -> None:
        has_labels = bool(self._routing.label_columns) or "propositions" in (data.get("infos") or {})
        self._is_labelled = self._routing.is_labelled(self._spec.get("id"), has_labels, is_ours)
        if not self._is_labelled:
            actions = getattr(self._storage.action_space, "n", None)
            self._setup = modelled_setup(self._spec, self._name, self._routing.modifiers, actions, self._is_lossy)
        elif self._is_lossy:
            warn(f"{self._name}: its images are stored as JPEG, which is lossy. Episodes with seeds are drawn again")

    def _rollout(self, data: dict[str, Any], seed: int | None) -> dict[str, Any]:
        """The record of an episode whose env has no model."""
        infos, chosen, wrappers = data.get("infos") or {}, self._routing.label_columns, wrappers_in(self._spec)
        for key in set(chosen) - infos.keys():
            raise McespecError(f"{self._name}: the dataset's infos have no {brief(key)}.{did_you_mean(key, infos)}")
        is_redrawn = self._is_lossy and seed is not None and self._spec.get("id") in gym.registry
        if is_redrawn and (own := [w["name"] for w in wrappers if w["name"] not in (*HARMLESS, "TimeLimit")]):
            raise McespecError(
                f"{self._name}: its images are lossy, and cannot be drawn again under the wrapper {brief(own[0])}. "
                "Collect it with jpeg_encoding=False, or register the wrapped env under an id of its own"
            )
        return {
            "env": self._spec.get("id"),
            "kwargs": self._spec.get("kwargs"),
            "wrappers": wrappers,
            "seed": seed,
            "actions": by_step("actions", data["actions"], by_part=True),
            "observations": None if is_redrawn else by_step("observations", data["observations"], by_part=True),
            "terminations": data["terminations"],
            "labels": {key: infos[key] for key in chosen} or plain(infos.get("propositions")),  # HDF5 has bytes
            "label_columns": list(chosen),
        }


def _has_images(space: Any) -> bool:
    """Of the sort that Minari compresses."""
    if isinstance(space, gym.spaces.Dict | gym.spaces.Tuple):
        return any(map(_has_images, space.values() if isinstance(space, gym.spaces.Dict) else space))
    return bool(import_extra("minari.dataset.minari_storage", "minari").is_image_space(space))
