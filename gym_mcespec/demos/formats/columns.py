"""The columns that a table of steps may have, and the titles that people and libraries give them.

A *column* is one of the keys of `COLUMNS`. A *title* is what a file calls it. To read another library's tables, add its
titles to `COLUMNS`.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, did_you_mean, listing, warn
from gym_mcespec.demos.labelled.routing import Routing


class Column(NamedTuple):
    """How a column is recognised and used. Titles are separated by spaces, and written as `plain_title` gives them.

    Attributes:
        titles: Its titles, besides its own name.
        letters: Short titles, which count only where the actions have no longer title either.
        stems: The stems of titles such as obs_3, obs[3] and obs.angle, which hold one part of it each. Parts are read
            only for envs without a model.
        per_episode: Whether it has one value for a whole episode.
        needs_model: Whether it is ignored for envs without a model.
        record_key: The key of a record under which its values are listed by step.
    """

    titles: str = ""
    letters: str = ""
    stems: str = ""
    per_episode: bool = False
    needs_model: bool = False
    record_key: str | None = None


COLUMNS = {
    # Where a row belongs.
    "episode": Column(
        "episodes episode_id episode_index episode_idx episode_number ep trajectory trajectory_id traj_id"
    ),
    "step": Column("steps timestep time_step step_id frame_index", letters="t"),
    "first": Column("episode_start episode_starts is_first"),
    # What holds for its whole episode.
    "seed": Column("seeds", per_episode=True),
    "env": Column("env_id", per_episode=True),
    "mission": Column("missions", per_episode=True, needs_model=True),
    "grid": Column("grids", per_episode=True, needs_model=True),
    "does_task": Column(per_episode=True),
    "asked": Column(per_episode=True, needs_model=True),
    "kwargs": Column(per_episode=True, needs_model=True),
    "wrappers": Column(per_episode=True, needs_model=True),
    "env_index": Column("env_idx env_num env_number env_rank worker worker_id", per_episode=True),
    # States. The next state comes first, so that obs_next_0 is not taken for a part of obs.
    "next_state": Column(
        "next_states next_obs next_observation next_observations new_state state_next obs_next next.observation",
        letters="s' s2 s_next next_s s_prime",
        stems="next_observation next_observations next_obs next_state next_states obs_next next.observation",
    ),
    "final_state": Column(
        "final_obs final_observation terminal_obs terminal_observation",
        stems="final_obs final_observation terminal_obs terminal_observation",
    ),
    "state": Column(
        "states obs observation observations current_state",
        letters="s",
        stems="observation observations obs state states",
    ),
    "position": Column("positions pos agent_pos", needs_model=True),
    "x": Column("agent_x pos_x", needs_model=True),
    "y": Column("agent_y pos_y", needs_model=True),
    "direction": Column("directions dir agent_dir", needs_model=True),
    # The step.
    "action": Column("actions act acts", letters="a", stems="action actions act acts", record_key="actions"),
    "executed": Column(needs_model=True, record_key="executed"),
    "reward": Column("rewards rew rews next.reward", letters="r", record_key="rewards"),
    "done": Column("dones is_done terminal terminals next.done", letters="d", record_key="dones"),
    "terminated": Column("terminations next.terminated", record_key="terminations"),
    "truncated": Column("truncations timeout timeouts timelimit.truncated next.truncated", record_key="truncations"),
}
# The titles of the further column "labels". They either list the true atoms, or flag the one atom that they name.
_LABEL_TITLE = re.compile(r"(?:next[_.])?(?:labels|propositions|events|(?:label|proposition)[_.](?P<atom>\w+))")
# Labels under a title that begins so hold after their row's step.
_NEXT = re.compile(r"^next[_.]")
# The titles of the further column "info". They hold either the whole dictionary, or the one entry that they name.
_INFO_TITLE = re.compile(r"infos?(?:[_./](?P<key>.+))?", re.IGNORECASE)

PER_EPISODE = tuple(name for name, column in COLUMNS.items() if column.per_episode)
RECORD_KEYS = {name: column.record_key for name, column in COLUMNS.items() if column.record_key}
END_FLAGS = ("done", "terminated", "truncated")
FLAGS = (*END_FLAGS, "first")
# What tools write in an empty cell.
MISSING = ("", "nan", "na", "n/a", "none", "null", "<na>")
ROW_FOR_EACH_ENV = 'If these are the values of a vector env, write a row for each of its envs, with an "env_index"'

# The cells of a table, by column.
Cells = Mapping[str, Sequence[Any]]

_BY_TITLE = {title: name for name, column in COLUMNS.items() for title in (name, *column.titles.split())}
_BY_LETTER = {letter: name for name, column in COLUMNS.items() for letter in column.letters.split()}
_PART_SUFFIX = r"(?:\[?(?P<number>[0-9]+)\]?|[_./](?P<name>.+))"
_PART_TITLES = {
    name: re.compile(f"(?:{'|'.join(map(re.escape, column.stems.split()))}){_PART_SUFFIX}")
    for name, column in COLUMNS.items()
    if column.stems
}
# So many states are searched for fractions. They may be images, and then have many numbers each.
_STATES_SEARCHED = 100
_FLAG_OF_ONE_ENV = re.compile(r"(dones?|terminated|terminations?|truncated)[_\[]?[0-9]+\]?")
# An empty cell, an infinity, or a spreadsheet's error such as #REF!.
_NO_ID = re.compile("|".join([*MISSING, r"-?inf(inity)?", r"#[a-z/0]+[!?]?"]))


class Header(NamedTuple):
    """Says which titles of a table are read, and as what.

    Attributes:
        titles: For each column that the table has, its title, or the titles of its parts in order.
        has_model: Whether the table's env has a model.
        label_columns: The titles that the user named as flags of atoms.
        names_env: False if neither the table nor the user names an env, so that a model is only assumed.
    """

    titles: dict[str, list[str]]
    has_model: bool
    label_columns: Sequence[str] = ()
    names_env: bool = True

    @classmethod
    def with_model(cls, titles: Mapping[str, str], names_env: bool = True) -> "Header":
        """Make the header for an env with a model, where each column has one title."""
        return cls({column: [title] for column, title in titles.items()}, has_model=True, names_env=names_env)

    @classmethod
    def if_model_free(cls, titles: Sequence[str], env: Any, name: str, routing: Routing) -> "Header | None":
        """Make the header for an env without a model. Return None if the env has one, or the titles do not tell."""
        names = routing.observation_names(env)
        state_titles = find_columns_with_parts(titles).get("state", ())
        named_titles = [_title_called(given, titles) for given in names]
        is_named_by_user = not state_titles and any(title in titles for title in named_titles)
        has_vectors = bool(names) or len(state_titles) > 1
        if not routing.is_labelled(env, has_vectors or bool(label_titles(titles, routing.label_columns))):
            return None
        return cls.without_model(titles, routing.label_columns, name, named_titles if is_named_by_user else ())

    @classmethod
    def without_model(
        cls, titles: Sequence[str], label_columns: Sequence[str], name: str, state_titles: Sequence[str] = ()
    ) -> "Header":
        """Make the header for an env without a model, and refuse titles that do not make up steps.

        `state_titles` are those that the user named as the observation's numbers.
        """
        flags_of_atoms = label_titles(titles, label_columns)
        for title in titles:
            if title not in flags_of_atoms and _FLAG_OF_ONE_ENV.fullmatch(plain_title(title)):
                raise McespecError(f"{name}: it has a column {brief(plain_title(title))}. {ROW_FOR_EACH_ENV}")
        for title in label_columns:
            if not any(title in (found, _NEXT.sub("", found)) for found in flags_of_atoms):
                raise McespecError(f"{name}: it has no column {brief(title)}.{did_you_mean(title, titles)}")
        for title in state_titles:
            if title not in titles:
                raise McespecError(f"{name}: it has no column {brief(title)}.{did_you_mean(title, titles)}")
        next_titles = [_title_called(f"next_{title}", titles) for title in state_titles]
        found = find_columns_with_parts([title for title in titles if title not in state_titles], label_columns)
        if state_titles:
            found["state"] = list(state_titles)
            if all(title in titles for title in next_titles):
                found["next_state"] = next_titles
        if "action" not in found:
            lack = f'{name}: it has no "action", nor parts such as action_0, only {listing(titles, 8)}'
            if "state" not in found:
                raise McespecError(lack)
            warn(f"{lack}. It is read as a log of states alone")
        return cls(found, has_model=False, label_columns=label_columns)

    def checked_against(self, values: Mapping[str, Any], name: str) -> "Header":
        """Give up a model that was only assumed, if the actions or states have fractions, which no model has."""
        if self.names_env:
            return self
        cells = [values[title] for title in self.titles.get("action", ())]
        for title in self.titles.get("state", ()):
            states = values[title]
            is_one_number = isinstance(states, np.ndarray) and states.ndim == 0
            cells.append(states if is_one_number else states[:_STATES_SEARCHED])
        return Header.without_model(list(values), (), name) if _has_fractions(cells) else self

    def with_info(self, titles: Sequence[str]) -> "Header":
        """Also read those of the titles that hold the info. Only a table that is stored by row is sure to fit them."""
        taken = self.column_by_title()
        found = [title for title in titles if is_info_title(title) and title not in taken and titles.count(title) == 1]
        if self.has_model or not found:
            return self
        return self._replace(titles=self.titles | {"info": found})

    def column_by_title(self) -> dict[str, str]:
        """Return each title that is read, with its column."""
        return {title: column for column, titles in self.titles.items() for title in titles}


def _title_called(name: str, titles: Sequence[str]) -> str:
    """Return the title that a user means by a name, in whatever case it is. Without one, return the name."""
    if name in titles:
        return name
    return next((title for title in titles if plain_title(title) == plain_title(name)), name)


def _has_fractions(value: Any) -> bool:
    pending = [value]
    while pending:
        item = pending.pop()
        if isinstance(item, np.ndarray) and item.dtype == object:
            pending.extend(item.flat)
        elif isinstance(item, list | tuple):
            pending.extend(item)
        elif isinstance(item, Mapping):
            pending.extend(item.values())
        elif isinstance(item, float | np.ndarray):
            numbers = np.asarray(item)
            if numbers.dtype.kind == "f" and (numbers > np.floor(numbers)).any():
                return True
    return False


def plain_title(title: str) -> str:
    """Return a title in lower case, with underscores for spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", title.strip().lower())


def find_columns(titles: Iterable[Any]) -> dict[str, str]:
    """Return the title of each column that is there as a whole. A column's own name wins over its other titles."""
    plain_titles = {title: plain_title(title) for title in titles if isinstance(title, str)}
    known = _BY_TITLE
    if not any(_BY_TITLE.get(plain) == "action" for plain in plain_titles.values()):
        known = _BY_TITLE | _BY_LETTER
    ranked = sorted(plain_titles, key=lambda title: plain_titles[title] not in COLUMNS)
    if "next_states" not in plain_titles.values():  # beside its observations, robomimic has the simulator's "states"
        ranked.sort(key=lambda title: plain_titles[title] == "states")
    found: dict[str, str] = {}
    for title in ranked:
        column = known.get(plain_titles[title])
        if column is not None:
            found.setdefault(column, title)
    return found


def find_columns_with_parts(titles: Sequence[str], label_columns: Sequence[str] = ()) -> dict[str, list[str]]:
    """Return the titles of each column that an env without a model can use, "labels" included.

    Numbered parts are put in the order of their numbers. Named parts keep their order.
    """
    labels = label_titles(titles, label_columns)
    others = [title for title in titles if title not in labels]
    whole = {column: title for column, title in find_columns(others).items() if not COLUMNS[column].needs_model}
    parts: dict[str, list[tuple[str, str]]] = {}
    for title in others:
        part = parse_part(title)
        if part is None or title in whole.values():
            continue
        column, suffix = part
        if column not in whole:
            parts.setdefault(column, []).append((suffix, title))

    found = {column: [title] for column, title in whole.items()}
    for column, column_parts in parts.items():
        numbered = sorted((int(suffix), title) for suffix, title in column_parts if suffix.isdecimal())
        found[column] = [title for _, title in numbered or column_parts]
    if labels:
        found["labels"] = labels
    return found


def parse_part(title: str) -> tuple[str, str] | None:
    """Return the column of which a title holds a part, and that part's number or name. Other titles give None."""
    for column, pattern in _PART_TITLES.items():
        match = pattern.fullmatch(plain_title(title))
        if match:
            return column, match["number"] or match["name"]
    return None


def label_titles(titles: Iterable[str], label_columns: Sequence[str]) -> list[str]:
    """Return the titles that hold labels, by their form or because the user named them."""
    found = []
    for title in titles:
        is_named = title in label_columns or _NEXT.sub("", title) in label_columns
        if is_named or _LABEL_TITLE.fullmatch(plain_title(title)):
            found.append(title)
    return found


def flagged_atom(title: str) -> str | None:
    """Return the atom that a title of labels flags, or None if its cells list the true atoms."""
    match = _LABEL_TITLE.fullmatch(plain_title(title))
    if match is None:
        return re.split(r"[/.]", _NEXT.sub("", title))[-1]
    if match["atom"] is None:
        return None
    return title.strip()[-len(match["atom"]) :]  # in the title's own letter case


def is_info_title(title: str) -> bool:
    """Return whether a title holds the info, or an entry of it."""
    return _INFO_TITLE.fullmatch(title) is not None


def info_key(title: str) -> str | None:
    """Return the key of the entry that a title of info holds, or None if its cells are whole dictionaries."""
    match = _INFO_TITLE.fullmatch(title)
    return match["key"] if match else None


def holds_after_step(title: str) -> bool:
    """Return whether a title of labels says that they hold in its rows' next states."""
    return _NEXT.match(plain_title(title)) is not None


def has_steps(columns: Iterable[str]) -> bool:
    """Return whether these columns say what the agent did, by its actions or its positions."""
    present = set(columns)
    return "action" in present or "position" in present or {"x", "y"} <= present


def is_missing_id(text: str) -> bool:
    """Return whether a cell that should identify an episode or an env is empty or an error."""
    return _NO_ID.fullmatch(text.strip().lower()) is not None


def is_same_state(first: Any, second: Any) -> bool:
    """Return whether two cells hold the same state, which may have named parts."""
    pending = [(first, second)]
    while pending:
        left, right = pending.pop()
        if isinstance(left, Mapping) and isinstance(right, Mapping) and left.keys() == right.keys():
            pending.extend((left[key], right[key]) for key in left)
        elif isinstance(left, Mapping) or not np.array_equal(left, right):
            return False
    return True


def ends_episode(cells: Cells, row: int) -> bool:
    """Return whether a flag marks this row as the last of its episode."""
    return any(cells[column][row] for column in END_FLAGS if column in cells)
