"""A slippery world of named tiles."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from minigrid.core.constants import COLOR_TO_IDX, COLORS, OBJECT_TO_IDX
from minigrid.core.grid import Grid
from minigrid.core.mission import MissionSpace
from minigrid.core.world_object import Floor, Lava, Wall, WorldObj
from minigrid.minigrid_env import MiniGridEnv
from minigrid.utils.rendering import fill_coords, point_in_rect

from gym_mcespec.base.errors import McespecError, brief, probability, whole_number
from gym_mcespec.worlds.tile_maps import LEGEND, MOVES, PADDING, SLIP_MOVE, blocked_cells, check_map, check_walls

_DIRECTIONS = (2, 0, 3, 1)  # MiniGrid's direction for each action
_MIN_SIDE = 3  # MiniGrid's smallest grid; a smaller map is padded with walls
_USUAL_COLORS = {"recharge": "yellow", "water": "blue", "dry": "purple"}
_SPARE_COLORS = ("green", "yellow", "blue", "purple", "red", "grey")
_N_SHADES = 3
_WALL_COLOR = (215, 215, 215)
_GRID_LINE_WIDTH = 0.031  # as a share of a cell, which MiniGrid's own floors leave free too


class _Tile(Floor):
    """A floor in a shade of a colour. MiniGrid has only six colours, so shades tell further tiles apart."""

    def __init__(self, color: str, shade: int) -> None:
        super().__init__(color)
        self.shade = shade

    def encode(self) -> tuple[int, int, int]:
        return OBJECT_TO_IDX["floor"], COLOR_TO_IDX[self.color], self.shade

    def render(self, image: np.ndarray) -> None:
        color = COLORS[self.color] * (1.1 - 0.25 * self.shade) * 0.8
        fill_coords(image, point_in_rect(_GRID_LINE_WIDTH, 1, _GRID_LINE_WIDTH, 1), color)


def _choose_tiles(names: Iterable[str]) -> dict[str, WorldObj]:
    """Choose the object that shows each name of a legend. Names without a usual look take the spare ones in turn."""
    tiles: dict[str, WorldObj] = {"lava": Lava()}
    taken_looks = set()
    other_names = []
    for name in dict.fromkeys(names):
        if name in _USUAL_COLORS:
            tiles[name] = _Tile(_USUAL_COLORS[name], 0)
            taken_looks.add((_USUAL_COLORS[name], 0))
        elif name != "lava":
            other_names.append(name)
    all_looks = [(color, shade) for shade in range(_N_SHADES) for color in _SPARE_COLORS]
    spare_looks = [look for look in all_looks if look not in taken_looks]
    for name, (color, shade) in zip(other_names, itertools.cycle(spare_looks)):
        tiles[name] = _Tile(color, shade)
    return tiles


def _mission() -> str:
    return "do the task"


class TilesEnv(MiniGridEnv):
    """A grid of named tiles, in which a move may slip.

    Actions are 0 left, 1 right, 2 up and 3 down. Edges and walls block, and no tile ends the episode or gives a reward.
    The observation's `image` is the whole map, and `info["executed"]` is the move that was carried out.

    Args:
        layout: The map's rows: `@` is the start, `.` is empty, and other characters are in the legend.
        slip: The probability that a move is replaced by a move left.
        max_steps: The step at which an episode is truncated.
        legend: The atom that each character stands for.
        walls: Thin walls between cells, each `(x, y, side)`, where the side is "right" or "down".
        **kwargs: Passed on to `MiniGridEnv`, such as `render_mode`.

    Raises:
        McespecError: The map, the legend or another argument is malformed.
        TooLargeError: The map is past the limit on grids.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("gym_mcespec:MCESpec/Tiles-v0", layout=["@.R"])
        >>> _ = env.reset(seed=0)
        >>> env.step(1)[4]
        {'executed': 1}
    """

    world_kind = "tiles"
    fixed_layout = True  # this is not inherited, since a subclass may draw maps
    shows_symbols = False  # whether its picture has the legend's characters
    task_formula: str | None = None  # the task that a subclass pays for
    signpost_space: spaces.Box | None = None  # set by a subclass that offers learners its `signposts()`
    agent_pos: tuple[int, int]

    def __init__(
        self,
        layout: Sequence[str] = ("@..L", ".W..", ".D.R"),
        slip: float = 0.0,
        max_steps: int = 100,
        legend: Mapping[str, str] | None = None,
        walls: Sequence[Sequence[Any]] = (),
        **kwargs: Any,
    ) -> None:
        probability("slip", slip)
        whole_number("max_steps", max_steps, 1)
        if legend is None:
            legend = LEGEND
        if isinstance(layout, str):
            layout = layout.split()
        self.rows = check_map(layout, legend)
        n_starts = "".join(self.rows).count("@")
        if n_starts != 1:
            raise McespecError(f"the layout needs exactly one start '@', and has {n_starts}")
        self.legend = dict(legend)
        self.slip = slip
        self.walls = check_walls(walls, self.rows)
        self._blocked = blocked_cells(self.walls)

        width = max(_MIN_SIDE, len(self.rows[0]))
        height = max(_MIN_SIDE, len(self.rows))
        kwargs.setdefault("highlight", False)
        super().__init__(MissionSpace(_mission), width=width, height=height, max_steps=int(max_steps), **kwargs)
        self.action_space = spaces.Discrete(len(MOVES))
        self.observation_space["image"] = spaces.Box(0, 255, (width, height, 3), np.uint8)

    def _gen_grid(self, width: int, height: int) -> None:
        tiles = _choose_tiles(self.legend.values())
        self.grid = Grid(width, height)
        for y in range(height):
            row = self.rows[y] if y < len(self.rows) else ""
            for x, symbol in enumerate(row.ljust(width, PADDING)):
                if symbol == "@":
                    self.agent_pos = (x, y)
                    self.agent_dir = 0
                elif symbol == PADDING:
                    self.grid.set(x, y, Wall())
                elif symbol != ".":
                    self.grid.set(x, y, tiles[self.legend[symbol]])
        self._image = self.grid.encode()

    def gen_obs(self) -> dict[str, Any]:
        """Observe the whole map.

        Returns:
            `image`, `direction` and `mission`, as in MiniGrid.
        """
        image = self._image.copy()
        image[self.agent_pos][0] = OBJECT_TO_IDX["agent"]
        return {"image": image, "direction": self.agent_dir, "mission": self.mission}

    def get_full_render(self, highlight: bool, tile_size: int) -> np.ndarray:
        """Draw the map with its thin walls.

        Args:
            highlight: Whether to shade MiniGrid's field of view.
            tile_size: The side of a cell, in pixels.

        Returns:
            The picture.
        """
        image = super().get_full_render(highlight, tile_size)
        margin = max(1, tile_size // 16)  # half of a wall's thickness
        for x, y, side in self.walls:
            # Both sides end at the cell's bottom right corner.
            right = (x + 1) * tile_size
            bottom = (y + 1) * tile_size
            left = right if side == "right" else right - tile_size
            top = bottom - tile_size if side == "right" else bottom
            image[max(0, top - margin) : bottom + margin, max(0, left - margin) : right + margin] = _WALL_COLOR
        return image

    def _destination(self, cell: tuple[int, int], move: int) -> tuple[int, int]:
        """Return the cell to which a move leads. That is the same cell if an edge or a wall blocks."""
        dx, dy = MOVES[move]
        x = cell[0] + dx
        y = cell[1] + dy
        if 0 <= x < len(self.rows[0]) and 0 <= y < len(self.rows) and cell not in self._blocked[move]:
            return x, y
        return cell

    def draw_move(self, action: int) -> int:
        """Draw a slip from the env's generator.

        Args:
            action: The move that the agent chose.

        Returns:
            The move to carry out.
        """
        if self.slip and self.np_random.random() < self.slip:
            return SLIP_MOVE
        return action

    def step(self, action: Any) -> tuple[dict[str, Any], float, bool, bool, dict[str, Any]]:
        """Move one cell, unless an edge or a wall blocks.

        Args:
            action: 0 left, 1 right, 2 up or 3 down.

        Returns:
            The observation, a reward of 0, False for termination, whether `max_steps` is reached, and an info with
            `executed`.

        Raises:
            McespecError: The action is none of the four.
        """
        if action not in (0, 1, 2, 3):
            raise McespecError(f"a tile world's actions are 0 to 3, not {brief(action)}")
        move = self.draw_move(int(action))
        self.agent_pos = self._destination(self.agent_pos, move)
        self.agent_dir = _DIRECTIONS[move]
        self.step_count += 1
        if self.render_mode == "human":
            self.render()
        truncated = self.step_count >= self.max_steps
        return self.gen_obs(), 0.0, False, truncated, {"executed": move}
