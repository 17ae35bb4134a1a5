"""The dynamics of envs that have a transition table `P`, as Gymnasium's toy text envs do."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.worlds import toy_text
from gym_mcespec.worlds.dynamics import Dynamics
from gym_mcespec.worlds.labelling import call_user_function, digest_of, labelling_of, parse_labels, true_atoms
from gym_mcespec.worlds.layouts import Cell, Fields, Layout, State
from gym_mcespec.worlds.log_support import LogSupport
from gym_mcespec.worlds.pictures import Floorplan, Pictures, regions_of
from gym_mcespec.worlds.table_circuit import build_table_circuit
from gym_mcespec.worlds.transition_table import TransitionTable, entries, read_row, read_rows
from gym_mcespec.worlds.wrapper_specs import WrapperSpec


class TableDynamics(Dynamics):
    """Reads an env with a table `P`. A state is `(s,)`, and an action with no entry in `P[s]` is not available in it.

    A layout names its table by a digest. If the env had another table at first, the layout holds the whole table.

    Attributes:
        first_table: The table that the env had when it was first read.
    """

    name = "table"

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        name = type(env).__name__
        if getattr(env, "fickle_passenger", False):
            raise McespecError(f"{name} with fickle_passenger does not follow its table P, and is not modelled")
        if self._labelling_function is None:
            raise McespecError(f"{name} has a table P but no atoms. Give it some with register_labels")
        if not isinstance(env.action_space, spaces.Discrete) or env.action_space.start:
            raise McespecError(f"{name}'s actions must be Discrete(n), not {env.action_space}")
        self.trusted = type(env).__module__.startswith("gymnasium.")

        self._vocabulary: frozenset[str] = frozenset()
        self._update_table()
        if self._table.lake is not None:  # a map may have no holes
            self._vocabulary = self._vocabulary.union(toy_text.LAKE_LEGEND.values())
        self.first_table = self._table
        self._layout = self._layout_of(self.first_table)
        last_action = max(action for row in self.first_table.rows.values() for action in row)
        self._n_actions = max(int(env.action_space.n), last_action + 1)

        self.pictures = TablePictures(self)
        self.log_support = TableLogSupport(self.first_table)
        self.observations.is_state = True

    @classmethod
    def accepts(cls, env: Any) -> bool:
        # In other envs, `P` is often a gain, a covariance or an array of bare probabilities.
        table = getattr(env, "P", None)
        if not isinstance(table, Mapping | Sequence | np.ndarray):
            return False
        try:
            return any(read_row(row) for _, row in entries(table))
        except (TypeError, ValueError):
            return False

    def state(self) -> State:
        state = getattr(self.env, "s", None)
        name = type(self.env).__name__
        if state is None:
            raise McespecError(f"{name} must keep its current state in the attribute `s`")
        try:
            return (int(state),)
        except (TypeError, ValueError):
            raise McespecError(f"{name}'s attribute `s` must be the number of its state, not {brief(state)}") from None

    def position(self) -> Cell | None:
        if self._table.shape is None:
            return None
        return self.pictures.cell({"s": int(self.env.s)})

    def atoms(self) -> frozenset[str]:
        (state,) = self.state()
        if state not in self._table.labels:
            raise McespecError(f"{type(self.env).__name__} is in state {state}, which its table P lacks")
        return self._table.labels[state]

    def vocabulary(self) -> frozenset[str]:
        return self._vocabulary

    def knows_wins(self) -> bool:
        return self.trusted or self._table.lake is not None or self._table.rewards_an_ending

    def has_won(self, ended: bool, reward: float) -> bool:
        return ended and self.knows_wins() and self._table.is_win(self.state()[0], reward)

    def n_actions(self) -> int:
        return self._n_actions

    def available_actions(self) -> list[int]:
        (state,) = self.state()
        return list(self._table.rows[state])

    def action_names(self) -> tuple[str, ...] | None:
        return toy_text.ACTION_NAMES.get(type(self.env))

    def build_circuit(
        self, layout: Layout, wrapper_specs: Sequence[WrapperSpec], env_id: str | None, epsilon: float
    ) -> Circuit:
        table = self.table_of(layout)
        first_shape = self.first_table.shape
        if table.shape and first_shape and table.shape[1] != first_shape[1]:
            raise McespecError("the env draws maps of several widths, which is not modelled. Use an env for each")
        return build_table_circuit(table, self._n_actions, self._vocabulary, wrapper_specs, env_id, epsilon)

    # Tables and layouts.

    def read_layout(self) -> Layout:
        if self.layout_changed():
            self._update_table()
            self._layout = self._layout_of(self._table)
        return self._layout

    def table_of(self, layout: Layout) -> TransitionTable:
        """Return the table that a layout holds or names."""
        if "table" in layout:
            if layout["table"]["labeller"] != self._labeller():
                raise McespecError("the episode holds a table of its own, which another function has labelled")
            return TransitionTable.from_data(layout["table"], layout.get("rows"))
        for table in (self.first_table, self._table):
            if layout.get("digest") == table.digest and layout.get("rows") == table.lake:
                return table
        raise McespecError(
            "the env's table P is not the recorded one. Its kwargs or version may differ, or P was changed by hand "
            "before the env was wrapped"
        )

    def _layout_of(self, table: TransitionTable) -> Layout:
        layout: Layout = {"kind": self.name, "digest": table.digest}
        if table.lake:
            layout["rows"] = table.lake
        if table != self.first_table:
            layout["table"] = {**table.as_data(), "labeller": self._labeller()}
        return layout

    def _read_table(self) -> tuple[TransitionTable, list[Any]]:
        """Read the live table. Also return what the labelling function returned for each state."""
        rows = read_rows(self.env.P)
        lake = toy_text.lake_map(self.env)
        raw_labels = self._raw_labels_of(rows)
        declared_shape = (len(lake), len(lake[0])) if lake else getattr(self.env, "shape", None)
        shape = None
        if declared_shape is not None and np.shape(declared_shape) == (2,):
            shape = tuple(int(side) for side in declared_shape)
        labels = {state: true_atoms(parse_labels(raw)) for state, raw in zip(rows, raw_labels)}
        return TransitionTable(rows, labels, lake, shape), raw_labels

    def _update_table(self) -> None:
        self._table, self._raw_labels = self._read_table()
        self._vocabulary = self._vocabulary.union(*map(parse_labels, self._raw_labels))

    # The labelling function.

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the labelling function. It is often a lambda, which does not pickle."""
        return {name: value for name, value in vars(self).items() if name != "_labelling_function"}

    @cached_property
    def _labelling_function(self) -> Any:
        """It is None in another process that has not registered it. The table can then be used, but not read again."""
        return labelling_of(self.env).labels

    def _has_user_labels(self) -> bool:
        return self._labelling_function is not None and not toy_text.is_built_in(self._labelling_function)

    def _labeller(self) -> str | None:
        """Identify a user's labelling function for a layout. Return None for the built-in ones."""
        if not self._has_user_labels():
            return None
        return digest_of(self._labelling_function) or "unknown"

    def _raw_labels_of(self, states: Iterable[int]) -> list[Any]:
        return [call_user_function(self._labelling_function, "labels", self.env, state) for state in states]

    # Changes made by users' code.

    def snapshot(self) -> object:
        """An attribute that is replaced shows in the snapshot at once, and so does a change to a lake's map."""
        lake_bytes = np.asarray(self.env.desc).tobytes() if self._table.lake else None
        return [*map(id, vars(self.env).values())], lake_bytes

    def layout_changed(self) -> bool:
        table = self._table
        live_rows = self.env.P
        # For the usual form of table, comparing is far quicker than reading. Arrays cannot be compared so.
        with contextlib.suppress(ValueError):
            is_same = isinstance(live_rows, dict) and live_rows == table.rows
            is_same = is_same and toy_text.lake_map(self.env) == table.lake
            if is_same and (not self._has_user_labels() or self._raw_labels_of(table.rows) == self._raw_labels):
                return False
        live_table, _ = self._read_table()
        return live_table != table

    def looks_stale(self, has_custom_step: bool) -> bool:
        """Check only the current state's row and labels, since the whole table would take too long."""
        (state,) = self.state()
        table = self._table
        if state not in table.rows:
            return False
        live_row = self.env.P[state]
        if self._has_user_labels():
            (raw_labels,) = self._raw_labels_of([state])
            if true_atoms(parse_labels(raw_labels)) != table.labels[state]:
                return True
        with contextlib.suppress(ValueError):
            if isinstance(live_row, dict) and live_row == table.rows[state]:
                return False
        return read_row(live_row) != table.rows[state]


class TablePictures(Pictures):
    """Shows a table whose states are the cells of a grid, numbered row by row."""

    def __init__(self, dynamics: TableDynamics) -> None:
        self._dynamics = dynamics

    def floorplan(self, layout: Layout) -> Floorplan | None:
        shape = self._dynamics.table_of(layout).shape
        if shape is None:
            return None
        return Floorplan(shape[1], shape[0], regions_of(layout.get("rows", []), toy_text.LAKE_LEGEND))

    def cell(self, state: Fields) -> Cell:
        shape = self._dynamics.first_table.shape
        assert shape
        y, x = divmod(state["s"], shape[1])
        return x, y

    def visible_slips(self, layout: Layout, cells: Sequence[Cell], actions: Sequence[int]) -> list[int]:
        lake = layout.get("rows")
        return toy_text.lake_slips(lake, cells, actions) if lake else []


class TableLogSupport(LogSupport):
    """Puts a lake's random map into the log, so that the env can be made again."""

    follows_actions = False

    def __init__(self, table: TransitionTable) -> None:
        self._lake = table.lake

    def replay_kwargs(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        # With `map_name=None`, FrozenLake draws its map once, from no seed.
        if self._lake and kwargs.get("map_name", "") is None:
            return {**kwargs, "desc": self._lake}
        return kwargs
