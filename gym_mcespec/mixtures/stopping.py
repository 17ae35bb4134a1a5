"""Scoring where each episode stops under each task. Players that stop at different events have different tasks."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.inference.habits.stops import chose_to_stop


class StopModel:
    """After each step an episode stops with a probability that depends on the phase of its task.

    The phases are before the task is done, just as it is done, and after that. All tasks share the probabilities.
    """

    def __init__(self, demos: Sequence[Trajectory], success_times: np.ndarray) -> None:
        """Count the steps, given those after which each task is first done, of shape (tasks, episodes)."""
        lengths = np.array([demo.n_steps for demo in demos])
        is_done = success_times > 0
        steps_after = np.where(is_done, lengths - success_times, 0)
        steps = np.stack([lengths - steps_after - is_done, is_done, steps_after], axis=2)
        is_last = np.stack([~is_done & (lengths > 0), is_done & (steps_after == 0), steps_after > 0], axis=2)
        self._ends_when_done = is_last[..., 1]
        self._went_on = steps - is_last
        # Where the env ended an episode, nobody knows whether the player would have gone on.
        self._stopped = is_last & chose_to_stop(demos)[:, None]

    def assign_by_endings(self) -> np.ndarray:
        """Give each episode the first task that is done just as it ends, or else the first of all."""
        return self._ends_when_done.argmax(axis=0)

    def log_likelihoods(self, assignment: np.ndarray) -> np.ndarray:
        """Fit the probabilities as if episode i had the task `assignment[i]`, and score every task and episode."""
        assigned = (assignment, np.arange(len(assignment)))
        n_stopped = self._stopped[assigned].sum(axis=0)
        n_steps = n_stopped + self._went_on[assigned].sum(axis=0)
        rates = (n_stopped + 0.5) / (n_steps + 1)  # under Jeffreys' prior
        return self._stopped @ np.log(rates) + self._went_on @ np.log1p(-rates)
