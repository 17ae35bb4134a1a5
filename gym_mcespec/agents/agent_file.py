"""Agent files: Stable-Baselines3's zip, with one more member that holds the spec and the set-up."""

import json
import zipfile
from typing import Any

import gymnasium as gym
import numpy as np
from minigrid import wrappers as minigrid_wrappers

from gym_mcespec.agents.demonstrators import Demonstrator
from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, import_extra, one_of
from gym_mcespec.base.files import PathLike, atomic, check_version, parse_json, reason
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.world import World
from gym_mcespec.wrappers import SpecReward

AGENT_VERSION = 1
ALGORITHMS = ("ppo", "a2c", "dqn")
_MEMBER = "mcespec.json"
# The usual ways to show MiniGrid to SB3, innermost first. One is matched to an agent that we did not train.
_USUAL_VIEWS = (
    (),
    ("ImgObsWrapper",),
    ("FlatObsWrapper",),
    ("ImgObsWrapper", "FlattenObservation"),
    ("OneHotPartialObsWrapper", "ImgObsWrapper"),
    ("OneHotPartialObsWrapper", "ImgObsWrapper", "FlattenObservation"),
    ("FullyObsWrapper", "ImgObsWrapper"),
    ("FullyObsWrapper", "ImgObsWrapper", "FlattenObservation"),
    ("RGBImgPartialObsWrapper", "ImgObsWrapper"),
)


def algorithm_class(name: str) -> Any:
    one_of("the algorithm", name, ALGORITHMS)
    return getattr(import_extra("stable_baselines3", "train"), name.upper())


def save_agent(model: Any, path: PathLike, about: dict[str, Any]) -> None:
    with atomic(path) as scratch:
        with open(scratch, "wb") as file:
            model.save(file)
        with zipfile.ZipFile(scratch, "a") as archive:
            archive.writestr(_MEMBER, json.dumps({"version": AGENT_VERSION, **about}, indent=1))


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
    if not isinstance(data, dict) or not isinstance(about, dict | None):
        raise McespecError(f"{path}: this zip file is no Stable-Baselines3 agent")
    return about, data


class Agent(Demonstrator):
    """A trained agent. Loading one unpickles it, which can run code."""

    def __init__(self, world: World, rng: np.random.Generator, path: PathLike, deterministic: bool = False) -> None:
        super().__init__(world, rng)
        self._path, self._deterministic = path, deterministic
        about, data = _read_members(path)
        self.spec: Spec | None = None
        algorithm = "ppo" if "clip_range" in data else "dqn" if "exploration_fraction" in data else "a2c"
        if about is not None:
            try:
                check_version(about.get("version"), AGENT_VERSION, "agent")
                self.spec, self._judge = Spec.from_dict(about.get("spec")), about.get("judge", "early")
            except McespecError as error:
                raise McespecError(f"{path}: {error}") from None
        # Schedules are pickled functions, which only training needs and which other Pythons cannot load.
        unused = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "exploration_schedule"), 0.0)
        loader = algorithm_class(algorithm)
        with env_errors(f"load the agent {path}"):
            self._model = loader.load(path, device="cpu", custom_objects=unused | {"buffer_size": 1})
        self._model.set_random_seed(int(rng.integers(1 << 31)))

    def _fits(self, env: gym.Env) -> bool:
        wanted, offered = self._model.observation_space, env.observation_space
        shapes = [offered.shape]
        if offered.shape and len(offered.shape) == 3:
            shapes.append((offered.shape[2], *offered.shape[:2]))  # SB3 moves an image's channels first
        same = wanted == offered or (isinstance(wanted, gym.spaces.Box) and wanted.shape in shapes)
        return same and self._model.action_space == env.action_space

    def wrap(self, env: gym.Env) -> gym.Env:
        if self.spec is not None:
            options: list[gym.Env] = [SpecReward(env, self.spec, judge=self._judge)]
        else:
            views = _USUAL_VIEWS if self.world.kind.has_cell_image else [()]
            options = [env] if self._fits(env) else [_viewed(env, names) for names in views]
        for option in options:
            if self._fits(option):
                return option
        raise McespecError(
            f"{self._path}: the agent takes observations of shape {self._model.observation_space.shape} and has "
            f"{self._model.action_space} actions, which does not fit {self.world.env_id}. "
            "If it was trained with wrappers of its own, pass the wrapped env in Python"
        )

    def act(self, observation: Any) -> int:
        return int(self._model.predict(observation, deterministic=self._deterministic)[0])


def _viewed(env: gym.Env, names: tuple[str, ...]) -> gym.Env:
    for name in names:
        env = (getattr(minigrid_wrappers, name, None) or getattr(gym.wrappers, name))(env)
    return env
