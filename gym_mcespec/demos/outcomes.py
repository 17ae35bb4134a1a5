"""The rewards and endings that a log states."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Outcomes:
    """The rewards and endings of an episode, as far as its log states them.

    Attributes:
        n_steps: The number of actions in the log.
        rewards: The reward of each step.
        terminations: Whether each step terminated the episode.
        truncations: Whether each step truncated the episode.
        terminated: Whether the last step terminated the episode, in a log that has one flag for the whole of it.
        truncated: Whether a time limit cut the episode off.
        reward_wrapper: The name of a wrapper that changed the rewards, which then cannot be checked.
    """

    n_steps: int
    rewards: Sequence[float] | None = None
    terminations: Sequence[bool] | None = None
    truncations: Sequence[bool] | None = None
    terminated: bool | None = None
    truncated: bool = False
    reward_wrapper: str | None = None

    def terminated_at(self, step: int) -> bool | None:
        """Return whether a step, counted from 1, terminated the episode. Return None if the log does not say."""
        if self.terminations:
            return bool(self.terminations[step - 1])
        if step == self.n_steps and self.terminated is not None:
            return bool(self.terminated)
        return None

    def at(self, step: int) -> tuple[float, bool, bool]:
        """Return a step's reward, terminated and truncated. What the log does not say is 0 or false."""
        reward = self.rewards[step - 1] if self.rewards else 0.0
        truncated = step == self.n_steps and self.truncated
        return reward, bool(self.terminated_at(step)), truncated
