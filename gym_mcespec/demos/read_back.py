"""Trying the reader on what the recorder writes."""

import contextlib
import json
import random
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.episode import parse_episode
from gym_mcespec.demos.labelled.rollout import parse_rollout
from gym_mcespec.demos.recorder import setup_of
from gym_mcespec.demos.replay import Replayer
from gym_mcespec.worlds.world import World


@contextlib.contextmanager
def _unnoticed() -> Iterator[None]:
    """The reader makes and resets an env of its own, which must not disturb the run that is being recorded."""
    states = random.getstate(), np.random.get_state()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])


class ReadBack:
    def __init__(self, world: World) -> None:
        self._world, self._replayer = world, Replayer(world.epsilon)

    def __reduce__(self) -> tuple[Any, ...]:
        """The reader's envs stay behind."""
        return ReadBack, (self._world,)

    def refusal(self, line: bytes) -> str | None:
        """Why the reader would refuse this line of a log, if it would."""
        if len(line) > limits.LINE_CHARS:
            return f"its line is past the limit of {limits.LINE_CHARS:,} characters"
        record = json.loads(line)
        try:
            if not self._world.kind.has_model:  # its env is not needed, and may be costly or unsafe to make twice
                _ = parse_rollout(record).features
                return None
            record["kwargs"] = setup_of(self._world).get("kwargs")  # with paths that hold from here
            with _unnoticed():
                self._replayer.replay(parse_episode(record), "")
        except McespecError as error:
            return str(error)
        return None
