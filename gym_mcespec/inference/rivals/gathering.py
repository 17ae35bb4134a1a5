"""Gathering the rivals of all the episodes. They do not depend on the spec, so this is done once."""

import contextlib
import copy
import sys
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import NO_DEADLINE, Deadline
from gym_mcespec.demos.labelled.likeness import obstacle_to_stepping, without_idle_seeds
from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.demos.thresholds import with_thresholds
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.proposing import Proposer, describe_episodes
from gym_mcespec.inference.rivals.rival import Rival, RivalKind, make_prefixes
from gym_mcespec.inference.rivals.schedule import Schedule
from gym_mcespec.inference.rivals.scoring import RivalScorer
from gym_mcespec.inference.rivals.stepper import Stepper
from gym_mcespec.inference.rivals.workers import Workers
from gym_mcespec.inference.thresholds.proposal import Proposal
from gym_mcespec.logic.literals import atom_of, is_negative, searchable_literals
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
        demos: The episodes' trajectories, with the proposed atoms.
        proposal: The threshold atoms that were proposed. None if none were sought.
    """

    rollouts: list[Rival]
    env_steps: int
    obstacle: str | None
    is_short: bool
    atoms: frozenset[str]
    unsteered: frozenset[str]
    demos: Sequence[Trajectory]
    proposal: Proposal | None

    @property
    def is_calibrated(self) -> bool:
        """Whether there are rivals that act as this demonstrator would without a task."""
        return not self.obstacle and self.rollouts[0].actions is not None

    @property
    def proposed(self) -> Proposal:
        """The proposal, which is empty if no atoms were sought."""
        return self.proposal or Proposal()

    @property
    def costs(self) -> dict[str, float]:
        """The nats that the prior charges for each proposed atom."""
        return {atom.name: atom.cost for atom in self.proposed.atoms}


class Gatherer:
    """Plays the rivals of a problem's episodes. `run` may be stopped at any point, and `result` has those so far.

    `proposes` says whether to propose threshold atoms.
    """

    def __init__(
        self,
        problem: Problem,
        config: RivalsConfig,
        seed: int,
        workers: int | None,
        scheduler: str | None,
        proposes: bool = False,
    ) -> None:
        self._problem = problem
        self._config = config
        self._rng = np.random.default_rng(seed)
        self._n_workers = workers or 1
        self._scheduler = scheduler
        self._episodes = describe_episodes(problem.demos)
        self._proposes = proposes
        self._proposer = Proposer(problem.demos, config, self._rng)
        self._proposal: Proposal | None = None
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

        proposal = self._proposal
        if proposal is None and self._proposes:  # the env was not stepped, or the survey was cut short
            proposal = self._proposer.propose(rivals, (), NO_DEADLINE)
        demos = self._problem.demos
        episodes = self._episodes
        if proposal is not None:
            demos = with_thresholds(demos, proposal.names)
            episodes = describe_episodes(demos)
            rivals = self._proposer.with_atoms(rivals, proposal)
        return Gathered(
            rollouts=[*episodes, *rivals],
            env_steps=stepper.steps,
            obstacle=obstacle,
            is_short=stepper.is_short,
            atoms=self._atoms.union(demos[0].atoms),
            unsteered=frozenset(atom_of(literal) for literal in unsteered_literals),
            demos=demos,
            proposal=proposal,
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
            self._play_schedule(origin, trajectories)
            if not origin.kind.lists_all:
                self._atoms |= sample_atoms(origin.kind)

    def _play_schedule(self, origin: Origin, trajectories: Sequence[Trajectory]) -> None:
        """Play all rivals. Atoms are proposed after the first blind ones, since shortcuts must steer for them."""
        stepper = self._stepper
        schedule = Schedule(origin, trajectories, self._episodes, stepper, self._config, self._rng)
        self._schedule = schedule
        if self._proposes:
            surveyed = schedule.survey()
            if not surveyed:
                return
            proposal = self._proposer.propose(surveyed, schedule.find_positions(), self._problem.deadline)
            self._proposal = proposal
            stepper.rivals = self._proposer.with_atoms(surveyed, proposal)
            with_waypoints = with_thresholds(trajectories, proposal.waypoints)
            schedule.add_thresholds(proposal.thresholds, describe_episodes(with_waypoints), proposal.detours.obstacles)
        schedule.run()
        self._add_restarts_while_undecided(schedule)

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
            evidence, cost = self._evidence_so_far()
            if not previous_evidence + min_gain < evidence < enough + cost:
                return
            schedule.add_restarts((config.restart_growth - 1) * restarts)
            restarts *= config.restart_growth
            previous_evidence = evidence

    def _evidence_so_far(self) -> tuple[float, float]:
        gathered = self.result()
        return _best_evidence(gathered.rollouts, gathered.proposed, self._config)


def _best_evidence(rollouts: Sequence[Rival], proposal: Proposal, config: RivalsConfig) -> tuple[float, float]:
    """Return the evidence for reaching or avoiding one literal, and its atom's cost, where the first leads by most."""
    scorer = RivalScorer(rollouts, config)
    specs = []
    spec_costs = []
    for literal in searchable_literals([rollout.runs for rollout in rollouts]):
        name = atom_of(literal)
        text = f"!({name})" if is_negative(literal) else f"({name})"
        specs += [Spec(f"F {text}"), Spec(f"G ! {text}")]
        spec_costs += [proposal.cost_of([name])] * 2
    if not specs:
        return 0.0, 0.0
    evidence = scorer.evidence(scorer.judge_specs(specs))
    best = int((evidence - spec_costs).argmax())
    return float(evidence[best]), spec_costs[best]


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
