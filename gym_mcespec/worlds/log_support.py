"""`LogSupport` and `Slips`, the optional parts of a kind of world that help to record and replay episodes."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.layouts import Fields, Layout, State

# In a start that is read from a grid, this stands for a part of the agent's pose that the grid does not show.
UNKNOWN = -1


class LogSupport:
    """What recorders and log readers need to know about an env, besides its dynamics.

    Attributes:
        follows_actions: False where the env draws random numbers that a log's `executed` actions do not pin down.
        has_fixed_start: True where every seed is known to give the same layout and start.
    """

    follows_actions = True
    has_fixed_start = False

    def replay_kwargs(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        """Return the arguments that make this very env again, given those that it was made with."""
        return kwargs

    def is_same_layout(self, stored: Layout, current: Layout) -> bool:
        """Return whether a layout from a log is the one that the env has now."""
        return stored == current

    def models_endings_of(self, layout: Layout) -> bool:
        """Return whether the circuit of a stored layout ends where its env did. That may be another env than this."""
        return True

    def why_endings_differ(self) -> str:
        """Return a sentence on what, outside a log, may have made an episode end otherwise than its replay does."""
        return ""

    def read_grid(self, grid: Any) -> tuple[Layout, State]:
        """Read the layout and start that a log gives as a grid. What it does not show of the pose is `UNKNOWN`."""
        raise McespecError('only a MiniGrid episode can start from a "grid"')

    def poses_in(self, observations: Sequence[Any]) -> list[list[int]] | None:
        """Return the agent's x, y and direction in each observation, or None unless all are whole grids."""
        return None

    def is_shown_by(self, layout: Layout, state: Fields, observation: Any) -> bool:
        """Return whether a state agrees with an observation. This is only asked of those that `poses_in` has read."""
        raise NotImplementedError


class Slips:
    """Controls an env that itself replaces some actions at random. This base class is for an env that never does."""

    def actions(self) -> frozenset[int]:
        """Return the actions that the env may carry out in place of the chosen one."""
        return frozenset()

    def draw(self, action: int) -> int:
        """Draw the action that the env would carry out, from the env's own generator."""
        return action

    def forced(self, executed: Sequence[int]) -> AbstractContextManager[None]:
        """Return a context whose steps carry out `executed`. This is only asked where `actions` gives some."""
        raise NotImplementedError
