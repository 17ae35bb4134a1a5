"""Episodes from JSON in which each object is one step."""

from collections.abc import Iterator

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.demos.formats.json_logs import Entry
from gym_mcespec.demos.formats.transitions import episodes_in, has_steps, usual_names
from gym_mcespec.demos.formats.vector_columns import label_names, vector_episodes
from gym_mcespec.demos.labelled.routing import Routing


def grouped(entries: Iterator[Entry], name: str, routing: Routing) -> Iterator[Entry]:
    """JSON objects as they are; or, if each is one step, their episodes."""
    if (first := next(entries, None)) is None:
        return
    keys = {str(key).strip().lower() for key in first[1]} if isinstance(first[1], dict) else set()
    names = usual_names(first[1]) if keys and not keys & {"actions", "positions"} else {}
    if not has_steps(names):
        yield first
        yield from entries
        return
    rows = []
    for where, row in [first, *entries]:
        if not isinstance(row, dict):
            raise row if isinstance(row, McespecError) else McespecError(f"{where}: expected a step, not {brief(row)}")
        rows.append(row)
    names = usual_names(present := dict.fromkeys(key for row in rows for key in row))
    if routing.is_labelled(rows[0].get(names.get("env")), bool(label_names(present, routing.label_columns))):
        yield from vector_episodes(
            {key: [row.get(key) for row in rows] for key in present}, routing.label_columns, name
        )
    else:
        yield from episodes_in(
            {column: [row.get(key) for row in rows] for column, key in names.items()}, len(rows), name
        )
