"""This module reads the folders that rl-baselines3-zoo writes, or puts on the Hugging Face Hub."""

from pathlib import Path
from typing import Any, NamedTuple

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, import_extra, listing
from gym_mcespec.base.files import read_text
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.wrapper_specs import WrapperSpec

_CONFIG_FILE = "config.yml"
_ARGS_FILE = "args.yml"
_STATISTICS_FILES = ("vecnormalize.pkl", "vec_normalize.pkl")
_CHECKPOINT_PREFIXES = ("best_model", "rl_model_")


class ZooRun(NamedTuple):
    """What the zoo's settings say of how a model was trained."""

    config_path: Path
    wrappers: list[WrapperSpec]
    env_kwargs: dict[str, Any]
    statistics_path: Path | None  # of its VecNormalize, if it had one
    frame_stack: int


def find_model(folder: Path) -> Path:
    """Find the final model in a folder, as the zoo's own `enjoy` does. A checkpoint counts if it is the only file."""
    files = sorted(folder.glob("*.zip"))
    final_models = [file for file in files if not file.name.startswith(_CHECKPOINT_PREFIXES)]
    candidates = final_models or files
    if len(candidates) == 1:
        return candidates[0]
    found = "no .zip file"
    if candidates:
        found = f"several: {listing([file.name for file in candidates], 4)}. Name one"
    raise McespecError(f"{folder}: expected the folder of one agent, and found {found}")


def read_run(model_path: Path) -> ZooRun | None:
    """Read the zoo's settings that lie beside a model. Return None if there are none."""
    folder = _find_settings_folder(model_path.parent)
    if folder is None:
        return None
    config_path = folder / _CONFIG_FILE
    with env_errors(f"read the zoo's settings in {folder}"):
        config = _read_yaml(config_path)
        args = _read_yaml(folder / _ARGS_FILE)
        if not config:  # the zoo always writes its hyperparameters
            raise McespecError(f"{config_path}: the file is empty, so the agent's wrappers are unknown")
        if config.get("vec_env_wrapper"):
            raise McespecError(f"{config_path}: vec_env_wrapper is not applied. Pass a function as the policy")
        entries = config.get("env_wrapper") or []
        if not isinstance(entries, list):
            entries = [entries]
        wrappers = [_parse_wrapper(entry) for entry in entries]
        statistics_path = _find_statistics(folder) if config.get("normalize") else None
        env_kwargs = dict(args.get("env_kwargs") or config.get("env_kwargs") or {})
        frame_stack = int(config.get("frame_stack") or 1)
    return ZooRun(config_path, wrappers, env_kwargs, statistics_path, frame_stack)


def _find_settings_folder(model_folder: Path) -> Path | None:
    """Find the settings in the model's folder, as on the Hub, or in one subfolder, as the zoo writes them."""
    config_paths = [*model_folder.glob(_CONFIG_FILE), *model_folder.glob(f"*/{_CONFIG_FILE}")]
    folders = [path.parent for path in config_paths if (path.parent / _ARGS_FILE).is_file()]
    return folders[0] if len(folders) == 1 else None


def _find_statistics(folder: Path) -> Path:
    for name in _STATISTICS_FILES:
        if (folder / name).is_file():
            return folder / name
    raise McespecError(f"{folder}: the agent was trained with `normalize`, and {_STATISTICS_FILES[0]} is missing")


def _parse_wrapper(entry: Any) -> WrapperSpec:
    """Parse a class's dotted path, or a dict from one such path to the wrapper's arguments."""
    class_path = entry
    kwargs = None
    if isinstance(entry, dict):
        [(class_path, kwargs)] = entry.items()
    return {"name": class_path.rpartition(".")[2], "kwargs": dict(kwargs or {})}


def _read_yaml(path: Path) -> dict[str, Any]:
    """Read a file in which the zoo has dumped Python objects. Their tags are passed over, so no code is run."""
    yaml = import_extra("yaml", "train")
    if not path.is_file():
        return {}

    def construct_plain_data(loader: Any, tag: str, node: Any) -> Any:
        if not isinstance(node, yaml.SequenceNode):
            return tag
        items = loader.construct_sequence(node, deep=True)
        return dict(*items) if tag.endswith("OrderedDict") else items

    # A subclass takes the constructor, so that PyYAML's own SafeLoader is left as it is.
    loader_class: Any = type("Loader", (yaml.SafeLoader,), {})
    loader_class.add_multi_constructor("tag:yaml.org,2002:python/", construct_plain_data)
    return dict(yaml.load(read_text(path, limits.SPEC_FILE_BYTES), loader_class) or {})
