"""Where cells of the grid appear in what a MiniGrid agent sees."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
from minigrid.minigrid_env import MiniGridEnv

from gym_mcespec.worlds.kind import Cell, View
from gym_mcespec.worlds.modifiers import CHANGE_NOTHING, MODELLED, stack_of

_WHOLE_GRID = ("FullyObsWrapper", "RGBImgObsWrapper", "SymbolicObsWrapper")
_OWN_SQUARE = ("ViewSizeWrapper", "RGBImgPartialObsWrapper")
_UNSEEN = 0  # the type code of a cell that is hidden


class WholeView(View):
    def __init__(self, env: Any) -> None:
        self._height, self.size = env.height, env.width * env.height

    def places(self, groups: Sequence[Sequence[Cell]], observation: Any) -> list[list[int]]:
        return [[x * self._height + y for x, y in cells] for cells in groups]


class OwnView(View):
    """The square ahead of the agent, less what walls and shut doors hide. It is ordered as the image is."""

    def __init__(self, env: Any, side: int, has_image: bool) -> None:
        self._env, self._side, self._has_image, self.size = env, side, has_image, side * side

    def places(self, groups: Sequence[Sequence[Cell]], observation: Any) -> list[list[int]]:
        env, side = self._env, self._side
        (x, y), (dx, dy) = map(int, env.agent_pos), env.dir_vec.tolist()
        spots = [
            [(side // 2 + (b - y) * dx - (a - x) * dy, side - 1 - (a - x) * dx - (b - y) * dy) for a, b in cells]
            for cells in groups
        ]
        spots = [[(i, j) for i, j in own if 0 <= i < side and 0 <= j < side] for own in spots]
        if not any(spots):
            return [[] for _ in groups]
        # Working the view out again would double the cost of a step.
        visible = observation["image"][:, :, 0] != _UNSEEN if self._has_image else env.gen_obs_grid(side)[1]
        return [[i * side + j for i, j in own if visible[i, j]] for own in spots]


def view_of(env: gym.Env) -> View:
    """Each of MiniGrid's wrappers that draw an image draws it afresh, so the outermost counts."""
    base: Any = env.unwrapped
    for wrapper in stack_of(env):
        if type(wrapper).__name__ in _WHOLE_GRID:
            return WholeView(base)
        if {cls.__name__ for cls in type(wrapper).__mro__}.intersection(_OWN_SQUARE):
            return OwnView(base, getattr(wrapper, "agent_view_size", base.agent_view_size), has_image=False)
    is_bare = {type(wrapper).__name__ for wrapper in stack_of(env)} <= CHANGE_NOTHING.union(MODELLED)
    return OwnView(base, base.agent_view_size, is_bare and type(base).gen_obs is MiniGridEnv.gen_obs)
