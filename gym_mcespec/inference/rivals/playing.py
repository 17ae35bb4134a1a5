"""Playing one rival in the env."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.demos.labelled.rollout import Rollout
from gym_mcespec.inference.rivals.actions import action_maker
from gym_mcespec.inference.rivals.policies import Policy
from gym_mcespec.inference.rivals.rival import Letter, Rival, Role, runs_of
from gym_mcespec.worlds.labelled.spaces import numbers
from gym_mcespec.worlds.making import env_errors

_DRAWN_STATES = 60  # of a rival, at least, are kept for the report


class Job(NamedTuple):
    """All that decides a rival, so that it comes out the same in any process.

    Attributes:
        start: The episode to reset to. One without a seed is reset with `start_seed`.
        seed: The seed of the policies, and of the env's own randomness after the lead-in.
        lead_in: The policy that plays the first `lead_in_steps` steps.
        policy: The policy that plays on from there, for `horizon` steps in all.
        keeps_steps: Whether every observation and action is kept, to fit the steering.
    """

    episode: int
    role: Role
    variant: int
    start: Rollout
    start_seed: int
    seed: int
    lead_in: Policy | None
    lead_in_steps: int
    policy: Policy
    horizon: int
    keeps_steps: bool = False


def play(origin: Origin, job: Job, should_stop: Callable[[], bool]) -> Rival | None:
    """Play a job, or return None if it was stopped."""
    assert origin.world
    env, kind = origin.world.env, origin.kind
    rng = np.random.default_rng(job.seed)
    to_action = action_maker(env.action_space)
    every = 1 if job.keeps_steps else 1 + job.horizon // (2 * _DRAWN_STATES)

    def observe() -> np.ndarray:
        return numbers(kind.observation())

    origin.begin(job.start, job.start_seed)
    knows_start = kind.knows_atoms()
    trace: list[Letter] = [kind.atoms()]
    features = [observe()]
    actions = []
    terminated = truncated = False
    error = None
    act = (job.lead_in or job.policy).actor(rng)
    with env_errors(f"step {kind.title}"):
        for step in range(job.horizon):
            if should_stop():
                return None
            if step == job.lead_in_steps:
                # Otherwise every rival would meet the episode's own luck.
                env.unwrapped.np_random = np.random.default_rng([job.seed, 1])
                act = job.policy.actor(rng)
            if (action := act(observe, trace[-1])) is None:
                break
            try:
                _, _, terminated, truncated, _ = env.step(to_action(action))
            except Exception as cause:  # rivals go where the player never did, and envs are seldom tested there
                error = f"{type(cause).__name__}: {cause}"
                break
            trace.append(kind.atoms())
            actions.append(action)
            if len(actions) % every == 0:
                features.append(observe())
            if terminated or truncated:
                break
    if len(actions) % every:
        features.append(observe())
    if actions and not knows_start:
        trace[0] = trace[1]
    kept_actions = np.array(actions) if job.keeps_steps and actions else None
    runs = runs_of(trace)
    return Rival(
        job.episode, job.role, job.variant, runs, bool(terminated), np.array(features), kept_actions, every, error=error
    )


def play_all(origin: Origin, jobs: Sequence[Job], should_stop: Callable[[], bool]) -> list[Rival]:
    """Play the jobs in turn, as far as there is time."""
    rivals = []
    for job in jobs:
        if (rival := play(origin, job, should_stop)) is None:
            break
        rivals.append(rival)
    return rivals
