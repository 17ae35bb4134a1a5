"""Telling what a dictionary from JSON or Python holds: an episode, a step, a batch, or the columns of many steps.

A batch is one step of all the envs of a vector env, with an entry for each env under each key.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.demos.formats.columns import END_FLAGS, find_columns, find_columns_with_parts, has_steps, is_same_state
from gym_mcespec.demos.formats.guesses import guess_batch_size
from gym_mcespec.demos.formats.options import how_to_state
from gym_mcespec.demos.values import as_integer


class BatchVerdict(NamedTuple):
    """Says whether some dictionaries are batches, and gives a warning if that is a guess."""

    are_batches: bool
    doubt: str | None = None


def is_list(value: Any) -> bool:
    """Return whether a value is a list, a tuple or an array with an axis."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def is_step(record: Any) -> bool:
    """Return whether a dictionary's keys are those of a step and not of an episode. Columns may have the same keys."""
    titles = _titles(record)
    if not has_steps(titles):
        return False
    return not any(title.strip().lower() in ("actions", "positions") for title in titles.values())


def is_step_with_list_action(first: Any, second: Any = None) -> bool:
    """Return whether a log's first dictionary is one step whose action has several numbers, and not an episode.

    Both list numbers under the same key. So the next dictionary must continue this one, or the observation must be
    unlike a list of states.
    """
    row = _by_column(first)
    if not is_list(row.get("action")) or first.get("format_version") is not None:
        return False
    if any(is_list(row.get(column)) for column in (*END_FLAGS, "reward", "episode", "step", "seed")):
        return False
    if not is_step(first) and row.get("reward") is None:  # "actions" is an episode's key
        return False
    size = len(row["action"])
    following = _by_column(second)
    if is_list(following.get("action")) and len(following["action"]) != size:
        return False
    if _continues(row, following):
        return True

    state = row.get("state")
    if state is None:
        part_titles = find_columns_with_parts([title for title in first if isinstance(title, str)]).get("state", ())
        state = {title: first[title] for title in part_titles}
    if isinstance(state, str):
        return False
    if not _could_list_states(state, size):
        return True
    # The sizes fit either way. A flat observation with fractions, or a lone reward, is then a step's if nothing ends.
    if not is_list(state) or _holds_lists(state) or _titles(first)["action"] == "acts":
        return False
    if any(_marks_ending(row.get(column)) for column in END_FLAGS) or not following:
        return False
    return row.get("reward") is not None or any(as_integer(number) is None for number in state)


def is_episode_row(first: Any, second: Any = None) -> bool:
    """Return whether a data frame that begins with these rows has a row for each episode, and not for each step."""
    row = _by_column(first)
    if not is_list(row.get("action")) or is_step_with_list_action(first, second):
        return False
    state: Any = row.get("state")
    if "actions" in first and "step" not in row and "done" not in row and (state is None or _holds_lists(state)):
        return True
    n_steps = len(row["action"])
    if not is_list(state) or len(state) not in (n_steps, n_steps + 1):
        return False
    if any(is_list(row.get(column)) for column in END_FLAGS):  # a vector env's batch has as many states as actions
        return len(state) > n_steps
    return _holds_lists(state) or is_list(row.get("reward")) or _titles(first)["action"] == "acts"


def is_columns(record: Any, is_alone: bool) -> bool:
    """Return whether a dictionary must be read as a table. `is_alone` says that its log holds nothing else."""
    titles = _titles(record)
    lists = {column: record[title] for column, title in titles.items() if is_list(record[title])}
    if not has_steps(lists) or record.get("format_version") is not None:
        return False
    if is_list(record.get("indices")) and is_list(record.get("terminal")):  # imitation's arrays
        return True
    if "action" in lists and is_step(record):  # a single step's action may be a list too
        compared = ("action", *END_FLAGS, "reward", "episode", "seed")
        return len({len(lists[column]) for column in compared if column in lists}) == 1
    if any(column in lists for column in ("episode", "seed", "first", "env_index")):
        return True
    if _holds_lists(lists.get("reward")) and len(lists["reward"][0]) == 1:  # d3rlpy's have the shape (steps, 1)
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
    has_early_ending = False
    for record in records:
        if not isinstance(record, Mapping):
            continue
        flag_lists: list[Any] = [record.get(title) for title in flag_titles]
        if not all(is_list(flags) and len(flags) == width for flags in flag_lists):
            return BatchVerdict(False)
        if any(_marks_ending(flag) for flags in flag_lists for flag in flags[:-1]):
            has_early_ending = True
        n_records += 1
        if has_early_ending and (n_records > width or width == num_envs):
            return BatchVerdict(True)  # no episode is done before its last entry
        if any(_marks_ending(flags[-1]) for flags in flag_lists):
            n_finished += 1

    if has_early_ending:
        return _judge_wide_records(first, width, num_envs)
    if width in (1, num_envs):
        return BatchVerdict(n_finished < n_records)
    if num_envs == 1:
        return BatchVerdict(False)
    guess = guess_batch_size(width, n_records, "state" in titles)
    return BatchVerdict(False) if guess is None else BatchVerdict(True, guess.warning())


def _judge_wide_records(first: Any, width: int, num_envs: int | None) -> BatchVerdict:
    """Decide between a few steps of many envs, and a few tables that each have several episodes of one env."""
    if num_envs is not None:
        return BatchVerdict(num_envs > 1)
    row = _by_column(first)
    if is_list(row.get("state")) and is_list(row.get("next_state")):
        n_links = sum(map(is_same_state, row["next_state"], row["state"][1:]))
        return BatchVerdict(2 * n_links < width - 1)
    for column in ("episode", "seed"):  # in a table these change from one episode to the next, and only there
        if is_list(row.get(column)) and 1 < len(set(map(repr, row[column]))) < width:
            return BatchVerdict(False)
    return BatchVerdict(
        False,
        f"each object is read as {width} steps of one env, since there are no more objects than that. If each is one "
        f"step of a vector env, give {how_to_state('num_envs', width)}. Otherwise give {how_to_state('num_envs', 1)}",
    )


def _by_column(record: Any) -> dict[str, Any]:
    return {column: record[title] for column, title in _titles(record).items()}


def _holds_lists(values: Any) -> bool:
    return is_list(values) and len(values) > 0 and is_list(values[0])


def _continues(row: Mapping[str, Any], following: Mapping[str, Any]) -> bool:
    """Return whether two rows are of one episode, by their ids or their states."""
    if not all(is_same_state(row.get(column), following.get(column)) for column in ("episode", "env_index", "env")):
        return False
    if row.get("episode") is not None and as_integer(following.get("seed")) in (None, as_integer(row.get("seed"))):
        return True
    if (as_integer(row.get("step")), as_integer(following.get("step"))) in ((0, 1), (1, 2)):
        return True
    return row.get("next_state") is not None and is_same_state(row["next_state"], following.get("state"))


def _could_list_states(value: Any, n_steps: int) -> bool:
    """Return whether a value, or each of its named parts, has an entry for each state of an episode this long."""
    parts = value.values() if isinstance(value, Mapping) else [value]
    flat_parts = [part for part in parts if not isinstance(part, Mapping)]
    return all(is_list(part) and len(part) in (n_steps, n_steps + 1) for part in flat_parts)


def _titles(record: Any) -> dict[str, str]:
    return find_columns(record) if isinstance(record, Mapping) else {}


def _marks_ending(flag: Any) -> bool:
    """Return whether a flag is set. A vector env's list of flags counts too, since no episode has such a list."""
    return is_list(flag) or (isinstance(flag, int | float | np.generic) and bool(flag))
