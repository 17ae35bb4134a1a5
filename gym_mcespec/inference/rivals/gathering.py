"""Gathering the rivals of all the episodes. They do not depend on the spec, so this is done once."""

import contextlib
import copy
import sys
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.demos.labelled.likeness import obstacle_to_stepping, without_idle_seeds
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.rival import Rival, RivalKind, make_prefixes
from gym_mcespec.inference.rivals.schedule import Schedule
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.inference.rivals.stepper import Stepper
from gym_mcespec.inference.rivals.workers import Workers
from gym_mcespec.logic.literals import atom_of, searchable_literals
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.discovery import sample_atoms

_POLL_SECONDS = 0.02
_STOPPING_SECONDS = 0.3  # for the env to finish its step and close


class Gathered(NamedTuple):
    """The episodes with their rivals.

    Attributes:
        rollouts: The episodes in the logs' order, and then the rivals.
        env_steps: The steps that were taken in the env.
        obstacle: Why the env was not stepped, if it was not.
        is_short: Whether the budget of env steps left some rivals out.
        atoms: All that the labels mentioned, true or not.
        unsteered: The atoms that the episodes bring about and shortcuts cannot.
    """

    rollouts: list[Rival]
    env_steps: int
    obstacle: str | None
    is_short: bool
    atoms: frozenset[str]
    unsteered: frozenset[str]

    @property
    def is_calibrated(self) -> bool:
        """Whether there are rivals that act as this demonstrator would without a task."""
        return not self.obstacle and self.rollouts[0].actions is not None


class Gatherer:
    """Plays the rivals of a problem's episodes. `run` may be stopped at any point, and `result` has those so far."""

    def __init__(
        self, problem: Problem, config: RivalsConfig, seed: int, workers: int | None, scheduler: str | None
    ) -> None:
        self._problem = problem
        self._config = config
        self._rng = np.random.default_rng(seed)
        self._n_workers = workers or 1
        self._scheduler = scheduler
        self._episodes = [Rival.from_trajectory(index, trajectory) for index, trajectory in enumerate(problem.demos)]
        self._atoms = frozenset(problem.demos[0].atoms)
        self._schedule: Schedule | None = None
        self._obstacle: str | None = None
        self._stepper = Stepper(config.env_steps, None, problem.deadline, None)  # for a `result` before any `run`

    def run(self) -> None:
        """Play the rivals. Under a time budget this is done on a thread, since one env step may take any time."""
        deadline = self._problem.deadline
        with contextlib.ExitStack() as stack:
            workers = None
            if self._scheduler or self._n_workers > 1:
                workers = Workers(self._n_workers, self._scheduler)
                stack.callback(workers.close)
            self._stepper = Stepper(self._config.env_steps, workers, deadline.branch(), self._problem.progress)
            if deadline.is_set or workers:
                _run_on_thread(self._gather, deadline, self._stepper.stopped)
            else:
                self._gather()

    def result(self) -> Gathered:
        """Return the episodes and the rivals so far. Prefixes stand in for the rivals that could not be played."""
        stepper = self._stepper
        rivals = list(stepper.rivals)
        obstacle = self._obstacle
        # With less than a restart for each episode no task could show, and the prefixes say more.
        n_restarts = sum(rival.kind == RivalKind.RESTART for rival in rivals)
        if not obstacle and n_restarts < min(len(self._episodes), self._config.block_size):
            budget = "budget of env steps" if stepper.is_short else "time"
            obstacle = f"the {budget} allowed too few rollouts"
            rivals = []
        for episode in self._episodes:
            if obstacle or episode.actions is None:
                rivals += make_prefixes(episode, self._config.prefixes)
        unsteered_literals = self._schedule.unsteered if self._schedule else ()
        return Gathered(
            rollouts=[*self._episodes, *rivals],
            env_steps=stepper.steps,
            obstacle=obstacle,
            is_short=stepper.is_short,
            atoms=self._atoms,
            unsteered=frozenset(atom_of(literal) for literal in unsteered_literals),
        )

    def _gather(self) -> None:
        trajectories = self._problem.demos
        stepper = self._stepper
        # The copy makes an env of its own, which no other inference steps.
        with copy.copy(trajectories[0].require_observed().origin) as origin:
            self._obstacle = obstacle_to_stepping(origin, trajectories, stepper.limit, stepper.spend)
            if self._obstacle:
                unseeded = without_idle_seeds(origin, trajectories, stepper.limit, stepper.spend)
                if unseeded:
                    trajectories = unseeded
                    self._obstacle = obstacle_to_stepping(origin, trajectories, stepper.limit, stepper.spend)
            if self._obstacle:
                return

            origin.kind.atoms()  # labelling a state makes the env mention its atoms
            self._atoms |= origin.kind.mentioned
            self._schedule = Schedule(origin, trajectories, self._episodes, stepper, self._config, self._rng)
            self._schedule.run()
            self._add_restarts_while_undecided(self._schedule)
            if not origin.kind.lists_all:
                self._atoms |= sample_atoms(origin.kind)

    def _add_restarts_while_undecided(self, schedule: Schedule) -> None:
        """Add restarts for as long as they raise the evidence for a task, and that is not yet clear.

        With r restarts an episode can show at most log(r + 1) nats, so few or weak episodes need more of them.
        """
        config = self._config
        min_gain, enough = config.undecided_evidence
        max_restarts = config.max_restarts / len(self._episodes)
        restarts = config.restarts
        previous_evidence = 0.0
        while config.restart_growth * restarts <= max_restarts and not self._stepper.is_short:
            evidence = self._evidence_so_far()
            if not previous_evidence + min_gain < evidence < enough:
                return
            schedule.add_restarts((config.restart_growth - 1) * restarts)
            restarts *= config.restart_growth
            previous_evidence = evidence

    def _evidence_so_far(self) -> float:
        """Return the most evidence for reaching or avoiding any one literal."""
        scorer = RivalScorer(self.result().rollouts, self._config)
        specs = []
        for literal in searchable_literals([rollout.runs for rollout in scorer.rollouts]):
            specs += [Spec(f"F {literal}"), Spec(f"G ! {literal}")]
        if not specs:
            return 0.0
        return float(scorer.evidence(scorer.judge_specs(specs)).max())


def _run_on_thread(work: Callable[[], None], deadline: Deadline, stopped: threading.Event) -> None:
    """Do the work on a thread. When the time is up, set `stopped`, and leave the thread behind if it does not stop."""
    errors: list[BaseException] = []

    def work_and_keep_error() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=work_and_keep_error, name="mcespec-rivals", daemon=True)
    # This restores standard output, which a thread that is left behind in `reset` would keep silenced.
    with contextlib.redirect_stdout(sys.stdout):
        thread.start()
        try:
            while thread.is_alive():
                deadline.check()
                thread.join(_POLL_SECONDS)
        finally:
            stopped.set()
            thread.join(_STOPPING_SECONDS)
    if errors:
        raise errors[0]
