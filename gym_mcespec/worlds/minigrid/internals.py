"""Every patch of MiniGrid's objects and every use of its private names, each with its reason.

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

Cell = tuple[int, int]
_DRAWS = 500_000  # random numbers for one layout; the largest stock levels need thousands
_BOT_ROUNDS = 200  # of planning for one action; a sound plan needs about ten


class _AbsentMoveWrapper(gym.Wrapper):
    def __init__(self, env: gym.Env) -> None:
        raise McespecError("MoveActionWrapper needs MiniGrid 3.3 or later")


# MiniGrid 3.2 lacks this wrapper, and all else works there.
MoveActionWrapper: type = getattr(wrappers, "MoveActionWrapper", _AbsentMoveWrapper)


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


def uses_done_actions() -> bool:
    """BabyAI reads BABYAI_DONE_ACTIONS once, when it is imported."""
    return bool(verifier.use_done_actions)


def forced_actions(stochastic_wrapper: Any, executed: Sequence[int]) -> contextlib.AbstractContextManager[None]:
    """`StochasticActionWrapper` offers no way to replay what it drew."""
    return forced_draws(stochastic_wrapper, "action", executed)


class BotFailure(Exception):
    """BabyAI's bot cannot go on. The message says why, as a clause about it."""


class _CountedPlan(list[Any]):
    """The bot's stack of subgoals. Each of its planning loops tests the stack once a round, so that is counted."""

    rounds = 0

    def __bool__(self) -> bool:
        self.rounds += 1
        if self.rounds > _BOT_ROUNDS:
            raise BotFailure("it plans for ever without choosing an action")
        return len(self) > 0


@contextlib.contextmanager
def _bot_errors() -> Iterator[None]:
    """The bot gives up by failing an assertion, mostly a bare one, so the cause is told by where it failed."""
    try:
        with silenced():
            yield
    except BotFailure:
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1].name
        if place == "_find_obj_pos" or "nothing left to explore" in str(error):
            cause = "it cannot find an object that it needs, such as one in a box or in its own hands"
        elif place == "_check_erroneous_box_opening":
            cause = "it gives up once a box has been opened"
        else:
            cause = f"its plan broke down ({type(error).__name__} in {place})"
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
        self._bot.stack.rounds = 0
        with _bot_errors():
            action = int(self._bot.replan(last_action))
        # With nothing left to do it says `done` until the time limit. Only BABYAI_DONE_ACTIONS makes that count.
        if len(self._bot.stack) == 0 and last_action == action:
            raise BotFailure("it takes the mission for done, and the env does not")
        return action

    def cells_seen(self) -> int:
        """It explores, so coming back to a state is progress if it has seen more since."""
        return int(self._bot.vis_mask.sum())
