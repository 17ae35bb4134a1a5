"""Folders that rl-baselines3-zoo writes, or puts on the Hugging Face Hub."""

from pathlib import Path
from typing import Any, NamedTuple

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, import_extra, listing
from gym_mcespec.base.files import read_text
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.modifiers import Modifier

_CONFIG = "config.yml"
_STATISTICS = ("vecnormalize.pkl", "vec_normalize.pkl")


class ZooRun(NamedTuple):
    config: Path
    wrappers: list[Modifier]
    env_kwargs: dict[str, Any]
    statistics: Path | None
    frame_stack: int


def _read_yaml(path: Path) -> dict[str, Any]:
    """The zoo dumps Python objects. Their tags are passed over, so nothing is run."""
    yaml = import_extra("yaml", "train")

    def untagged(loader: Any, tag: str, node: Any) -> Any:
        if not isinstance(node, yaml.SequenceNode):
            return tag
        items = loader.construct_sequence(node, deep=True)
        return dict(*items) if tag.endswith("OrderedDict") else items

    loader: Any = type("Loader", (yaml.SafeLoader,), {})
    loader.add_multi_constructor("tag:yaml.org,2002:python/", untagged)
    return dict(yaml.load(read_text(path, limits.SPEC_FILE_BYTES), loader) or {}) if path.is_file() else {}


def _settings_folder(folder: Path) -> Path | None:
    folders = [own.parent for own in (*folder.glob(_CONFIG), *folder.glob(f"*/{_CONFIG}"))]
    folders = [own for own in folders if (own / "args.yml").is_file()]
    return folders[0] if len(folders) == 1 else None


def model_in(folder: Path) -> Path:
    """The final model, as the zoo's own `enjoy` takes it."""
    files = sorted(folder.glob("*.zip"))
    final = [file for file in files if not file.name.startswith(("best_model", "rl_model_"))] or files
    if len(final) != 1:
        found = f"several: {listing([file.name for file in final], 4)}. Name one" if final else "no .zip file"
        raise McespecError(f"{folder}: expected the folder of one agent, and found {found}")
    return final[0]


def _wrapper(entry: Any) -> Modifier:
    ((name, kwargs),) = entry.items() if isinstance(entry, dict) else [(entry, None)]
    return {"name": name.rpartition(".")[2], "kwargs": dict(kwargs or {})}


def run_of(model: Path) -> ZooRun | None:
    """None unless the zoo's settings lie beside the model."""
    if (folder := _settings_folder(model.parent)) is None:
        return None
    with env_errors(f"read the zoo's settings in {folder}"):
        config, args = _read_yaml(folder / _CONFIG), _read_yaml(folder / "args.yml")
        if not config:  # the zoo always writes its hyperparameters
            raise McespecError(f"{folder / _CONFIG}: the file is empty, so the agent's wrappers are unknown")
        if config.get("vec_env_wrapper"):
            raise McespecError(f"{folder / _CONFIG}: vec_env_wrapper is not applied. Pass a function as the policy")
        entries = config.get("env_wrapper") or []
        wrappers = [_wrapper(entry) for entry in (entries if isinstance(entries, list) else [entries])]
        statistics = next((folder / name for name in _STATISTICS if (folder / name).is_file()), None)
        if config.get("normalize") and statistics is None:
            raise McespecError(f"{folder}: the agent was trained with `normalize`, and {_STATISTICS[0]} is missing")
        statistics = statistics if config.get("normalize") else None
        env_kwargs = dict(args.get("env_kwargs") or config.get("env_kwargs") or {})
        return ZooRun(folder / _CONFIG, wrappers, env_kwargs, statistics, int(config.get("frame_stack") or 1))
