"""Reading episodes from Minari datasets.

Minari's own loader may build the env that a dataset names, entry point and all. So the metadata is read here as plain
JSON, and only Minari's storage classes touch the data.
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
from gym_mcespec.demos.formats.minari_wrappers import modelled_setup, wrappers_in
from gym_mcespec.demos.formats.records import Entry, Record
from gym_mcespec.demos.labelled.routing import Routing, is_vector
from gym_mcespec.demos.values import by_step, too_long
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.plain_data import as_plain_data
from gym_mcespec.worlds.wrapper_stack import HARMLESS

# The key in an exported episode's metadata that holds its line of the original log.
RECORD_KEY = "mcespec"
NAMESPACE_FILE = "namespace_metadata.json"
_DATA_KEYS = ("actions", "observations", "rewards", "terminations", "truncations")


def data_folder(path: Path) -> Path | None:
    """Return the folder of a dataset's data, or None if `path` is no dataset."""
    for folder in (path / "data", path):
        if not (folder / "metadata.json").is_file():
            continue
        if (folder / "main_data.hdf5").exists() or (folder / "0").is_dir():  # Arrow has a folder for each episode
            return folder
    return None


def local_dataset(dataset_id: str) -> Path:
    """Return the path at which Minari keeps the dataset of this id."""
    root = os.environ.get("MINARI_DATASETS_PATH") or Path.home() / ".minari" / "datasets"
    return Path(root) / dataset_id


def is_dataset(source: Any) -> bool:
    """Return whether an object is a `MinariDataset`, without importing Minari."""
    return isinstance(source, getattr(sys.modules.get("minari"), "MinariDataset", ()))


def read_dataset(dataset: Any, routing: Routing) -> Iterator[Entry]:
    """Yield the episodes of a loaded dataset, which may be a part of those that are stored."""
    return read_minari(Path(dataset.storage.data_path), dataset.id, routing, dataset.episode_indices)


def read_minari(folder: Path, name: str, routing: Routing, indices: Iterable[int] | None = None) -> Iterator[Entry]:
    """Yield the episodes with these indices from a data folder, or all of them."""
    with env_errors(f"read the Minari dataset {name}"):
        dataset = _Dataset(folder, name, routing)
        if indices is None:
            indices = range(dataset.n_episodes)
        for index in map(int, indices):
            where = f"{name}, episode {index}"
            record: Record | McespecError
            try:
                record = dataset.read_record(index)
            except _BadEpisode as error:
                record = McespecError(f"{where}: {error}")
            yield where, record


def stored_episode(storage: Any, index: int, name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return an episode's data and its metadata from a Minari storage."""
    (metadata,) = storage.get_episode_metadata([index])
    n_steps = metadata.get("total_steps", 0)
    if n_steps > limits.EPISODE_STEPS:
        raise TooLargeError(f"{name}, episode {index}: {too_long()}")
    (data,) = storage.get_episodes([index])
    if len(data["rewards"]) < n_steps:
        raise McespecError(
            f"{name}, episode {index}: Minari reads back {len(data['rewards']):,} of its {n_steps:,} steps. "
            "Store episodes of this length as HDF5"
        )
    return data, metadata


class _BadEpisode(McespecError):
    """One episode cannot be read, and the dataset's other episodes still can."""


class _Dataset:
    """Makes the records of a stored dataset's episodes."""

    def __init__(self, folder: Path, name: str, routing: Routing) -> None:
        metadata_path = folder / "metadata.json"
        metadata = parse_json(read_text(metadata_path, limits.LINE_CHARS), str(metadata_path))
        storages = import_extra("minari.dataset._storages", "minari")
        serialization = import_extra("minari.serialization", "minari")
        self.n_episodes = metadata["total_episodes"]
        self._name = name
        self._routing = routing
        self._env_spec = parse_json(metadata["env_spec"], f"{name}: env_spec") if metadata.get("env_spec") else {}

        observation_space = serialization.deserialize_space(metadata["observation_space"])
        action_space = serialization.deserialize_space(metadata["action_space"])
        uses_jpeg = bool(metadata.get("jpeg_encoding", True))
        storage_class = storages.get_minari_storage(metadata["data_format"])
        self._storage = storage_class(folder, observation_space, action_space, jpeg_encoding=uses_jpeg)
        self._is_lossy = uses_jpeg and _has_images(observation_space)

        # These two are set from the first episode that is read.
        self._has_model: bool | None = None
        self._shared_fields: Record = {}

    def read_record(self, index: int) -> Record:
        """Return the record of the episode with this index."""
        data, metadata = stored_episode(self._storage, index, self._name)
        is_exported = RECORD_KEY in metadata
        if self._has_model is None:
            self._prepare(data, is_exported)
        reset_options = dict(metadata.get("options") or {})
        reset_options.pop("minari_autoseed", None)
        if not self._has_model:
            return self._model_free_record(data, metadata.get("seed")) | {"options": reset_options}

        record = {key: data[key] for key in _DATA_KEYS} | self._shared_fields | {"seed": metadata.get("seed")}
        if is_exported:
            return record | parse_json(metadata[RECORD_KEY], self._name) | {"actions": data["actions"]}
        if reset_options:
            raise _BadEpisode(f"it was reset with the options {brief(reset_options)}, which are not replayed")
        return record

    def _prepare(self, data: dict[str, Any], is_exported: bool) -> None:
        """Find out whether the env has a model, and what all the records then share."""
        routing = self._routing
        has_labels = bool(routing.label_columns) or "propositions" in (data.get("infos") or {})
        n_actions = getattr(self._storage.action_space, "n", None)
        has_vectors = is_vector(by_step("observations", data["observations"], by_part=True)[0])
        stands_alone = has_labels or (not is_exported and (has_vectors or n_actions is None))
        self._has_model = not routing.is_labelled(self._env_spec.get("id"), stands_alone, is_exported)
        if self._has_model:
            self._shared_fields = modelled_setup(
                self._env_spec, self._name, routing.wrapper_specs, n_actions, self._is_lossy
            )
        elif self._is_lossy:
            warn(f"{self._name}: its images are stored as JPEG, which is lossy. Episodes with seeds are drawn again")

    def _model_free_record(self, data: dict[str, Any], seed: int | None) -> Record:
        infos = data.get("infos") or {}
        label_columns = self._routing.label_columns
        for key in label_columns:
            if key not in infos:
                raise McespecError(f"{self._name}: the dataset's infos have no {brief(key)}.{did_you_mean(key, infos)}")
        labels = {key: infos[key] for key in label_columns}
        if not labels:
            labels = as_plain_data(infos.get("propositions"))  # HDF5 stores names as bytes
        if labels:
            labels = _with_start(labels, len(data["rewards"]))

        observations = None
        if self._is_lossy and seed is not None and self._env_spec.get("id") in gym.registry:
            self._check_can_redraw()
        else:
            observations = by_step("observations", data["observations"], by_part=True)
        return {
            "env": self._env_spec.get("id"),
            "kwargs": self._env_spec.get("kwargs"),
            "wrappers": wrappers_in(self._env_spec),
            "seed": seed,
            "actions": by_step("actions", data["actions"], by_part=True),
            "observations": observations,
            "terminations": data["terminations"],
            "labels": labels,
            "info": data.get("infos"),
            "label_columns": list(label_columns),
        }

    def _check_can_redraw(self) -> None:
        """Refuse lossy images that a replay from the seed would not give again."""
        for wrapper in wrappers_in(self._env_spec):
            if wrapper["name"] not in (*HARMLESS, "TimeLimit"):
                raise McespecError(
                    f"{self._name}: its images are lossy, and cannot be drawn again under the wrapper "
                    f"{brief(wrapper['name'])}. Collect it with jpeg_encoding=False, or register the wrapped env under "
                    "an id of its own"
                )


def _with_start(labels: Any, n_steps: int) -> Any:
    """Give the start the labels of the first step, where the infos lack those of the reset. Live envs do the same."""
    if isinstance(labels, dict):
        return {atom: _with_start(truths, n_steps) for atom, truths in labels.items()}
    entries = by_step("infos", labels)
    if len(entries) == n_steps:
        return entries[:1] + entries
    return labels


def _has_images(space: Any) -> bool:
    """Return whether a space holds images of the sort that Minari compresses."""
    if isinstance(space, gym.spaces.Dict):
        return any(map(_has_images, space.values()))
    if isinstance(space, gym.spaces.Tuple):
        return any(map(_has_images, space))
    return bool(import_extra("minari.dataset.minari_storage", "minari").is_image_space(space))
