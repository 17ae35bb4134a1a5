"""Recording rollouts as demonstrations."""

import os
from typing import Any

import gymnasium as gym

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.base.files import PathLike
from gym_mcespec.demos.actions import Slips
from gym_mcespec.demos.formats.writer import append, check_appendable, encode
from gym_mcespec.demos.labelled.recorder import RolloutRecorder
from gym_mcespec.demos.recorder import EpisodeRecorder, setup_of
from gym_mcespec.worlds.modifiers import arguments_of, plain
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
    share one log, across processes too. A copy of the env records nothing until it is reset.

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
        self._path, self._slips = os.path.abspath(path), Slips(self._world)
        self._setup = setup_of(self._world, os.path.dirname(self._path))
        self._episode: EpisodeRecorder | RolloutRecorder | None = None
        self._unwritten, self._is_imagined = b"", False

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
        reseeded = arguments_of(self._world.modifiers, "ReseedWrapper") is not None
        origin: dict[str, Any] = {"seed": seed}
        if seed is None and not reseeded and isinstance(state := self.np_random.bit_generator.state, dict):
            origin["rng"] = state if state["bit_generator"] == "PCG64" else None
        result = self.env.reset(seed=seed, options=options)
        if reseeded:
            origin["seed"] = self.np_random_seed
        if options and not self._world.kind.has_model and _is_plain(options):
            origin["options"] = plain(options)
        elif options:
            origin = {"seed": None}  # options may change the layout, so the seed would not give it back
        self._world.start()
        if self._world.kind.has_model:
            self._episode = EpisodeRecorder(self._world, self._slips, self._setup | origin)
        else:
            self._episode = RolloutRecorder(self._world, self._setup | origin)
        self._is_imagined = False
        return result

    def _current(self, episode: EpisodeRecorder) -> EpisodeRecorder:
        """Users' code may have changed the start since the reset, or moved the agent since the last step."""
        world, layout, is_same = self._world, self._world.layout, episode.follows_on()
        if episode.actions and is_same:
            return episode
        if episode.actions:
            warn(f"{self._path}: the state was changed between two steps, so a new episode begins there")
            self._finish(False, False)
        world.start()
        if not is_same or world.layout != layout:
            self._episode = episode = EpisodeRecorder(world, self._slips, self._setup | {"seed": None})
        return episode

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the env and note what happened.

        Args:
            action: One of the env's actions.

        Returns:
            What the env's own step returns.

        Raises:
            McespecError: The log cannot be written. The episode is kept, and written with the next.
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
            number = action if type(action) is int else int(action.item() if hasattr(action, "item") else action)
            executed = episode.next_executed(number) if self._slips.possible else number
            result = self.env.step(action)
            episode.add(number, executed)
        if result[2] or result[3]:
            # SpecReward ends episodes that the world would let go on.
            terminated = bool(result[4].get("env_terminated", result[2]))
            self._finish(terminated, bool(result[3]) or not terminated)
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

    def _finish(self, terminated: bool, truncated: bool) -> None:
        episode, self._episode = self._episode, None
        if episode is not None and episode.actions:
            self._unwritten += encode(episode.record(terminated, truncated))
        if self._unwritten:
            # If this fails the episode is kept, and written with the next.
            append(self._path, self._unwritten)
            self._unwritten = b""
