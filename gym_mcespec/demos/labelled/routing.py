"""Telling which logs are of an env without a model. Their readers must keep more, and may assume less."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import load_env_creator

from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.values import by_step
from gym_mcespec.worlds.labelled.naming import names_for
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

    def is_labelled(self, env: Any, stands_alone: bool, had_model: bool = False) -> bool:
        """Return whether a log is of an env without a model. An env that has one keeps it, whatever labels the log has.

        Args:
            env: What the log has under "env", if anything.
            stands_alone: Whether the log can be read without its env, since it holds labels or vectors of numbers.
            had_model: Whether our own recorder wrote the log with a model.
        """
        env_id = self._env_id(env)
        if env_id:
            if env_id == CIRCUIT_ID or env_id.lower().endswith(CIRCUIT_SUFFIXES):
                return False
            if had_model and env_id in gym.registry and not _may_have_user_functions(env_id):
                return False  # this spares making the env
            if env_id not in self._has_model:
                self._has_model[env_id] = _makes_with_model(env_id)
            if self._has_model[env_id] is not None:
                return not self._has_model[env_id]
        return stands_alone or any(labelling_for(env_id))

    def observation_names(self, env: Any) -> Sequence[str]:
        """Return the names that the user has registered for the observation's numbers. They may be a table's titles."""
        return names_for(self._env_id(env))

    def _env_id(self, env: Any) -> str | None:
        # Some tables have the index of a vector env's copy under "env".
        names_env = isinstance(env, str) and env.strip(" .0123456789")
        return env.strip() if names_env else self.env


def is_vector(observation: Any) -> bool:
    """Return whether an observation is a row of numbers, a fraction, or a dictionary of rows and numbers.

    An env with a model is logged by whole numbers or by images of its grid.
    """
    if isinstance(observation, Mapping):
        parts = list(observation.values())
        return bool(parts) and all(isinstance(part, int | float | np.number) or _is_row(part) for part in parts)
    if isinstance(observation, float | np.floating):
        return not observation.is_integer()
    return _is_row(observation)


def _is_row(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.dtype.kind in "biuf"
    return isinstance(value, list | tuple) and all(isinstance(item, int | float | np.number) for item in value)


def has_vectors(record: Mapping[str, Any]) -> bool:
    """Return whether an episode's observations are vectors, and nothing in it speaks of a grid."""
    if any(record.get(key) is not None for key in ("grid", "positions", "layout")):
        return False
    try:
        observations = by_step("observations", record.get("observations"))
    except McespecError:
        return False
    return any(is_vector(observation) for observation in observations[:2])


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
