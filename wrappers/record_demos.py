"""Recording rollouts as demonstrations."""

import contextlib
import os
from typing import Any

import gymnasium as gym

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.base.files import PathLike
from gym_mcespec.base.interrupts import held
from gym_mcespec.demos.actions import Slips
from gym_mcespec.demos.formats.writer import append, check_appendable, encode
from gym_mcespec.demos.labelled.recorder import RolloutRecorder
from gym_mcespec.demos.read_back import ReadBack
from gym_mcespec.demos.recorder import EpisodeRecorder, setup_of
from gym_mcespec.worlds.making import check_reset
from gym_mcespec.worlds.modifiers import arguments_of, plain
from gym_mcespec.worlds.rehearsal import is_rehearsal
from gym_mcespec.worlds.world import World


def _is_plain(options: dict[str, Any]) -> bool:
    try:
        encode(plain(options))
    except (TypeError, ValueError):
        return False
    return True


class RecordDemos(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Appends each episode to a JSON Lines log as soon as it ends, or is reset or closed.

    Put it outside any wrapper that changes the dynamics. In a vector env, wrap each env: they can all
    share one log, across processes too. A copy of the env records nothing until it is reset. It warns if the reader
    would refuse an episode.

    Args:
        env: An env that has labels, or whose rules and wrappers are modelled. Any other is refused by name.
        path: The log. If it exists, episodes are added to it.

    Raises:
        McespecError: The env has neither labels nor a model that covers its wrappers, or the log cannot be added to.

    Example:
        >>> env = RecordDemos(gym.make("MiniGrid-Empty-5x5-v0"), "walk.jsonl")
        >>> _ = env.reset(seed=0)
        >>> _ = [env.step(action) for action in (2, 2, 1, 2, 2)]
        >>> import gym_mcespec
        >>> gym_mcespec.check("F goal", "walk.jsonl")
        [True]
    """

    preserves_dynamics = True

    def __init__(self, env: gym.Env, path: PathLike) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise McespecError(f"path must name a file, not {brief(path)}")
        self._world = World(env)
        gym.utils.RecordConstructorArgs.__init__(self, path=os.fspath(path))
        gym.Wrapper.__init__(self, self._world.env)
        check_appendable(path)
        self._path = os.path.abspath(path)
        self._read_setup()
        self._read_back: ReadBack | None = ReadBack(self._world)  # None once it has warned
        self._episode: EpisodeRecorder | RolloutRecorder | None = None
        self._unwritten, self._is_imagined = b"", False

    def _read_setup(self) -> None:
        self._modifiers, self._setup = self._world.modifiers, setup_of(self._world, os.path.dirname(self._path))
        self._slips, self._is_unusual = Slips(self._world), True

    def _begin(self, origin: dict[str, Any]) -> EpisodeRecorder:
        if self._world.modifiers is not self._modifiers or self._slips.is_outdated():
            self._read_setup()
        self._episode = episode = EpisodeRecorder(self._world, self._slips, self._setup | origin)
        return episode

    def __getstate__(self) -> dict[str, Any]:
        """A copy only imagines the rest of this episode, as look-ahead agents do. It records after its own reset."""
        return vars(self) | {"_episode": None, "_unwritten": b"", "_is_imagined": True}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Write out an unfinished episode, and begin the next.

        Args:
            seed: The seed, passed on to the env.
            options: Passed on to the env. They may change the layout, so in an env with a model the episode is
                then logged without its seed.

        Returns:
            The env's observation and info.

        Raises:
            McespecError: The log cannot be written, or the layout is not modelled.
        """
        self._finish(False, False)
        if is_rehearsal():
            self._is_imagined = True
            return self.env.reset(seed=seed, options=options)
        reseeded = arguments_of(self._world.modifiers, "ReseedWrapper") is not None
        origin: dict[str, Any] = {"seed": seed}
        if seed is None and not reseeded and isinstance(state := self.np_random.bit_generator.state, dict):
            origin["rng"] = state if state["bit_generator"] == "PCG64" else None
        result = check_reset(self.env, self.env.reset(seed=seed, options=options))
        if reseeded:
            origin["seed"] = self.np_random_seed
        if options and not self._world.kind.has_model and _is_plain(options):
            origin["options"] = plain(options)
        elif options:
            origin = {"seed": None}  # options may change the layout, so the seed would not give it back
        self._world.start()
        if self._world.kind.has_model:
            self._begin(origin)
        else:
            self._episode = RolloutRecorder(self._world, self._setup | origin)
        self._is_imagined = False
        return result

    def _current(self, episode: EpisodeRecorder) -> EpisodeRecorder:
        """Users' code may have changed the start since the reset, or anything since the last step."""
        change = self._world.catch_up()
        if change is None or (change == "state" and episode.follows_on()):
            return episode
        if episode.actions:
            warn(f"{self._path}: the {change} was changed between two steps, so a new episode begins there")
            self._finish(False, False)
        self._is_unusual = True
        return self._begin({"seed": None})

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the env and note what happened.

        Args:
            action: One of the env's actions.

        Returns:
            What the env's own step returns.

        Raises:
            McespecError: The action is none of the env's. Or the log cannot be written; the episode is then kept,
                and written with the next.
        """
        episode = self._episode
        if episode is None:
            result = self.env.step(action)
            if not self._is_imagined:
                warn(f"{self._path}: a step outside an episode was not recorded. Call reset after an episode ends")
            return result
        if isinstance(episode, RolloutRecorder):
            noted = episode.note(action)
            result = self.env.step(action)
            episode.add(noted)
        else:
            episode = self._current(episode)
            number = self._world.action_number(action)
            executed = episode.next_executed(number)
            result = self.env.step(action)
            episode.add(number, executed)
        self._world.stepped()
        if result[2] or result[3]:
            # SpecReward ends episodes that the world would let go on, and does not pass on a truncation.
            terminated = bool(result[4].get("env_terminated", result[2]))
            self._finish(terminated, bool(result[3]) or self._world.steps == self._world.step_limit())
        return result

    def close(self) -> None:
        """Write out an unfinished episode, and close the env.

        Raises:
            McespecError: The log cannot be written.
        """
        try:
            self._finish(False, False)
        finally:
            super().close()

    def _has_steps(self) -> bool:
        return self._episode is not None and bool(self._episode.actions)

    def _discard(self) -> None:
        self._episode = None

    has_unwritten_steps = property(_has_steps)
    discard_episode = _discard

    def finish_episode(self) -> None:
        """Write out the episode in progress."""
        self._finish(False, False)

    def _finish(self, terminated: bool, truncated: bool) -> None:
        episode, line = self._episode if self._has_steps() else None, b""
        with held() if episode or self._unwritten else contextlib.nullcontext():
            self._episode = None
            if episode:
                self._unwritten += (line := encode(episode.record(terminated, truncated)))
            if self._unwritten:
                # If this fails the episode is kept, and written with the next.
                append(self._path, self._unwritten)
                self._unwritten = b""
        if episode and self._read_back and self._is_in_doubt(episode, line):
            self._is_unusual = False
            if cause := self._read_back.refusal(line):
                self._read_back = None
                warn(f"{self._path}: an episode was written that reading will refuse, and others may follow: {cause}")

    def _is_in_doubt(self, episode: EpisodeRecorder | RolloutRecorder, line: bytes) -> bool:
        """Reading costs more than playing, so it is spared where only the libraries' own code has run."""
        is_long = len(episode.actions) > limits.EPISODE_STEPS or len(line) > limits.LINE_CHARS
        return self._is_unusual or is_long or self._world.has_own_step or not self._world.kind.has_model
