"""Which rivals the episodes get, and in which order."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from gymnasium import spaces

from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.labelled.likeness import seeds_like
from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.inference.rivals.blind import MANNERS, RandomPlay, ShuffledPlay
from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.graph_steering import GraphSteering
from gym_mcespec.inference.rivals.linear_steering import LinearSteering
from gym_mcespec.inference.rivals.playing import Job
from gym_mcespec.inference.rivals.policies import Blind, Copy, Policy, Replay
from gym_mcespec.inference.rivals.rival import Rival, Role, runs_of
from gym_mcespec.inference.rivals.shortcuts import (
    Shortcut,
    Steering,
    Waypoints,
    is_commonplace,
    is_patrol,
    literals_of,
    plans_for,
    waypoints_of,
    without,
)
from gym_mcespec.inference.rivals.stepper import Stepper
from gym_mcespec.logic.literals import searchable_literals

_LONG_QUANTILE = 0.9  # of the episodes' lengths; blind rivals get at least that long
_EXPLORING_EVERY = 3  # branches
_OPENING_ROUNDS = 3  # of blind rivals, to which the steering is fitted
_LEAST_SLACK = 5  # steps that a shortcut may take beyond its share


class Schedule:
    """Makes the episodes' rivals. A round is one more rival for each episode of a block.

    Attributes:
        has_actions: Whether the logs say what the player did. Otherwise there are only restarts.
        is_seeded: Whether every episode can be replayed.
        unsteered: The literals that the episodes bring about and shortcuts cannot.
    """

    def __init__(
        self,
        origin: Origin,
        demos: Sequence[Demo],
        episodes: Sequence[Rival],
        stepper: Stepper,
        config: RivalsConfig,
        rng: np.random.Generator,
    ) -> None:
        assert origin.world
        self._origin = origin
        self._stepper = stepper
        self._space = origin.world.env.action_space
        self._config = config
        self._rng = rng
        self._episodes = episodes
        # A job needs only the seed and the options, and may be sent to another process.
        rollouts = [demo.rollout for demo in demos if demo.rollout]
        self._rollouts = rollouts
        self._starts = [replace(rollout, observations=(), labels=None) for rollout in rollouts]
        self.has_actions = all(rollout.has_actions for rollout in rollouts)
        self.is_seeded = all(rollout.is_seeded for rollout in rollouts)
        self._long = np.quantile([episode.steps for episode in self._episodes], _LONG_QUANTILE)
        self._limit = max((len(demo.actions) for demo in demos if demo.cut_off), default=math.inf)
        order = rng.permutation(len(demos)).tolist()
        self._blocks = [order[first : first + config.block_size] for first in range(0, len(order), config.block_size)]
        self._blind = [Blind(RandomPlay(self._space, manner)) for manner in MANNERS]
        self.unsteered: set[str] = set()
        self._exploring = Blind(RandomPlay(self._space, "sticky"))
        self._copy = None
        if self.has_actions:
            actions = [rollout.actions for rollout in rollouts]
            self._blind = [Blind(ShuffledPlay(actions, self._space, config.stretch))]
            self._copy = None if self.is_seeded else Copy(episodes)

    def run(self) -> None:
        """Play the usual rivals. Kinds take turns, so that a small budget still gives some of each."""
        config, stepper = self._config, self._stepper
        factor = min(config.most_rounds_factor, math.ceil(config.block_size / len(self._episodes)))
        branch_rounds = factor * config.branches if self.has_actions else 0
        steering = None
        for number, block in enumerate(self._blocks):
            restarts = [self._restarts(block) for _ in range(config.restarts)]
            branches = [self._branches(block, turn, branch_rounds) for turn in range(branch_rounds)]
            blind = _in_turns(restarts, branches)
            if number == 0 and self.has_actions:
                opening, blind = blind[:_OPENING_ROUNDS], blind[_OPENING_ROUNDS:]
                played = stepper.run(self._origin, [job._replace(keeps_steps=True) for jobs in opening for job in jobs])
                steering = self._steering(played)
            shortcuts = self._shortcuts(block, steering, factor * config.shortcuts) if steering else []
            if steering and number == 0:
                shortcuts = self._after_trial(steering, shortcuts)
                steering = steering if shortcuts else None
            stepper.run(self._origin, [job for jobs in _in_turns(blind, shortcuts) for job in jobs])
            if stepper.is_short:
                return

    def _after_trial(self, steering: Steering, rounds: list[list[Job]]) -> list[list[Job]]:
        """Play the first round of shortcuts, which try all waypoints, and return the rounds that are still worth it.

        A literal that most of those miss is beyond the steering, and is no waypoint from then on.
        """
        tried: Counter[str] = Counter()
        missed: Counter[str] = Counter()
        for job, rival in zip(rounds[0], self._stepper.run(self._origin, rounds[0])):
            assert isinstance(job.policy, Shortcut)
            tried.update(literals_of(job.policy.plan.waypoints))
            missed.update(job.policy.missed_by(rival))
        self.unsteered = {name for name in tried if missed[name] > tried[name] / 2}
        if self.unsteered:
            rounds = self._shortcuts(self._blocks[0], steering, len(rounds))
            self._stepper.run(self._origin, rounds[0])
        is_of_use = any(rival.role == Role.SHORTCUT for rival in self._stepper.rivals)
        return rounds[1:] if is_of_use else []

    def add_restarts(self, rounds: int) -> None:
        """Give more restarts to the episodes that have any."""
        served = sorted({rival.episode for rival in self._stepper.rivals})
        self._stepper.run(self._origin, [job for _ in range(rounds) for job in self._restarts(served)])

    @cached_property
    def _seeds(self) -> list[int | None]:
        return seeds_like(self._origin, self._rollouts, self._stepper.spend)

    def _job(self, episode: int, role: Role, policy: Policy, lead_in_steps: int = 0) -> Job:
        start = self._starts[episode]
        lead_in = None
        if lead_in_steps:
            lead_in = Replay(start.actions) if start.is_seeded else self._copy
        start_seed, seed = self._rng.integers(1 << 30, size=2).tolist()
        return Job(episode, role, 0, start, start_seed, seed, lead_in, lead_in_steps, policy, self._horizon(episode))

    def _horizon(self, episode: int) -> int:
        """An episode that the env ended might have gone on, so its rivals must be able to outlast it."""
        own = self._episodes[episode]
        if not own.terminated:
            return own.steps
        longer = math.ceil(self._config.horizon_factor * max(own.steps, self._long))
        return int(max(own.steps, min(longer, self._limit)))

    def _restarts(self, block: Sequence[int]) -> list[Job]:
        return [
            self._job(episode, Role.RESTART, policy)._replace(variant=variant)
            for variant, policy in enumerate(self._blind)
            for episode in block
        ]

    def _branches(self, block: Sequence[int], turn: int, turns: int) -> list[Job]:
        """Leave half of the episodes where their atoms change, and the others at evenly spread steps.

        Some branches draw from the whole action space. The logs' own actions alone may lead nowhere but to the goal.
        """
        jobs = []
        for place, episode in enumerate(block):
            own = self._episodes[episode]
            changes = list(itertools.accumulate(length for _, length in own.runs[:-1]))
            changes = [step for step in changes if step < own.steps]
            if changes and (turn + place) % 2:
                leave = changes[self._rng.integers(len(changes))]
            else:
                leave = int(own.steps * (turn + self._rng.random()) / turns)
            policy = self._exploring if (turn + place) % _EXPLORING_EVERY == 0 else self._blind[0]
            jobs.append(self._job(episode, Role.BRANCH, policy, leave))
        return jobs

    def _waypoints(self, episodes: Sequence[Rival]) -> list[Waypoints]:
        literals = searchable_literals([episode.runs for episode in episodes])
        return waypoints_of(episodes, literals, self._config.common_share)

    def _steering(self, played: Sequence[Rival]) -> Steering | None:
        # Only the way to its last waypoint shows the player's pace.
        block = [self._episodes[number] for number in self._blocks[0]]
        routes = [(own, points) for own, points in zip(block, self._waypoints(block)) if points]
        episodes = [_until(own, points[-1].step) for own, points in routes]
        blind = [rival for rival in played if rival.actions is not None]
        if not blind or not any(np.ptp(episode.features, axis=0).any() for episode in episodes):
            return None
        steering: Steering
        if isinstance(self._space, spaces.Discrete) and not any((own.features % 1).any() for own in episodes):
            steering = GraphSteering([*self._episodes, *blind])
        else:
            leg_steps = float(np.median([points[-1].step / len(points) for _, points in routes]))
            steering = LinearSteering(episodes, blind, self._space, leg_steps, self._config.steering, self._rng)
        return steering if steering.can_steer else None

    def _shortcuts(self, block: Sequence[int], steering: Steering, rounds: int) -> list[list[Job]]:
        episodes = [self._episodes[number] for number in block]
        seeds = [0 if self._starts[number].is_seeded else self._seeds[number] for number in block]
        restarts = [rival for rival in self._stepper.rivals if rival.role == Role.RESTART][: len(block)]
        by_round: list[list[Job]] = [[] for _ in range(rounds)]
        for episode, waypoints, seed in zip(episodes, self._waypoints(episodes), seeds):
            if not waypoints or waypoints[-1].literals <= self.unsteered or seed is None:
                continue
            waypoints = without(waypoints, self.unsteered)
            patrols = is_patrol(waypoints, episode)
            if not patrols and is_commonplace(waypoints[-1], restarts):
                continue
            plans = plans_for(waypoints, patrols, self._rng)
            horizon = episode.steps
            if not patrols:
                horizon = int(self._config.shortcut_horizon_factor * waypoints[-1].step) + _LEAST_SLACK
            for turn, jobs in enumerate(by_round):
                variant = turn % len(plans)
                # A plan's first shortcut leaves at the start. Others leave later, so that they take other lines.
                first_step = min(point.step for point in waypoints)
                leave = 0 if turn < len(plans) else int(self._rng.random() * first_step / 2)
                policy = Shortcut.of(steering, plans[variant], episode)
                job = self._job(episode.episode, Role.SHORTCUT, policy, leave)
                jobs.append(job._replace(variant=variant, horizon=horizon, start_seed=seed))
        return by_round


def _until(episode: Rival, step: int) -> Rival:
    assert episode.actions is not None
    runs = runs_of(episode.trace()[: step + 1])
    return episode._replace(runs=runs, features=episode.features[: step + 1], actions=episode.actions[:step])


def _in_turns(*kinds: Sequence[list[Job]]) -> list[list[Job]]:
    """Interleave the rounds of several kinds of rival."""
    return [jobs for turn in itertools.zip_longest(*kinds) for jobs in turn if jobs is not None]
