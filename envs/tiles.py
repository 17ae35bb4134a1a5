"""A slippery world of named tiles."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from minigrid.core.constants import COLOR_TO_IDX, COLORS, OBJECT_TO_IDX
from minigrid.core.grid import Grid
from minigrid.core.mission import MissionSpace
from minigrid.core.world_object import Floor, Lava, Wall
from minigrid.minigrid_env import MiniGridEnv
from minigrid.utils.rendering import fill_coords, point_in_rect

from gym_mcespec.base.errors import McespecError, brief, probability, whole_number
from gym_mcespec.worlds.tile_maps import LEGEND, MOVES, blocked_cells, check_map, check_walls

_HEADING = (2, 0, 3, 1)  # MiniGrid's direction for each action
_USUAL_COLORS = {"recharge": "yellow", "water": "blue", "dry": "purple"}
_SPARE_COLORS = ("green", "yellow", "blue", "purple", "red", "grey")
_WALL_COLOR = (215, 215, 215)


class _Tile(Floor):
    def __init__(self, color: str, shade: int) -> None:
        super().__init__(color)
        self.shade = shade

    def encode(self) -> tuple[int, int, int]:
        # MiniGrid has six colours; the state channel tells further tiles apart.
        return OBJECT_TO_IDX["floor"], COLOR_TO_IDX[self.color], self.shade

    def render(self, image: np.ndarray) -> None:
        fill_coords(image, point_in_rect(0.031, 1, 0.031, 1), COLORS[self.color] * (1.1 - 0.25 * self.shade) * 0.8)


def _mission() -> str:
    return "do the task"


class TilesEnv(MiniGridEnv):
    """Actions are 0 left, 1 right, 2 up and 3 down. Edges and walls block, and no tile ends the episode or pays.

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
    fixed_layout = True  # of this very class: a subclass may draw maps
    shows_symbols = False  # whether its picture has the legend's characters
    task_formula: str | None = None  # of what a subclass pays for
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
        legend = LEGEND if legend is None else legend
        self.rows = check_map(layout.split() if isinstance(layout, str) else layout, legend)
        if (starts := "".join(self.rows).count("@")) != 1:
            raise McespecError(f"the layout needs exactly one start '@', and has {starts}")
        self.legend, self.slip = dict(legend), slip
        self.walls = check_walls(walls, self.rows)
        self._blocked = blocked_cells(self.walls)
        # MiniGrid's grids are at least 3x3, so a smaller map is padded with walls.
        width, height = max(3, len(self.rows[0])), max(3, len(self.rows))
        kwargs.setdefault("highlight", False)
        super().__init__(MissionSpace(_mission), width=width, height=height, max_steps=int(max_steps), **kwargs)
        self.action_space = spaces.Discrete(len(MOVES))
        self.observation_space["image"] = spaces.Box(0, 255, (width, height, 3), np.uint8)

    def _gen_grid(self, width: int, height: int) -> None:
        names = list(dict.fromkeys(self.legend.values()))
        taken = {_USUAL_COLORS.get(name) for name in names}
        looks = [(color, shade) for shade in range(3) for color in _SPARE_COLORS if shade or color not in taken]
        tiles = {
            name: _Tile(_USUAL_COLORS[name], 0) if name in _USUAL_COLORS else _Tile(*looks[i % len(looks)])
            for i, name in enumerate(sorted(names, key=lambda name: name in (*_USUAL_COLORS, "lava")))
        } | {"lava": Lava()}
        self.grid = Grid(width, height)
        for y in range(height):
            for x, symbol in enumerate((self.rows[y] if y < len(self.rows) else "").ljust(width, "\0")):
                if symbol == "@":
                    self.agent_pos, self.agent_dir = (x, y), 0
                elif symbol != ".":
                    self.grid.set(x, y, Wall() if symbol == "\0" else tiles[self.legend[symbol]])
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
        image, half = super().get_full_render(highlight, tile_size), max(1, tile_size // 16)
        for x, y, side in self.walls:
            right, bottom = (x + 1) * tile_size, (y + 1) * tile_size
            left, top = (right, bottom - tile_size) if side == "right" else (right - tile_size, bottom)
            image[max(0, top - half) : bottom + half, max(0, left - half) : right + half] = _WALL_COLOR
        return image

    def _destination(self, cell: tuple[int, int], move: int) -> tuple[int, int]:
        x, y = cell[0] + MOVES[move][0], cell[1] + MOVES[move][1]
        is_open = 0 <= x < len(self.rows[0]) and 0 <= y < len(self.rows) and cell not in self._blocked[move]
        return (x, y) if is_open else cell

    def draw_move(self, action: int) -> int:
        """Draw a slip from the env's generator.

        Args:
            action: The move that the agent chose.

        Returns:
            The move that the world makes of it.
        """
        return 0 if self.slip and self.np_random.random() < self.slip else action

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
        self.agent_pos, self.agent_dir = self._destination(self.agent_pos, move), _HEADING[move]
        self.step_count += 1
        if self.render_mode == "human":
            self.render()
        return self.gen_obs(), 0.0, False, self.step_count >= self.max_steps, {"executed": move}
