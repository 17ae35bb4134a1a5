"""Deciding which rivals the episodes get, and in which order."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from gymnasium import spaces

from gym_mcespec.demos.labelled.likeness import seeds_like
from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.inference.rivals.blind_policies import MANNERS, BorrowedPolicy, RandomPolicy, ShuffledPolicy
from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.graph_steering import GraphSteering
from gym_mcespec.inference.rivals.jobs import Job, Watch
from gym_mcespec.inference.rivals.linear_steering import LinearSteering
from gym_mcespec.inference.rivals.obstacles import CarefulSteering, Obstacle
from gym_mcespec.inference.rivals.policies import NearestNeighbourPolicy, Policy, ReplayPolicy
from gym_mcespec.inference.rivals.rival import FULL_PLAN, Rival, RivalKind, runs_of
from gym_mcespec.inference.rivals.shortcuts import ShortcutPolicy, Steering
from gym_mcespec.inference.rivals.stepper import Stepper
from gym_mcespec.inference.rivals.waypoints import (
    Waypoints,
    find_waypoints,
    is_commonplace,
    is_patrol,
    literals_of,
    make_plans,
    without_literals,
)
from gym_mcespec.logic.signal_parser import thresholds_among
from gym_mcespec.logic.signals import Threshold

Block = Sequence[int]  # the indices of episodes that get their rivals together
Round = list[Job]  # one more rival of some kind for each episode of a block

_SEED_RANGE = 1 << 30


class Schedule:
    """Makes the jobs for the episodes' rivals, block by block, and has a stepper play them.

    `episodes` describes the same episodes as `trajectories`. If the logs have no actions, there are only restarts.

    Attributes:
        unsteered: The literals that the episodes bring about and shortcuts cannot.
    """

    def __init__(
        self,
        origin: Origin,
        trajectories: Sequence[Trajectory],
        episodes: Sequence[Rival],
        stepper: Stepper,
        config: RivalsConfig,
        rng: np.random.Generator,
    ) -> None:
        assert origin.world
        self.unsteered: set[str] = set()
        self._origin = origin
        self._trajectories = trajectories
        self._episodes = episodes
        self._stepper = stepper
        self._watch = _watch_for(trajectories[0], origin)
        self._surveyed: list[Rival] = []
        self._obstacles: Sequence[Obstacle] = ()
        self._config = config
        self._rng = rng
        self._space = origin.world.env.action_space
        self._has_actions = all(episode.actions is not None for episode in episodes)
        self._long_length = np.quantile([episode.steps for episode in episodes], config.long_quantile)
        truncated_lengths = [trajectory.n_steps for trajectory in trajectories if trajectory.truncated]
        self._time_limit = max(truncated_lengths, default=math.inf)
        order = rng.permutation(len(episodes)).tolist()
        self._blocks = [order[start : start + config.block_size] for start in range(0, len(order), config.block_size)]

        self._exploring_policy = RandomPolicy(self._space, "sticky", config.blind)
        self._blind_policies: list[Policy]
        if self._has_actions:
            actions = [trajectory.require_observed().actions for trajectory in trajectories]
            self._blind_policies = [ShuffledPolicy(actions, self._space, config.blind)]
        else:
            self._blind_policies = [RandomPolicy(self._space, manner, config.blind) for manner in MANNERS]

    def survey(self) -> list[Rival]:
        """Play the first block's blind rivals and keep all their states, so that atoms can be fitted to them.

        Half of the branches go on with another episode's actions. Thresholds can describe any side effect of the
        demonstrator's motions, and these branches have the side effects too.
        """
        config = self._config
        block = self._blocks[0]
        n_branch_rounds = self._rounds_factor * config.survey_branches if self._has_actions else 0
        restarts = [self._restart_round(block) for _ in range(config.restarts)]
        branches = []
        for turn in range(n_branch_rounds):
            jobs = self._branch_round(block, turn, n_branch_rounds)
            branches.append([self._borrowing(job) if phase % 2 else job for phase, job in enumerate(jobs, turn)])
        self._surveyed = self._play_keeping_steps(_interleave(restarts, branches))
        return self._surveyed

    def find_positions(self) -> list[int]:
        """Return the columns of the observation that the survey shows to be steered positions."""
        blind = [rival for rival in self._surveyed if rival.actions is not None]
        if not blind or not self._has_actions:
            return []
        episodes = [self._episodes[index] for index in self._blocks[0]]
        leg_steps = float(np.median([episode.steps for episode in episodes]))
        steering = LinearSteering(episodes, blind, self._space, leg_steps, self._config.linear_steering, self._rng)
        return steering.position_features.tolist()

    def add_thresholds(
        self, thresholds: Sequence[Threshold], episodes: Sequence[Rival], obstacles: Sequence[Obstacle]
    ) -> None:
        """Label all further rivals with these atoms too, and take the waypoints from these episodes' traces.

        Shortcuts that change the waypoints go round the obstacles, so that each shortcut tests one thing.
        """
        self._obstacles = obstacles
        self._watch = self._watch._replace(thresholds=(*self._watch.thresholds, *thresholds))
        self._episodes = episodes

    def run(self) -> None:
        """Play the usual rivals, or the rest of them after a survey.

        The kinds take turns, so that a small budget still gives some of each.
        """
        config = self._config
        n_branch_rounds = self._rounds_factor * config.branches if self._has_actions else 0
        n_shortcut_rounds = self._rounds_factor * config.shortcuts
        steering = None
        for index, block in enumerate(self._blocks):
            blind_rounds = []
            if index > 0 or not self._surveyed:
                restarts = [self._restart_round(block) for _ in range(config.restarts)]
                branches = [self._branch_round(block, turn, n_branch_rounds) for turn in range(n_branch_rounds)]
                blind_rounds = _interleave(restarts, branches)
            shortcut_rounds = []
            if index == 0 and self._has_actions:
                n_opening = config.shortcut.opening_rounds
                steering = self._fit_steering(self._surveyed or self._play_keeping_steps(blind_rounds[:n_opening]))
                blind_rounds = blind_rounds[n_opening:]
                if steering is not None:
                    shortcut_rounds = self._try_shortcuts(steering, n_shortcut_rounds)
                if not shortcut_rounds:
                    steering = None
            elif steering is not None:
                shortcut_rounds = self._shortcut_rounds(block, steering, n_shortcut_rounds)
            self._play(_interleave(blind_rounds, shortcut_rounds))
            if self._stepper.is_short:
                return

    def add_restarts(self, n_rounds: int) -> None:
        """Give more restarts to the episodes that have any rivals."""
        served = sorted({rival.episode for rival in self._stepper.rivals})
        self._play([self._restart_round(served) for _ in range(n_rounds)])

    def _play(self, rounds: Sequence[Round]) -> list[Rival]:
        return self._stepper.run(self._origin, list(itertools.chain.from_iterable(rounds)))

    def _play_keeping_steps(self, rounds: Sequence[Round]) -> list[Rival]:
        return self._play([[job._replace(keeps_steps=True) for job in jobs] for jobs in rounds])

    @property
    def _rounds_factor(self) -> int:
        """The factor by which a log with few episodes gets more branches and shortcuts for each."""
        return min(self._config.max_rounds_factor, math.ceil(self._config.block_size / len(self._episodes)))

    @cached_property
    def _similar_seeds(self) -> list[int | None]:
        """For each episode, a seed whose start is like its own, or None if there is none."""
        return seeds_like(self._origin, self._trajectories, self._stepper.spend)

    @cached_property
    def _copying_policy(self) -> Policy:
        return NearestNeighbourPolicy(self._episodes, self._config.max_copied_states)

    def _make_job(self, episode: int, kind: RivalKind, policy: Policy, lead_in_steps: int = 0, variant: int = 0) -> Job:
        """Make a job that follows the episode for `lead_in_steps` steps, and the policy from there."""
        trajectory = self._trajectories[episode]
        lead_in: Policy | None = None
        if lead_in_steps and trajectory.start.is_seeded:
            lead_in = ReplayPolicy(trajectory.require_observed().actions)
        elif lead_in_steps:
            lead_in = self._copying_policy
        start_seed, seed = self._rng.integers(_SEED_RANGE, size=2).tolist()
        return Job(
            episode=episode,
            kind=kind,
            variant=variant,
            start=trajectory.start,
            start_seed=start_seed,
            seed=seed,
            lead_in=lead_in,
            lead_in_steps=lead_in_steps,
            policy=policy,
            horizon=self._blind_horizon(self._episodes[episode]),
            watch=self._watch,
        )

    def _borrowing(self, job: Job) -> Job:
        """Let a branch go on with another episode's actions, if there is one."""
        others = [episode for episode in self._episodes if episode.episode != job.episode and episode.steps > 0]
        if not others:
            return job
        actions = others[self._rng.integers(len(others))].actions
        assert actions is not None
        return job._replace(policy=BorrowedPolicy(actions, job.lead_in_steps))

    def _blind_horizon(self, episode: Rival) -> int:
        """Return the steps that a blind rival gets. If the env ended the episode, its rivals may outlast it."""
        if not episode.terminated:
            return episode.steps
        longer = math.ceil(self._config.horizon_factor * max(episode.steps, self._long_length))
        return int(max(episode.steps, min(longer, self._time_limit)))

    def _restart_round(self, block: Block) -> Round:
        jobs = []
        for variant, policy in enumerate(self._blind_policies):
            jobs += [self._make_job(episode, RivalKind.RESTART, policy, variant=variant) for episode in block]
        return jobs

    def _branch_round(self, block: Block, turn: int, n_turns: int) -> Round:
        """Leave half of the episodes where their atoms change, and the others at steps spread evenly over the turns.

        Some branches draw from the whole action space. The logs' own actions alone may lead nowhere but to the goal.
        """
        jobs = []
        for phase, index in enumerate(block, turn):
            episode = self._episodes[index]
            changes = [step for step in episode.run_offsets()[1:] if step < episode.steps]
            if changes and phase % 2 == 1:
                lead_in_steps = changes[self._rng.integers(len(changes))]
            else:
                lead_in_steps = int(episode.steps * (turn + self._rng.random()) / n_turns)
            explores = phase % self._config.exploring_every == 0
            policy = self._exploring_policy if explores else self._blind_policies[0]
            jobs.append(self._make_job(index, RivalKind.BRANCH, policy, lead_in_steps))
        return jobs

    def _fit_steering(self, played: Sequence[Rival]) -> Steering | None:
        """Learn from these blind rivals and the first block what the actions do. None means nothing useful."""
        blind = [rival for rival in played if rival.actions is not None]

        # Only the path to its last waypoint shows the demonstrator's pace.
        episodes = [self._episodes[index] for index in self._blocks[0]]
        paths = []
        leg_lengths = []
        for episode, waypoints in zip(episodes, find_waypoints(episodes, self._config.shortcut)):
            if waypoints:
                paths.append(_cut_at(episode, waypoints[-1].step))
                leg_lengths.append(waypoints[-1].step / len(waypoints))
        any_moves = any(np.ptp(path.features, axis=0).any() for path in paths)
        if not blind or not any_moves:
            return None

        has_fractions = any((path.features % 1).any() for path in paths)
        steering: Steering
        if isinstance(self._space, spaces.Discrete) and not has_fractions:
            steering = GraphSteering([*self._episodes, *blind], self._config.graph_steering)
        else:
            leg_steps = float(np.median(leg_lengths))
            steering = LinearSteering(paths, blind, self._space, leg_steps, self._config.linear_steering, self._rng)
        return steering if steering.can_steer else None

    def _try_shortcuts(self, steering: Steering, n_rounds: int) -> list[Round]:
        """Play the first block's first round of shortcuts, and return its other rounds if they are worth playing.

        The first round tries all waypoints. A literal that most of those shortcuts miss is beyond the steering, and is
        no waypoint from then on.
        """
        rounds = self._shortcut_rounds(self._blocks[0], steering, n_rounds)
        tried: Counter[str] = Counter()
        missed: Counter[str] = Counter()
        for job, rival in zip(rounds[0], self._play(rounds[:1])):
            assert isinstance(job.policy, ShortcutPolicy)
            tried.update(literals_of(job.policy.plan.waypoints))
            missed.update(job.policy.missed_by(rival))
        self.unsteered = {literal for literal in tried if missed[literal] > tried[literal] / 2}
        if self.unsteered:
            rounds = self._shortcut_rounds(self._blocks[0], steering, n_rounds)
            self._play(rounds[:1])
        any_completed = any(rival.kind == RivalKind.SHORTCUT for rival in self._stepper.rivals)
        return rounds[1:] if any_completed else []

    def _shortcut_rounds(self, block: Block, steering: Steering, n_rounds: int) -> list[Round]:
        """Make the shortcuts of the episodes that have a start to go back to, and a last waypoint worth going for."""
        config = self._config.shortcut
        episodes = [self._episodes[index] for index in block]
        start_seeds = [self._shortcut_start_seed(index) for index in block]
        restarts = [rival for rival in self._stepper.rivals if rival.kind == RivalKind.RESTART][: len(block)]
        rounds: list[Round] = [[] for _ in range(n_rounds)]
        for episode, waypoints, start_seed in zip(episodes, find_waypoints(episodes, config), start_seeds):
            if start_seed is None or not waypoints or waypoints[-1].literals <= self.unsteered:
                continue
            waypoints = without_literals(waypoints, self.unsteered)
            patrols = is_patrol(waypoints, episode, config)
            if not patrols and is_commonplace(waypoints[-1], restarts):
                continue
            episode_jobs = self._shortcut_jobs(episode, waypoints, patrols, steering, n_rounds)
            for jobs, job in zip(rounds, episode_jobs):
                jobs.append(job._replace(start_seed=start_seed))
        return rounds

    def _shortcut_start_seed(self, episode: int) -> int | None:
        if self._trajectories[episode].start.is_seeded:
            return 0  # it is not used
        return self._similar_seeds[episode]

    def _shortcut_jobs(
        self, episode: Rival, waypoints: Waypoints, patrols: bool, steering: Steering, count: int
    ) -> list[Job]:
        """Make one episode's shortcuts, which go through its plans in turn."""
        config = self._config.shortcut
        plans = make_plans(waypoints, patrols, config, self._rng)
        horizon = episode.steps if patrols else int(config.horizon_factor * waypoints[-1].step) + config.extra_steps
        careful = steering
        if self._obstacles and isinstance(steering, LinearSteering):  # a graph has no nodes along a tangent
            careful = CarefulSteering(steering, self._obstacles)
        jobs = []
        for turn in range(count):
            # A plan's first shortcut leaves the episode at its start. Others leave later, so that their paths differ.
            lead_in_steps = 0
            if turn >= len(plans):
                lead_in_steps = int(self._rng.random() * waypoints[0].step / 2)
            variant = turn % len(plans)
            policy = ShortcutPolicy(steering if variant == FULL_PLAN else careful, plans[variant], episode)
            job = self._make_job(episode.episode, RivalKind.SHORTCUT, policy, lead_in_steps, variant)
            jobs.append(job._replace(horizon=horizon))
        return jobs


def _watch_for(trajectory: Trajectory, origin: Origin) -> Watch:
    """Return what rivals must read to have all the atoms of an episode. A label may be called `terminated` too."""
    names = [name for name in trajectory.atoms if name not in origin.kind.mentioned]
    readings = trajectory.readings
    return Watch(tuple(thresholds_among(names).values()), readings.layout, has_info=bool(readings.info))


def _cut_at(episode: Rival, step: int) -> Rival:
    assert episode.actions is not None
    runs = runs_of(episode.trace()[: step + 1])
    return episode._replace(runs=runs, features=episode.features[: step + 1], actions=episode.actions[:step])


def _interleave(first: Sequence[Round], second: Sequence[Round]) -> list[Round]:
    """Take rounds from the two lists in turn."""
    rounds = []
    for pair in itertools.zip_longest(first, second):
        rounds += [jobs for jobs in pair if jobs is not None]
    return rounds
