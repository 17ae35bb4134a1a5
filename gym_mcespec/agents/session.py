"""A recording session runs a demonstrator for one episode after another, and logs what it does."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.agents.demonstrators import BotDemonstrator, Demonstrator, PlannerDemonstrator, Quit
from gym_mcespec.agents.policies import DEFAULT_STEP_LIMIT, PolicyLike, Setup, open_demonstrator
from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, listing, probability, warn, whole_number
from gym_mcespec.base.files import PathLike
from gym_mcespec.logic.spec import SpecLike, as_spec
from gym_mcespec.worlds.making import reset
from gym_mcespec.worlds.minigrid.internals import BotFailure
from gym_mcespec.worlds.trial import try_circuit
from gym_mcespec.wrappers import RecordDemos

_MAX_LISTED_SEEDS = 20


class _EpisodeOutcome(NamedTuple):
    """How one episode went."""

    is_kept: bool
    problem: str | None = None  # a message, in which {seeds} stands for the seeds that had this problem


class RecordingSession:
    """A demonstrator with its recorder. The arguments are as for `record`.

    Attributes:
        demonstrator: The policy that plays.
        count: How many episodes have been recorded.
    """

    def __init__(self, demonstrator: Demonstrator, path: PathLike, noise: float, max_steps: int | None) -> None:
        self.demonstrator = demonstrator
        self.count = 0
        self._noise = noise
        self._max_steps = max_steps
        self._recorder = RecordDemos(demonstrator.world.env, path)
        self._env = demonstrator.wrap(self._recorder)
        self._has_tried_circuit = False
        self._seeds_by_problem: dict[str, list[int]] = {}

    def play(self, seed: int) -> bool:
        """Play one episode, and return whether it was recorded. Raise `Quit` if the person at the keyboard quits."""
        world = self.demonstrator.world
        observation, _ = reset(self._env, seed)
        world.start()
        if not self._has_tried_circuit:
            try_circuit(world)
            self._has_tried_circuit = True
        step_limit = self._max_steps or world.step_limit() or DEFAULT_STEP_LIMIT
        try:
            self.demonstrator.start()
            outcome = self._play_steps(observation, min(step_limit, limits.EPISODE_STEPS))
        except BaseException as error:
            # A fragment would be read as a failure. But a person's steps cannot be had again from the seed.
            is_from_a_person = isinstance(error, Quit) or self.demonstrator.has_window
            self._end_episode(is_from_a_person and self._recorder.has_unwritten_steps)
            raise
        self._end_episode(outcome.is_kept)
        if outcome.problem:
            self._seeds_by_problem.setdefault(outcome.problem, []).append(seed)
        return outcome.is_kept

    def report_problems(self, n_wanted: int) -> None:
        """Name the seeds that had a problem: in a warning, or in an error if no episode was recorded at all."""
        if not self._seeds_by_problem:
            return
        message = "; ".join(
            problem.format(seeds=f"seed {listing(seeds, _MAX_LISTED_SEEDS)}")
            for problem, seeds in self._seeds_by_problem.items()
        )
        if self.count == 0:
            if isinstance(self.demonstrator, BotDemonstrator):
                message += ". Use --policy planner with --spec"
            raise McespecError(message)
        if self.count < n_wanted:
            message += f", so {self.count} of {n_wanted} episodes were recorded"
        warn(message)

    def _play_steps(self, observation: Any, step_limit: int) -> _EpisodeOutcome:
        demonstrator = self.demonstrator
        for step in range(step_limit):
            try:
                action = demonstrator.act(observation)
            except BotFailure as failure:
                return self._outcome_of_bot_failure(failure, step)
            if action is None:
                if step == 0 and isinstance(demonstrator, PlannerDemonstrator):
                    return _EpisodeOutcome(False, "the policy found no way to do the task with {seeds}")
                return _EpisodeOutcome(is_kept=step > 0)
            if self._noise and demonstrator.rng.random() < self._noise:
                action = demonstrator.random_action()
            observation, reward, terminated, truncated, _ = self._env.step(action)
            demonstrator.observe(action)
            if terminated or truncated:
                return self._outcome_of_ending(terminated, reward)
        return _EpisodeOutcome(is_kept=True)

    def _outcome_of_bot_failure(self, failure: BotFailure, step: int) -> _EpisodeOutcome:
        # Whoever asks for noise wants flawed episodes. Otherwise a fragment would only mislead inference.
        if step > 0 and isinstance(self.demonstrator, BotDemonstrator) and self.demonstrator.is_disturbed:
            return _EpisodeOutcome(True, f"the bot gave up with {{seeds}}, recorded as far as it got: {failure}")
        return _EpisodeOutcome(False, f"the bot cannot play {{seeds}}: {failure}")

    def _outcome_of_ending(self, terminated: bool, reward: Any) -> _EpisodeOutcome:
        demonstrator = self.demonstrator
        should_win = isinstance(demonstrator, BotDemonstrator) and not demonstrator.is_disturbed
        if should_win and not demonstrator.world.dynamics.has_won(True, float(reward)):
            how = "failed the mission" if terminated else "ran out of steps"
            return _EpisodeOutcome(True, f"the bot {how} with {{seeds}}, which the log holds all the same")
        return _EpisodeOutcome(is_kept=True)

    def _end_episode(self, is_kept: bool) -> None:
        if not is_kept:
            self._recorder.discard_episode()
        self._recorder.finish_episode()
        if is_kept:
            self.count += 1


@contextlib.contextmanager
def open_session(
    policy: PolicyLike, setup: Setup, spec: SpecLike | None, path: PathLike, noise: float, max_steps: int | None
) -> Iterator[RecordingSession]:
    """Check the arguments, which are as for `record`, and yield a session that appends to the log at `path`."""
    if max_steps is not None:
        whole_number("max_steps", max_steps, 1)
    probability("noise", noise)
    rng = np.random.default_rng([setup.seed, 1])  # the seed alone would give the env's own stream
    task = None if spec is None else as_spec(spec)
    with open_demonstrator(policy, setup, task, rng) as demonstrator:
        session = RecordingSession(demonstrator, path, noise, max_steps)
        is_planner = isinstance(demonstrator, PlannerDemonstrator)
        was_trained_on_task = demonstrator.sees_spec and demonstrator.spec in (None, task)
        if task is not None and not is_planner and not was_trained_on_task:
            raise McespecError("a spec is a task for the planner, and does not go with another policy")
        yield session
