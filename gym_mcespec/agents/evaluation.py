"""`evaluate` measures how often an agent satisfies a spec."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from gym_mcespec.agents.demonstrators import Demonstrator
from gym_mcespec.agents.gif import GifRecorder
from gym_mcespec.agents.policies import DEFAULT_STEP_LIMIT, POLICY_NAMES, PolicyLike, Setup, open_demonstrator
from gym_mcespec.base.errors import McespecError, brief, counted, warn, whole_number
from gym_mcespec.base.files import PathLike
from gym_mcespec.logic.spec import SpecLike, as_spec
from gym_mcespec.worlds.discovery import discover_atoms
from gym_mcespec.worlds.labelling import warn_of_unknown
from gym_mcespec.worlds.making import EnvLike, reset
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_specs import WrapperSpec
from gym_mcespec.worlds.wrapper_stack import stack_of
from gym_mcespec.wrappers import SpecReward

_Z_95 = 1.959964  # the normal quantile of a two-sided 95% interval


@dataclass(frozen=True)
class Evaluation:
    """How often an agent satisfied its spec and won the env's own game, with 95% Wilson intervals.

    Attributes:
        episodes: How many were played.
        satisfaction_rate: The share that satisfy the spec.
        satisfaction_interval: That rate's lower and upper bound.
        env_success_rate: The share that the env itself counts as won.
        env_success_interval: That rate's lower and upper bound.
        mean_steps: The mean length of an episode.
        env_has_wins: False if the env has no game of its own, or none that these episodes showed. Its rate of 0
            then says nothing.
    """

    episodes: int
    satisfaction_rate: float
    satisfaction_interval: tuple[float, float]
    env_success_rate: float
    env_success_interval: tuple[float, float]
    mean_steps: float
    env_has_wins: bool = True

    def __str__(self) -> str:
        spec_line = self._describe("satisfies its spec", self.satisfaction_rate, self.satisfaction_interval)
        if self.env_has_wins:
            game_line = self._describe("wins the real game", self.env_success_rate, self.env_success_interval)
        else:
            game_line = "The env itself called no episode won or lost."
        return f"{spec_line}\n{game_line}"

    def _describe(self, what: str, rate: float, interval: tuple[float, float]) -> str:
        low, high = interval
        episodes = counted(self.episodes, "episode")
        return f"The agent {what} in {rate:.1%} of {episodes} (95% interval {low:.1%} to {high:.1%})."


class _EpisodeOutcome(NamedTuple):
    """How one episode went."""

    is_satisfied: bool
    is_won: bool
    is_decided_by_env: bool  # the env ended it, or said whether it was a success
    steps: int
    was_cut: bool  # it reached `max_steps` without a verdict
    was_preempted: bool  # the verdict of the agent's own spec ended it, before that of the spec asked about


def evaluate(
    agent: PolicyLike,
    env: EnvLike,
    *,
    episodes: int = 100,
    seed: int = 10_000,
    deterministic: bool = False,
    gif: PathLike | None = None,
    kwargs: Mapping[str, Any] | None = None,
    wrappers: Sequence[WrapperSpec | str] = (),
    spec: SpecLike | None = None,
    normalize: Any = None,
    frame_stack: int | None = None,
    max_steps: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Evaluation:
    """Play an agent until the spec's verdict. Agent files can run code: load only trusted ones.

    Args:
        agent: An agent's file or its rl-baselines3-zoo folder, a Stable-Baselines3 model, or any other policy that
            `record` takes in Python.
        env: An env id, an .aag file, or a live env.
        episodes: How many to play.
        seed: The first episode's seed. The default is one that `record` and `train` do not use by default.
        deterministic: Take the likeliest action. By default actions are sampled, as in training.
        gif: Write the first episodes to this file.
        kwargs: The env's arguments.
        wrappers: Modelled wrappers to put around it, as in a log, and the observation wrappers that an agent needs.
        spec: What to judge it by. An agent from `train` remembers its own.
        normalize: As for `record`.
        frame_stack: As for `record`.
        max_steps: An episode with no verdict after this many steps has failed. By default 1,000 more than the
            env's time limit, or 1,000 if it has none.
        progress: Called with a line of text after each episode.

    Returns:
        How often the agent satisfied its spec, and won the env's own game.

    Raises:
        McespecError: An argument is wrong, the agent has no spec or does not fit the env, or the `train`
            extra is missing.
    """
    whole_number("episodes", episodes, 1)
    whole_number("seed", seed, 0)
    if max_steps is not None:
        whole_number("max_steps", max_steps, 1)
    if isinstance(agent, str) and agent in POLICY_NAMES:
        raise McespecError(f"{agent} is no agent file. Use record and check for that policy")
    task = None if spec is None else as_spec(spec)
    setup = Setup(env, kwargs, wrappers, seed, render=bool(gif), normalize=normalize, frame_stack=frame_stack)

    outcomes: list[_EpisodeOutcome] = []
    with open_demonstrator(agent, setup, task, np.random.default_rng(seed), deterministic) as demonstrator:
        world = demonstrator.world
        gif_recorder = GifRecorder(world.env, gif) if gif else None
        if task is None and demonstrator.spec is None and not _spec_rewards_in(world.env):
            raise McespecError(f"{brief(agent)} was not trained by mcespec, so it has no spec. Give one with --spec")
        judged_env = demonstrator.wrap(world.env)
        if task is not None:
            judged_env = SpecReward(judged_env, task, observation="unchanged")
        try:
            for episode_seed in range(seed, seed + episodes):
                outcomes.append(_play_episode(demonstrator, judged_env, episode_seed, max_steps, gif_recorder))
                if progress:
                    progress(f"{len(outcomes)} of {episodes} episodes played")
            if not world.has_model:
                _warn_of_unknown_atoms(_spec_rewards_in(judged_env)[0], world)
            if gif_recorder:
                gif_recorder.save()
        except BaseException:
            if outcomes:
                warn(f"evaluation stopped early. So far:\n{_summarise(outcomes, world)}")
            raise
    _warn_of_missing_verdicts(outcomes)
    return _summarise(outcomes, world)


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """Return the 95% Wilson score interval of a binomial proportion."""
    z = _Z_95
    centre = (successes + z**2 / 2) / (trials + z**2)
    half_width = z * math.sqrt(successes * (trials - successes) / trials + z**2 / 4) / (trials + z**2)
    # Rounding must not move the bounds off 0 and 1.
    low = centre - half_width if successes > 0 else 0.0
    high = centre + half_width if successes < trials else 1.0
    return low, high


def _spec_rewards_in(env: gym.Env) -> list[SpecReward]:
    """List the `SpecReward` wrappers of an env, outermost first."""
    return [wrapper for wrapper in stack_of(env) if isinstance(wrapper, SpecReward)]


def _play_episode(
    demonstrator: Demonstrator, env: gym.Env, seed: int, max_steps: int | None, gif_recorder: GifRecorder | None
) -> _EpisodeOutcome:
    world = demonstrator.world
    observation, info = reset(env, seed)
    world.start()
    demonstrator.start()
    if gif_recorder:
        gif_recorder.start_episode()
    if max_steps is None:
        # The env enforces its own limit. Its `max_steps` may be a step short of that, or count something else.
        max_steps = (world.step_limit() or 0) + DEFAULT_STEP_LIMIT

    steps = 0
    is_over = False
    while not is_over and steps < max_steps:
        observation, _, terminated, truncated, info = env.step(demonstrator.act(observation))
        is_over = terminated or truncated
        steps += 1
        if gif_recorder:
            gif_recorder.add_frame()

    monitors = [wrapper.monitor for wrapper in _spec_rewards_in(env)]
    has_verdict, *inner_verdicts = [monitor.ends_episode(monitor.state) for monitor in monitors]
    return _EpisodeOutcome(
        is_satisfied=bool(info["is_success"]),
        is_won=bool(info["env_success"]),
        is_decided_by_env=info["env_terminated"] or _env_reports_success(world),
        steps=steps,
        was_cut=not is_over,
        was_preempted=any(inner_verdicts) and not has_verdict and not info["env_terminated"],
    )


def _env_reports_success(world: World) -> bool:
    """Return whether an env without a model has said, in its latest info, if the episode is a success."""
    if world.labelled is None or world.labelled.probe.latest is None:
        return False
    _, info = world.labelled.probe.latest
    return "is_success" in info or "success" in info


def _summarise(outcomes: list[_EpisodeOutcome], world: World) -> Evaluation:
    n_episodes = len(outcomes)
    n_satisfied = sum(outcome.is_satisfied for outcome in outcomes)
    n_won = sum(outcome.is_won for outcome in outcomes)
    is_any_decided = any(outcome.is_decided_by_env for outcome in outcomes)
    has_game = world.dynamics.has_game if world.has_model else is_any_decided
    return Evaluation(
        episodes=n_episodes,
        satisfaction_rate=n_satisfied / n_episodes,
        satisfaction_interval=wilson_interval(n_satisfied, n_episodes),
        env_success_rate=n_won / n_episodes,
        env_success_interval=wilson_interval(n_won, n_episodes),
        mean_steps=sum(outcome.steps for outcome in outcomes) / n_episodes,
        env_has_wins=n_won > 0 or has_game,
    )


def _warn_of_unknown_atoms(spec_reward: SpecReward, world: World) -> None:
    """Warn of atoms of the spec that the env's labels have never mentioned, since they may be misspelt."""
    atoms = spec_reward.monitor.task.atoms
    mentioned = spec_reward.env_world.vocabulary()
    if not mentioned.issuperset(atoms):
        warn_of_unknown(atoms, mentioned | discover_atoms(world), "these episodes or in random play")


def _warn_of_missing_verdicts(outcomes: list[_EpisodeOutcome]) -> None:
    episodes = counted(len(outcomes), "episode")
    cut_lengths = [outcome.steps for outcome in outcomes if outcome.was_cut]
    if cut_lengths:
        verb = "counts" if len(cut_lengths) == 1 else "count"
        warn(
            f"{len(cut_lengths)} of {episodes} had no verdict after {max(cut_lengths):,} steps, and "
            f"{verb} as failed. --max-steps allows more"
        )
    n_preempted = sum(outcome.was_preempted for outcome in outcomes)
    if n_preempted:
        warn(
            f"{n_preempted} of {episodes} ended at the verdict of the agent's own spec, "
            "so the other spec is judged on no more than that"
        )
