"""The one reader of tables that have a row for each step, whatever file or object they came from."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.demos.formats.columns import FLAGS, PER_EPISODE, RECORD_KEYS, Cells, Header
from gym_mcespec.demos.formats.env_index import add_env_index
from gym_mcespec.demos.formats.lasting_flags import LASTING_CAUSE, LASTING_DOUBT, clear_lasting_flags, follows_flag
from gym_mcespec.demos.formats.model_free_columns import assemble_columns, observation_names
from gym_mcespec.demos.formats.records import Entry, Note, Record, with_doubt
from gym_mcespec.demos.formats.row_limit import check_episode_rows
from gym_mcespec.demos.formats.splitting import split_into_episodes
from gym_mcespec.demos.formats.table_episodes import EpisodeRows, make_record, sort_by_step

# The columns that may have one more entry in each episode, for its final state.
_STATE_COLUMNS = ("state", "labels", "position", "x", "y", "direction")
_SCALAR_COLUMNS = (*FLAGS, "episode", "step", *(column for column in PER_EPISODE if column != "grid"))


@dataclass(frozen=True)
class Table:
    """Named columns of values. It is kept by column, since it may have millions of rows.

    Attributes:
        name: What messages call it.
        header: Which titles are read, and as what.
        values: The values under each of those titles. An empty cell is None.
        lines: The line of the file on which each row stands. Without them, messages count rows.
        is_strict: Whether to look out for slips in editing. All episodes must then number their steps from the same
            start, so that a lost first row is noticed, and a different env id does not by itself begin an episode.
    """

    name: str
    header: Header
    values: Cells
    lines: Sequence[int] | None = None
    is_strict: bool = False

    def locate(self, row: int) -> str:
        """Say where a row is, for a message."""
        if self.lines is None:
            return f"{self.name}, row {row + 1}"
        return f"{self.name}, line {self.lines[row]}"


def read_table(table: Table, num_envs: int | None) -> Iterator[Entry]:
    """Yield a table's episodes in the order of their first rows. `num_envs` is the number that the user stated."""
    header = table.header
    if header.has_model:
        cells = {column: table.values[title] for column, (title,) in header.titles.items()}
        yield from _read_episodes(table, cells, num_envs)
        return

    cells, doubt = assemble_columns(header, table.values, table.name)
    shared: Record = {
        Note.DONE_ONLY: "done" in cells and "terminated" not in cells,
        "label_columns": list(header.label_columns),
        "observation_names": observation_names(header, table.values),
    }
    entries = _read_episodes(table, cells, num_envs)
    if doubt:
        entries = with_doubt(entries, doubt)
    for where, record in entries:
        if isinstance(record, dict):
            if "action" not in header.titles:
                record = _without_placeholder_actions(record)
            record = record | shared
        yield where, record


def _read_episodes(table: Table, cells: Cells, num_envs: int | None) -> Iterator[Entry]:
    _check_scalars(cells, table.name)
    n_rows = next(len(cells[column]) for column in ("action", "position", "x") if column in cells)
    by_row = {column: values for column, values in cells.items() if len(values) == n_rows}
    uneven = {column: values for column, values in cells.items() if len(values) != n_rows}

    by_row, guess = add_env_index(by_row, n_rows, num_envs, table.name)
    cleared: Cells = {}
    if not table.header.has_model and ("state" not in uneven or "episode" in by_row):
        cleared = clear_lasting_flags(by_row, n_rows, table.name)
        by_row.update(cleared)
    boundary_cells = dict(by_row)
    if table.is_strict:
        boundary_cells.pop("env", None)
    episodes = split_into_episodes(boundary_cells, n_rows, table.name)
    for rows in episodes:
        check_episode_rows(len(rows), table.locate(rows[0]))

    if "env_index" not in by_row and len(episodes) > 1:
        _pair_up_states(by_row, uneven, n_rows, 1)
    elif num_envs and num_envs > 1 and "env_index" not in cells:
        _pair_up_states(by_row, uneven, n_rows, num_envs)
    shares = _share_out(uneven, episodes, "next_state" in by_row or "next_state" in uneven, table.name)

    entries = _make_records(table, by_row, episodes, shares)
    if guess:
        entries = with_doubt(entries, guess.warning())
    if cleared:
        entries = with_doubt(entries, LASTING_DOUBT)
    yield from entries


def _make_records(
    table: Table, by_row: Cells, episodes: Sequence[Sequence[int]], shares: Sequence[Cells]
) -> Iterator[Entry]:
    """Yield each episode's record, or its error, since the other episodes may still be read."""
    first_steps = _first_steps(by_row, episodes) if table.is_strict else itertools.repeat(None)
    for number, (rows, share, first_step) in enumerate(zip(episodes, shares, first_steps), 1):
        episode_id = number
        if table.lines is not None and "episode" in by_row:
            episode_id = by_row["episode"][rows[0]]
        where = f"{table.locate(rows[0])}, episode {brief(episode_id)}"
        record: Record | McespecError
        try:
            if "step" in by_row:
                rows = sort_by_step(rows, by_row["step"], first_step, table.locate)
            cells = {column: [values[row] for row in rows] for column, values in by_row.items()}
            record = make_record(EpisodeRows({**cells, **share}, rows, episode_id, where, table.locate))
            if len(rows) == 1 and "episode" not in by_row and follows_flag(by_row, rows[0]):
                record[Note.CAUSE] = LASTING_CAUSE
        except McespecError as error:
            record = error
        yield where, record


def _check_scalars(cells: Cells, name: str) -> None:
    for column in _SCALAR_COLUMNS:
        refused_types = (np.ndarray, list, tuple) if column in ("seed", "env") else np.ndarray
        for row, cell in enumerate(cells.get(column, ()), 1):
            if isinstance(cell, refused_types):
                raise McespecError(f'{name}, row {row}: "{column}" must be one value, not {brief(cell)}')


def _pair_up_states(
    by_row: dict[str, Sequence[Any]], uneven: dict[str, Sequence[Any]], n_rows: int, num_envs: int
) -> None:
    """Move states that have one extra entry for each env into `by_row`, as states and next states.

    A vector env gives one observation at its reset and one for each step, however many episodes they make.
    """
    for column in ("state", "labels"):
        next_column = f"next_{column}"
        has_next = next_column in by_row or next_column in uneven
        if len(uneven.get(column, ())) == n_rows + num_envs and not has_next:
            values = uneven.pop(column)
            by_row[column] = values[:-num_envs]
            by_row[next_column] = values[num_envs:]


def _share_out(uneven: Cells, episodes: Sequence[Sequence[int]], has_next_states: bool, name: str) -> list[Cells]:
    """Give each episode its share of the columns that do not have an entry for each row."""
    n_rows = sum(len(rows) for rows in episodes)
    shares: list[Any] = [{} for _ in episodes]
    for column in sorted(uneven):
        values = uneven[column]
        is_per_episode = column in PER_EPISODE and len(values) in (1, len(episodes))
        may_have_final_states = column == "labels" or (column in _STATE_COLUMNS and not has_next_states)
        has_final_states = may_have_final_states and len(values) == n_rows + len(episodes)
        start = 0
        for number, (rows, share) in enumerate(zip(episodes, shares)):
            if is_per_episode:
                share[column] = [values[number % len(values)]]
            elif has_final_states:
                share[column] = values[start : start + len(rows) + 1]
                start += len(rows) + 1
            else:
                raise McespecError(
                    f"{name}: {column} has {len(values)} entries, for {n_rows} steps in {len(episodes)} episodes"
                )
    return shares


def _first_steps(by_row: Cells, episodes: Sequence[Sequence[int]]) -> list[int]:
    """Return the number that each episode's first step must have.

    It is 0 for all or 1 for all, unless a counter runs on through the episodes of each env.
    """
    if "step" not in by_row:
        return [0] * len(episodes)
    steps = by_row["step"]
    origin = 0 if 0 in steps else 1
    counters: dict[Any, int] = {}
    first_steps = []
    for rows in episodes:
        env = by_row["env_index"][rows[0]] if "env_index" in by_row else None
        first_step = counters.get(env, origin)
        if any(steps[row] != step for step, row in enumerate(rows, first_step)):
            return [origin] * len(episodes)
        first_steps.append(first_step)
        counters[env] = first_step + len(rows)
    return first_steps


def _without_placeholder_actions(record: Record) -> Record:
    """Drop the actions that stood in for those of a table of states alone."""
    record = dict(record)
    placeholders = record.pop("actions")
    if len(placeholders) == len(record["observations"]):
        # Each row is a state and not a step, so its flags are those of the step that led to it.
        for key in RECORD_KEYS.values():
            if key in record:
                record[key] = record[key][1:]
    return record
