"""Finding the ending flags of a table that end no episode.

D4RL's mazes, robomimic and LeRobot set their flag at every step that is spent at the goal, and the episode goes on.
Two flags in a row may also be an episode of one step, so something else in the table must show which they are.
"""

import itertools
from collections.abc import Sequence
from typing import Any

from gym_mcespec.demos.formats.columns import Cells, is_same_state
from gym_mcespec.demos.formats.splitting import group_rows

LASTING_DOUBT = (
    "its done or terminal flag stays true over several steps, as it does at the goal in some datasets. Those steps are "
    'read as part of one episode. If each flag does end an episode, number the episodes in an "episode" column'
)
LASTING_CAUSE = (
    "The row before it has a done or terminal flag too. If that flag stays true while the agent is at the goal, number "
    'the episodes in an "episode" column'
)
_FLAGS = ("done", "terminated")


def clear_lasting_flags(cells: Cells, n_rows: int, name: str) -> dict[str, Sequence[Any]]:
    """Return the columns in which some flags end no episode, with those flags cleared."""
    columns = [column for column in _FLAGS if column in cells]
    flagged = {row for column in columns for row, flag in enumerate(cells[column]) if _is_set(flag)}
    if len(flagged) < 2:
        return {}
    groups: list[Sequence[int]] = [range(n_rows)]
    for column in ("env_index", "episode"):
        if column in cells:
            groups = [part for rows in groups for part in group_rows(cells, column, rows, name)]

    lasting: set[int] = set()
    for rows in groups:
        lasting.update(_find_lasting(cells, rows, flagged))
    if not lasting:
        return {}
    return {column: [False if row in lasting else flag for row, flag in enumerate(cells[column])] for column in columns}


def follows_flag(cells: Cells, row: int) -> bool:
    """Return whether a row and the one before it both have a done or terminal flag."""
    flags = [cells[column] for column in _FLAGS if column in cells]
    return row > 0 and any(_is_set(column[row - 1]) and _is_set(column[row]) for column in flags)


def _is_set(flag: Any) -> bool:
    return isinstance(flag, int | float) and flag == 1


def _find_lasting(cells: Cells, rows: Sequence[int], flagged: set[int]) -> list[int]:
    """Return the flagged rows after which the episode goes on, among the rows of one env or one episode id."""
    pairs = [(row, following) for row, following in itertools.pairwise(rows) if row in flagged]
    repeats = [(row, following) for row, following in pairs if following in flagged]
    if not repeats or flagged.issuperset(rows):
        return []
    if "state" in cells and "next_state" in cells:
        continued = {row for row, following in pairs if _follows_on(cells, row, following)}
        if not all(row in continued for row, _ in repeats):
            return []
        if len(continued) < len(pairs):  # the log shows its resets, so there was none after these rows
            return sorted(continued)
    if "episode" in cells:
        return [row for row, _ in pairs]

    spans = _split_at_timeouts(cells, rows)
    if not _have_fixed_length(spans):
        spans = [span for span in spans if _ends_in_only_run(span, flagged)]
    return [row for span in spans for row in span[:-1] if row in flagged]


def _follows_on(cells: Cells, row: int, following: int) -> bool:
    return is_same_state(cells["next_state"][row], cells["state"][following])


def _split_at_timeouts(cells: Cells, rows: Sequence[int]) -> list[Sequence[int]]:
    ends = []
    if "truncated" in cells:
        ends = [index for index, row in enumerate(rows[:-1], 1) if _is_set(cells["truncated"][row])]
    return [rows[start:end] for start, end in itertools.pairwise([0, *ends, len(rows)])]


def _have_fixed_length(spans: Sequence[Sequence[int]]) -> bool:
    """Return whether timeouts come at a fixed period. A flag that reset the env would have restarted its clock."""
    lengths = [len(span) for span in spans]
    if lengths[-1] < lengths[0]:  # the log may stop in the middle of an episode
        lengths.pop()
    return len(lengths) > 1 and len(set(lengths)) == 1


def _ends_in_only_run(span: Sequence[int], flagged: set[int]) -> bool:
    """Return whether the flag is set once in these rows, after the first, and then stays set."""
    return [is_set for is_set, _ in itertools.groupby(span, flagged.__contains__)] == [False, True]
