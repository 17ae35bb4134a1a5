"""The description of one rival, and playing it in the env."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.demos.start import Start
from gym_mcespec.inference.rivals.actions import action_converter
from gym_mcespec.inference.rivals.policies import Policy
from gym_mcespec.inference.rivals.rival import Letter, Rival, RivalKind, runs_of
from gym_mcespec.worlds.labelled.spaces import as_vector
from gym_mcespec.worlds.making import env_errors

# A rival keeps about this many observations at most, which is enough for the report to draw it.
_MAX_KEPT_OBSERVATIONS = 120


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
        keeps_steps: Whether every observation and action is kept, to fit the steering.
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
    keeps_steps: bool = False


def play(origin: Origin, job: Job, should_stop: Callable[[], bool]) -> Rival | None:
    """Play a job in the origin's env, or return None if it was stopped."""
    assert origin.world
    env = origin.world.env
    kind = origin.kind
    rng = np.random.default_rng(job.seed)
    to_env_action = action_converter(env.action_space)
    every = 1 if job.keeps_steps else 1 + job.horizon // _MAX_KEPT_OBSERVATIONS

    def observe() -> np.ndarray:
        return as_vector(kind.observation())

    origin.reset(job.start, job.start_seed)
    knows_first_letter = kind.knows_atoms()
    trace: list[Letter] = [kind.atoms()]
    features = [observe()]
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
            action = act(observe, trace[-1])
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
            if terminated or truncated:
                break

    if len(actions) % every:  # the last observation is always kept
        features.append(observe())
    if actions and not knows_first_letter:
        trace[0] = trace[1]
    return Rival(
        episode=job.episode,
        kind=job.kind,
        variant=job.variant,
        runs=runs_of(trace),
        terminated=bool(terminated),
        features=np.array(features),
        actions=np.array(actions) if job.keeps_steps and actions else None,
        every=every,
        error=error,
    )


def play_all(origin: Origin, jobs: Sequence[Job], should_stop: Callable[[], bool]) -> list[Rival]:
    """Play the jobs in turn, and return the rivals that were finished before any stop."""
    rivals = []
    for job in jobs:
        rival = play(origin, job, should_stop)
        if rival is None:
            break
        rivals.append(rival)
    return rivals
