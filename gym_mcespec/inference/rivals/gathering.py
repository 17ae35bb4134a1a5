"""Gathering the rivals of all the episodes. They do not depend on the spec, so this is done once."""

import contextlib
import copy
import sys
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.base.interrupts import checkpoint
from gym_mcespec.demos.labelled.likeness import obstacle_to_stepping, without_idle_seeds
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.rival import Rival, Role, demonstration, prefixes
from gym_mcespec.inference.rivals.schedule import Schedule
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.inference.rivals.stepper import Stepper
from gym_mcespec.inference.rivals.workers import Workers
from gym_mcespec.logic.literals import atom_of, searchable_literals
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.discovery import imagined_atoms

_POLL_SECONDS = 0.02
_STOPPING_SECONDS = 0.3  # for the env to finish its step and close
_GROWTH = 3


class Gathered(NamedTuple):
    """The episodes with their rivals.

    Attributes:
        rollouts: The episodes in the logs' order, and then the rivals.
        env_steps: The steps that were taken in the env.
        obstacle: Why the env was not stepped.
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
        """Whether there are rivals that play as this player would without a task."""
        return not self.obstacle and self.rollouts[0].actions is not None


class Gatherer:
    """`run` may be stopped at any point, and `result` then has the rivals so far."""

    def __init__(
        self, problem: Problem, config: RivalsConfig, seed: int, workers: int | None, scheduler: str | None
    ) -> None:
        self._problem = problem
        self._config = config
        self._rng = np.random.default_rng(seed)
        self._worker_count = workers or 1
        self._scheduler = scheduler
        self._episodes = [demonstration(number, demo) for number, demo in enumerate(problem.demos)]
        self._atoms = frozenset(problem.demos[0].circuit.atoms)
        self._schedule: Schedule | None = None
        self._obstacle: str | None = None
        self._stepper = Stepper(config.env_steps, None, problem.deadline, None)

    def run(self) -> None:
        """Under a time budget the env is stepped on a thread, since a single step may take any time."""
        deadline = self._problem.deadline
        with contextlib.ExitStack() as stack:
            workers = None
            if self._scheduler or self._worker_count > 1:
                workers = stack.enter_context(contextlib.closing(Workers(self._worker_count, self._scheduler)))
            self._stepper = Stepper(self._config.env_steps, workers, deadline.branch(), self._problem.progress)
            if deadline.is_set or workers:
                _run_until(deadline, self._gather, self._stepper.stopped)
            else:
                self._gather()

    def _gather(self) -> None:
        demos, stepper = self._problem.demos, self._stepper
        assert demos[0].origin
        with copy.copy(demos[0].origin) as origin:  # the copy makes an env of its own, which no other job steps
            self._obstacle = obstacle_to_stepping(origin, demos, stepper.limit, stepper.spend)
            if self._obstacle and (unseeded := without_idle_seeds(origin, demos, stepper.limit, stepper.spend)):
                demos = unseeded
                self._obstacle = obstacle_to_stepping(origin, demos, stepper.limit, stepper.spend)
            if self._obstacle:
                return
            origin.kind.atoms()
            self._atoms |= origin.kind.mentioned
            self._schedule = schedule = Schedule(origin, demos, self._episodes, stepper, self._config, self._rng)
            schedule.run()
            self._settle_evidence(schedule)
            if not origin.kind.lists_all:
                self._atoms |= imagined_atoms(origin.kind)

    def _settle_evidence(self, schedule: Schedule) -> None:
        """With r restarts an episode can show at most log(r + 1) nats, so few or weak episodes need more of them."""
        least, enough = self._config.undecided_evidence
        restarts = self._config.restarts
        before = 0.0
        most = self._config.most_restarts / len(self._episodes)
        while _GROWTH * restarts <= most and not self._stepper.is_short:
            evidence = self._evidence_so_far()
            if not before + least < evidence < enough:
                return
            schedule.add_restarts((_GROWTH - 1) * restarts)
            restarts *= _GROWTH
            before = evidence

    def _evidence_so_far(self) -> float:
        """Return the most evidence for reaching or avoiding any one literal."""
        scorer = RivalScorer(self.result().rollouts, self._config)
        literals = searchable_literals([rollout.runs for rollout in scorer.rollouts])
        specs = [Spec(f"{operator} {literal}") for literal in literals for operator in ("F", "G !")]
        return float(scorer.evidence(scorer.judge_specs(specs)).max()) if specs else 0.0

    def result(self) -> Gathered:
        stepper = self._stepper
        rivals = list(stepper.rivals)
        obstacle = self._obstacle
        # With less than a restart for each episode no task could show, and the prefixes say more.
        restarts = sum(rival.role == Role.RESTART for rival in rivals)
        if not obstacle and restarts < min(len(self._episodes), self._config.block_size):
            budget = "budget of env steps" if stepper.is_short else "time"
            obstacle = f"the {budget} allowed too few rollouts"
            rivals = []
        for episode in self._episodes:
            if obstacle or episode.actions is None:
                rivals += prefixes(episode, self._config.prefixes)
        unsteered = frozenset(map(atom_of, self._schedule.unsteered if self._schedule else ()))
        return Gathered([*self._episodes, *rivals], stepper.steps, obstacle, stepper.is_short, self._atoms, unsteered)


def _run_until(deadline: Deadline, work: Callable[[], None], stopped: threading.Event) -> None:
    """Do the work on a thread, and leave that behind if it does not stop when the time is up."""
    errors: list[BaseException] = []

    def guarded_work() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=guarded_work, name="mcespec-rivals", daemon=True)
    with contextlib.redirect_stdout(sys.stdout):  # a thread that is left behind in `reset` would keep it silenced
        thread.start()
        try:
            while thread.is_alive():
                deadline.check()
                thread.join(_POLL_SECONDS)
        finally:
            stopped.set()
            thread.join(_STOPPING_SECONDS)
    checkpoint()
    if errors:
        raise errors[0]
