"""A tile world that draws its maps, and pays for a named task of several steps."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces

from gym_mcespec.base.errors import one_of
from gym_mcespec.envs.signposts import Signposts
from gym_mcespec.envs.tiles import TilesEnv
from gym_mcespec.worlds.tile_maps import MOVES


class Task(NamedTuple):
    """The reward goes by `needs` and never by the formula, so it can judge what is inferred and trained."""

    formula: str
    needs: Mapping[str, Sequence[str]]  # for each thing to visit, those that must have counted before it does


@functools.cache
def _letter(symbol: str, size: int) -> np.ndarray:
    """How much of each pixel of a cell it covers."""
    import pygame  # slow to load, and only pictures need it

    pygame.font.init()
    text, cell = pygame.font.Font(None, size).render(symbol, True, "white"), pygame.Surface((size, size))
    cell.blit(text, text.get_rect(center=(size // 2 + 1, size // 2 + 1)))
    return pygame.surfarray.array3d(cell).swapaxes(0, 1) / 255


class TaskTilesEnv(TilesEnv):
    """What Office and Craft share. The observation does not show how far the task has come.

    Args:
        layout: A map of the right size.
        task: One of `tasks`. Without one, nothing pays or ends an episode.
        **kwargs: Passed on to `TilesEnv`.

    Raises:
        McespecError: There is no such task, or another argument is malformed.
    """

    world_kind = "tiles"
    shows_symbols = True
    tasks: ClassVar[Mapping[str, Task]]
    hazards: ClassVar[tuple[str, ...]] = ()  # to touch one fails every task
    has_detours: ClassVar[bool] = False  # whether it can be a long way round a thing

    def __init__(self, layout: Sequence[str], task: str | None, **kwargs: Any) -> None:
        if task is not None:
            one_of("task", task, tuple(self.tasks))
        super().__init__(layout, **kwargs)
        self.task_formula = None if task is None else self.tasks[task].formula
        self._needs = {} if task is None else self.tasks[task].needs
        self._visited: set[str] = set()
        self._feature_space = spaces.Box(0, 1, (Signposts.size(len(set(self.legend.values())), self.has_detours),))
        self._signposts: Signposts | None = None  # made on demand, since only learners read them
        cells = [(x, y) for y in range(self.height) for x in range(self.width)]
        ahead = np.array([[self._destination(cell, move) for cell in cells] for move in range(len(MOVES))])
        self._ahead = ahead[..., 1] * self.width + ahead[..., 0]

    def _draw_rows(self) -> list[str]:
        raise NotImplementedError

    def _scatter(self, things: str) -> list[str]:
        cells = "".join(self.np_random.permutation(list(things.ljust(self.width * self.height, "."))))
        return [cells[y * self.width : (y + 1) * self.width] for y in range(self.height)]

    def _gen_grid(self, width: int, height: int) -> None:
        self.rows, self._visited, self._signposts = self._draw_rows(), set(), None
        super()._gen_grid(width, height)

    def _features(self) -> np.ndarray:
        """A small network cannot learn its way from the whole of a map that changes with every episode."""
        if self._signposts is None:
            names = np.array([self.legend.get(symbol, "") for symbol in "".join(self.rows)])
            things = np.array([names == name for name in dict.fromkeys(self.legend.values())])
            self._signposts = Signposts(self._ahead, things, self.has_detours, self.width + self.height)
        x, y = self.agent_pos
        return self._signposts.at(y * self.width + x)

    def step(self, action: Any) -> tuple[dict[str, Any], float, bool, bool, dict[str, Any]]:
        """Move one cell, unless a wall blocks.

        Args:
            action: 0 left, 1 right, 2 up or 3 down.

        Returns:
            The observation; a reward of 1 for the step that completes the task, else 0; whether the task is done or
            failed; whether `max_steps` is reached; and an info with `executed`.
        """
        observation, _, _, truncated, info = super().step(action)
        if not self._needs:
            return observation, 0.0, False, truncated, info
        x, y = self.agent_pos
        here = self.legend.get(self.rows[y][x], "")
        if here in self._needs and self._visited.issuperset(self._needs[here]):
            self._visited.add(here)
        is_done = len(self._visited) == len(self._needs)
        return observation, float(is_done), is_done or here in self.hazards, truncated, info

    def get_full_render(self, highlight: bool, tile_size: int) -> np.ndarray:
        """Draw the map with each thing's letter, since there are more things than colours.

        Args:
            highlight: Whether to shade MiniGrid's field of view.
            tile_size: The side of a cell, in pixels.

        Returns:
            The picture.
        """
        image = super().get_full_render(highlight, tile_size)
        for y, row in enumerate(self.rows):
            for x, symbol in enumerate(row):
                if symbol in self.legend and (x, y) != self.agent_pos:
                    cell = image[y * tile_size : (y + 1) * tile_size, x * tile_size : (x + 1) * tile_size]
                    ink = 0.0 if cell[tile_size // 2, tile_size // 2, 1] > 128 else 255.0
                    cell[:] = cell + _letter(symbol, tile_size) * (ink - cell)
        return image
