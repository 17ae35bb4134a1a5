"""`Observations`, the optional part of a kind of world that describes what the agent observes."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import gymnasium as gym

from gym_mcespec.worlds.layouts import Cell, Fields, Layout


class View:
    """The `size` cells that an agent is shown, numbered from 0. This base class shows none."""

    size = 0

    def cell_indices(self, groups: Sequence[Sequence[Cell]], observation: Any) -> list[list[int]]:
        """Return, for each group of grid cells, the numbers in the view of those that the agent sees now."""
        return [[] for _ in groups]


class Observations:
    """Describes an env's observations. This base class assumes only that they hide nothing from the agent.

    Attributes:
        has_cell_image: Whether they hold MiniGrid's image of cell codes, so that its observation wrappers apply.
        is_state: Whether an observation is the whole state, as one number.
    """

    has_cell_image = False
    is_state = False

    def feature_space(self) -> gym.Space | None:
        """Return the space of the features that stand in for the env's observations, or None if it has none."""
        return None

    def current(self) -> Any:
        """Return the current features. Without features, a world with no model returns its observation, others None."""
        return None

    def view(self, wrapped_env: gym.Env) -> View:
        """Return the cells that the agent sees through the env's wrappers."""
        return View()

    def has_seen(self, layout: Layout, visited: Sequence[Fields], path: Sequence[Fields]) -> bool:
        """Return whether an agent that has been in the `visited` states has seen the ground of a path onwards."""
        return True

    def skipped(self) -> AbstractContextManager[None]:
        """Return a context in which steps may skip the work of making observations."""
        return nullcontext()
