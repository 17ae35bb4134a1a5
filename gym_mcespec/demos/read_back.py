"""Trying the reader on what the recorder writes, so that a user learns of an unreadable log at once."""

import contextlib
import json
import random
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.labelled.record import LabelledRecord, check_labelled_record
from gym_mcespec.demos.record import check_record
from gym_mcespec.demos.recorder import setup_of
from gym_mcespec.demos.replay import Replayer
from gym_mcespec.worlds.world import World


class ReadBack:
    """Reads back the lines that are recorded in one env."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._replayer = Replayer(world.epsilon)
        # The sizes of an observation and of an action in the first episode of an env without a model.
        self._first_sizes: tuple[int, int] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave the reader's envs out of a copy or a pickle."""
        return ReadBack, (self._world,)

    def refusal(self, line: bytes) -> str | None:
        """Return why the reader would refuse this line of a log, or None if it would not."""
        if len(line) > limits.LINE_CHARS:
            return f"its line is past the limit of {limits.LINE_CHARS:,} characters"
        try:
            self._read(json.loads(line))
        except McespecError as error:
            return str(error)
        return None

    def _read(self, record: dict[str, Any]) -> None:
        if not self._world.has_model:
            # Reading does not need this env, which may be costly or unsafe to make twice.
            self._check_sizes(check_labelled_record(record))
            return
        # The record's paths start from the log's folder, and these from the working directory.
        record["kwargs"] = setup_of(self._world).get("kwargs")
        with _without_side_effects():
            self._replayer.replay(check_record(record), source="")

    def _check_sizes(self, record: LabelledRecord) -> None:
        """Check a record's observations, and that they and its actions are as large as in the first episode."""
        sizes = (record.features.shape[1], record.actions.shape[1])
        if self._first_sizes is None:
            self._first_sizes = sizes
        for what, size, first_size in zip(("observations", "actions"), sizes, self._first_sizes):
            if size != first_size:
                raise McespecError(f"its {what} have {size} numbers, and those of the first episode have {first_size}")


@contextlib.contextmanager
def _without_side_effects() -> Iterator[None]:
    """Hide warnings and restore the global random generators, so that the reader's env cannot disturb the user's."""
    python_state = random.getstate()
    numpy_state = np.random.get_state()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)
