"""What a view shows in a few fixed episodes. Views are compared by that, whatever their wrappers are."""

import contextlib
import copy
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from gym_mcespec.agents.generators import own_generators, seed_generators
from gym_mcespec.worlds.labelled.spaces import numbers
from gym_mcespec.worlds.labelling import Function
from gym_mcespec.worlds.making import copy_env, reset
from gym_mcespec.worlds.minigrid.internals import silenced
from gym_mcespec.worlds.modifiers import plain

_STEPS = (12, 12, 12, 60)  # at most, in each episode
_ROUNDING = 1e-5  # of an observation's length as a vector; machines differ by less
_INFINITE = 1e6
Sketch = list[float]  # of one observation: how many numbers it has, their length, and two weighted sums
SKETCH_SIZE = 4
View = Callable[[gym.Env], gym.Env]


class Sample(NamedTuple):
    env: str
    own: list[Sketch]  # the bare env's observations
    shown: list[Sketch]

    def has_episodes_of(self, other: "Sample") -> bool:
        return self.env == other.env and not difference(self.own, other.own) > _ROUNDING

    def shows_as(self, other: "Sample") -> bool:
        return not difference(self.shown, other.shown) > _ROUNDING


def difference(first: list[Sketch], second: list[Sketch]) -> float:
    """The largest, as a share of the observations' length."""
    if [own[0] for own in first] != [own[0] for own in second]:
        return np.inf
    a, b = np.array(first), np.array(second)
    return float((abs(a - b).max(1) / np.maximum(np.maximum(a[:, 1], b[:, 1]), 1e-3)).max())


def sketch(observation: Any) -> Sketch:
    values = np.nan_to_num(numbers(observation, any_shape=True), posinf=_INFINITE, neginf=-_INFINITE)
    angles = np.arange(1.0, len(values) + 1) ** 2
    return [len(values), float(np.linalg.norm(values)), float(values @ np.sin(angles)), float(values @ np.cos(angles))]


class _Watched(gym.ObservationWrapper):
    """Sketches what passes through it at once, since a wrapper outside may write over that."""

    def __init__(self, env: gym.Env, features: Function | None) -> None:
        super().__init__(env)
        self.sketches, self._features, self.features = list[Sketch](), features, None

    def observation(self, observation: Any) -> Any:
        with contextlib.suppress(ValueError):  # not made of numbers
            self.sketches.append(sketch(observation))
        self.features = self._features(self.env, observation) if self._features else None
        return observation


def _episodes(env: gym.Env) -> Iterator[Any]:
    actions = copy.deepcopy(env.unwrapped.action_space)
    for seed, steps in enumerate(_STEPS):
        actions.seed(seed)
        yield reset(env, seed)[0]
        with contextlib.suppress(LookupError):  # an action that the env does not take here
            for _ in range(steps):
                observation, _, terminated, truncated, _ = env.step(actions.sample())
                yield observation
                if terminated or truncated:
                    break


def _title(bare: gym.Env) -> str:
    arguments = {key: own for key, own in bare.spec.kwargs.items() if key != "render_mode"} if bare.spec else {}
    return f"{bare.spec.id if bare.spec else type(bare).__name__} {sorted(plain(arguments).items())}"


def samples(env: gym.Env, view: View, features: Function | None = None, count: int = 1) -> list[Sample]:
    """The same episodes so many times, in a copy of the bare env under the view. Empty if that cannot be played."""
    taken = []
    with contextlib.suppress(Exception), own_generators(), silenced(), warnings.catch_warnings(action="ignore"):
        shown = view(watched := _Watched(copy_env(env.unwrapped), features))
        for _ in range(count):
            seed_generators(np.random.default_rng(0))
            watched.sketches = []
            seen = [sketch(watched.features if features else own) for own in _episodes(shown)]
            taken.append(Sample(_title(env.unwrapped), watched.sketches or [sketch([])], seen))
        return taken
    return []
