"""What a MiniGrid agent observes, and where the cells of the grid appear in it."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import gymnasium as gym
from minigrid.minigrid_env import MiniGridEnv

from gym_mcespec.worlds.layouts import Cell, Fields, Layout
from gym_mcespec.worlds.minigrid import internals
from gym_mcespec.worlds.minigrid.things import AHEAD, OPEN
from gym_mcespec.worlds.observing import Observations, View
from gym_mcespec.worlds.pictures import regions_of
from gym_mcespec.worlds.wrapper_specs import MODELLED
from gym_mcespec.worlds.wrapper_stack import CHANGE_NOTHING, stack_of

_WHOLE_GRID_WRAPPERS = ("FullyObsWrapper", "RGBImgObsWrapper", "SymbolicObsWrapper")
_EGOCENTRIC_WRAPPERS = ("ViewSizeWrapper", "RGBImgPartialObsWrapper")
_UNSEEN = 0  # MiniGrid's type code for a hidden cell


def observation_subspace(env: Any, key: str) -> gym.Space | None:
    """Return the space of one entry of the observation, or None. A subclass may have replaced MiniGrid's dictionary."""
    space = env.observation_space
    return space.spaces.get(key) if isinstance(space, gym.spaces.Dict) else None


class GridObservations(Observations):
    """Describes the observations of a MiniGrid env. `can_skip` is false where a user's `step` may read them."""

    def __init__(self, env: Any, can_skip: bool) -> None:
        self._env = env
        self._can_skip = can_skip
        self.has_cell_image = observation_subspace(env, "image") is not None

    def skipped(self) -> AbstractContextManager[None]:
        return internals.without_observations(self._env) if self._can_skip else nullcontext()

    def view(self, wrapped_env: gym.Env) -> View:
        env: Any = wrapped_env.unwrapped
        # Each of MiniGrid's wrappers that draw an image draws it afresh, so the outermost decides.
        for wrapper in stack_of(wrapped_env):
            if type(wrapper).__name__ in _WHOLE_GRID_WRAPPERS:
                return WholeGridView(env)
            if any(cls.__name__ in _EGOCENTRIC_WRAPPERS for cls in type(wrapper).__mro__):
                side = getattr(wrapper, "agent_view_size", env.agent_view_size)
                return EgocentricView(env, side, has_image=False)
        wrapper_names = {type(wrapper).__name__ for wrapper in stack_of(wrapped_env)}
        has_image = wrapper_names <= CHANGE_NOTHING.union(MODELLED) and type(env).gen_obs is MiniGridEnv.gen_obs
        return EgocentricView(env, env.agent_view_size, has_image)

    def has_seen(self, layout: Layout, visited: Sequence[Fields], path: Sequence[Fields]) -> bool:
        unseen = _cells_used_by(layout, path)
        rows = layout["rows"]
        size = (len(rows[0]), len(rows))
        walls = regions_of(rows, {"#": "wall"})["wall"]
        for state in reversed(visited):
            opaque = list(walls)
            for number, (x, y, _) in enumerate(layout["doors"]):
                if not state[f"door{number}"] & OPEN:
                    opaque.append((x, y))
            unseen -= internals.cells_in_view(self._env, size, opaque, (state["x"], state["y"]), state["direction"])
            if not unseen:
                return True
        return False


def _cells_used_by(layout: Layout, path: Sequence[Fields]) -> set[Cell]:
    """Collect the cells of a path. Unless it ends on a tile, it ends in front of something, whose cell counts too."""
    cells = {(state["x"], state["y"]) for state in path}
    tile_cells = {(x, y) for x, y, _, _ in layout["tiles"]}
    last = path[-1]
    if (last["x"], last["y"]) not in tile_cells:
        dx, dy = AHEAD[last["direction"]]
        cells.add((last["x"] + dx, last["y"] + dy))
    return cells


class WholeGridView(View):
    """The whole grid, numbered column by column as in MiniGrid's images."""

    def __init__(self, env: Any) -> None:
        self._height = env.height
        self.size = env.width * env.height

    def cell_indices(self, groups: Sequence[Sequence[Cell]], observation: Any) -> list[list[int]]:
        return [[x * self._height + y for x, y in cells] for cells in groups]


class EgocentricView(View):
    """The square ahead of the agent, less what walls and shut doors hide. It is numbered column by column.

    `has_image` says whether observations hold MiniGrid's own image of that square, unchanged.
    """

    def __init__(self, env: Any, side: int, has_image: bool) -> None:
        self._env = env
        self._side = side
        self._has_image = has_image
        self.size = side * side

    def cell_indices(self, groups: Sequence[Sequence[Cell]], observation: Any) -> list[list[int]]:
        side = self._side
        groups_in_square = self._in_square(groups)
        if not any(groups_in_square):
            return [[] for _ in groups]
        if self._has_image:  # working the view out again would double the cost of a step
            visible = observation["image"][:, :, 0] != _UNSEEN
        else:
            _, visible = self._env.gen_obs_grid(side)
        indices = []
        for cells in groups_in_square:
            indices.append([column * side + row for column, row in cells if visible[column, row]])
        return indices

    def _in_square(self, groups: Sequence[Sequence[Cell]]) -> list[list[Cell]]:
        """Convert grid cells to columns and rows of the square, and drop those outside it.

        The agent stands in the middle of the bottom row, and faces up.
        """
        side = self._side
        agent_x, agent_y = map(int, self._env.agent_pos)
        dx, dy = self._env.dir_vec.tolist()
        converted_groups = []
        for cells in groups:
            converted = []
            for x, y in cells:
                column = side // 2 + (y - agent_y) * dx - (x - agent_x) * dy
                row = side - 1 - (x - agent_x) * dx - (y - agent_y) * dy
                if 0 <= column < side and 0 <= row < side:
                    converted.append((column, row))
            converted_groups.append(converted)
        return converted_groups
