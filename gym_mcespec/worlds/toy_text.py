"""What is known about Gymnasium's toy text envs, besides their tables. Importing this registers their labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.envs.toy_text import CliffWalkingEnv, FrozenLakeEnv, TaxiEnv

from gym_mcespec.worlds.labelling import LabellingFunction, register_labels
from gym_mcespec.worlds.layouts import Cell

ACTION_NAMES = {
    FrozenLakeEnv: ("left", "down", "right", "up"),
    CliffWalkingEnv: ("up", "right", "down", "left"),
    TaxiEnv: ("south", "north", "east", "west", "pickup", "dropoff"),
}
LAKE_LEGEND = {"H": "hole", "G": "goal"}
_LAKE_MOVES = ((-1, 0), (0, 1), (1, 0), (0, -1))
_IN_TAXI = 4  # the passenger's location while on board


def lake_map(env: Any) -> list[str] | None:
    """Return the rows of FrozenLake's map as text, or None for any other env."""
    if not isinstance(env, FrozenLakeEnv):
        return None
    return [b"".join(row).decode() for row in np.asarray(env.desc, "c").tolist()]


def lake_slips(lake: Sequence[str], cells: Sequence[Cell], actions: Sequence[int]) -> list[int]:
    """Return the steps, counted from 1, at which a path on a lake did not go where its action points."""
    last_x = len(lake[0]) - 1
    last_y = len(lake) - 1
    slips = []
    for step, (action, (x, y), reached) in enumerate(zip(actions, cells, cells[1:]), 1):
        dx, dy = _LAKE_MOVES[action]
        intended = (min(max(x + dx, 0), last_x), min(max(y + dy, 0), last_y))
        if reached != intended:
            slips.append(step)
    return slips


def is_built_in(labelling_function: LabellingFunction) -> bool:
    """Return whether a labelling function is one of those below."""
    return getattr(labelling_function, "__module__", None) == __name__


def _lake_labels(env: Any, state: int) -> list[str]:
    return {b"G": ["goal"], b"H": ["hole"]}.get(env.desc.flat[state], [])


def _cliff_labels(env: Any, state: int) -> list[str]:
    return ["goal"] if state == env.nS - 1 else []


def _taxi_labels(env: Any, state: int) -> list[str]:
    row, column, passenger, destination = env.decode(state)
    labels = {
        "has_passenger": passenger == _IN_TAXI,
        "at_passenger": passenger < _IN_TAXI and env.locs[passenger] == (row, column),
        "at_destination": env.locs[destination] == (row, column),
        "delivered": passenger == destination,
    }
    return [name for name, holds in labels.items() if holds]


register_labels(FrozenLakeEnv, _lake_labels)
register_labels(CliffWalkingEnv, _cliff_labels)
register_labels(TaxiEnv, _taxi_labels)
