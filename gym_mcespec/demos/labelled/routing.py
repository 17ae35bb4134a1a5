"""Telling which logs are of an env without a model. Their readers must keep more, and may assume less."""

import contextlib
from collections.abc import Sequence
from typing import Any

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.labelling import labelling_for
from gym_mcespec.worlds.making import CIRCUIT_ID, CIRCUIT_SUFFIXES, make_env
from gym_mcespec.worlds.world import kind_of


class Routing:
    """What the user said about the logs.

    Attributes:
        env: That of episodes which name none.
        label_columns: The columns of a table that each say whether the atom of their name holds.
    """

    def __init__(self, env: str | None = None, has_wrappers: bool = False, label_columns: Sequence[str] = ()) -> None:
        if isinstance(label_columns, str):
            raise McespecError("label_columns is a list, even of one")
        self.env, self.has_wrappers, self.label_columns = env, has_wrappers, label_columns
        self._has_model: dict[str, bool | None] = {}  # None if the env cannot be made

    def is_labelled(self, env: Any, has_labels: bool) -> bool:
        """Of a log that names this env, if any. An env that has a model keeps it, whatever labels the log holds."""
        env_id = env.strip() if isinstance(env, str) and env.strip() else self.env
        if env_id and (env_id == CIRCUIT_ID or env_id.lower().endswith(CIRCUIT_SUFFIXES)):
            return False
        if env_id and env_id not in self._has_model:
            self._has_model[env_id] = None
            with contextlib.suppress(McespecError), make_env(env_id) as made:
                self._has_model[env_id] = kind_of(made.unwrapped).has_model
        if env_id and self._has_model[env_id] is not None:
            return not self._has_model[env_id]
        return has_labels or any(labelling_for(env_id))
