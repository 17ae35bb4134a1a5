"""This module holds every patch of MiniGrid's objects and every use of its private names, each with its reason.

When a new MiniGrid release breaks something, look here first.
"""

import contextlib
import copy
import io
import traceback
from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from minigrid import wrappers
from minigrid.core.grid import Grid
from minigrid.core.world_object import Wall
from minigrid.envs.babyai.core import verifier
from minigrid.minigrid_env import MiniGridEnv

from gym_mcespec.base.errors import McespecError, TooLargeError
from gym_mcespec.base.patching import forced_draws, overridden
from gym_mcespec.worlds.layouts import Cell

# The random numbers that one layout may take. The largest stock levels need thousands.
_MAX_DRAWS = 500_000
# The rounds of planning that BabyAI's bot may take for one action. A sound plan needs about ten.
_MAX_BOT_ROUNDS = 200


class _AbsentMoveWrapper(gym.Wrapper):
    """Stands in for `MoveActionWrapper` where MiniGrid lacks it, and says so when it is used."""

    def __init__(self, env: gym.Env) -> None:
        raise McespecError("MoveActionWrapper needs MiniGrid 3.3 or later")


# MiniGrid 3.2 lacks this wrapper, and all else works there.
MoveActionWrapper: type = getattr(wrappers, "MoveActionWrapper", _AbsentMoveWrapper)


def silenced() -> contextlib.AbstractContextManager[Any]:
    """Return a context that discards standard output, since BabyAI prints each layout that it rejects."""
    return contextlib.redirect_stdout(io.StringIO())


@contextlib.contextmanager
def bounded_generator(env: Any) -> Iterator[None]:
    """Give up on a level generator that retries for ever in this block, as they do when their objects do not fit.

    All of them draw through `_rand_int`, so its calls are counted.
    """
    if not isinstance(env, MiniGridEnv):
        yield
        return
    draws = 0

    def counted_rand_int(low: int, high: int) -> int:
        nonlocal draws
        draws += 1
        if draws > _MAX_DRAWS:
            raise TooLargeError("the env cannot lay out its grid: its objects do not fit. Check its kwargs")
        return type(env)._rand_int(env, low, high)

    with overridden(env, "_rand_int", counted_rand_int):
        yield


def without_observations(env: MiniGridEnv) -> contextlib.AbstractContextManager[None]:
    """Return a context in which observations are empty. They are most of a step's cost, and replay seldom needs any."""
    return overridden(env, "gen_obs", dict)


def cells_in_view(env: MiniGridEnv, size: Cell, opaque: Sequence[Cell], cell: Cell, direction: int) -> set[Cell]:
    """Return the cells that an agent would see from a pose, in a grid of this size with these opaque cells.

    Only a live env can work that out, so a shallow copy of it is given the grid and the pose.
    """
    viewer = copy.copy(env)
    viewer.grid = Grid(*size)
    for x, y in opaque:
        viewer.grid.set(x, y, Wall())
    viewer.agent_pos = cell
    viewer.agent_dir = direction
    viewer.carrying = None
    _, visible = viewer.gen_obs_grid()

    side = viewer.agent_view_size
    forward = viewer.dir_vec
    right = viewer.right_vec
    far_left_corner = np.array(cell) + forward * (side - 1) - right * (side // 2)
    cells = set()
    for column, row in np.argwhere(visible):
        x, y = (far_left_corner + right * column - forward * row).tolist()
        cells.add((x, y))
    return cells


def uses_done_actions() -> bool:
    """Return whether BABYAI_DONE_ACTIONS was set when BabyAI was imported, which is the only time it is read."""
    return bool(verifier.use_done_actions)


def forced_actions(stochastic_wrapper: Any, executed: Sequence[int]) -> contextlib.AbstractContextManager[None]:
    """Return a context in which a `StochasticActionWrapper` passes on `executed`. It has no way of its own to do so."""
    return forced_draws(stochastic_wrapper, "action", executed)


class BotFailure(Exception):
    """BabyAI's bot cannot go on. The message says why, as a clause about it."""


class _CountedPlan(list[Any]):
    """The bot's stack of subgoals. Each of its planning loops tests the stack once a round, so that is counted."""

    rounds = 0

    def __bool__(self) -> bool:
        self.rounds += 1
        if self.rounds > _MAX_BOT_ROUNDS:
            raise BotFailure("it plans for ever without choosing an action")
        return len(self) > 0


@contextlib.contextmanager
def _bot_errors() -> Iterator[None]:
    """Turn the bot's errors into `BotFailure`. It gives up by failing a bare assertion, whose site tells the cause."""
    try:
        with silenced():
            yield
    except BotFailure:
        raise
    except Exception as error:
        function = traceback.extract_tb(error.__traceback__)[-1].name
        if function == "_find_obj_pos" or "nothing left to explore" in str(error):
            cause = "it cannot find an object that it needs, such as one in a box or in its own hands"
        elif function == "_check_erroneous_box_opening":
            cause = "it gives up once a box has been opened"
        else:
            cause = f"its plan broke down ({type(error).__name__} in {function})"
        raise BotFailure(cause) from error


class GuardedBot:
    """BabyAI's bot for one episode, which raises `BotFailure` where the bot itself would assert or hang."""

    def __init__(self, env: Any) -> None:
        from minigrid.utils.baby_ai_bot import BabyAIBot

        with _bot_errors():
            self._bot = BabyAIBot(env)
        # In some layouts, many of UnlockToUnlock's among them, it pushes and pops subgoals for ever.
        self._bot.stack = _CountedPlan(self._bot.stack)

    def act(self, last_action: int | None) -> int:
        """Choose the next action, given the one that was last carried out."""
        self._bot.stack.rounds = 0
        with _bot_errors():
            action = int(self._bot.replan(last_action))
        # With nothing left to do it says `done` until the time limit. Only BABYAI_DONE_ACTIONS makes that count.
        if len(self._bot.stack) == 0 and last_action == action:
            raise BotFailure("it takes the mission for done, and the env does not")
        return action

    def cells_seen(self) -> int:
        """Count the cells that the bot has seen. It explores, so coming back to a state is progress if this grew."""
        return int(self._bot.vis_mask.sum())
