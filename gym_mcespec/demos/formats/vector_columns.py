"""Episodes of envs without a model, from columns in which an observation or an action may take several."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, did_you_mean, listing, warn
from gym_mcespec.demos.formats.json_logs import Entry, Note
from gym_mcespec.demos.formats.parallel_envs import ROW_FOR_EACH
from gym_mcespec.demos.formats.transitions import PER_STEP, episodes_in, plain_name, usual_names

# A column such as obs_3, obs[3] or obs.angle is a part of one of these.
_STEMS = {
    "next_state": "next_observations?|next_obs|next_states?|obs_next",
    "final_state": "(?:final|terminal)_(?:observation|obs)",
    "state": "observations?|obs|states?",
    "action": "actions?|acts?",
}
_LABELS = re.compile(r"(next_)?(?:labels|propositions|events|(?:label|proposition)[_.](\w+))")
_USED = (
    *("episode", "step", "seed", "env", "env_index", "does_task", "state", "next_state", "final_state", "action"),
    *("reward", "done", "terminated", "truncated", "first"),
)
_FLAG_OF_ONE_ENV = re.compile(r"(dones?|terminated|terminations?|truncated)[_\[]?[0-9]+\]?")


def _part(name: str) -> tuple[str, str] | None:
    for column, stem in _STEMS.items():
        if match := re.fullmatch(rf"(?:{stem})(?:\[?([0-9]+)\]?|[_./](.+))", plain_name(name)):
            return column, match[1] or match[2]
    return None


def label_names(names: Iterable[str], chosen: Sequence[str]) -> list[str]:
    return [
        name
        for name in names
        if name in chosen or name.removeprefix("next_") in chosen or _LABELS.fullmatch(plain_name(name))
    ]


def is_name_list(name: str) -> bool:
    """Whether a column of labels lists the names that hold, and is not one atom's flag."""
    return bool((match := _LABELS.fullmatch(plain_name(name))) and not match[2])


def vector_names(names: Sequence[str], chosen: Sequence[str], source: str = "") -> dict[str, list[str]]:
    """The names that make up each known column. Numbered parts go by number, and others as they stand."""
    labels = label_names(names, chosen)
    others = [name for name in names if name not in labels]
    found = {column: [name] for column, name in usual_names(others).items() if column in _USED}
    if source and (flag := next(filter(_FLAG_OF_ONE_ENV.fullmatch, map(plain_name, others)), None)):
        raise McespecError(f"{source}: it has a column {brief(flag)}. {ROW_FOR_EACH}")
    parts: dict[str, list[tuple[str, str]]] = {}
    for name in others:
        if (part := _part(name)) and part[0] not in found and [name] not in found.values():
            parts.setdefault(part[0], []).append((part[1], name))
    for column, own in parts.items():
        numbered = sorted((int(suffix), name) for suffix, name in own if suffix.isdecimal())
        found[column] = [name for _, name in numbered or own]
    return found | ({"labels": labels} if labels else {})


def _joined(parts: Sequence[Sequence[Any]]) -> list[Any]:
    """None for a row in which they are all empty."""
    if len(parts) == 1:
        return list(parts[0])
    return [
        None if all(cell is None for cell in row) else np.hstack([np.nan if cell is None else cell for cell in row])
        for row in zip(*parts)
    ]


def _labels(columns: Mapping[str, Sequence[Any]], names: Sequence[str], source: str) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [{} for _ in columns[names[0]]]
    for name in names:
        match = _LABELS.fullmatch(plain_name(name))
        if len(columns[name]) != len(rows):
            raise McespecError(f"{source}: {name} has {len(columns[name])} entries, and {names[0]} has {len(rows)}")
        for number, (row, cell) in enumerate(zip(rows, columns[name]), 1):
            if not is_name_list(name):
                row[name.strip()[-len(match[2]) :] if match else name.removeprefix("next_").rpartition("/")[2]] = cell
            elif isinstance(cell, Mapping):
                row.update(cell)
            elif isinstance(cell, str):
                row.update(_said_in(cell))
            elif isinstance(cell, list | np.ndarray | None) and not _has_numbers(cell):
                row.update(dict.fromkeys([] if cell is None else filter(None, cell), True))
            else:
                raise McespecError(f"{source}, row {number}: {name} must list the names that hold, not {brief(cell)}")
    return rows


def _said_in(text: str) -> dict[str, bool]:
    """Names, or a list, set or dictionary of them as Python or JSON prints it."""
    text = re.sub(r"\b(frozen)?set\(|np\.(?=True_|False_)", " ", text)
    pairs = re.findall(r"([^][{}()\s,;|'\":]+)(?:['\"]?\s*:\s*(true|false|1|0)_?\b)?", text, re.IGNORECASE)
    return {name: holds.lower() not in ("false", "0") for name, holds in pairs}


def _has_numbers(cell: Any) -> bool:
    return isinstance(cell, list | np.ndarray) and not all(isinstance(item, str) for item in cell)


def vector_episodes(columns: Mapping[str, Sequence[Any]], chosen: Sequence[str], source: str) -> Iterator[Entry]:
    """An observation or a label may have one more entry than the actions in each episode, for its last state."""
    for name in set(chosen) - columns.keys():
        raise McespecError(f"{source}: it has no column {brief(name)}.{did_you_mean(name, columns)}")
    names = vector_names(list(columns), chosen, source)
    has_actions = "action" in names
    if not has_actions:
        lack = f'{source}: it has no "action", nor parts such as action_0, only {listing([*columns], 8)}'
        if "state" not in names:
            raise McespecError(lack)
        warn(f"{lack}. It is read as a log of states alone")
    label_columns = names.pop("labels", [])
    for own in names.values():
        if len({len(columns[name]) for name in own}) > 1:
            raise McespecError(f"{source}: {listing(own, 4)} differ in length")
    known = {column: _joined([columns[name] for name in own]) for column, own in names.items()}
    for column, is_next in (("labels", False), ("next_labels", True)):
        if own := [name for name in label_columns if plain_name(name).startswith("next_") == is_next]:
            known[column] = _labels(columns, own, source)
    count = len(known.setdefault("action", [0] * len(known.get("state", ()))))
    if "next_state" in known and "next_labels" not in known and "labels" in known and len(known["labels"]) == count:
        warn(f"{source}: a row's labels are taken to hold after its step, and the first row's at the start too")
        known["next_labels"] = known.pop("labels")
    if len(rewards := known.pop("reward", ())) == count:  # they only help to tell a step from a reset
        known["reward"] = [own if isinstance(own, int | float) and abs(own) < 1e30 else 0 for own in rewards]
    extras: dict[Any, Any] = {Note.DONE_ONLY: "terminated" not in known and "done" in known}
    extras |= {"label_columns": list(chosen), "observation_names": _number_names(columns, names.get("state", []))}
    for where, record in episodes_in(known, count, source):
        if isinstance(record, dict):
            record = (record if has_actions else _without_actions(record)) | extras
        yield where, record


def _without_actions(record: dict[str, Any]) -> dict[str, Any]:
    """Drop the placeholders. If each row is a state and not a step, its flags are those of the step that led to it."""
    first = int(len(record.pop("actions")) == len(record["observations"]))
    return record | {key: record[key][first:] for key in ("dones", *PER_STEP.values()) if key in record}


def _number_names(columns: Mapping[str, Sequence[Any]], names: Sequence[str]) -> list[str]:
    """For each number of an observation whose parts are named."""
    suffixes = [part[1] if (part := _part(name)) else "0" for name in names]
    if any(map(str.isdecimal, suffixes)) or not all(len(columns[name]) for name in names):
        return []
    sizes = [np.size(columns[name][0]) for name in names]
    return [f"{own}[{i}]" if size > 1 else own for own, size in zip(suffixes, sizes) for i in range(size)]


def with_terminations(entries: Iterator[Entry]) -> Iterator[Entry]:
    """`done` also marks the time limit, which only a table's longest episodes can have met."""

    def needs_them(record: Any) -> bool:
        return isinstance(record, dict) and bool(record.get(Note.DONE_ONLY))

    for entry in entries:
        if not needs_them(entry[1]):
            yield entry
            continue
        rest = [entry, *entries]
        longest = max(len(record["dones"]) for _, record in rest if needs_them(record))
        for where, record in rest:
            if needs_them(record):
                steps = len(record["dones"])
                cut = record.get("truncations") or [steps == longest] * steps
                flags = [bool(done) and not own for done, own in zip(record.get("dones", ()), cut)]
                record = record | {"terminations": flags or None}
            yield where, record
