"""Action tables, which stand for any wrapper that only renames, reorders or leaves out actions."""

import contextlib
import copy
import pickle
import random
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.base.errors import McespecError, brief

MAX_ACTIONS = 256
# A wrapper is asked for each action this many more times, to see that it keeps to its answer.
_REPEATED_PROBES = 3


class ActionTable(gym.ActionWrapper):
    """Passes on `table[action]`. Logs hold this in place of users' own action wrappers."""

    def __init__(self, env: gym.Env, table: Sequence[int]) -> None:
        super().__init__(env)
        check_table(table, count_actions(env))
        self.table = list(table)
        self.action_space = gym.spaces.Discrete(len(table))

    def action(self, action: Any) -> int:
        return self.table[action]


def count_actions(env: gym.Env) -> int:
    """Return the number of an env's actions, or 0 unless they are discrete and numbered from 0."""
    space = env.action_space
    if isinstance(space, gym.spaces.Discrete) and not space.start:
        return int(space.n)
    return 0


def check_table(table: Any, n_inner: int = MAX_ACTIONS) -> None:
    """Check that a table lists actions of an env that has `n_inner`."""
    is_list = isinstance(table, list | tuple) and 0 < len(table) <= MAX_ACTIONS
    if not is_list or not all(type(action) is int and 0 <= action < n_inner for action in table):
        raise McespecError(f"ActionTable's table must list actions from 0 to {n_inner - 1}, not {brief(table)}")


def table_of(wrapper: Any) -> list[int] | None:
    """Return the table of an `ActionWrapper` whose choice depends on nothing but the action, or None for any other."""
    wrapper_class = type(wrapper)
    if wrapper_class.step is not gym.ActionWrapper.step or wrapper_class.reset is not gym.Wrapper.reset:
        return None
    n_actions = count_actions(wrapper)
    if n_actions > MAX_ACTIONS:
        return None

    # A copy that is cut off from the env can neither read its state nor draw from its generator.
    stub = SimpleNamespace(action_space=wrapper.env.action_space, actions=getattr(wrapper.unwrapped, "actions", None))
    stub.unwrapped = stub
    try:
        detached = copy.deepcopy(wrapper, {id(wrapper.env): stub, id(wrapper.unwrapped): stub})
        state_before = _mutable_state(detached)
        table = [int(detached.action(action)) for action in range(n_actions)]
        check_table(table, count_actions(wrapper.env))
        for _ in range(_REPEATED_PROBES):
            for action, inner in enumerate(table):
                if detached.action(action) != inner or _mutable_state(detached) != state_before:
                    return None
    except Exception:  # most likely, it reached for the env
        return None
    return table


def _mutable_state(wrapper: gym.Wrapper) -> bytes:
    """Pickle all that a call of `action` could change: the global generators, and the wrapper's attributes."""
    pickles = [pickle.dumps((random.getstate(), np.random.get_state()))]
    for value in vars(wrapper).values():
        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):  # such as a function
            pickles.append(pickle.dumps(value))
    return b"".join(pickles)
