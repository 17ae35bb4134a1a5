"""Judging a trained agent."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_mcespec.agents.players import POLICIES, PolicyLike, Setup, playing
from gym_mcespec.base.errors import McespecError, brief, import_extra, whole_number
from gym_mcespec.base.files import PathLike, atomic, check_writable
from gym_mcespec.logic.spec import SpecLike, as_spec
from gym_mcespec.worlds.discovery import discover_atoms
from gym_mcespec.worlds.labelling import warn_of_unknown
from gym_mcespec.worlds.making import EnvLike, reset
from gym_mcespec.worlds.modifiers import Modifier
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
    """

    episodes: int
    satisfaction_rate: float
    satisfaction_interval: tuple[float, float]
    env_success_rate: float
    env_success_interval: tuple[float, float]
    mean_steps: float

    def __str__(self) -> str:
        rows = [
            ("satisfies its spec", self.satisfaction_rate, self.satisfaction_interval),
            ("wins the real game", self.env_success_rate, self.env_success_interval),
        ]
        return "\n".join(
            f"The agent {what} in {rate:.1%} of {self.episodes} episodes (95% interval {low:.1%} to {high:.1%})."
            for what, rate, (low, high) in rows
        )


def wilson(successes: int, trials: int) -> tuple[float, float]:
    centre = (successes + _Z**2 / 2) / (trials + _Z**2)
    half = _Z * math.sqrt(successes * (trials - successes) / trials + _Z**2 / 4) / (trials + _Z**2)
    return (centre - half if successes else 0.0), (centre + half if successes < trials else 1.0)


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
) -> Evaluation:
    """Play an agent until the spec's verdict. Agent files can run code: load only trusted ones.

    Args:
        agent: An agent's file or its rl-baselines3-zoo folder, a Stable-Baselines3 model, or a function from an
            observation to an action.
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

    Returns:
        How often the agent satisfied its spec, and won the env's own game.

    Raises:
        McespecError: An argument is wrong, the agent has no spec or does not fit the env, or the `train`
            extra is missing.
    """
    whole_number("episodes", episodes, 1)
    whole_number("seed", seed, 0)
    if isinstance(agent, str) and agent in POLICIES:
        raise McespecError(f"{agent} is no agent file. Use record and check for that policy")
    task, setup = (
        None if spec is None else as_spec(spec),
        Setup(env, kwargs, wrappers, seed, bool(gif), normalize, frame_stack),
    )
    satisfied = won = steps = 0
    with playing(agent, setup, task, np.random.default_rng(seed), deterministic) as player:
        world, films = player.world, list[list[Any]]()
        if gif:
            check_writable(gif)
            if world.env.render_mode != "rgb_array":
                raise McespecError('for a GIF, make the env with render_mode="rgb_array"')
        if task is None and player.spec is None:
            raise McespecError(f"{brief(agent)} was not trained by mcespec, so it has no spec. Give one with --spec")
        judged = player.wrap(world.env)
        if task is not None:
            judged = SpecReward(judged, task, observation="unchanged")
        for episode in range(episodes):
            (observation, info), over = reset(judged, seed + episode), False
            world.start()
            player.start()
            film = [world.env.render()] if gif and episode < _GIF_EPISODES else []
            while not over:
                observation, _, over, _, info = judged.step(player.act(observation))
                steps += 1
                if 0 < len(film) < _GIF_STEPS:
                    film.append(world.env.render())
            satisfied, won = satisfied + info["is_success"], won + info["env_success"]
            films += [film] if film else []
        if not world.kind.has_model and (judge := task or player.spec):
            seen = judged.get_wrapper_attr("_world").vocabulary()
            if not seen.issuperset(judge.atoms):
                warn_of_unknown(judge.atoms, seen | discover_atoms(world), "these episodes or in random play")
    if gif:
        _write_gif(films, gif)
    return Evaluation(
        episodes,
        satisfied / episodes,
        wilson(satisfied, episodes),
        won / episodes,
        wilson(won, episodes),
        steps / episodes,
    )


def _write_gif(films: list[list[Any]], path: PathLike) -> None:
    image = import_extra("PIL.Image", "train")
    first, *rest = [image.fromarray(frame) for film in films for frame in film]
    durations = [ms for film in films for ms in [_FRAME_MS] * (len(film) - 1) + [_PAUSE_MS]]
    with atomic(path) as scratch:
        first.save(scratch, format="GIF", save_all=True, append_images=rest, duration=durations, loop=0)
