"""Telling what a dictionary from JSON or Python holds: an episode, a step, a batch, or the columns of many steps.

A batch is one step of all the envs of a vector env, with an entry for each env under each key.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.demos.formats.columns import END_FLAGS, find_columns, has_steps
from gym_mcespec.demos.formats.guesses import Guess, guess_batch_size


class BatchVerdict(NamedTuple):
    """Says whether some dictionaries are batches, and the guess that this rests on, if any."""

    are_batches: bool
    guess: Guess[int] | None = None


def is_list(value: Any) -> bool:
    """Return whether a value is a list, a tuple or an array with an axis."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def is_step(record: Any) -> bool:
    """Return whether a dictionary's keys are those of a step and not of an episode. Columns may have the same keys."""
    titles = _titles(record)
    if not has_steps(titles):
        return False
    return not any(title.strip().lower() in ("actions", "positions") for title in titles.values())


def is_columns(record: Any, is_alone: bool) -> bool:
    """Return whether a dictionary must be read as a table. `is_alone` says that its log holds nothing else."""
    titles = _titles(record)
    lists = {column: record[title] for column, title in titles.items() if is_list(record[title])}
    if not has_steps(lists) or record.get("format_version") is not None:
        return False
    if "action" in lists and is_step(record):  # a single step's action may be a list too
        compared = ("action", *END_FLAGS, "reward", "episode", "seed")
        return len({len(lists[column]) for column in compared if column in lists}) == 1
    if any(column in lists for column in ("episode", "seed", "first", "env_index")):
        return True

    has_one_seed = "seed" in titles and record[titles["seed"]] is not None
    if not has_one_seed:
        # An episode calls its states "observations", and has no next states.
        if "next_state" in lists:
            return True
        if "state" in lists and titles["state"].strip().lower() != "observations":
            return True
    # An episode has no ending before its last step.
    for column in END_FLAGS if is_alone and not has_one_seed else ("done",):
        if column in lists and any(_marks_ending(flag) for flag in lists[column][:-1]):
            return True
    return False


def pandas_columns(record: Any) -> dict[str, list[Any]] | None:
    """Return the columns of a data frame in pandas' default JSON form, or None if the record is something else.

    That form has, for each column, an object from a row's number to its cell.
    """
    if not has_steps(_titles(record)) or not all(isinstance(cells, Mapping) for cells in record.values()):
        return None
    rows = list(next(iter(record.values())))
    if not all(str(row).isdecimal() for row in rows) or any(list(cells) != rows for cells in record.values()):
        return None
    return {title: list(cells.values()) for title, cells in record.items()}


def batch_width(first: Any, second: Any, num_envs: int | None) -> int | None:
    """Return the number of envs whose first two batches these dictionaries could be, or None if they cannot be any.

    An episode would have one seed, or one more observation than actions, or be done at its last entry.
    """
    titles = _titles(first)
    flag_titles = [titles[column] for column in END_FLAGS if column in titles]
    # An episode may list its terminations and be unfinished, so those alone say too little.
    marks_all_endings = "done" in titles or "truncated" in titles or ("terminated" in titles and is_step(first))
    if not marks_all_endings or "action" not in titles or not isinstance(second, Mapping):
        return None

    compared = [*flag_titles, titles["action"]]
    if "seed" in titles:
        compared.append(titles["seed"])
    if "state" in titles and is_list(first[titles["state"]]):
        compared.append(titles["state"])
    values: list[Any] = [record.get(title) for record in (first, second) for title in compared]
    if not all(map(is_list, values)):
        return None
    width = len(values[0])
    if width == 0 or any(len(value) != width for value in values):
        return None
    if width != num_envs and any(_marks_ending(first[title][-1]) for title in flag_titles):
        return None
    return width


def judge_batches(first: Any, records: Iterable[Any], width: int, num_envs: int | None) -> BatchVerdict:
    """Decide whether all the records, of which `first` is the first, are batches or episodes of one length."""
    titles = _titles(first)
    flag_titles = [titles[column] for column in END_FLAGS if column in titles]
    n_records = 0
    n_finished = 0
    for record in records:
        if not isinstance(record, Mapping):
            continue
        flag_lists: list[Any] = [record.get(title) for title in flag_titles]
        if not all(is_list(flags) and len(flags) == width for flags in flag_lists):
            return BatchVerdict(False)
        if any(_marks_ending(flag) for flags in flag_lists for flag in flags[:-1]):
            return BatchVerdict(True)  # no episode is done before its last entry
        n_records += 1
        if any(_marks_ending(flags[-1]) for flags in flag_lists):
            n_finished += 1

    if width in (1, num_envs):
        return BatchVerdict(n_finished < n_records)
    if num_envs == 1:
        return BatchVerdict(False)
    guess = guess_batch_size(width, n_records, "state" in titles)
    return BatchVerdict(guess is not None, guess)


def _titles(record: Any) -> dict[str, str]:
    return find_columns(record) if isinstance(record, Mapping) else {}


def _marks_ending(flag: Any) -> bool:
    """Return whether a flag is set. A vector env's list of flags counts too, since no episode has such a list."""
    return is_list(flag) or (isinstance(flag, int | float | np.generic) and bool(flag))
