"""Finding what an agent must be shown."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import gymnasium as gym

from gym_mcespec.agents.preprocessing import is_same_space, preprocessed
from gym_mcespec.base.errors import McespecError
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.modifiers import Modifier
from gym_mcespec.worlds.observations import describe_view, view_of, with_view
from gym_mcespec.wrappers import SpecReward

# The usual ways to show MiniGrid to Stable-Baselines3: what is seen, and then how it is packed.
_SIGHTS = ("", "FullyObsWrapper", "OneHotPartialObsWrapper", "RGBImgPartialObsWrapper", "RGBImgObsWrapper")
_PACKINGS = ("", "ImgObsWrapper", "FlatObsWrapper", "ImgObsWrapper FlattenObservation")
_MOST_FRAMES = 32


class Shown(NamedTuple):
    env: gym.Env
    view: list[Modifier]  # the wrappers that were added
    by_spec: bool  # whether SpecReward makes the observation
    frames: int

    def __str__(self) -> str:
        parts = [describe_view(self.view)] if self.view or not self.by_spec else []
        parts += ["SpecReward"] * self.by_spec + [f"{self.frames} stacked frames"] * (self.frames > 1)
        return " + ".join(parts)


def fits(model: Any, env: gym.Env) -> bool:
    return is_same_space(model.observation_space, env.observation_space) and model.action_space == env.action_space


def _frames_for(wanted: Any, offered: Any) -> int:
    """How many would fill the agent's observation; 0 if no number would."""
    if isinstance(wanted, gym.spaces.Dict) and isinstance(offered, gym.spaces.Dict) and wanted.keys() == offered.keys():
        return min(_frames_for(wanted[key], offered[key]) for key in wanted)
    if not isinstance(wanted, gym.spaces.Box) or not isinstance(offered, gym.spaces.Box):
        return 0
    count, rest = divmod(math.prod(wanted.shape), math.prod(offered.shape))
    return count if not rest and count <= _MOST_FRAMES else 0


def usual_views(env: gym.Env, has_cell_image: bool) -> list[list[Modifier]]:
    """If the user has begun a view, it is only packed."""
    sights = _SIGHTS if has_cell_image and not view_of(env) else _SIGHTS[:1]
    packings = [*_PACKINGS, "FlattenObservation"] if has_cell_image else _PACKINGS[:1]
    return [[{"name": name, "kwargs": {}} for name in f"{a} {b}".split()] for a in sights for b in packings]


def _bases(env: gym.Env, views: Sequence[list[Modifier]], spec: Spec | None) -> Iterator[Shown]:
    for view in views:
        with contextlib.suppress(McespecError):
            yield Shown(viewed := with_view(env, view), view, False, 1)
            if spec is not None and all(entry["name"] in _SIGHTS for entry in view):
                for observation in ("flat", "dict"):
                    yield Shown(SpecReward(viewed, spec, observation=observation), view, True, 1)


def fitting_views(
    model: Any,
    env: gym.Env,
    views: Sequence[list[Modifier]],
    spec: Spec | None,
    statistics: Any,
    frames: int | None,
    order: Any = None,
) -> list[Shown]:
    """The env as it is, if that fits. Else all the views that do; and only failing those, stacks of frames."""
    found = []
    for base in _bases(env, views, spec):
        count = frames or _frames_for(model.observation_space, base.env.observation_space) or 1
        with contextlib.suppress(TypeError, AssertionError, KeyError):  # a space that cannot be stacked
            if (seen := preprocessed(base.env, statistics, count, order)) is not None and fits(model, seen):
                found.append(base._replace(env=seen, frames=count))
    found = [shown for shown in found if shown.frames == 1] or found
    as_given = [shown for shown in found if not shown.view and (view_of(env) or not shown.by_spec)]
    return as_given[:1] or found
