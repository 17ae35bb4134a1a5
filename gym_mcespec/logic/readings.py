"""The numbers that threshold atoms are judged on: observations, the flags and numbers of `info`, and endings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, counted, did_you_mean, listing
from gym_mcespec.base.names import is_plain_name

# The columns that each name stands for in the flattened observation.
Parts = Mapping[str, range]

# These words begin other signals, so a part of the observation with such a name is written as `obs.NAME`.
_OWN_WORDS = ("obs", "info", "terminated", "abs", "norm", "distance", "inside")
_NAMES_SHOWN = 12


@dataclass(frozen=True)
class Selection:
    """Some neighbouring numbers of the observation, such as `obs[2]`, `achieved_goal` or `observation[3:6]`.

    Attributes:
        part: The name of a part of the observation, or of one number. It is empty for the whole, flattened observation.
        span: The start and stop within that part. None selects all of it.
    """

    part: str = ""
    span: tuple[int, int] | None = None

    def __str__(self) -> str:
        first_word = self.part.partition(".")[0]
        if not self.part:
            name = "obs"
        elif first_word in _OWN_WORDS or not is_plain_name(first_word):
            name = f"obs.{self.part}"
        else:
            name = self.part
        if self.span is None:
            return name
        start, stop = self.span
        return f"{name}[{start}]" if stop == start + 1 else f"{name}[{start}:{stop}]"


@dataclass(frozen=True)
class Vector:
    """One selection, or several in a row, as in `[x, y]`."""

    selections: tuple[Selection, ...]

    def __str__(self) -> str:
        if len(self.selections) == 1:
            return str(self.selections[0])
        return f"[{', '.join(str(selection) for selection in self.selections)}]"


@dataclass(frozen=True)
class ObservationLayout:
    """Where the named parts of an observation lie once it is flattened.

    Attributes:
        size: The number of columns.
        keys: The columns under each key of a `Dict` observation.
        names: The columns of each name that a user or a table gave. The env does not know these, so specs carry them.
    """

    size: int
    keys: Parts = field(default_factory=dict)
    names: Parts = field(default_factory=dict)

    @cached_property
    def parts(self) -> Parts:
        """The keys and the names together. Where two have the same columns, the later one is printed."""
        return {**self.keys, **self.names}

    def with_names(self, names: Parts) -> ObservationLayout:
        """Return the layout with those of these names that it lacks."""
        added = {name: columns for name, columns in names.items() if name not in self.parts}
        return replace(self, names={**added, **self.names}) if added else self

    def columns(self, vector: Vector) -> list[int]:
        """Return the columns of a vector, or raise an error if the observation lacks some."""
        return [column for selection in vector.selections for column in self._columns_of(selection)]

    def _columns_of(self, selection: Selection) -> range:
        if not selection.part:
            columns = range(self.size)
        elif selection.part in self.parts:
            columns = self.parts[selection.part]
        else:
            raise self._unknown_part_error(selection.part)
        if columns.stop > self.size:
            meaning = Selection(span=(columns.start, columns.stop))
            raise McespecError(f"{selection.part} names {meaning}, and obs has {counted(self.size, 'number')}")
        if selection.span is None:
            return columns
        start, stop = selection.span
        if stop > len(columns):
            whole = Selection(selection.part)
            raise McespecError(f"{selection} is out of range: {whole} has {counted(len(columns), 'number')}, from 0")
        return columns[start:stop]

    def _unknown_part_error(self, part: str) -> McespecError:
        if self.parts:
            hint = did_you_mean(part, self.parts) or f" It has {listing(list(self.parts), _NAMES_SHOWN)}."
        else:
            hint = " Its numbers have no names. Write obs[0] and so on, or name them with --names or register_names."
        return McespecError(f"the observation has no part {brief(part)}.{hint}")

    def vector(self, columns: Sequence[int]) -> Vector:
        """Return the most readable vector that has these columns."""
        run = range(columns[0], columns[0] + len(columns))
        singles = tuple(self._selection(range(column, column + 1)) for column in columns)
        if list(columns) != list(run):
            return Vector(singles)
        together = self._selection(run)
        is_named = bool(together.part) and together.span is None
        if not is_named and all(single.span is None for single in singles):
            return Vector(singles)
        return Vector((together,))

    def _selection(self, run: range) -> Selection:
        """Select neighbouring columns from the smallest part that has them all."""
        name = ""
        columns = range(self.size)
        for other_name, other in self.parts.items():
            if other.start <= run.start and run.stop <= other.stop and len(other) <= len(columns):
                name = other_name
                columns = other
        if name and run == columns:
            return Selection(name)
        return Selection(name, (run.start - columns.start, run.stop - columns.start))


class StateReading(NamedTuple):
    """What signals can read in one state: its flattened observation, its info's numbers, and whether it is terminal."""

    observation: np.ndarray
    info: Mapping[str, float]
    terminated: bool


def info_arrays(infos: Sequence[Mapping[str, float]]) -> dict[str, np.ndarray]:
    """Turn the numbers of each state's info into an array for each key, with NaN where a state lacks it."""
    keys = dict.fromkeys(key for info in infos for key in info)
    return {key: np.array([info.get(key, np.nan) for info in infos]) for key in keys}


@dataclass(frozen=True, eq=False)
class Readings:
    """What signals can read in a run of states. The run may be one state, an episode, or many episodes end to end.

    Attributes:
        observations: The flattened observations, of shape `(n_states, layout.size)`.
        layout: The names of their parts.
        terminated: Whether the env ended the episode in each state, of shape `(n_states,)`.
        info: Each flag and number of `info`, as floats of shape `(n_states,)`. NaN marks a state that lacks it.
    """

    observations: np.ndarray
    layout: ObservationLayout
    terminated: np.ndarray
    info: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of_episode(
        cls, observations: np.ndarray, layout: ObservationLayout, terminated: bool, info: Mapping[str, np.ndarray]
    ) -> Readings:
        """Make the readings of one episode, from its start on. `terminated` says whether its last state ended it.

        Many envs fill `info` only in `step`, so the first step's value stands in for one that the start lacks.
        """
        endings = np.zeros(len(observations), bool)
        endings[-1] = terminated
        filled = dict(info)
        for key, values in info.items():
            if len(values) > 1 and np.isnan(values[0]):
                filled[key] = np.concatenate([values[1:2], values[1:]])
        return cls(observations, layout, endings, filled)

    @classmethod
    def of_states(cls, states: Sequence[StateReading], layout: ObservationLayout) -> Readings:
        """Make the readings of an episode, or of one state, from those of each state."""
        observations = np.array([state.observation for state in states])
        info = info_arrays([state.info for state in states])
        return cls.of_episode(observations, layout, states[-1].terminated, info)

    @classmethod
    def concatenate(cls, runs: Sequence[Readings]) -> Readings:
        """Put runs of the same layout end to end."""
        keys = sorted({key for run in runs for key in run.info})
        return cls(
            observations=np.concatenate([run.observations for run in runs]),
            layout=runs[0].layout,
            terminated=np.concatenate([run.terminated for run in runs]),
            info={key: np.concatenate([run.info_values(key) for run in runs]) for key in keys},
        )

    def __len__(self) -> int:
        return len(self.observations)

    def __getitem__(self, states: slice | np.ndarray) -> Readings:
        info = {key: values[states] for key, values in self.info.items()}
        return Readings(self.observations[states], self.layout, self.terminated[states], info)

    def numbers(self, vector: Vector) -> np.ndarray:
        """Return a vector's numbers in each state, of shape `(n_states, vector_size)`."""
        return self.observations[:, self.layout.columns(vector)]

    def info_values(self, key: str) -> np.ndarray:
        """Return an entry of `info` in each state, with NaN where it is missing."""
        if key in self.info:
            return self.info[key]
        return np.full(len(self), np.nan)
