"""The policies that `record` can run."""

import copy
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.base.errors import McespecError, TooLargeError
from gym_mcespec.logic.spec import Spec
from gym_mcespec.planning.planner import Planner
from gym_mcespec.worlds.kind import State
from gym_mcespec.worlds.minigrid.internals import BotFailure, GuardedBot
from gym_mcespec.worlds.modifiers import arguments_of
from gym_mcespec.worlds.world import World, action_names

_BOT_VISITS = 8  # to one state; a mission of four parts may pass through it once for each


class Quit(Exception):
    """The person at the keyboard has had enough."""


class Demonstrator(ABC):
    spec: Spec | None = None  # the one that a trained agent's file names
    sees_spec = False  # whether `wrap` has put SpecReward around the env
    has_window = False

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        self.world, self.rng = world, rng

    @cached_property
    def _action_space(self) -> gym.Space:
        space = copy.deepcopy(self.world.env.action_space)
        space.seed(int(self.rng.integers(1 << 31)))
        return space

    def wrap(self, env: gym.Env) -> gym.Env:
        """The env as this policy needs to see it."""
        return env

    def close(self) -> None:  # noqa: B027
        """Undo whatever `wrap` did to the user's own env."""

    def start(self) -> None:  # noqa: B027
        """A new episode has begun."""

    def observe(self, action: Any) -> None:  # noqa: B027
        """This action was taken, which noise may have made another than the one asked for."""

    @abstractmethod
    def act(self, observation: Any) -> Any:
        """The next action, or None to end the episode."""

    def tell(self, lines: Sequence[str]) -> None:  # noqa: B027
        """What has been inferred so far, for a player that `has_window`."""

    def ask(self, frames: Sequence[Any], caption: str) -> bool | None:
        """Whether the episode in these pictures does the task; None if this player cannot say."""
        return None

    def random_action(self) -> Any:
        if not self.world.kind.has_model:
            return self._action_space.sample()
        actions = self.world.available_actions()
        if not actions:
            raise McespecError("the world allows no action in a state that is not done. Let it end there")
        return actions[self.rng.integers(len(actions))]


class Random(Demonstrator):
    def act(self, observation: Any) -> Any:
        return self.random_action()


class Planning(Demonstrator):
    def __init__(self, world: World, rng: np.random.Generator, spec: Spec | None, max_states: int) -> None:
        super().__init__(world, rng)
        if spec is None and world.kind.task_formula:
            spec = Spec(world.kind.task_formula)
        if spec is None and not world.kind.models_endings:
            raise McespecError("a BabyAI mission is no part of the world's model. Use --policy bot, or give --spec")
        if spec is None and not world.kind.has_game:
            raise McespecError(f"{world.env_id} has no game of its own to win. Give the planner a task with --spec")
        self._planner = Planner(world, spec, rng, max_states)

    def start(self) -> None:
        self._planner.start()

    def observe(self, action: int) -> None:
        self._planner.observe(action)

    def act(self, observation: Any) -> int | None:
        try:
            return self._planner.act()
        except TooLargeError as error:
            raise TooLargeError(
                f"{self.world.env_id} is too large to plan in: a shortest way is past the limit set by --max-states. "
                "Raise that (each million takes about 200 MB), or use another --policy"
            ) from error


class Bot(Demonstrator):
    """MiniGrid's own BabyAI bot."""

    disturbed = False  # whether noise or slips may have taken this episode off the bot's plan

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        super().__init__(world, rng)
        if world.kind.models_endings or not world.kind.has_game or action_names(world) != world.kind.action_names():
            raise McespecError("the bot plays BabyAI levels with their own actions only. Use --policy planner")

        self._slips = arguments_of(world.modifiers, "StochasticActionWrapper") is not None

    def start(self) -> None:
        self._bot: GuardedBot | None = None
        self._advised: int | None = None
        self._last: int | None = None
        self._visits = Counter[tuple[State, int]]()
        self.disturbed = self._slips

    def observe(self, action: int) -> None:
        self._last = action
        if action != self._advised:
            self.disturbed = True
            self._visits.clear()

    def act(self, observation: Any) -> int:
        """The next action. Raises `BotFailure` if the bot cannot go on."""
        self._bot = self._bot or GuardedBot(self.world.env)
        self._advised = self._bot.act(self._last)
        situation = (self.world.state(), self._bot.cells_seen())
        self._visits[situation] += 1
        # Slips can bring a sound plan back to one state any number of times.
        if self._visits[situation] > _BOT_VISITS and not self._slips:
            raise BotFailure("it walks in circles")
        return self._advised
