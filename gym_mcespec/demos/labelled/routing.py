"""Telling which logs are of an env without a model. Their readers must keep more, and may assume less."""

import contextlib
from collections.abc import Iterable, Sequence
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.labelling import labelling_for
from gym_mcespec.worlds.making import CIRCUIT_ID, CIRCUIT_SUFFIXES, make_env
from gym_mcespec.worlds.modifiers import Modifier
from gym_mcespec.worlds.world import kind_of


class Routing:
    """What the user said about the logs.

    Attributes:
        env: That of episodes which name none.
        modifiers: The modelled wrappers that episodes may leave out.
        label_columns: The columns of a table that each say whether the atom of their name holds.
    """

    def __init__(
        self, env: str | None = None, modifiers: Sequence[Modifier] = (), label_columns: Sequence[str] = ()
    ) -> None:
        if isinstance(label_columns, str) or not isinstance(label_columns, Iterable):
            raise McespecError("label_columns is a list, even of one")
        self.env, self.modifiers, self.label_columns = env, modifiers, list(map(str, label_columns))
        self._has_model: dict[str, bool | None] = {}  # None if the env cannot be made

    def is_labelled(self, env: Any, has_labels: bool, had_model: bool = False) -> bool:
        """Of a log that names this env, if any. An env that has a model keeps it, whatever labels the log holds."""
        env_id = env.strip() if isinstance(env, str) and env.strip(" .0123456789") else self.env  # not an index
        if env_id and (env_id == CIRCUIT_ID or env_id.lower().endswith(CIRCUIT_SUFFIXES)):
            return False
        if had_model and env_id in gym.registry and not _has_functions(env_id):  # so the env need not be made
            return False
        if env_id and env_id not in self._has_model:
            self._has_model[env_id] = None
            with contextlib.suppress(McespecError), make_env(env_id) as made:
                self._has_model[env_id] = kind_of(made.unwrapped).has_model
        if env_id and self._has_model[env_id] is not None:
            return not self._has_model[env_id]
        return has_labels or any(labelling_for(env_id))


def _has_functions(env_id: str) -> bool:
    """Whether users may have given this env labels."""
    maker: Any = gym.registry[env_id].entry_point
    with contextlib.suppress(ImportError, AttributeError):
        maker = load_env_creator(maker) if isinstance(maker, str) else maker
    return not isinstance(maker, type) or any(labelling_for(env_id, maker))
