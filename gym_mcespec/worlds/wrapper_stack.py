"""The stack of wrappers around a live env, and what the libraries' wrappers are known to change."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from minigrid import wrappers as minigrid_wrappers
from minigrid.minigrid_env import MiniGridEnv

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.minigrid.internals import MoveActionWrapper

# Wrappers are listed by the name of their class, since that is how logs hold them.
CHANGE_OBSERVATIONS = frozenset(
    [
        "ImgObsWrapper",
        "OneHotPartialObsWrapper",
        "RGBImgObsWrapper",
        "RGBImgPartialObsWrapper",
        "FullyObsWrapper",
        "DictObservationSpaceWrapper",
        "FlatObsWrapper",
        "ViewSizeWrapper",
        "DirectionObsWrapper",
        "SymbolicObsWrapper",
        "TransformObservation",
        "FilterObservation",
        "FlattenObservation",
        "GrayscaleObservation",
        "ResizeObservation",
        "ReshapeObservation",
        "RescaleObservation",
        "DtypeObservation",
        "AddRenderObservation",
        "DelayObservation",
        "TimeAwareObservation",
        "FrameStackObservation",
        "NormalizeObservation",
        "DiscretizeObservation",
        "TimeFeatureWrapper",
    ]
)
CHANGE_REWARDS = frozenset(["ActionBonus", "PositionBonus", "TransformReward", "ClipReward", "NormalizeReward"])
CHANGE_NOTHING = frozenset(
    [
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "Monitor",
        "RecordVideo",
        "HumanRendering",
        "RenderCollection",
        "DataCollector",
        "AigerDynamics",
        "RecordDemos",
    ]
)
HARMLESS = CHANGE_OBSERVATIONS | CHANGE_REWARDS | CHANGE_NOTHING

_NEED_MINIGRID_ACTIONS = (minigrid_wrappers.NoDeath, MoveActionWrapper)
_NEED_MINIGRID_ENV = (
    minigrid_wrappers.ActionBonus,
    minigrid_wrappers.PositionBonus,
    minigrid_wrappers.DirectionObsWrapper,
    minigrid_wrappers.SymbolicObsWrapper,
    minigrid_wrappers.ViewSizeWrapper,
)
_LIBRARIES = ("gymnasium", "minigrid", "stable_baselines3", "sb3_contrib", "minari")


class ForwardingWrapper(gym.Wrapper):
    """A wrapper that can be inserted beneath another without that one noticing.

    It is left out of the env's `spec`. It forwards attributes, since the wrapper above may read or set
    `self.env.name`. A subclass must create its attributes before it calls this constructor.
    """

    preserves_dynamics = True
    _forwards_attributes = False

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self._forwards_attributes = True

    @property
    def spec(self) -> Any:  # type: ignore[override]
        """The spec of the wrapped env."""
        return self.env.spec

    def __getattr__(self, name: str) -> Any:
        # Copying and unpickling look for special methods before `env` is set.
        if name.startswith("__") or not self._forwards_attributes:
            raise AttributeError(name)
        return getattr(self.env, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if self._forwards_attributes and name not in self.__dict__:
            setattr(self.env, name, value)
        else:
            super().__setattr__(name, value)


def stack_of(env: gym.Env) -> Iterator[gym.Wrapper]:
    """Yield the wrappers around an env, outermost first. Our own inert ones, marked `is_transparent`, are skipped."""
    while isinstance(env, gym.Wrapper):
        if not getattr(type(env), "is_transparent", False):
            yield env
        env = env.env


def changes_observations(wrapper: gym.Wrapper) -> bool:
    """Return whether a live wrapper is known to change observations."""
    return isinstance(wrapper, gym.ObservationWrapper) or type(wrapper).__name__ in CHANGE_OBSERVATIONS


def preserves_dynamics(wrapper_class: type) -> bool:
    """Return whether a class of wrapper is known, or declared, to leave the dynamics as they are."""
    if getattr(wrapper_class, "preserves_dynamics", False):
        return True
    step_owner = next(cls for cls in wrapper_class.__mro__ if "step" in vars(cls))
    if step_owner in (gym.Wrapper, gym.ObservationWrapper, gym.RewardWrapper):
        return True
    package = step_owner.__module__.partition(".")[0]
    return step_owner.__name__ in HARMLESS and package in _LIBRARIES


def has_custom_step(env: gym.Env) -> bool:
    """Return whether a step of the env runs users' code, be it in a class or patched onto one object."""
    for part in (*stack_of(env), env.unwrapped):
        module = getattr(part.step, "__module__", None) or ""
        package = module.partition(".")[0]
        if package != "gym_mcespec" and package not in _LIBRARIES:
            return True
    return False


def check_wrappers_fit(env: gym.Env) -> None:
    """Refuse MiniGrid's wrappers around an env that they do not fit. They would otherwise fail only at a step."""
    bare_env = env.unwrapped
    for wrapper in stack_of(env):
        need = _unmet_need(wrapper, bare_env)
        if need is not None:
            name = bare_env.spec.id if bare_env.spec else type(bare_env).__name__
            raise McespecError(f"{type(wrapper).__name__} is not modelled around {name}: it needs {need}")


def _unmet_need(wrapper: gym.Wrapper, bare_env: gym.Env) -> str | None:
    is_minigrid = isinstance(bare_env, MiniGridEnv)
    # Tile worlds subclass MiniGridEnv, but have other actions.
    has_minigrid_actions = is_minigrid and not hasattr(bare_env, "world_kind")
    if isinstance(wrapper, _NEED_MINIGRID_ACTIONS) and not has_minigrid_actions:
        return "MiniGrid's own actions"
    if isinstance(wrapper, _NEED_MINIGRID_ENV) and not is_minigrid:
        return "a MiniGrid env"
    if isinstance(wrapper, minigrid_wrappers.StochasticActionWrapper) and not hasattr(wrapper.action_space, "n"):
        return "Discrete actions"
    return None
