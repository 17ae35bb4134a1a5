"""Wrappers that only rename, reorder or leave out actions, as tables."""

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

MOST_ACTIONS = 256
_PROBES = 3


class ActionTable(gym.ActionWrapper):
    """Passes on `table[action]`. Logs hold this in place of users' own action wrappers."""

    def __init__(self, env: gym.Env, table: Sequence[int]) -> None:
        super().__init__(env)
        check_table(table, count_actions(env))
        self.table, self.action_space = list(table), gym.spaces.Discrete(len(table))

    def action(self, action: Any) -> int:
        return self.table[action]


def count_actions(env: gym.Env) -> int:
    """0 unless they are numbered from 0."""
    space = env.action_space
    return int(space.n) if isinstance(space, gym.spaces.Discrete) and not space.start else 0


def check_table(table: Any, inner: int = MOST_ACTIONS) -> None:
    is_list = isinstance(table, list | tuple) and 0 < len(table) <= MOST_ACTIONS
    if not is_list or not all(type(action) is int and 0 <= action < inner for action in table):
        raise McespecError(f"ActionTable's table must list actions from 0 to {inner - 1}, not {brief(table)}")


def _memory(wrapper: gym.Wrapper) -> bytes:
    """All that a call could change: the wrapper's own data, and the global generators."""
    kept = [pickle.dumps((random.getstate(), np.random.get_state()))]
    for value in vars(wrapper).values():
        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):  # such as a function
            kept.append(pickle.dumps(value))
    return b"".join(kept)


def table_of(wrapper: Any) -> list[int] | None:
    """None unless it is an `ActionWrapper` whose choice depends on nothing but the action."""
    cls, count = type(wrapper), count_actions(wrapper)
    if cls.step is not gym.ActionWrapper.step or cls.reset is not gym.Wrapper.reset or count > MOST_ACTIONS:
        return None
    # A twin that sees no env can neither read the state nor draw from the env's generator.
    blind = SimpleNamespace(action_space=wrapper.env.action_space, actions=getattr(wrapper.unwrapped, "actions", None))
    blind.unwrapped = blind
    try:
        twin = copy.deepcopy(wrapper, {id(wrapper.env): blind, id(wrapper.unwrapped): blind})
        before, table = _memory(twin), [int(twin.action(action)) for action in range(count)]
        check_table(table, count_actions(wrapper.env))
        for action in list(range(count)) * _PROBES:
            if twin.action(action) != table[action] or _memory(twin) != before:
                return None
    except Exception:
        return None
    return table
