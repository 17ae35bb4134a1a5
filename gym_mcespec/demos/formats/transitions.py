"""Episodes from columns with a row per step, under the names that people usually give them."""

import array
import collections
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief, listing, warn
from gym_mcespec.demos.episode import as_integer, too_long
from gym_mcespec.demos.formats.json_logs import Entry
from gym_mcespec.demos.formats.parallel_envs import ENDS, Columns, is_last, with_env_index

_NAMES = {
    "episode": "episodes episode_id episode_index episode_idx episode_number ep trajectory trajectory_id traj_id",
    "step": "steps timestep time_step step_id",
    "seed": "seeds",
    "env": "env_id",
    "env_index": "env_idx env_num env_number env_rank worker worker_id",
    "mission": "missions",
    "grid": "grids",
    "does_task": "",
    "asked": "",
    "kwargs": "",
    "wrappers": "",
    "action": "actions act acts",
    "executed": "",
    "reward": "rewards rew rews",
    "state": "states obs observation observations current_state",
    "next_state": "next_states next_obs next_observation next_observations new_state state_next obs_next",
    "final_state": "final_obs final_observation terminal_obs terminal_observation",
    "done": "dones is_done terminal terminals",
    "terminated": "terminations",
    "truncated": "truncations timeout timeouts timelimit.truncated",
    "first": "episode_start episode_starts is_first",
    "position": "positions pos agent_pos",
    "x": "agent_x pos_x",
    "y": "agent_y pos_y",
    "direction": "directions dir agent_dir",
}
_USUAL = {name: column for column, names in _NAMES.items() for name in (column, *names.split())}
# These count only where the actions are called "a" too.
_LETTERS = {"a": "action", "s": "state", "r": "reward", "d": "done", "t": "step"}
_LETTERS |= dict.fromkeys(("s'", "s2", "s_next", "next_s", "s_prime"), "next_state")
_OBSERVED = ("state", "labels", "position", "x", "y", "direction")  # may have one more entry, for the final state
MISSING = ("", "nan", "na", "n/a", "none", "null", "<na>")
NO_LABEL = "|".join([*MISSING, r"-?inf(inity)?", r"#[a-z/0]+[!?]?"])
PER_EPISODE = ("seed", "env", "mission", "grid", "does_task", "asked", "kwargs", "wrappers", "env_index")
_SINGLE = (*ENDS, "first", "episode", "step", *(column for column in PER_EPISODE if column != "grid"))
PER_STEP = {"executed": "executed", "reward": "rewards", "terminated": "terminations", "truncated": "truncations"}


def plain_name(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def usual_names(names: Iterable[str]) -> dict[str, str]:
    """The name that each known column has here. Its own name comes before any other."""
    plain = {name: plain_name(name) for name in names}
    known = _USUAL | (_LETTERS if "action" not in map(_USUAL.get, plain.values()) else {})
    found: dict[str, str] = {}
    for name in sorted(plain, key=lambda name: plain[name] not in _NAMES):
        if plain[name] in known:
            found.setdefault(known[plain[name]], name)
    return found


def has_steps(columns: Iterable[str]) -> bool:
    return any(set(needed) <= set(columns) for needed in (["action"], ["position"], ["x", "y"]))


def split_rows(columns: Columns, count: int, name: str) -> list[Sequence[int]]:
    """Each episode's rows, in the order of their first."""
    for key in filter(columns.__contains__, () if "episode" in columns else (*ENDS, "first")):
        for row, flag in enumerate(columns[key], 1):
            if flag not in (None, True, False):
                raise McespecError(f'{name}, row {row}: "{key}" must be true or false, not {brief(flag)}')
    envs = _by_value(columns, "env_index", range(count), name) if "env_index" in columns else [range(count)]
    if "episode" in columns:
        episodes = [rows for own in envs for rows in _by_value(columns, "episode", own, name)]
    else:
        episodes = [rows for own in envs for rows in _by_endings(columns, own, name)]
    return sorted(episodes, key=lambda rows: rows[0])


def _by_value(columns: Columns, key: str, rows: Sequence[int], name: str) -> list[Sequence[int]]:
    groups: dict[str, Any] = collections.defaultdict(lambda: array.array("i"))
    for row in rows:
        groups[repr(columns[key][row])].append(row)
    merged: dict[object, list[Sequence[int]]] = {}  # 1, 1.0 and "1" are one
    for text, own in groups.items():
        if re.fullmatch(NO_LABEL, str(label := columns[key][own[0]]).strip().lower()):
            raise McespecError(f'{name}, row {own[0] + 1}: "{key}" is {brief(label)}. Fill it in on every row')
        merged.setdefault(text if (number := as_integer(label)) is None else number, []).append(own)
    return [own[0] if len(own) == 1 else sorted(itertools.chain(*own)) for own in merged.values()]


def _by_endings(columns: Columns, rows: Sequence[int], name: str) -> list[Sequence[int]]:
    """An episode ends at a flag, or where the next row does not follow on."""
    unmarked: list[int] = []

    def begins(before: int, row: int) -> bool:
        if is_last(columns, before):
            return True
        for key in filter(columns.__contains__, ("seed", "env")):
            if columns[key][row] not in (None, "", columns[key][before]):
                return True
        if "first" in columns:
            return bool(columns["first"][row])
        if "step" in columns:
            return columns["step"][row] in (0, 1) and columns["step"][row] == columns["step"][rows[0]]
        if not {"state", "next_state"} <= columns.keys():
            return False
        if jumps := not np.array_equal(columns["state"][row], columns["next_state"][before]):
            unmarked.append(row + 1)
        return jumps

    firsts = [at for at in range(len(rows)) if at == 0 or begins(rows[at - 1], rows[at])]
    if unmarked and any(key in columns for key in ENDS):
        warn(
            f"{name}: row {listing(unmarked, 5)} does not follow on from the one before, which is not marked as done. "
            "A new episode begins there. That is right after a time limit, and wrong if rows are missing, or are from "
            'several envs and have no "env_index"'
        )
    return [rows[start:end] for start, end in zip(firsts, [*firsts[1:], len(rows)])]


def check_length(rows: int, name: str, line: int | None = None) -> None:
    if rows > limits.EPISODE_STEPS + 1:  # a last row may hold only the final state
        raise TooLargeError(f"{name}, line {line}: {too_long()}" if line else f"{name}: {too_long()}")


def observed(columns: Columns) -> dict[str, Any]:
    """The observations and positions of one episode's rows."""
    record: dict[str, Any] = {}
    if "state" in columns:
        states, following = list(columns["state"]), list(columns.get("next_state", ()))
        for step, (stated, reached) in enumerate(zip(states[1:], following), 2):
            if not np.array_equal(stated, reached):
                raise McespecError(f"step {step}: it starts in {brief(stated)}, and the one before led elsewhere")
        final = columns["final_state"][-1] if "final_state" in columns and is_last(columns, -1) else None
        record["observations"] = states + (following[-1:] if final is None else [final])
    if "next_labels" in columns:
        record["labels"] = [columns.get("labels", columns["next_labels"])[0], *columns["next_labels"]]
    elif "labels" in columns:
        record["labels"] = list(columns["labels"])
    cells = columns.get("position", list(zip(columns.get("x", ()), columns.get("y", ()))))
    if len(cells):
        directions = [[own] for own in columns["direction"]] if "direction" in columns else [[]] * len(cells)
        record["positions"] = [[*np.ravel(np.array(c, object)), *own] for c, own in zip(cells, directions)]
    return record


def record_of(columns: Columns) -> dict[str, Any]:
    """One episode's. A last row without an action holds the final state."""
    record = observed(columns)
    for name in filter(columns.__contains__, PER_EPISODE):
        values = [value for value in columns[name] if value is not None]
        # A grid on every row shows each step's state.
        if name != "grid" and (others := [value for value in values if value != values[0]]):
            raise McespecError(f"its {name} is {brief(values[0])} on one row and {brief(others[0])} on another")
        record[name] = values[0] if values else None
    if "action" in columns:
        steps = len(columns["action"]) - (columns["action"][-1] is None)
        for name, key in {"action": "actions", "done": "dones", **PER_STEP}.items():
            if name in columns:
                record[key] = list(columns[name][:steps])
    return record


def _by_step(columns: Columns, rows: Sequence[int]) -> Sequence[int]:
    if "step" not in columns:
        return rows
    steps = [as_integer(columns["step"][row]) for row in rows]
    ordered = sorted((step, row) for step, row in zip(steps, rows) if step is not None)
    if len(ordered) < len(rows) or any(b != a + 1 for (a, _), (b, _) in itertools.pairwise(ordered)):
        raise McespecError(f"its steps are {brief(steps)}. A row is missing or doubled")
    return [row for _, row in ordered]


def _uneven(columns: Columns, episodes: list[Sequence[int]], count: int, name: str) -> list[dict[str, Any]]:
    """For each episode, its share of the columns that do not go by row."""
    further: list[dict[str, Any]] = [{} for _ in episodes]
    for column in sorted(column for column, values in columns.items() if len(values) != count):
        values, at = columns[column], 0
        is_free = column == "labels" or "next_state" not in columns
        for number, (rows, own) in enumerate(zip(episodes, further)):
            if column in PER_EPISODE and len(values) in (1, len(episodes)):
                own[column] = [values[number % len(values)]]
            elif column in _OBSERVED and len(values) == count + len(episodes) and is_free:
                own[column], at = values[at : at + len(rows) + 1], at + len(rows) + 1
            else:
                raise McespecError(
                    f"{name}: {column} has {len(values)} entries, for {count} steps in {len(episodes)} episodes"
                )
    return further


def episodes_in(all_columns: Columns, count: int, name: str) -> Iterator[Entry]:
    """From columns of which those about the steps have so many rows."""
    for column in filter(all_columns.__contains__, _SINGLE):
        for row, cell in enumerate(all_columns[column], 1):
            if isinstance(cell, np.ndarray) or (column in ("seed", "env") and isinstance(cell, list | tuple)):
                raise McespecError(f'{name}, row {row}: "{column}" must be one value, not {brief(cell)}')
    columns = with_env_index({column: values for column, values in all_columns.items() if len(values) == count}, count)
    episodes = split_rows(columns, count, name)
    others = {column: values for column, values in all_columns.items() if len(values) != count}
    # A vector env gives one observation at its reset and one for each step, however many episodes they make.
    for column in ("state", "labels") if len(episodes) > 1 and "env_index" not in columns else ():
        if len(others.get(column, ())) == count + 1 and f"next_{column}" not in all_columns:
            values = others.pop(column)
            columns = {**columns, column: values[:-1], f"next_{column}": values[1:]}
    for number, (rows, own) in enumerate(zip(episodes, _uneven({**columns, **others}, episodes, count, name)), 1):
        where = f"{name}, row {rows[0] + 1}, episode {number}"
        check_length(len(rows), where)
        try:
            ordered = _by_step(columns, rows)
            by_row = {key: [values[row] for row in ordered] for key, values in columns.items()}
            yield where, record_of(by_row | dict(own))
        except McespecError as error:
            yield where, McespecError(f"{where}: {error}")
