"""A tile world that draws its maps, and pays for a named task of several steps."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces

from gym_mcespec.base.errors import one_of
from gym_mcespec.envs.signposts import Signposts
from gym_mcespec.envs.tiles import TilesEnv
from gym_mcespec.worlds.tile_maps import MOVES, split_rows


class VisitTask(NamedTuple):
    """A task of visiting things in a partial order.

    The reward goes by `needs` and never by the formula, so it can judge what is inferred and trained.

    Attributes:
        formula: The task in temporal logic.
        needs: For each thing to visit, the things that must have counted before a visit to it counts.
    """

    formula: str
    needs: Mapping[str, Sequence[str]]


@functools.cache
def _glyph(symbol: str, size: int) -> np.ndarray:
    """Return how much of each pixel of a cell a character covers, from 0 to 1, with shape `(size, size, 3)`."""
    import pygame  # slow to load, and only pictures need it

    pygame.font.init()
    text = pygame.font.Font(None, size).render(symbol, True, "white")
    surface = pygame.Surface((size, size))
    centre = size // 2 + 1
    surface.blit(text, text.get_rect(center=(centre, centre)))
    return pygame.surfarray.array3d(surface).swapaxes(0, 1) / 255


class TaskTilesEnv(TilesEnv):
    """The base class of Office and Craft. The observation does not show how far the task has come.

    Args:
        layout: A map of the right size.
        task: One of `tasks`. Without one, nothing pays or ends an episode.
        **kwargs: Passed on to `TilesEnv`.

    Raises:
        McespecError: There is no such task, or another argument is malformed.
    """

    world_kind = "tiles"
    shows_symbols = True
    tasks: ClassVar[Mapping[str, VisitTask]]
    hazards: ClassVar[tuple[str, ...]] = ()  # to touch one fails every task
    has_detours: ClassVar[bool] = False  # whether signposts also show the paths that avoid each kind of thing

    def __init__(self, layout: Sequence[str], task: str | None, **kwargs: Any) -> None:
        if task is not None:
            one_of("task", task, tuple(self.tasks))
        super().__init__(layout, **kwargs)
        self._needs: Mapping[str, Sequence[str]] = {}
        if task is not None:
            self.task_formula = self.tasks[task].formula
            self._needs = self.tasks[task].needs
        self._visited: set[str] = set()

        n_kinds = len(set(self.legend.values()))
        self.signpost_space = spaces.Box(0, 1, (Signposts.size(n_kinds, self.has_detours),))
        self._signposts: Signposts | None = None  # made on demand, since only learners read them
        self._successors = self._list_successors()

    def _list_successors(self) -> np.ndarray:
        """Return the cell to which each move leads, of shape `(n_moves, n_cells)`. Cells are numbered row by row."""
        cells = [(x, y) for y in range(self.height) for x in range(self.width)]
        successors = []
        for move in range(len(MOVES)):
            destinations = [self._destination(cell, move) for cell in cells]
            successors.append([y * self.width + x for x, y in destinations])
        return np.array(successors)

    def _draw_rows(self) -> list[str]:
        """Draw the map of a new episode."""
        raise NotImplementedError

    def _scatter(self, things: str) -> list[str]:
        """Draw a map that has each of these characters in a random cell."""
        cells = list(things.ljust(self.width * self.height, "."))
        return split_rows(self.np_random.permutation(cells), self.width)

    def _gen_grid(self, width: int, height: int) -> None:
        self.rows = self._draw_rows()
        self._visited = set()
        self._signposts = None
        super()._gen_grid(width, height)

    def signposts(self) -> np.ndarray:
        """Describe the agent's cell by the moves that lead towards each kind of thing.

        Returns:
            Features in `signpost_space`, which `SpecReward` shows a learner in place of the whole map.
        """
        if self._signposts is None:
            cell_names = np.array([self.legend.get(symbol, "") for symbol in "".join(self.rows)])
            things = np.array([cell_names == name for name in dict.fromkeys(self.legend.values())])
            self._signposts = Signposts(self._successors, things, self.has_detours, self.width + self.height)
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
        terminated = is_done or here in self.hazards
        return observation, float(is_done), terminated, truncated, info

    def get_full_render(self, highlight: bool, tile_size: int) -> np.ndarray:
        """Draw the map with each thing's character, since there are more things than colours.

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
                    is_bright = cell[tile_size // 2, tile_size // 2, 1] > 128  # by the green of its centre
                    ink = 0.0 if is_bright else 255.0
                    cell[:] = cell + _glyph(symbol, tile_size) * (ink - cell)
        return image
