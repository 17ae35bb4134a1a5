"""`record` runs a demonstrator and writes its episodes to a log."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from gym_mcespec.agents.demonstrators import Quit
from gym_mcespec.agents.partial_files import create_partial, has_content
from gym_mcespec.agents.policies import PolicyLike, Setup
from gym_mcespec.agents.session import open_session
from gym_mcespec.base import limits
from gym_mcespec.base.errors import warn, whole_number
from gym_mcespec.base.files import PathLike, check_writable
from gym_mcespec.demos.formats.writer import check_appendable
from gym_mcespec.logic.spec import SpecLike
from gym_mcespec.worlds.making import EnvLike, env_errors
from gym_mcespec.worlds.wrapper_specs import WrapperSpec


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
    wrappers: Sequence[WrapperSpec | str] = (),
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
        noise: The probability that an action is replaced by a random one.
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
        KeyboardInterrupt: On Ctrl-C. Every finished episode is kept, as at any error, and a warning says where.

    Example:
        >>> record("MiniGrid-DoorKey-5x5-v0", "doorkey.jsonl", episodes=3)
        3
    """
    whole_number("episodes", episodes, 1)
    whole_number("seed", seed, 0)
    setup = Setup(env, kwargs, wrappers, seed, normalize=normalize, frame_stack=frame_stack, max_states=max_states)
    open_log = _replacing if overwrite else _appending
    with open_log(path) as target, open_session(policy, setup, spec, target, noise, max_steps) as session:
        initial_size = _file_size(target)
        try:
            for episode_seed in range(seed, seed + episodes):
                session.play(episode_seed)
                if progress:
                    progress(f"{session.count} of {episodes} episodes recorded")
            session.report_problems(episodes)
        except Quit:
            pass
        except BaseException:
            # Ctrl-C can come after an episode is written and before it is counted.
            has_recorded = session.count > 0 or _file_size(target) > initial_size
            if target == path and has_recorded:
                warn(f"recording stopped early; the episodes so far are in {path}")
            raise
        return session.count


def _file_size(path: PathLike) -> int:
    return os.path.getsize(path) if os.path.isfile(path) else 0


@contextlib.contextmanager
def _appending(path: PathLike) -> Iterator[PathLike]:
    """Yield the log itself, after checking that episodes can be added to it."""
    check_appendable(path)
    if has_content(path):
        warn(f"{path} exists, so episodes are added to it. Seeds used before give the same episodes again")
    yield path


@contextlib.contextmanager
def _replacing(path: PathLike) -> Iterator[PathLike]:
    """Yield the file to record to. If the log exists, that is a partial file, which replaces it if all goes well."""
    check_writable(path)
    if not has_content(path):
        yield path
        return
    partial = create_partial(path)
    try:
        yield partial
        if has_content(partial):
            with env_errors(f"replace {path}"):
                os.replace(partial, os.path.realpath(path))
    finally:
        if has_content(partial):
            warn(f"{path} is left as it was. The episodes so far are in {partial}")
        else:
            partial.unlink(missing_ok=True)
