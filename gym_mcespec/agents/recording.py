"""Running a demonstrator and logging what it does."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from gym_mcespec.agents.demonstrators import Bot, Demonstrator, Planning, Quit
from gym_mcespec.agents.partial_files import holds_work, new_partial
from gym_mcespec.agents.players import UNLIMITED_ENV_STEPS, PolicyLike, Setup, playing
from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, listing, probability, warn, whole_number
from gym_mcespec.base.files import PathLike, check_writable
from gym_mcespec.base.interrupts import guarded, held
from gym_mcespec.demos.formats.writer import check_appendable
from gym_mcespec.logic.spec import SpecLike, as_spec
from gym_mcespec.worlds.making import EnvLike, env_errors, reset
from gym_mcespec.worlds.minigrid.internals import BotFailure
from gym_mcespec.worlds.modifiers import Modifier
from gym_mcespec.worlds.trial import try_circuit
from gym_mcespec.wrappers import RecordDemos

_NAMED_SEEDS = 20


@guarded()
def record(
    env: EnvLike,
    path: PathLike,
    *,
    episodes: int = 20,
    seed: int = 0,
    policy: PolicyLike = "planner",
    spec: SpecLike | None = None,
    noise: float = 0.0,
    max_steps: int | None = None,
    overwrite: bool = False,
    kwargs: Mapping[str, Any] | None = None,
    wrappers: Sequence[Modifier | str] = (),
    max_states: int = limits.WORLD_STATES,
    progress: Callable[[str], None] | None = None,
    normalize: Any = None,
    frame_stack: int | None = None,
) -> int:
    """Run a demonstrator, and add its episodes to a log.

    A seed that the planner or the bot cannot play is left out, and named in a warning with the cause.

    Args:
        env: An env id, an .aag file, or a live env.
        path: The log.
        episodes: How many to record.
        seed: The first episode's seed; the next ones count up. The same seed gives the same log.
        policy: "planner", "random", "bot", "keyboard"; an agent's file or its rl-baselines3-zoo folder; a
            Stable-Baselines3 model; or a function, torch module or object with `predict`, from an observation to
            an action.
        spec: The planner's task, which by default is to win the env's own game. For an agent from elsewhere, the
            spec of the `SpecReward` that it was trained under.
        noise: The chance that an action is replaced by a random one.
        max_steps: Stop each episode after this many steps.
        overwrite: Replace the log when the recording finishes. Until then episodes go beside it, as in
            demos.partial.jsonl.
        kwargs: The env's arguments.
        wrappers: Modelled wrappers to put around it, as in a log, and the observation wrappers that an agent needs.
        max_states: The limit on the planner's exploration.
        progress: Called with a line of text after each episode.
        normalize: The agent's `VecNormalize`, or the file that it saved. False if only rewards were normalised.
        frame_stack: How many frames its `VecFrameStack` had. By default its observations' shape tells.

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
    setup = Setup(env, kwargs, wrappers, seed, False, normalize, frame_stack, max_states)
    if not overwrite:
        check_appendable(path)
        if os.path.isfile(path) and os.path.getsize(path):
            warn(f"{path} exists, so episodes are added to it. Seeds used before give the same episodes again")
    with (
        _replacing(path) if overwrite else contextlib.nullcontext(path) as target,
        recording(policy, setup, spec, target, noise, max_steps) as session,
    ):
        try:
            for own in range(seed, seed + episodes):
                session.play(own)
                if progress:
                    progress(f"{session.count} of {episodes} episodes recorded")
            session.report(episodes)
        except Quit:
            pass
        except BaseException:
            if target == path and session.count:
                warn(f"recording stopped early; the episodes so far are in {path}")
            raise
        return session.count


@contextlib.contextmanager
def _replacing(path: PathLike) -> Iterator[PathLike]:
    """Only a finished recording replaces a log. Until then the episodes go beside it."""
    check_writable(path)
    if not holds_work(path):
        yield path
        return
    partial = None
    try:
        with held():
            partial = new_partial(path)
        yield partial
        with held(), env_errors(f"replace {path}"):
            if holds_work(partial):
                os.replace(partial, os.path.realpath(path))
    finally:
        with held():
            if partial and holds_work(partial):
                warn(f"{path} is left as it was. The episodes so far are in {partial}")
            elif partial:
                partial.unlink(missing_ok=True)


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


class Session:
    """A demonstrator and its recorder, for one episode after another."""

    def __init__(self, player: Demonstrator, path: PathLike, noise: float, max_steps: int | None) -> None:
        self.player, self.count, self._noise, self._max_steps = player, 0, noise, max_steps
        self._recorder = RecordDemos(player.world.env, path)
        self._env, self._is_tried = player.wrap(self._recorder), False
        self._troubles: dict[str, list[int]] = {}

    def play(self, seed: int) -> bool:
        """Whether an episode was recorded. Raises `Quit` if the person at the keyboard has had enough."""
        world, recorder = self.player.world, self._recorder
        observation, _ = reset(self._env, seed)
        world.start()
        if not self._is_tried:
            try_circuit(world)
            self._is_tried = True
        steps = min(self._max_steps or world.step_limit() or UNLIMITED_ENV_STEPS, limits.EPISODE_STEPS)
        try:
            self.player.start()
            played = _play_episode(self.player, self._env, observation, self._noise, steps)
        except BaseException as error:
            # A fragment would be read as a failure. But a person's steps cannot be had again from the seed.
            self._end(recorder._has_steps() and (isinstance(error, Quit) or self.player.has_window))
            raise
        self._end(played.recorded)
        if played.trouble:
            self._troubles.setdefault(played.trouble, []).append(seed)
        return played.recorded

    def _end(self, is_kept: bool) -> None:
        with held():
            if not is_kept:
                self._recorder._discard()
            self._recorder._finish(False, False)
            self.count += is_kept

    def report(self, wanted: int) -> None:
        """Name the seeds that gave trouble."""
        if not self._troubles:
            return
        named = {text: f"seed {listing(seeds, _NAMED_SEEDS)}" for text, seeds in self._troubles.items()}
        message = "; ".join(text.format(seeds=seeds) for text, seeds in named.items())
        if not self.count:
            raise McespecError(
                f"{message}. Use --policy planner with --spec" if isinstance(self.player, Bot) else message
            )
        warn(f"{message}, so {self.count} of {wanted} episodes were recorded" if self.count < wanted else message)


@contextlib.contextmanager
def recording(
    policy: PolicyLike, setup: Setup, spec: SpecLike | None, path: PathLike, noise: float, max_steps: int | None
) -> Iterator[Session]:
    whole_number("max_steps", 1 if max_steps is None else max_steps, 1)
    probability("noise", noise)
    rng = np.random.default_rng([setup.seed, 1])  # not the env's own stream, which the seed alone would give
    task = None if spec is None else as_spec(spec)
    with playing(policy, setup, task, rng) as player:
        session = Session(player, path, noise, max_steps)
        is_its_own = player.sees_spec and player.spec in (None, task)
        if task is not None and not isinstance(player, Planning) and not is_its_own:
            raise McespecError("a spec is a task for the planner, and does not go with another policy")
        yield session
