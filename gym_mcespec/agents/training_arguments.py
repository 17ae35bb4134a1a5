"""The arguments of `train` travel together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gym_mcespec.base.files import PathLike
from gym_mcespec.demos.logs import Logs
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.making import EnvLike
from gym_mcespec.worlds.wrapper_specs import WrapperSpec


@dataclass(frozen=True)
class TrainingArguments:
    """The arguments of `train`, which documents them. `task` is its `spec`, parsed."""

    task: Spec
    env: EnvLike
    path: PathLike
    steps: int
    seed: int
    algorithm: str
    shaping: str
    judge: str
    warm_start: bool
    checkpoint_every: int
    kwargs: Mapping[str, Any] | None
    wrappers: Sequence[WrapperSpec | str]
    progress: Callable[[int, float | None], None] | None
    device: str
    logs: Logs | None
    reward: str
    algorithm_kwargs: Mapping[str, Any]
    n_envs: int | None
    callbacks: Any
    tensorboard_log: PathLike | None
