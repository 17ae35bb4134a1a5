"""Splitting the rows of a table into episodes."""

import array
import collections
import itertools
from collections.abc import Sequence
from typing import Any

from gym_mcespec.base.errors import McespecError, brief, listing, warn
from gym_mcespec.demos.formats.columns import END_FLAGS, FLAGS, Cells, ends_episode, is_missing_id, is_same_state
from gym_mcespec.demos.formats.options import how_to_state
from gym_mcespec.demos.values import as_integer


def split_into_episodes(cells: Cells, n_rows: int, name: str) -> list[Sequence[int]]:
    """Return the rows of each episode, in the order of their first rows."""
    if "episode" not in cells:
        _check_flags(cells, name)
    rows_by_env: list[Sequence[int]] = [range(n_rows)]
    if "env_index" in cells:
        rows_by_env = group_rows(cells, "env_index", range(n_rows), name)

    episodes: list[Sequence[int]] = []
    unmarked_starts: list[int] = []
    for rows in rows_by_env:
        if "episode" in cells:
            episodes += group_rows(cells, "episode", rows, name)
        else:
            episodes += _split_at_boundaries(cells, rows, unmarked_starts)
    if unmarked_starts and any(column in cells for column in END_FLAGS):
        row_numbers = sorted(row + 1 for row in unmarked_starts)
        warn(
            f"{name}: row {listing(row_numbers, 5)} does not follow on from the one before, which is not marked as "
            "done. A new episode begins there. That is right after a time limit, and wrong if rows are missing, or are "
            f'from several envs and have no "env_index". If those take turns, give {how_to_state("num_envs")}'
        )
    return sorted(episodes, key=lambda rows: rows[0])


def group_rows(cells: Cells, column: str, rows: Sequence[int], name: str) -> list[Sequence[int]]:
    """Group the rows by their id in a column. The ids 1, 1.0 and "1" are the same."""
    ids = cells[column]
    rows_by_spelling: dict[str, Any] = collections.defaultdict(lambda: array.array("i"))
    for row in rows:
        rows_by_spelling[repr(ids[row])].append(row)

    groups_by_id: dict[object, list[Sequence[int]]] = {}
    for spelling, group in rows_by_spelling.items():
        value = ids[group[0]]
        if is_missing_id(str(value)):
            raise McespecError(f'{name}, row {group[0] + 1}: "{column}" is {brief(value)}. Fill it in on every row')
        number = as_integer(value)
        groups_by_id.setdefault(spelling if number is None else number, []).append(group)
    return [groups[0] if len(groups) == 1 else sorted(itertools.chain(*groups)) for groups in groups_by_id.values()]


def _check_flags(cells: Cells, name: str) -> None:
    for column in FLAGS:
        for row, flag in enumerate(cells.get(column, ()), 1):
            if flag not in (None, True, False):
                raise McespecError(f'{name}, row {row}: "{column}" must be true or false, not {brief(flag)}')


def _split_at_boundaries(cells: Cells, rows: Sequence[int], unmarked_starts: list[int]) -> list[Sequence[int]]:
    """Split one env's rows where an episode ends or begins.

    Where the table has no column that marks starts, an episode also begins at a row whose state is not the previous
    row's next state. Those rows are added to `unmarked_starts`.
    """
    if not rows:
        return []
    goes_by_states = "first" not in cells and "step" not in cells and "state" in cells and "next_state" in cells
    starts = [0]
    for index, (previous, row) in enumerate(itertools.pairwise(rows), 1):
        if ends_episode(cells, previous) or _is_marked_as_start(cells, row, previous, rows[0]):
            starts.append(index)
        elif goes_by_states and not is_same_state(cells["state"][row], cells["next_state"][previous]):
            starts.append(index)
            unmarked_starts.append(row)
    return [rows[start:end] for start, end in itertools.pairwise([*starts, len(rows)])]


def _is_marked_as_start(cells: Cells, row: int, previous: int, first_row: int) -> bool:
    """Return whether a row has a new seed or env, a start flag, or the step at which the table began."""
    for column in ("seed", "env"):
        if column in cells and cells[column][row] not in (None, "", cells[column][previous]):
            return True
    if "first" in cells:
        return bool(cells["first"][row])
    if "step" in cells:
        step = cells["step"][row]
        return step in (0, 1) and step == cells["step"][first_row]
    return False
