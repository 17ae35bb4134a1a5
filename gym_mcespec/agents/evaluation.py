"""Judging a trained agent."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from gym_mcespec.agents.demonstrators import Demonstrator
from gym_mcespec.agents.players import POLICIES, UNLIMITED_ENV_STEPS, PolicyLike, Setup, playing
from gym_mcespec.base.errors import McespecError, brief, counted, import_extra, warn, whole_number
from gym_mcespec.base.files import PathLike, atomic, check_writable
from gym_mcespec.base.interrupts import guarded
from gym_mcespec.logic.spec import SpecLike, as_spec
from gym_mcespec.worlds.discovery import discover_atoms
from gym_mcespec.worlds.labelled.kind import LabelledKind
from gym_mcespec.worlds.labelling import warn_of_unknown
from gym_mcespec.worlds.making import EnvLike, env_errors, reset
from gym_mcespec.worlds.modifiers import Modifier, stack_of
from gym_mcespec.worlds.world import World
from gym_mcespec.wrappers import SpecReward

_Z = 1.959964  # 95%
_GIF_EPISODES, _GIF_STEPS, _FRAME_MS, _PAUSE_MS = 5, 100, 150, 700


@dataclass(frozen=True)
class Evaluation:
    """Rates over the episodes, with 95% Wilson intervals.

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
        rows = [
            ("satisfies its spec", self.satisfaction_rate, self.satisfaction_interval),
            ("wins the real game", self.env_success_rate, self.env_success_interval),
        ]
        episodes = counted(self.episodes, "episode")
        lines = [
            f"The agent {what} in {rate:.1%} of {episodes} (95% interval {low:.1%} to {high:.1%})."
            for what, rate, (low, high) in rows
        ]
        return "\n".join(lines if self.env_has_wins else [lines[0], "The env itself called no episode won or lost."])


def wilson(successes: int, trials: int) -> tuple[float, float]:
    centre = (successes + _Z**2 / 2) / (trials + _Z**2)
    half = _Z * math.sqrt(successes * (trials - successes) / trials + _Z**2 / 4) / (trials + _Z**2)
    return (centre - half if successes else 0.0), (centre + half if successes < trials else 1.0)


@guarded()
def evaluate(
    agent: PolicyLike,
    env: EnvLike,
    *,
    episodes: int = 100,
    seed: int = 10_000,
    deterministic: bool = False,
    gif: PathLike | None = None,
    kwargs: Mapping[str, Any] | None = None,
    wrappers: Sequence[Modifier | str] = (),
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
    whole_number("max_steps", 1 if max_steps is None else max_steps, 1)
    if isinstance(agent, str) and agent in POLICIES:
        raise McespecError(f"{agent} is no agent file. Use record and check for that policy")
    task, setup = (
        None if spec is None else as_spec(spec),
        Setup(env, kwargs, wrappers, seed, bool(gif), normalize, frame_stack),
    )
    outcomes, films = list[_Outcome](), list[list[Any]]()
    with playing(agent, setup, task, np.random.default_rng(seed), deterministic) as player:
        world = player.world
        if gif:
            check_writable(gif)
            if world.env.render_mode != "rgb_array":
                raise McespecError('for a GIF, make the env with render_mode="rgb_array"')
        if task is None and player.spec is None and not _judges_in(world.env):
            raise McespecError(f"{brief(agent)} was not trained by mcespec, so it has no spec. Give one with --spec")
        judged = player.wrap(world.env)
        if task is not None:
            judged = SpecReward(judged, task, observation="unchanged")
        try:
            for episode in range(episodes):
                film: list[Any] | None = [] if gif and episode < _GIF_EPISODES else None
                outcomes.append(_play(player, judged, seed + episode, max_steps, film))
                films += [film] if film else []
                if progress:
                    progress(f"{len(outcomes)} of {episodes} episodes played")
            if not world.kind.has_model:
                _warn_of_unknown_atoms(_judges_in(judged)[0], world)
            if gif:
                _write_gif(films, gif)
        except BaseException:
            if outcomes:
                warn(f"evaluation stopped early. So far:\n{_summary(outcomes, world)}")
            raise
    if cut := [own.steps for own in outcomes if own.was_cut]:
        warn(
            f"{len(cut)} of {counted(episodes, 'episode')} had no verdict after {max(cut):,} steps, and "
            f"{'counts' if len(cut) == 1 else 'count'} as failed. --max-steps allows more"
        )
    if preempted := sum(own.was_preempted for own in outcomes):
        warn(
            f"{preempted} of {counted(episodes, 'episode')} ended at the verdict of the agent's own spec, "
            "so the other spec is judged on no more than that"
        )
    return _summary(outcomes, world)


class _Outcome(NamedTuple):
    satisfied: bool
    won: bool
    is_decided: bool  # whether the env ended it or said if it was a success
    steps: int
    was_cut: bool
    was_preempted: bool  # whether the verdict of the agent's own spec ended it, before that of the one asked about


def _judges_in(env: gym.Env) -> list[SpecReward]:
    return [wrapper for wrapper in stack_of(env) if isinstance(wrapper, SpecReward)]


def _warn_of_unknown_atoms(judge: SpecReward, world: World) -> None:
    if not (seen := judge._world.vocabulary()).issuperset(atoms := judge._task.atoms):
        warn_of_unknown(atoms, seen | discover_atoms(world), "these episodes or in random play")


def _play(player: Demonstrator, env: gym.Env, seed: int, max_steps: int | None, film: list[Any] | None) -> _Outcome:
    world = player.world
    (observation, info), over, steps = reset(env, seed), False, 0
    world.start()
    player.start()
    # The env enforces its own limit. Its `max_steps` may be a step short of that, or count something else.
    limit = max_steps or (world.step_limit() or 0) + UNLIMITED_ENV_STEPS
    while True:
        if film is not None and len(film) < _GIF_STEPS:
            film.append(_picture(world.env))
        if over or steps >= limit:
            break
        observation, _, terminated, truncated, info = env.step(player.act(observation))
        over, steps = terminated or truncated, steps + 1
    said = world.kind.tap.seen if isinstance(world.kind, LabelledKind) else None
    is_decided = info["env_terminated"] or bool(said and said[1].keys() & {"is_success", "success"})
    asked, *others = (judge._is_over(judge._state) for judge in _judges_in(env))
    was_preempted = any(others) and not asked and not info["env_terminated"]
    return _Outcome(bool(info["is_success"]), bool(info["env_success"]), is_decided, steps, not over, was_preempted)


def _summary(outcomes: list[_Outcome], world: World) -> Evaluation:
    count, (satisfied, won, decided, steps, *_) = len(outcomes), map(sum, zip(*outcomes))
    has_game = bool(won) or (world.kind.has_game if world.kind.has_model else bool(decided))
    return Evaluation(
        count, satisfied / count, wilson(satisfied, count), won / count, wilson(won, count), steps / count, has_game
    )


def _picture(env: gym.Env) -> Any:
    """Made at once, so that an env that cannot be drawn is refused before the episodes are played."""
    with env_errors("draw the env for a GIF"):
        return import_extra("PIL.Image", "train").fromarray(np.array(env.render()))


def _write_gif(films: list[list[Any]], path: PathLike) -> None:
    first, *rest = [frame for film in films for frame in film]
    durations = [ms for film in films for ms in [_FRAME_MS] * (len(film) - 1) + [_PAUSE_MS]]
    with atomic(path) as scratch:
        first.save(scratch, format="GIF", save_all=True, append_images=rest, duration=durations, loop=0)
