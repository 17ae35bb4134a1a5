"""Episodes from columns with a row per step, under the names that people usually give them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, listing, warn
from gym_mcespec.demos.formats.json_logs import Entry

_NAMES = {
    "episode": "episodes episode_id episode_index episode_idx episode_number ep trajectory trajectory_id traj_id",
    "step": "steps timestep time_step step_id",
    "seed": "seeds",
    "env": "env_id",
    "mission": "missions",
    "grid": "grids",
    "does_task": "",
    "action": "actions act acts",
    "executed": "",
    "reward": "rewards rew rews",
    "state": "states obs observation observations current_state",
    "next_state": "next_states next_obs next_observation next_observations new_state state_next obs_next",
    "done": "dones is_done terminal terminals",
    "terminated": "terminations",
    "truncated": "truncations timeout timeouts",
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
_ENDS = ("done", "terminated", "truncated")
PER_EPISODE = ("seed", "env", "mission", "grid", "does_task")
PER_STEP = {"executed": "executed", "reward": "rewards", "terminated": "terminations", "truncated": "truncations"}
Columns = Mapping[str, Sequence[Any]]


def usual_names(names: Iterable[str]) -> dict[str, str]:
    """The name that each known column has here. Its own name comes before any other."""
    plain = {name: re.sub(r"[\s-]+", "_", name.strip().lower()) for name in names}
    known = _USUAL | (_LETTERS if "action" not in map(_USUAL.get, plain.values()) else {})
    found: dict[str, str] = {}
    for name in sorted(plain, key=lambda name: plain[name] not in _NAMES):
        if plain[name] in known:
            found.setdefault(known[plain[name]], name)
    return found


def has_steps(columns: Iterable[str]) -> bool:
    return any(set(needed) <= set(columns) for needed in (["action"], ["position"], ["x", "y"]))


def split_rows(columns: Columns, count: int, name: str) -> list[range]:
    """Each episode's rows. One ends at a flag, or where the next row does not follow on."""

    unmarked: list[int] = []

    def begins(row: int) -> bool:
        if "episode" in columns:
            return bool(columns["episode"][row] != columns["episode"][row - 1])
        if any(columns[key][row - 1] for key in _ENDS if key in columns):
            return True
        if any(key in columns and columns[key][row] != columns[key][row - 1] for key in ("seed", "env")):
            return True
        if "first" in columns:
            return bool(columns["first"][row])
        if "step" in columns:
            return columns["step"][row] in (0, 1) and columns["step"][row] == columns["step"][0]
        if not {"state", "next_state"} <= columns.keys():
            return False
        if jumps := not np.array_equal(columns["state"][row], columns["next_state"][row - 1]):
            unmarked.append(row + 1)
        return jumps

    firsts = [row for row in range(count) if row == 0 or begins(row)]
    if unmarked and any(key in columns for key in _ENDS):
        warn(
            f"{name}: row {listing(unmarked, 5)} does not follow on from the one before, which is not marked as done. "
            "A new episode begins there. That is right after a time limit, and wrong if rows are missing"
        )
    return list(map(range, firsts, [*firsts[1:], count]))


def observed(columns: Columns) -> dict[str, Any]:
    """The observations and positions of one episode's rows."""
    record: dict[str, Any] = {}
    if "state" in columns:
        states, following = list(columns["state"]), list(columns.get("next_state", ()))
        for step, (stated, reached) in enumerate(zip(states[1:], following), 2):
            if not np.array_equal(stated, reached):
                raise McespecError(f"step {step}: it starts in {brief(stated)}, and the one before led elsewhere")
        record["observations"] = states + following[-1:]
    cells = columns.get("position", list(zip(columns.get("x", ()), columns.get("y", ()))))
    if len(cells):
        directions = [[own] for own in columns["direction"]] if "direction" in columns else [[]] * len(cells)
        record["positions"] = [[*np.ravel(np.array(c, object)), *own] for c, own in zip(cells, directions)]
    return record


def record_of(columns: Columns) -> dict[str, Any]:
    """One episode's. A last row without an action holds the final state."""
    record = {name: columns[name][0] for name in PER_EPISODE if name in columns} | observed(columns)
    if "action" in columns:
        steps = len(columns["action"]) - (columns["action"][-1] is None)
        for name, key in {"action": "actions", **PER_STEP}.items():
            if name in columns:
                record[key] = list(columns[name][:steps])
    return record


def episodes_in(columns: Columns, count: int, name: str) -> Iterator[Entry]:
    for number, rows in enumerate(split_rows(columns, count, name), 1):
        where = f"{name}, row {rows.start + 1}, episode {number}"
        try:
            yield where, record_of({key: values[rows.start : rows.stop] for key, values in columns.items()})
        except McespecError as error:
            yield where, McespecError(f"{where}, {error}")


def grouped(entries: Iterator[Entry], name: str) -> Iterator[Entry]:
    """JSON objects as they are; or, if each is one step, their episodes."""
    if (first := next(entries, None)) is None:
        return
    keys = {str(key).strip().lower() for key in first[1]} if isinstance(first[1], dict) else set()
    names = usual_names(first[1]) if keys and not keys & {"actions", "positions"} else {}
    if not has_steps(names):
        yield first
        yield from entries
        return
    columns: dict[str, list[Any]] = {column: [] for column in names}
    for where, row in [first, *entries]:
        if not isinstance(row, dict):
            raise row if isinstance(row, McespecError) else McespecError(f"{where}: expected a step, not {brief(row)}")
        for column, key in names.items():
            columns[column].append(
                row.get(key, columns[column][-1] if column in PER_EPISODE and columns[column] else None)
            )
    yield from episodes_in(columns, len(next(iter(columns.values()))), name)
