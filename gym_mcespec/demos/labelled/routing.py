"""Telling which logs are of an env without a model. Their readers must keep more, and may assume less."""

import contextlib
from collections.abc import Iterable, Sequence
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.labelling import labelling_for
from gym_mcespec.worlds.making import CIRCUIT_ID, CIRCUIT_SUFFIXES, make_env
from gym_mcespec.worlds.world import has_model
from gym_mcespec.worlds.wrapper_specs import WrapperSpec


class Routing:
    """Decides whether a log is replayed in a model or read by its labels, given what the user said about the logs.

    Attributes:
        env: The env of episodes that name none.
        wrapper_specs: The modelled wrappers that episodes may leave out.
        label_columns: The columns of a table that each say whether the atom of their name holds.
    """

    def __init__(
        self, env: str | None = None, wrapper_specs: Sequence[WrapperSpec] = (), label_columns: Sequence[str] = ()
    ) -> None:
        if isinstance(label_columns, str) or not isinstance(label_columns, Iterable):
            raise McespecError("label_columns is a list, even of one")
        self.env = env
        self.wrapper_specs = wrapper_specs
        self.label_columns = [str(column) for column in label_columns]
        self._has_model: dict[str, bool | None] = {}

    def is_labelled(self, env: Any, has_labels: bool, had_model: bool = False) -> bool:
        """Return whether a log is of an env without a model. An env that has one keeps it, whatever labels the log has.

        Args:
            env: What the log has under "env", if anything.
            has_labels: Whether the log holds labels.
            had_model: Whether our own recorder wrote the log with a model.
        """
        # Some tables have the index of a vector env's copy under "env".
        names_env = isinstance(env, str) and env.strip(" .0123456789")
        env_id = env.strip() if names_env else self.env
        if env_id:
            if env_id == CIRCUIT_ID or env_id.lower().endswith(CIRCUIT_SUFFIXES):
                return False
            if had_model and env_id in gym.registry and not _may_have_user_functions(env_id):
                return False  # this spares making the env
            if env_id not in self._has_model:
                self._has_model[env_id] = _makes_with_model(env_id)
            if self._has_model[env_id] is not None:
                return not self._has_model[env_id]
        return has_labels or any(labelling_for(env_id))


def _makes_with_model(env_id: str) -> bool | None:
    """Make an env to tell whether it has a model. Return None if it cannot be made."""
    with contextlib.suppress(McespecError), make_env(env_id) as env:
        return has_model(env.unwrapped)
    return None


def _may_have_user_functions(env_id: str) -> bool:
    """Tell, without making a registered env, whether users may have given it a labelling or feature function."""
    creator: Any = gym.registry[env_id].entry_point
    if isinstance(creator, str):
        with contextlib.suppress(ImportError, AttributeError):
            creator = load_env_creator(creator)
    if not isinstance(creator, type):
        return True  # functions may be registered for a class, and the env's class is not known
    return any(labelling_for(env_id, creator))
