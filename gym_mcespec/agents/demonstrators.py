"""A demonstrator is a policy that `record`, `evaluate` and `teach` can run. The built-in ones are defined here."""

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
from gym_mcespec.worlds.layouts import State
from gym_mcespec.worlds.minigrid.internals import BotFailure, GuardedBot
from gym_mcespec.worlds.world import World, action_names
from gym_mcespec.worlds.wrapper_specs import arguments_of

# The bot is stuck if it visits one state more often. A mission of four parts may pass through it once for each.
_MAX_BOT_VISITS = 8


class Quit(Exception):
    """The person at the keyboard has closed the window or pressed escape."""


class Demonstrator(ABC):
    """A policy that acts in one world.

    A caller calls `wrap` once, `start` after each reset, `act` and `observe` at each step, and `close` at the end.

    Attributes:
        world: The world that it acts in.
        rng: The source of its random choices.
        spec: The spec that an agent was trained on, if that is known.
        sees_spec: Whether its observations come from a `SpecReward`.
        has_window: Whether a person plays, who can be shown text and asked questions.
    """

    spec: Spec | None = None
    sees_spec = False
    has_window = False

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        self.world = world
        self.rng = rng

    def wrap(self, env: gym.Env) -> gym.Env:
        """Return the env under the wrappers that this policy needs."""
        return env

    def start(self) -> None:  # noqa: B027
        """Begin a new episode."""

    @abstractmethod
    def act(self, observation: Any) -> Any:
        """Return the next action, or None to end the episode."""

    def observe(self, action: Any) -> None:  # noqa: B027
        """Take note of the action that was taken. With noise, it may differ from the one that `act` returned."""

    def close(self) -> None:  # noqa: B027
        """Undo whatever `wrap` did to the user's env."""

    def tell(self, lines: Sequence[str]) -> None:  # noqa: B027
        """Show what has been inferred so far, if there is a window."""

    def ask(self, frames: Sequence[Any], caption: str) -> bool | None:
        """Ask whether the episode in these frames does the task. Return None if this demonstrator cannot say."""
        return None

    def random_action(self) -> Any:
        """Draw one of the actions that are available now."""
        if not self.world.has_model:
            return self._seeded_action_space.sample()
        actions = self.world.available_actions()
        if not actions:
            raise McespecError("the world allows no action in a state that is not done. Let it end there")
        return actions[self.rng.integers(len(actions))]

    @cached_property
    def _seeded_action_space(self) -> gym.Space:
        space = copy.deepcopy(self.world.env.action_space)
        space.seed(int(self.rng.integers(1 << 31)))
        return space


class RandomDemonstrator(Demonstrator):
    """Takes random actions."""

    def act(self, observation: Any) -> Any:
        return self.random_action()


class PlannerDemonstrator(Demonstrator):
    """Takes a shortest path to satisfying a spec or, without one, to winning the env's own game."""

    def __init__(self, world: World, rng: np.random.Generator, spec: Spec | None, max_states: int) -> None:
        super().__init__(world, rng)
        dynamics = world.dynamics
        if spec is None and dynamics.task_formula:
            spec = Spec(dynamics.task_formula)
        if spec is None and not dynamics.models_endings:
            raise McespecError("a BabyAI mission is no part of the world's model. Use --policy bot, or give --spec")
        if spec is None and not dynamics.has_game:
            raise McespecError(f"{world.env_id} has no game of its own to win. Give the planner a task with --spec")
        self._planner = Planner(world, spec, rng, max_states)

    def start(self) -> None:
        self._planner.start()

    def act(self, observation: Any) -> int | None:
        try:
            return self._planner.act()
        except TooLargeError as error:
            raise TooLargeError(
                f"{self.world.env_id} is too large to plan in: a shortest way is past the limit set by --max-states. "
                "Raise that (each million takes about 200 MB), or use another --policy"
            ) from error

    def observe(self, action: int) -> None:
        self._planner.observe(action)


class BotDemonstrator(Demonstrator):
    """Plays a BabyAI level with MiniGrid's own bot.

    Attributes:
        is_disturbed: Whether noise or slips may have taken this episode off the bot's plan.
    """

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        super().__init__(world, rng)
        dynamics = world.dynamics
        is_babyai = dynamics.has_game and not dynamics.models_endings
        if not is_babyai or action_names(world) != dynamics.action_names():
            raise McespecError("the bot plays BabyAI levels with their own actions only. Use --policy planner")
        self._can_slip = arguments_of(world.wrapper_specs, "StochasticActionWrapper") is not None
        self.is_disturbed = False

    def start(self) -> None:
        self._bot: GuardedBot | None = None
        self._advised_action: int | None = None
        self._last_action: int | None = None
        self._visits: Counter[tuple[State, int]] = Counter()
        self.is_disturbed = self._can_slip

    def act(self, observation: Any) -> int:
        """Return the next action, or raise `BotFailure` if the bot cannot go on."""
        if self._bot is None:
            self._bot = GuardedBot(self.world.env)  # its constructor can fail too
        self._advised_action = self._bot.act(self._last_action)
        situation = (self.world.state(), self._bot.cells_seen())
        self._visits[situation] += 1
        # Slips can bring a sound plan back to one state any number of times.
        if self._visits[situation] > _MAX_BOT_VISITS and not self._can_slip:
            raise BotFailure("it walks in circles")
        return self._advised_action

    def observe(self, action: int) -> None:
        self._last_action = action
        if action != self._advised_action:
            self.is_disturbed = True
            self._visits.clear()
