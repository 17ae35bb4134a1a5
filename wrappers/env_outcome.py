"""The env's own outcome of an episode is its return, and whether it was won.

Rewards alone do not tell a win: an Ant that flips over may be paid for that step. So a win is known only from the
env's success flag, from its model, or from the documented rules of one of Gymnasium's own games.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gym_mcespec.worlds.making import total_reward
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_stack import has_custom_step

# The keys of `info` under which an env may report success.
_SUCCESS_KEYS = ("is_success", "success")
_LANDING_REWARD = 100

# A rule tells a win from a step's `terminated` and `truncated`, and the bare env's reward.
WinRule = Callable[[bool, bool, float], bool]


def _reaches_the_end(terminated: bool, truncated: bool, reward: float) -> bool:
    return terminated


def _lasts_to_the_limit(terminated: bool, truncated: bool, reward: float) -> bool:
    return truncated and not terminated


def _lands(terminated: bool, truncated: bool, reward: float) -> bool:
    return terminated and reward == _LANDING_REWARD


def _beats_the_dealer(terminated: bool, truncated: bool, reward: float) -> bool:
    return terminated and reward > 0


# The classes are named, since importing some of them needs a physics engine.
_GYMNASIUM_GAMES: dict[str, WinRule] = {
    "AcrobotEnv": _reaches_the_end,
    "BlackjackEnv": _beats_the_dealer,
    "CartPoleEnv": _lasts_to_the_limit,
    "Continuous_MountainCarEnv": _reaches_the_end,
    "LunarLander": _lands,
    "MountainCarEnv": _reaches_the_end,
}


class EnvOutcome:
    """Follows the env's side of the current episode.

    Attributes:
        needs_bare_reward: Whether `note_step` must be given the reward from beneath the env's wrappers.
        episode_return: The sum of the env's rewards so far, with its wrappers. A vector reward is summed too.
        is_won: Whether the episode is known to be won. A success flag wins if it was true after any step.
        latest_flag: The success flag after the last step. It is None until this episode reports one.
        latest_info: The env's info of the last step.
    """

    def __init__(self, world: World) -> None:
        self._world = world
        self._rule = _find_rule(world)
        self.needs_bare_reward = world.has_model or self._rule is not None
        self.start()

    def start(self) -> None:
        """Begin a new episode."""
        self.episode_return = 0.0
        self.is_won = False
        self.latest_flag: bool | None = None
        self.latest_info: Mapping[str, Any] = {}

    @property
    def knows_wins(self) -> bool:
        """Whether an episode like this one would be known to be won, if it were."""
        if self.is_won or self.latest_flag is not None:
            return True
        return self._rule is not None or self._world.dynamics.knows_wins()

    def note_step(self, result: tuple[Any, Any, bool, bool, Mapping[str, Any]], bare_reward: Any) -> None:
        """Take note of what the env's step returned."""
        _, reward, terminated, truncated, info = result
        self.latest_info = info
        self.episode_return += total_reward(reward)
        if "env_success" in info:
            # Another SpecReward is inside. Its "is_success" is that of its spec, and says nothing of the env.
            self.is_won = bool(info["env_success"])
            return
        for key in _SUCCESS_KEYS:
            if key in info:
                self._note_flag(bool(np.all(info[key])))
                return

        if self.latest_flag is not None:
            self._note_flag(False)  # some envs give the key only where it is true
        elif self._rule is not None:
            self.is_won = bool(self._rule(terminated, truncated, total_reward(bare_reward)))
        elif terminated and self._world.has_model:
            self.is_won = bool(self._world.dynamics.has_won(True, total_reward(bare_reward)))

    def _note_flag(self, is_success: bool) -> None:
        self.latest_flag = is_success
        self.is_won = self.is_won or is_success


def _find_rule(world: World) -> WinRule | None:
    """Return the rule of one of Gymnasium's games, unless users' code may have changed how its episodes end."""
    env_class = type(world.env.unwrapped)
    if not env_class.__module__.startswith("gymnasium.") or has_custom_step(world.env):
        return None
    return _GYMNASIUM_GAMES.get(env_class.__name__)
