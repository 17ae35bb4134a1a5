"""Assembling the columns of an env without a model, whose observations, actions and labels may take several titles."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, listing, warn
from gym_mcespec.demos.formats.columns import Cells, Header, flagged_atom, holds_after_step, info_key, parse_part
from gym_mcespec.worlds.labelled.info import KeptInfo, kept_info

_LARGEST_REWARD = 1e30
# What Python and NumPy print around the names in a set, and before a truth value.
_PRINTED_NOISE = re.compile(r"\b(frozen)?set\(|np\.(?=True_|False_)")
_NAME_AND_TRUTH = re.compile(r"([^][{}()\s,;|'\":]+)(?:['\"]?\s*:\s*(true|false|1|0)_?\b)?", re.IGNORECASE)


def assemble_columns(header: Header, values: Cells, name: str) -> tuple[dict[str, Sequence[Any]], str | None]:
    """Return one sequence for each column, and a warning if it is unclear when the labels hold.

    The labels become "labels" and "next_labels", with a dictionary of truth values in each cell. A table of states
    alone gets placeholders for its actions.
    """
    cells: dict[str, Sequence[Any]] = {}
    for column, titles in header.titles.items():
        if column in ("labels", "info"):
            continue
        if len({len(values[title]) for title in titles}) > 1:
            raise McespecError(f"{name}: {listing(titles, 4)} differ in length")
        cells[column] = _join_parts([values[title] for title in titles])
    if "info" in header.titles:
        cells["info"] = _join_info(values, header.titles["info"], name)

    label_groups: dict[str, list[str]] = {}
    for title in header.titles.get("labels", ()):
        column = "next_labels" if holds_after_step(title) else "labels"
        label_groups.setdefault(column, []).append(title)
    for column, titles in label_groups.items():
        cells[column] = _join_labels(values, titles, name)

    if "action" not in cells:
        cells["action"] = [0] * len(cells["state"])
    n_rows = len(cells["action"])

    # Rewards only help to tell a step from a reset, so odd ones are no error.
    rewards = cells.pop("reward", ())
    if len(rewards) == n_rows:
        cells["reward"] = [reward if _is_ordinary_number(reward) else 0 for reward in rewards]

    if "next_state" in cells and list(label_groups) == ["labels"] and len(cells["labels"]) == n_rows:
        cells["next_labels"] = cells.pop("labels")
        return cells, "a row's labels are taken to hold after its step, and the first row's at the start too"
    return cells, None


def observation_names(header: Header, values: Cells) -> list[str]:
    """Name each number of an observation. The list is empty unless all parts of the observation have names."""
    names = []
    for title in header.titles.get("state", ()):
        part = parse_part(title)
        if part is None or part[1].isdecimal() or len(values[title]) == 0:
            return []
        size = np.size(values[title][0])
        if size == 1:
            names.append(part[1])
        else:
            names += [f"{part[1]}[{index}]" for index in range(size)]
    return names


def _is_ordinary_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < _LARGEST_REWARD


def _join_parts(parts: Sequence[Sequence[Any]]) -> list[Any]:
    """Join the parts of each row into one array. A row whose parts are all empty gives None."""
    if len(parts) == 1:
        return list(parts[0])
    joined: list[Any] = []
    for row in zip(*parts):
        if all(cell is None for cell in row):
            joined.append(None)
        else:
            joined.append(np.hstack([np.nan if cell is None else cell for cell in row]))
    return joined


def _join_info(values: Cells, titles: Sequence[str], name: str) -> list[KeptInfo]:
    """Collect the flags and numbers that these titles give for each row."""
    rows: list[KeptInfo] = [{} for _ in values[titles[0]]]
    for title in titles:
        key = info_key(title)
        # Skipping a number that cannot be read, such as 1,200.5, would make the atoms about it false there.
        text = next((cell for cell in values[title] if isinstance(cell, str)), None)
        if text is not None and any(isinstance(cell, int | float) for cell in values[title]):
            warn(f"{name}: {brief(title)} is left out, since {brief(text)} under it is no flag or number")
            continue
        for row, cell in zip(rows, values[title]):
            row.update(kept_info(cell if key is None else {key: cell}))
    return rows


def _join_labels(values: Cells, titles: Sequence[str], name: str) -> list[dict[str, Any]]:
    """Collect the truth values that these titles give for each row."""
    rows: list[dict[str, Any]] = [{} for _ in values[titles[0]]]
    for title in titles:
        if len(values[title]) != len(rows):
            raise McespecError(f"{name}: {title} has {len(values[title])} entries, and {titles[0]} has {len(rows)}")
        atom = flagged_atom(title)
        for number, (row, cell) in enumerate(zip(rows, values[title]), 1):
            truths = _listed_atoms(cell) if atom is None else {atom: cell}
            if truths is None:
                raise McespecError(f"{name}, row {number}: {title} must list the names that hold, not {brief(cell)}")
            row.update(truths)
    return rows


def _listed_atoms(cell: Any) -> Mapping[str, Any] | None:
    """Return the truth values in a cell that lists atoms, or None if it holds something else."""
    if cell is None:
        return {}
    if isinstance(cell, Mapping):
        return cell
    if isinstance(cell, str):
        return _parse_atoms(cell)
    if isinstance(cell, list | np.ndarray) and all(isinstance(item, str) for item in cell):
        return {atom: True for atom in cell if atom}
    return None


def _parse_atoms(text: str) -> dict[str, bool]:
    """Parse names, or a list, set or dictionary of them as Python or JSON prints it."""
    pairs = _NAME_AND_TRUTH.findall(_PRINTED_NOISE.sub(" ", text))
    return {atom: truth.lower() not in ("false", "0") for atom, truth in pairs}
