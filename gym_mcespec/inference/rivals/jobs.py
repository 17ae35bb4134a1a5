"""The description of one rival, and playing it in the env."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.demos.start import Start
from gym_mcespec.inference.rivals.actions import action_converter
from gym_mcespec.inference.rivals.policies import Policy
from gym_mcespec.inference.rivals.rival import Letter, Rival, RivalKind, runs_of
from gym_mcespec.logic.readings import ObservationLayout, Readings, info_arrays
from gym_mcespec.logic.signals import Threshold
from gym_mcespec.worlds.labelled.spaces import as_vector
from gym_mcespec.worlds.making import env_errors

# A rival keeps about this many observations at most, which is enough for the report to draw it.
_MAX_KEPT_OBSERVATIONS = 120


class Watch(NamedTuple):
    """What rivals must read besides the env's labels.

    Attributes:
        thresholds: The threshold atoms that are added to their traces.
        layout: The parts of an observation, with the logs' names for them.
        has_info: Whether the logs have numbers from `info`, so that those of the rivals are worth keeping.
    """

    thresholds: tuple[Threshold, ...]
    layout: ObservationLayout
    has_info: bool


class Job(NamedTuple):
    """All that decides a rival, so that it comes out the same in any process.

    Attributes:
        episode: The index of the episode that it is a rival of.
        kind: How the rival is made.
        variant: Rivals of one episode and kind that are made in the same way share this number.
        start: How the episode was reset.
        start_seed: The seed of the reset, if the episode has none.
        seed: The seed of the policies, and of the env's own randomness after the lead-in.
        lead_in: The policy of the first steps.
        lead_in_steps: The number of those steps.
        policy: The policy that goes on from there.
        horizon: The most steps to take in all.
        watch: What is read besides the labels.
        keeps_steps: Whether every observation and action is kept, to fit the steering and the thresholds.
    """

    episode: int
    kind: RivalKind
    variant: int
    start: Start
    start_seed: int
    seed: int
    lead_in: Policy | None
    lead_in_steps: int
    policy: Policy
    horizon: int
    watch: Watch
    keeps_steps: bool = False


def play(origin: Origin, job: Job, should_stop: Callable[[], bool]) -> Rival | None:
    """Play a job in the origin's env, or return None if it was stopped."""
    assert origin.world
    env = origin.world.env
    kind = origin.kind
    rng = np.random.default_rng(job.seed)
    to_env_action = action_converter(env.action_space)
    thresholds, layout, has_info = job.watch
    kept_every = 1 if job.keeps_steps else 1 + job.horizon // _MAX_KEPT_OBSERVATIONS
    # Thresholds are judged on the whole rollout at its end, which is much quicker than at each step.
    every = 1 if thresholds else kept_every
    keeps_info = has_info and bool(thresholds or job.keeps_steps)

    def observe() -> np.ndarray:
        return as_vector(kind.observation())

    def current_letter() -> Letter:
        if not thresholds or job.kind != RivalKind.SHORTCUT:  # no other policy looks at the atoms
            return trace[-1]
        readings = Readings.of_states([kind.reading()], layout)
        return trace[-1].union(str(threshold) for threshold in thresholds if threshold.holds(readings)[0])

    origin.reset(job.start, job.start_seed)
    knows_first_letter = kind.knows_atoms()
    trace: list[Letter] = [kind.atoms()]
    features = [observe()]
    infos = [kind.reading().info] if keeps_info else []
    actions = []
    terminated = False
    error = None
    act = (job.lead_in or job.policy).make_actor(rng)
    with env_errors(f"step {kind.title}"):
        for step in range(job.horizon):
            if should_stop():
                return None
            if step == job.lead_in_steps:
                # Without a new generator, every rival would meet the episode's own luck.
                env.unwrapped.np_random = np.random.default_rng([job.seed, 1])
                act = job.policy.make_actor(rng)
            action = act(observe, current_letter())
            if action is None:
                break
            try:
                _, _, terminated, truncated, _ = env.step(to_env_action(action))
            except Exception as cause:  # rivals go where the demonstrator never did, and envs are seldom tested there
                error = f"{type(cause).__name__}: {cause}"
                break
            trace.append(kind.atoms())
            actions.append(action)
            if len(actions) % every == 0:
                features.append(observe())
            if keeps_info:
                infos.append(kind.reading().info)
            if terminated or truncated:
                break

    if len(actions) % every:  # the last observation is always kept
        features.append(observe())
    if actions and not knows_first_letter:
        trace[0] = trace[1]
    rival = Rival(
        episode=job.episode,
        kind=job.kind,
        variant=job.variant,
        runs=runs_of(trace),
        terminated=bool(terminated),
        features=np.array(features),
        actions=np.array(actions) if job.keeps_steps and actions else None,
        every=every,
        error=error,
        info=info_arrays(infos),
    )
    if thresholds:
        rival = rival.with_thresholds(thresholds, layout).thinned(kept_every)
    return rival


def play_all(origin: Origin, jobs: Sequence[Job], should_stop: Callable[[], bool]) -> list[Rival]:
    """Play the jobs in turn, and return the rivals that were finished before any stop."""
    rivals = []
    for job in jobs:
        rival = play(origin, job, should_stop)
        if rival is None:
            break
        rivals.append(rival)
    return rivals
