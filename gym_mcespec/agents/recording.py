"""Running a demonstrator and logging what it does."""

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from gym_mcespec.agents.demonstrators import Bot, Demonstrator, Planning, Quit, Random
from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, did_you_mean, listing, probability, warn, whole_number
from gym_mcespec.base.files import PathLike, atomic
from gym_mcespec.demos.formats.writer import check_appendable
from gym_mcespec.logic.spec import Spec, SpecLike, as_spec, check_atoms
from gym_mcespec.worlds.making import EnvLike, make_env, reset
from gym_mcespec.worlds.minigrid.internals import BotFailure
from gym_mcespec.worlds.modifiers import Modifier
from gym_mcespec.worlds.trial import try_circuit
from gym_mcespec.worlds.world import World
from gym_mcespec.wrappers import RecordDemos

POLICIES = ("planner", "random", "bot", "keyboard")
_UNLIMITED_ENV_STEPS = 1000
_NAMED_SEEDS = 20


def _demonstrator(policy: PathLike, world: World, spec: Spec | None, seed: int, max_states: int) -> Demonstrator:
    rng = np.random.default_rng([seed, 1])  # not the env's own stream, which `seed` alone would give
    if spec is not None:
        check_atoms(spec, world.vocabulary())
        if policy != "planner":
            raise McespecError("a spec is a task for the planner, and does not go with another policy")
    if policy == "planner":
        return Planning(world, rng, spec, max_states)
    if policy in ("random", "bot"):
        return Random(world, rng) if policy == "random" else Bot(world, rng)
    if policy == "keyboard":
        from gym_mcespec.agents.keyboard import Keyboard

        return Keyboard(world, rng)
    if not os.path.isfile(policy):
        hint = did_you_mean(os.fspath(policy), POLICIES)
        raise McespecError(
            f"the policy {brief(os.fspath(policy))} is no agent file, nor one of {', '.join(POLICIES)}.{hint}"
        )
    from gym_mcespec.agents.agent_file import Agent

    return Agent(world, rng, policy)


def record(
    env: EnvLike,
    path: PathLike,
    *,
    episodes: int = 20,
    seed: int = 0,
    policy: PathLike = "planner",
    spec: SpecLike | None = None,
    noise: float = 0.0,
    max_steps: int | None = None,
    overwrite: bool = False,
    kwargs: Mapping[str, Any] | None = None,
    wrappers: Sequence[Modifier | str] = (),
    max_states: int = limits.WORLD_STATES,
    progress: Callable[[str], None] | None = None,
) -> int:
    """Run a demonstrator, and add its episodes to a log.

    A seed that the planner or the bot cannot play is left out, and named in a warning with the cause.

    Args:
        env: An env id, an .aag file, or a live env.
        path: The log.
        episodes: How many to record.
        seed: The first episode's seed; the next ones count up. The same seed gives the same log.
        policy: "planner", "random", "bot", "keyboard", or an agent file.
        spec: The planner's task. By default it wins the env's own game.
        noise: The chance that an action is replaced by a random one.
        max_steps: Stop each episode after this many steps.
        overwrite: Replace the log, once the new one is complete.
        kwargs: The env's arguments.
        wrappers: Modelled wrappers to put around it, as in a log.
        max_states: The limit on the planner's exploration.
        progress: Called with a line of text after each episode.

    Returns:
        How many episodes were added.

    Raises:
        McespecError: An argument is wrong, the env is not modelled, the log cannot be written, or no seed could be
            played.
        TooLargeError: The planner needs more than `max_states` states.

    Example:
        >>> record("MiniGrid-DoorKey-5x5-v0", "doorkey.jsonl", episodes=3)
        3
    """
    whole_number("episodes", episodes, 1)
    whole_number("seed", seed, 0)
    whole_number("max_steps", 1 if max_steps is None else max_steps, 1)
    probability("noise", noise)
    world = World(make_env(env, kwargs, wrappers, "rgb_array" if policy == "keyboard" else None))
    player = _demonstrator(policy, world, None if spec is None else as_spec(spec), seed, max_states)
    if not overwrite:
        check_appendable(path)
        if os.path.isfile(path) and os.path.getsize(path):
            warn(f"{path} exists, so episodes are added to it. Seeds used before give the same episodes again")
    with atomic(path) if overwrite else contextlib.nullcontext(path) as target:
        recorder = RecordDemos(world.env, target)
        try:
            return _play(player, recorder, range(seed, seed + episodes), noise, max_steps, progress)
        finally:
            recorder._finish(False, False)
            if world.env is not env:
                world.env.close()


class _Played(NamedTuple):
    """How one episode went."""

    recorded: bool
    trouble: str | None = None  # a message in which {seeds} stands for the seeds that had it


def _play_episode(player: Demonstrator, env: gym.Env, observation: Any, noise: float, steps: int) -> _Played:
    for step in range(steps):
        try:
            action = player.act(observation)
        except BotFailure as failure:
            # Whoever asks for noise wants flawed episodes. Otherwise a fragment would only mislead inference.
            if step > 0 and isinstance(player, Bot) and player.disturbed:
                return _Played(True, f"the bot gave up with {{seeds}}, recorded as far as it got: {failure}")
            return _Played(False, f"the bot cannot play {{seeds}}: {failure}")
        if action is None:
            if step == 0 and isinstance(player, Planning):
                return _Played(False, "the policy found no way to do the task with {seeds}")
            return _Played(step > 0)
        if noise and player.rng.random() < noise:
            action = player.random_action()
        observation, reward, terminated, truncated, _ = env.step(action)
        player.observe(action)
        if terminated or truncated:
            if isinstance(player, Bot) and not player.disturbed and not player.world.kind.is_win(float(reward)):
                how = "failed the mission" if terminated else "ran out of steps"
                return _Played(True, f"the bot {how} with {{seeds}}, which the log holds all the same")
            break
    return _Played(True)


def _play(
    player: Demonstrator,
    recorder: RecordDemos,
    seeds: range,
    noise: float,
    max_steps: int | None,
    progress: Callable[[str], None] | None,
) -> int:
    world, env, count = player.world, player.wrap(recorder), 0
    troubles: dict[str, list[int]] = {}
    for seed in seeds:
        observation, _ = reset(env, seed)
        world.start()
        if seed == seeds[0]:
            try_circuit(world)
        steps = min(max_steps or world.step_limit() or _UNLIMITED_ENV_STEPS, limits.EPISODE_STEPS)
        try:
            player.start()
            played = _play_episode(player, env, observation, noise, steps)
        except Quit:
            return count + 1 if recorder._has_steps() else count
        if played.recorded:
            recorder._finish(False, False)
            count += 1
        else:
            recorder._discard()
        if played.trouble:
            troubles.setdefault(played.trouble, []).append(seed)
        if progress:
            progress(f"{count} of {len(seeds)} episodes recorded")
    _report(troubles, count, len(seeds), isinstance(player, Bot))
    return count


def _report(troubles: dict[str, list[int]], count: int, wanted: int, by_bot: bool) -> None:
    if not troubles:
        return
    message = "; ".join(text.format(seeds=f"seed {listing(seeds, _NAMED_SEEDS)}") for text, seeds in troubles.items())
    if not count:
        raise McespecError(f"{message}. Use --policy planner with --spec" if by_bot else message)
    warn(f"{message}, so {count} of {wanted} episodes were recorded" if count < wanted else message)
