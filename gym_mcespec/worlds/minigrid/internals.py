"""Every patch of MiniGrid's objects and every use of its private names, each with its reason.

When a new MiniGrid release breaks something, look here first.
"""

import contextlib
import copy
import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from minigrid.core.grid import Grid
from minigrid.core.world_object import Wall
from minigrid.minigrid_env import MiniGridEnv

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.base.patching import forced_draws, overridden

Cell = tuple[int, int]
_DRAWS = 500_000  # random numbers for one layout; the largest stock levels need thousands
_BOT_SEARCHES = 500  # for one action; a sound plan needs a handful


def silenced() -> contextlib.AbstractContextManager[Any]:
    """BabyAI prints each layout that it rejects, and standard output is for results."""
    return contextlib.redirect_stdout(io.StringIO())


@contextlib.contextmanager
def bounded_generator(env: Any) -> Iterator[None]:
    """Level generators retry for ever when their objects do not fit. All of them draw through `_rand_int`."""
    if not isinstance(env, MiniGridEnv):
        yield
        return
    draws = 0

    def counted(low: int, high: int) -> int:
        nonlocal draws
        draws += 1
        if draws > _DRAWS:
            raise TooLargeError("the env cannot lay out its grid: its objects do not fit. Check its kwargs")
        return type(env)._rand_int(env, low, high)

    with overridden(env, "_rand_int", counted):
        yield


def without_observations(env: MiniGridEnv) -> contextlib.AbstractContextManager[None]:
    """Drawing the agent's view is most of a step's cost, and a replay seldom needs it."""
    return overridden(env, "gen_obs", dict)


def cells_in_view(env: MiniGridEnv, size: Cell, opaque: Sequence[Cell], cell: Cell, direction: int) -> set[Cell]:
    """What an agent would see from a pose. Only a live env can say, so a copy is given that grid and pose."""
    twin = copy.copy(env)
    twin.grid, twin.agent_pos, twin.agent_dir, twin.carrying = Grid(*size), cell, direction, None
    for x, y in opaque:
        twin.grid.set(x, y, Wall())
    _, visible = twin.gen_obs_grid()
    side = twin.agent_view_size
    corner = np.array(cell) + twin.dir_vec * (side - 1) - twin.right_vec * (side // 2)
    return {tuple((corner + twin.right_vec * i - twin.dir_vec * j).tolist()) for i, j in np.argwhere(visible)}


def forced_actions(stochastic_wrapper: Any, executed: Sequence[int]) -> contextlib.AbstractContextManager[None]:
    """`StochasticActionWrapper` offers no way to replay what it drew."""
    return forced_draws(stochastic_wrapper, "action", executed)


def inner_action(move_wrapper: Any, action: int) -> int:
    """What `MoveActionWrapper` passes on for an action. It keeps that table private."""
    return int(move_wrapper._actions[action])


def bot_action(bot: Any, last_action: int | None) -> int:
    """The BabyAI bot's next action. On a few levels it plans in circles for ever, so its searches are counted."""
    search, left = bot._breadth_first_search, iter(range(_BOT_SEARCHES))

    def counted(*args: Any, **kwargs: Any) -> Any:
        next(left)
        return search(*args, **kwargs)

    with silenced(), overridden(bot, "_breadth_first_search", counted):
        return int(bot.replan(last_action))
