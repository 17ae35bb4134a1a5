"""Telling which of a vector env's envs each row of a table is from."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gym_mcespec.demos.episode import as_integer

Columns = Mapping[str, Sequence[Any]]
ENDS = ("done", "terminated", "truncated")
ROW_FOR_EACH = 'If these are the values of a vector env, write a row for each of its envs, with an "env_index"'
_MOST_ENVS = 256
_ROWS_TRIED = 4096


def with_env_index(columns: Columns, count: int) -> Columns:
    """A number under "env" is an index. Where there is none, the rows may show that the envs take turns."""
    if all(cell is None for cell in columns.get("env_index", [0])):
        columns = {key: values for key, values in columns.items() if key != "env_index"}
    if "env_index" in columns or not count:
        return columns
    if "env" in columns and as_integer(columns["env"][0]) is not None:
        return {"env_index" if key == "env" else key: values for key, values in columns.items()}
    envs = _envs_by_states(columns, min(count, _ROWS_TRIED)) or _envs_by_steps(columns, count)
    envs = envs or _envs_by_seeds(columns, count)
    return {**columns, "env_index": [row % envs for row in range(count)]} if envs else columns


def is_last(columns: Columns, row: int) -> bool:
    return any(columns[key][row] for key in ENDS if key in columns)


def _envs_by_states(columns: Columns, count: int) -> int | None:
    """Rows do not follow on from the one before, and do from the one so many before, but for unmarked resets."""
    if not {"state", "next_state"} <= columns.keys():
        return None
    inner = [row for row in range(count) if not is_last(columns, row)]

    def follows(row: int, lag: int) -> bool:
        return row + lag >= count or np.array_equal(columns["next_state"][row], columns["state"][row + lag])

    def breaks(lag: int) -> Iterator[int]:
        return (row for row in inner if not follows(row, lag))

    if 4 * (usual := len(list(breaks(1)))) <= len(inner):
        return None
    resets = 0 if "episode" in columns else usual // 4
    lags = range(2, min(_MOST_ENVS, len(inner) // 4) + 1)
    return next((lag for lag in lags if len(list(itertools.islice(breaks(lag), resets + 1))) <= resets), None)


def _envs_by_steps(columns: Columns, count: int) -> int | None:
    """One counter runs through the table, and gives each of its numbers to so many rows."""
    if "step" not in columns or "episode" in columns or (first := as_integer(columns["step"][0])) is None:
        return None
    steps = columns["step"]
    envs = next((row for row in range(count) if steps[row] != steps[0]), 0)
    fits = envs > 1 and not count % envs and all(as_integer(steps[row]) == first + row // envs for row in range(count))
    return envs if fits else None


def _envs_by_seeds(columns: Columns, count: int) -> int | None:
    """The same few seeds come round again and again. Each row would otherwise be an episode."""
    if "seed" not in columns or "episode" in columns or all(is_last(columns, row) for row in range(count)):
        return None
    seeds = columns["seed"]
    envs = next((row for row in range(1, min(count, _MOST_ENVS + 1)) if seeds[row] == seeds[0]), 0)
    if envs < 2 or len({as_integer(seed) for seed in seeds[:envs]} - {None}) < envs:
        return None
    return envs if count >= 2 * envs and all(seeds[row] == seeds[row % envs] for row in range(count)) else None
