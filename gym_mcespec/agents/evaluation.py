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
from gym_mcespec.agents.wins import WinCondition, WinLike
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
        env_success_rate: The share that are won: by `win` if that was given, else by the env's success flag at any
            step, else by the rules of a modelled env or of one of Gymnasium's classic games.
        env_success_interval: That rate's lower and upper bound.
        mean_steps: The mean length of an episode.
        env_has_wins: False if nothing says which episodes are won. The rate of 0 then says nothing.
        env_mean_return: The mean sum of the env's own rewards, up to the spec's verdict.
        env_final_success_rate: The share whose success flag is true at the last step, which is how some benchmarks
            count. It is None unless wins are those of a flag.
    """

    episodes: int
    satisfaction_rate: float
    satisfaction_interval: tuple[float, float]
    env_success_rate: float
    env_success_interval: tuple[float, float]
    mean_steps: float
    env_has_wins: bool = True
    env_mean_return: float = 0.0
    env_final_success_rate: float | None = None

    def __str__(self) -> str:
        lines = [self._describe("satisfies its spec", self.satisfaction_rate, self.satisfaction_interval)]
        if self.env_has_wins:
            lines.append(self._describe("wins the real game", self.env_success_rate, self.env_success_interval))
        else:
            lines.append("The env does not say which episodes are won. --win names an atom or a function that does.")
        if self.env_final_success_rate not in (None, self.env_success_rate):
            lines.append(
                f"That counts the env's success flag at any step. "
                f"At the last step it is true in {self.env_final_success_rate:.1%}."
            )
        lines.append(f"The env's own return is {self.env_mean_return:.5g} on average, in {self.mean_steps:.1f} steps.")
        return "\n".join(lines)

    def _describe(self, what: str, rate: float, interval: tuple[float, float]) -> str:
        low, high = interval
        episodes = counted(self.episodes, "episode")
        return f"The agent {what} in {rate:.1%} of {episodes} (95% interval {low:.1%} to {high:.1%})."


class _EpisodeOutcome(NamedTuple):
    """How one episode went."""

    is_satisfied: bool
    is_won: bool
    knows_wins: bool  # a win would have been known
    final_flag: bool | None  # the env's success flag at the last step, if that decides wins
    env_return: float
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
    win: WinLike | None = None,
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
        win: What wins the env's own game: an atom that holds in an episode's last state, or a function of the bare
            env and the last step's info, which also has the episode's "env_return". By default it is the env's
            "is_success" or "success" flag, or its known rules. Wins are never guessed from rewards.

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
        win_condition = None if win is None else WinCondition(win, world)
        try:
            for episode_seed in range(seed, seed + episodes):
                outcome = _play_episode(demonstrator, judged_env, episode_seed, max_steps, gif_recorder, win_condition)
                outcomes.append(outcome)
                if progress:
                    progress(f"{len(outcomes)} of {episodes} episodes played")
            _warn_of_unknown_atoms(_spec_rewards_in(judged_env)[0], world, win_condition)
            if gif_recorder:
                gif_recorder.save()
        except BaseException:
            if outcomes:
                warn(f"evaluation stopped early. So far:\n{_summarise(outcomes)}")
            raise
    _warn_of_missing_verdicts(outcomes)
    return _summarise(outcomes)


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
    demonstrator: Demonstrator,
    env: gym.Env,
    seed: int,
    max_steps: int | None,
    gif_recorder: GifRecorder | None,
    win_condition: WinCondition | None,
) -> _EpisodeOutcome:
    world = demonstrator.world
    observation, info = reset(env, seed)
    world.start()
    demonstrator.start()
    if win_condition:
        win_condition.start()
    if gif_recorder:
        gif_recorder.start_episode()
    if max_steps is None:
        # The env enforces its own limit. Its `max_steps` may be a step short of that, or count something else.
        max_steps = (world.step_limit() or 0) + DEFAULT_STEP_LIMIT

    steps = 0
    is_over = False
    while not is_over and steps < max_steps:
        action = demonstrator.act(observation)
        observation, _, terminated, truncated, info = env.step(action)
        is_over = terminated or truncated
        steps += 1
        if win_condition:
            win_condition.note_step(action)
        if gif_recorder:
            gif_recorder.add_frame()

    spec_rewards = _spec_rewards_in(env)
    monitor = spec_rewards[0].monitor
    if not is_over and not monitor.pays_early and monitor.step_limit == math.inf:
        raise McespecError(
            f"this spec is judged at the time limit, and the env has shown none in {steps:,} steps. "
            "Add TimeLimit, as with --kwarg max_episode_steps=200, or allow more with --max-steps"
        )
    has_verdict, *inner_verdicts = [wrapper.monitor.ends_episode(wrapper.monitor.state) for wrapper in spec_rewards]
    env_outcome = spec_rewards[-1].env_outcome  # only the innermost sees the env's own rewards and flags
    outcome = _EpisodeOutcome(
        is_satisfied=bool(info["is_success"]),
        is_won=env_outcome.is_won,
        knows_wins=env_outcome.knows_wins,
        final_flag=env_outcome.latest_flag,
        env_return=float(env_outcome.episode_return),
        steps=steps,
        was_cut=not is_over,
        was_preempted=any(inner_verdicts) and not has_verdict and not info["env_terminated"],
    )
    if win_condition is None:
        return outcome
    is_won = win_condition.is_met({**env_outcome.latest_info, "env_return": outcome.env_return})
    return outcome._replace(is_won=is_won, knows_wins=True, final_flag=None)


def _summarise(outcomes: list[_EpisodeOutcome]) -> Evaluation:
    n_episodes = len(outcomes)
    n_satisfied = sum(outcome.is_satisfied for outcome in outcomes)
    n_won = sum(outcome.is_won for outcome in outcomes)
    final_flags = [outcome.final_flag for outcome in outcomes if outcome.final_flag is not None]
    return Evaluation(
        episodes=n_episodes,
        satisfaction_rate=n_satisfied / n_episodes,
        satisfaction_interval=wilson_interval(n_satisfied, n_episodes),
        env_success_rate=n_won / n_episodes,
        env_success_interval=wilson_interval(n_won, n_episodes),
        mean_steps=sum(outcome.steps for outcome in outcomes) / n_episodes,
        env_has_wins=any(outcome.knows_wins for outcome in outcomes),
        env_mean_return=sum(outcome.env_return for outcome in outcomes) / n_episodes,
        env_final_success_rate=sum(final_flags) / n_episodes if final_flags else None,
    )


def _warn_of_unknown_atoms(spec_reward: SpecReward, world: World, win_condition: WinCondition | None) -> None:
    """Warn of atoms that the env's labels have never mentioned, since they may be misspelt."""
    labelled = spec_reward.env_world.labelled
    if labelled is None or labelled.lists_all:  # such labels have been checked at the first reset
        return
    atoms = set(spec_reward.monitor.task.atoms)
    if win_condition:
        atoms.update(win_condition.atoms)
    mentioned = spec_reward.env_world.vocabulary()
    if not mentioned.issuperset(atoms):
        warn_of_unknown(sorted(atoms), mentioned | discover_atoms(world), "these episodes or in random play")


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
