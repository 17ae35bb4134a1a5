"""Making the record of one episode from its rows of a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.demos.formats.columns import PER_EPISODE, RECORD_KEYS, Cells, ends_episode, is_same_state
from gym_mcespec.demos.formats.records import Note, Record
from gym_mcespec.demos.values import as_integer


@dataclass(frozen=True)
class UnreadableCell:
    """Stands for a cell of text that has no value. It spoils only its own episode, and only if it is used.

    Attributes:
        text: What the cell holds.
        reason: The error message, without its place.
    """

    text: str
    reason: str

    def __bool__(self) -> bool:
        return False  # so that it never marks an ending


class EpisodeRows(NamedTuple):
    """The part of a table that belongs to one episode.

    Attributes:
        cells: Its cells by column, in the order of the steps.
        rows: The table's row for each step.
        episode_id: What messages call the episode.
        where: Where it stands, for messages.
        locate: Says where a row of the table stands.
    """

    cells: Cells
    rows: Sequence[int]
    episode_id: Any
    where: str
    locate: Callable[[int], str]


def sort_by_step(
    rows: Sequence[int], steps: Sequence[Any], first_step: int | None, locate: Callable[[int], str]
) -> list[int]:
    """Put an episode's rows in order. Their steps must count up from `first_step`, or from any number if it is None."""
    numbered = []
    for row in rows:
        step = as_integer(steps[row])
        if step is None:
            raise McespecError(f"{locate(row)}: the step {brief(steps[row])} is not a whole number")
        numbered.append((step, row))
    numbered.sort()
    if first_step is None:
        first_step = numbered[0][0]
    for expected, (step, row) in enumerate(numbered, first_step):
        if step != expected:
            raise McespecError(
                f"{locate(row)}: expected step {expected}, found step {step}. A row is missing or doubled"
            )
    return [row for _, row in numbered]


def make_record(episode: EpisodeRows) -> Record:
    """Return the episode as a JSON Lines log would hold it."""
    cells = episode.cells
    record: Record = {column: _shared_value(episode, column) for column in PER_EPISODE if column in cells}
    record |= _observations(episode) | _labels(cells) | _positions(cells)
    if "action" not in cells:
        return record

    n_steps = len(cells["action"])
    last_action = cells["action"][-1]
    shows_states = any(column in cells for column in ("state", "next_state", "position", "x"))
    if last_action is None or (shows_states and _is_blank(last_action)):
        n_steps -= 1  # the last row holds only the final state
    if "next_labels" in cells:
        record |= _with_labelled_ending(record, n_steps)
    if "info" in cells:
        # A row's info is what its step returned, unless the row of the final state has one too.
        infos = list(cells["info"])
        record["info"] = infos if infos[-1] else infos[:n_steps]
    for column, key in RECORD_KEYS.items():
        if column not in cells:
            continue
        values = list(cells[column][:n_steps])
        is_left_empty = column != "action" and values and all(map(_is_blank, values))
        if not is_left_empty:
            _check_readable(episode, values)
            record[key] = values
    return record


def _with_labelled_ending(record: Record, n_steps: int) -> Record:
    """Match the observations to labels that hold after each step. The last label often says that the task is done."""
    fields: Record = {"labels": record["labels"][: n_steps + 1]}
    observations = record.get("observations", ())
    if n_steps > 0 and len(observations) == n_steps:
        fields["observations"] = [*observations, observations[-1]]
        fields[Note.HAS_FINAL_STATE] = True
        fields[Note.DOUBTS] = ("it has labels but no observation after each last step, so the one before is repeated",)
    return fields


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, UnreadableCell) and not cell.text


def _check_readable(episode: EpisodeRows, values: Sequence[Any]) -> None:
    for row, value in zip(episode.rows, values):
        if isinstance(value, UnreadableCell):
            raise McespecError(f"{episode.locate(row)}: {value.reason}")


def _shared_value(episode: EpisodeRows, column: str) -> Any:
    """Return the value of a column that holds for the whole episode. Any of its rows may give it."""
    values = episode.cells[column]
    _check_readable(episode, values)
    shared = None
    for row, value in zip(episode.rows, values):
        if shared is None:
            shared = value
        elif column == "grid":  # the later rows show the later states
            break
        elif value is not None and value != shared:
            raise McespecError(
                f"{episode.locate(row)}: the {column} is {brief(value)}, but was {brief(shared)} earlier in episode "
                f"{brief(episode.episode_id)}"
            )
    return shared


def _observations(episode: EpisodeRows) -> Record:
    """Chain the states, and end them with the final state or else the last next state, if either is there."""
    cells = episode.cells
    if "state" not in cells:
        return {}
    states = list(cells["state"])
    next_states = list(cells.get("next_state", ()))
    for step, (state, reached) in enumerate(zip(states[1:], next_states), 2):
        if not is_same_state(state, reached):
            raise McespecError(
                f"{episode.where}: step {step}: it starts in {brief(state)}, and the one before led elsewhere"
            )
    if "final_state" in cells and ends_episode(cells, -1) and cells["final_state"][-1] is not None:
        return {"observations": [*states, cells["final_state"][-1]], Note.HAS_FINAL_STATE: True}
    return {"observations": states + next_states[-1:]}


def _labels(cells: Cells) -> Record:
    if "next_labels" in cells:
        first = cells.get("labels", cells["next_labels"])[0]
        return {"labels": [first, *cells["next_labels"]]}
    if "labels" in cells:
        return {"labels": list(cells["labels"])}
    return {}


def _positions(cells: Cells) -> Record:
    """List x, y and the direction, if there is one, for each row."""
    points = cells["position"] if "position" in cells else list(zip(cells.get("x", ()), cells.get("y", ())))
    if len(points) == 0:
        return {}
    positions = [list(np.ravel(np.array(point, object))) for point in points]
    if "direction" in cells:
        positions = [[*position, direction] for position, direction in zip(positions, cells["direction"])]
    return {"positions": positions}
