"""The wrapper that records episodes as demonstrations."""

import os
from typing import Any

import gymnasium as gym

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.base.files import PathLike
from gym_mcespec.demos.actions import Slips
from gym_mcespec.demos.formats.writer import append, check_appendable, encode
from gym_mcespec.demos.labelled.recorder import LabelledRecorder
from gym_mcespec.demos.read_back import ReadBack
from gym_mcespec.demos.recorder import EpisodeRecorder, can_encode, setup_of
from gym_mcespec.worlds.dry_run import is_dry_run
from gym_mcespec.worlds.labelled.naming import names_for
from gym_mcespec.worlds.making import check_reset, checked_step
from gym_mcespec.worlds.plain_data import as_plain_data
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_specs import arguments_of


class RecordDemos(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Appends each episode to a JSON Lines log as soon as it ends, or is reset or closed.

    Put it outside any wrapper that changes the dynamics. In a vector env, wrap each env: they can all
    share one log, across processes too. A copy of the env records nothing until it is reset. It warns if the reader
    would refuse an episode.

    Args:
        env: Any env. If its rules are modelled, its wrappers must be too. Otherwise the log keeps its observations, the
            flags and numbers of its info, and any labels.
        path: The log. If it exists, episodes are added to it.

    Attributes:
        env_world: The inner env, seen as layouts, states and atoms.

    Raises:
        McespecError: The env's model does not cover its wrappers, its observations are too large, or
            the log cannot be added to.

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
        self.env_world = World(env)
        gym.utils.RecordConstructorArgs.__init__(self, path=os.fspath(path))
        gym.Wrapper.__init__(self, self.env_world.env)
        check_appendable(path)
        if self.env_world.labelled is not None:
            # An env may report labels only where some hold, and an episode without any must still count as labelled.
            self.env_world.labelled.may_have_labels()
        elif names_for(self.env_world.env_id, type(env.unwrapped)):
            warn(f"{self.env_world.env_id} has a model, so it has no signals, and the names for them are not used")
        self._path = os.path.abspath(path)
        self._read_setup()
        self._episode: EpisodeRecorder | LabelledRecorder | None = None
        # The lines that could not be written, which go out with the next episode.
        self._unwritten = b""
        # Whether steps outside an episode are expected, as they are in a copy or a dry run.
        self._is_simulating = False
        # This becomes None once it has caused a warning.
        self._read_back: ReadBack | None = ReadBack(self.env_world)

    def __getstate__(self) -> dict[str, Any]:
        """Let a copy simulate the rest of this episode unrecorded, as look-ahead agents need."""
        return vars(self) | {"_episode": None, "_unwritten": b"", "_is_simulating": True}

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
        self.finish_episode()
        if is_dry_run():
            self._is_simulating = True
            return self.env.reset(seed=seed, options=options)

        is_reseeded = arguments_of(self.env_world.wrapper_specs, "ReseedWrapper") is not None
        start: dict[str, Any] = {"seed": seed}
        if seed is None and not is_reseeded:
            rng_state = self.np_random.bit_generator.state
            if isinstance(rng_state, dict):
                # Only the state of Gymnasium's default generator can be put back into a new env.
                start["rng"] = rng_state if rng_state["bit_generator"] == "PCG64" else None
        # This comes before the reset, since some envs pop their options.
        logged_options = self._options_to_log(options) if options else {}
        result = check_reset(self.env, self.env.reset(seed=seed, options=options))
        if is_reseeded:
            start["seed"] = self.np_random_seed
        if logged_options is None:
            # Options may change the layout, so the seed alone would not give it back.
            start = {"seed": None}
        elif logged_options:
            start["options"] = logged_options

        self.env_world.start()
        if self.env_world.has_model:
            self._begin_modelled_episode(start)
        else:
            self._episode = LabelledRecorder(self.env_world, self._setup | start)
        self._is_simulating = False
        return result

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the env and note what happened.

        Args:
            action: One of the env's actions.

        Returns:
            What the env's own step returns.

        Raises:
            McespecError: The action is none of the env's. Or the log cannot be written; the episode is then kept,
                and written with the next.
            KeyboardInterrupt: Ctrl-C came during the step. The log still holds only whole episodes.
        """
        episode = self._episode
        if episode is None:
            result = self.env.step(action)
            if not self._is_simulating:
                warn(f"{self._path}: a step outside an episode was not recorded. Call reset after an episode ends")
            return result

        # What the recorder needs to know of the action must be read before the step.
        world = self.env_world
        noted: tuple[Any, ...]
        if isinstance(episode, LabelledRecorder):
            noted = (episode.copy_action(action),)
        else:
            change = world.detect_change()
            if change:
                episode = self._follow_change(episode, change)
            number = world.action_number(action)
            noted = (number, episode.next_executed(number))
        result = checked_step(self.env, action)
        _, _, terminated, truncated, info = result
        is_last = terminated or truncated
        try:
            episode.add(*noted)
            world.note_step()
            if is_last:
                # SpecReward ends episodes that the world would let go on, and does not pass on a truncation.
                env_terminated = bool(info.get("env_terminated", terminated))
                env_truncated = bool(truncated) or world.steps == world.step_limit()
                self._finish(env_terminated, env_truncated)
        except KeyboardInterrupt:
            if is_last:
                # `close` would write it without its ending, and the reader would refuse that.
                self.discard_episode()
            raise
        return result

    def close(self) -> None:
        """Write out an unfinished episode, and close the env.

        Raises:
            McespecError: The log cannot be written.
        """
        try:
            self.finish_episode()
        finally:
            super().close()

    @property
    def has_unwritten_steps(self) -> bool:
        """Whether an episode is in progress and has at least one step."""
        return self._episode is not None and self._episode.n_steps > 0

    def finish_episode(self) -> None:
        """Write out the episode in progress, if it has any steps. Recording goes on at the next reset.

        Raises:
            McespecError: The log cannot be written.
        """
        self._finish(terminated=False, truncated=False)

    def discard_episode(self) -> None:
        """Drop the episode in progress without writing it. Recording goes on at the next reset."""
        self._episode = None

    def _read_setup(self) -> None:
        """Note how the env is made. Users' code may change that, through the settings of a wrapper."""
        self._wrapper_specs = self.env_world.wrapper_specs
        self._setup = setup_of(self.env_world, os.path.dirname(self._path))
        self._slips = Slips(self.env_world)
        self._should_read_back = True

    def _options_to_log(self, options: dict[str, Any]) -> dict[str, Any] | None:
        """Return a plain copy of a reset's options, or None if the log cannot hold them."""
        if self.env_world.has_model:
            return None
        try:
            plain_options = as_plain_data(options)
        except (TypeError, ValueError):  # a set that cannot be sorted, or bytes that are no text
            return None
        return plain_options if can_encode(plain_options) else None

    def _begin_modelled_episode(self, start: dict[str, Any]) -> EpisodeRecorder:
        if self.env_world.wrapper_specs is not self._wrapper_specs or self._slips.is_outdated():
            self._read_setup()
        episode = EpisodeRecorder(self.env_world, self._slips, self._setup | start)
        self._episode = episode
        return episode

    def _follow_change(self, episode: EpisodeRecorder, change: str) -> EpisodeRecorder:
        """Return the episode that the next step belongs to. A new one begins where users' code has altered the env."""
        if change == "state" and episode.is_in_last_state():
            return episode
        if episode.n_steps > 0:
            warn(f"{self._path}: the {change} was changed between two steps, so a new episode begins there")
            self.finish_episode()
        self._should_read_back = True
        return self._begin_modelled_episode({"seed": None})

    def _finish(self, terminated: bool, truncated: bool) -> None:
        episode = self._episode
        self._episode = None
        if episode is None or episode.n_steps == 0:
            self._write(b"")
            return
        line = encode(episode.record(terminated, truncated))
        self._write(line)
        self._warn_if_unreadable(line, episode.n_steps)

    def _write(self, line: bytes) -> None:
        """Append a line to the log, after any that could not be written before."""
        lines = self._unwritten + line
        if not lines:
            return
        # This is cleared first, so that `close` after Ctrl-C never writes an episode twice.
        self._unwritten = b""
        try:
            append(self._path, lines)
        except McespecError:
            self._unwritten = lines
            raise

    def _warn_if_unreadable(self, line: bytes, n_steps: int) -> None:
        """Read a line back. That costs more than playing, so it is spared where only the libraries' code has run."""
        if self._read_back is None:
            return
        is_too_long = n_steps > limits.EPISODE_STEPS or len(line) > limits.LINE_CHARS
        runs_user_code = self.env_world.has_custom_step or not self.env_world.has_model
        if not (self._should_read_back or is_too_long or runs_user_code):
            return
        self._should_read_back = False
        cause = self._read_back.refusal(line)
        if cause:
            self._read_back = None
            warn(f"{self._path}: an episode was written that reading will refuse, and others may follow: {cause}")
