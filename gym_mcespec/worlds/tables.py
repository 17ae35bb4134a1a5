"""Envs with a transition table `P`, as circuits."""

import contextlib
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.envs.toy_text import CliffWalkingEnv, FrozenLakeEnv, TaxiEnv

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import FALSE, Bit, Word
from gym_mcespec.circuits.words import constant, equals, member, select, width_for
from gym_mcespec.worlds.atoms import with_user_atoms
from gym_mcespec.worlds.kind import Cell, Fields, Floorplan, Layout, State, WorldKind, regions_of
from gym_mcespec.worlds.labelling import call, digest_of, labelling_of, register_labels, true_names, truths
from gym_mcespec.worlds.modifiers import Modifier, outer_actions, plain_action
from gym_mcespec.worlds.table_reading import Outcome, Table, entries, read_row, read_rows

_DIGITS = 15  # cumulative probabilities that differ only by rounding are one cut
_ACTION_NAMES = {
    FrozenLakeEnv: ("left", "down", "right", "up"),
    CliffWalkingEnv: ("up", "right", "down", "left"),
    TaxiEnv: ("south", "north", "east", "west", "pickup", "dropoff"),
}
_LAKE_MOVES = ((-1, 0), (0, 1), (1, 0), (0, -1))
_LAKE_LEGEND = {"H": "hole", "G": "goal"}


def _lake_rows(env: Any) -> list[str]:
    return [b"".join(row).decode() for row in np.asarray(env.desc, "c").tolist()]


def _taxi_labels(env: Any, state: int) -> list[str]:
    row, column, passenger, destination = env.decode(state)
    facts = {
        "has_passenger": passenger == 4,
        "at_passenger": passenger < 4 and env.locs[passenger] == (row, column),
        "at_destination": env.locs[destination] == (row, column),
        "delivered": passenger == destination,
    }
    return [name for name, holds in facts.items() if holds]


register_labels(FrozenLakeEnv, lambda env, s: {b"G": ["goal"], b"H": ["hole"]}.get(env.desc.flat[s], []))
register_labels(CliffWalkingEnv, lambda env, s: ["goal"] if s == env.nS - 1 else [])
register_labels(TaxiEnv, _taxi_labels)


class TableKind(WorldKind):
    """A state is (s,). An action with no entry in `P[s]` is not available in s.

    A layout names its table by a digest. If the env had another table at first, the layout holds the whole of it.
    """

    name = "table"
    follows_actions = False
    observes_state = True

    @classmethod
    def accepts(cls, env: Any) -> bool:
        """Elsewhere `P` is often a gain, a covariance or an array of bare probabilities."""
        table = getattr(env, "P", None)
        if isinstance(table, Mapping | Sequence | np.ndarray):
            with contextlib.suppress(TypeError, ValueError):
                return any(read_row(row) for _, row in entries(table))
        return False

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        name = type(env).__name__
        if getattr(env, "fickle_passenger", False):
            raise McespecError(f"{name} with fickle_passenger does not follow its table P, and is not modelled")
        if self._label is None:
            raise McespecError(f"{name} has a table P but no atoms. Give it some with register_labels")
        if not isinstance(env.action_space, spaces.Discrete) or env.action_space.start:
            raise McespecError(f"{name}'s actions must be Discrete(n), not {env.action_space}")
        self.trusted = type(env).__module__.startswith("gymnasium.")
        self._vocabulary = frozenset(["goal", "hole"] if isinstance(env, FrozenLakeEnv) else [])
        self._first = self._adopt()
        self._layout = self._layout_of(self._first)
        self._n_actions = max(int(env.action_space.n), 1 + max(a for row in self._first.rows.values() for a in row))

    def __getstate__(self) -> dict[str, Any]:
        """The labels are often a lambda, which does not pickle."""
        return {name: value for name, value in vars(self).items() if name != "_label"}

    @cached_property
    def _label(self) -> Any:
        """None in another process, if they were not registered there. The table can then be used, but not read."""
        return labelling_of(self.env).labels

    def _lake(self) -> list[str] | None:
        return _lake_rows(self.env) if isinstance(self.env, FrozenLakeEnv) else None

    def _ask_labels(self, states: Iterable[int]) -> list[Any]:
        return [call(self._label, "labels", self.env, s) for s in states]

    def _read(self) -> tuple[Table, list[Any]]:
        """The live table, and what the labels said of each state."""
        rows, lake = read_rows(self.env.P), self._lake()
        said = self._ask_labels(rows)
        shape = (len(lake), len(lake[0])) if lake else getattr(self.env, "shape", None)
        shape = tuple(map(int, shape)) if shape is not None and np.shape(shape) == (2,) else None
        return Table(rows, {s: true_names(truths(own)) for s, own in zip(rows, said)}, lake, shape), said

    def _adopt(self) -> Table:
        self._table, self._said = self._read()
        self._vocabulary = self._vocabulary.union(*map(truths, self._said))
        return self._table

    def _layout_of(self, table: Table) -> Layout:
        layout: Layout = {"kind": self.name, "digest": table.digest} | ({"rows": table.lake} if table.lake else {})
        if table != self._first:
            layout["table"] = table.as_data() | {"labeller": self._labeller()}
        return layout

    def _labeller(self) -> str | None:
        """None for the labels that come with an env."""
        return (digest_of(self._label) or "unknown") if self._has_own_labels() else None

    def _has_own_labels(self) -> bool:
        return self._label is not None and getattr(self._label, "__module__", None) != __name__

    def _table_of(self, layout: Layout) -> Table:
        if "table" in layout:
            if layout["table"]["labeller"] != self._labeller():
                raise McespecError("the episode holds a table of its own, which another function has labelled")
            return Table.from_data(layout["table"], layout.get("rows"))
        for table in (self._first, self._table):
            if (layout.get("digest"), layout.get("rows")) == (table.digest, table.lake):
                return table
        raise McespecError(
            "the env's table P is not the recorded one. Its kwargs or version may differ, or P was changed by hand "
            "before the env was wrapped"
        )

    def layout_changed(self) -> bool:
        table, live = self._table, self.env.P
        with contextlib.suppress(ValueError):  # arrays do not compare as a whole
            # For the usual form of table, this is far quicker than reading it.
            is_same = isinstance(live, dict) and live == table.rows and self._lake() == table.lake
            if is_same and (not self._has_own_labels() or self._ask_labels(table.rows) == self._said):
                return False
        return self._read()[0] != table

    def start(self) -> Layout:
        if self.layout_changed():
            self._adopt()
            self._layout = self._layout_of(self._table)
        return self._layout

    def looks_stale(self, has_own_step: bool) -> bool:
        """The whole table takes too long, so each state is checked when it is reached."""
        (s,), table = self.state(), self._table
        if s not in table.rows:
            return False
        row = self.env.P[s]
        if self._has_own_labels() and true_names(truths(*self._ask_labels([s]))) != table.labels[s]:
            return True
        with contextlib.suppress(ValueError):
            if isinstance(row, dict) and row == table.rows[s]:
                return False
        return read_row(row) != table.rows[s]

    def snapshot(self) -> object:
        """An attribute that is replaced shows at once, and so does a change to a lake's map."""
        desc = np.asarray(self.env.desc).tobytes() if self._table.lake else None
        return [*map(id, vars(self.env).values())], desc

    def state(self) -> State:
        name, s = type(self.env).__name__, getattr(self.env, "s", None)
        if s is None:
            raise McespecError(f"{name} must keep its current state in the attribute `s`")
        try:
            return (int(s),)
        except (TypeError, ValueError):
            raise McespecError(f"{name}'s attribute `s` must be the number of its state, not {brief(s)}") from None

    def position(self) -> tuple[int, int] | None:
        return None if self._table.shape is None else self.cell({"s": int(self.env.s)})

    def atoms(self) -> frozenset[str]:
        (s,) = self.state()
        if s not in self._table.labels:
            raise McespecError(f"{type(self.env).__name__} is in state {s}, which its table P lacks")
        return self._table.labels[s]

    def vocabulary(self) -> frozenset[str]:
        return self._vocabulary

    def is_win(self, reward: float) -> bool:
        return self._table.wins(self.state()[0], reward)

    def build(self, layout: Layout, modifiers: Sequence[Modifier], env_id: str | None, epsilon: float) -> Circuit:
        table = self._table_of(layout)
        if table.shape and self._first.shape and table.shape[1] != self._first.shape[1]:
            raise McespecError("the env draws maps of several widths, which is not modelled. Use an env for each")
        builder = Builder(outer_actions(self.n_actions(), modifiers), epsilon)
        state = builder.field("s", width_for(max(table.rows) + 1))
        action = plain_action(builder, self.n_actions(), modifiers, "an env with a table")
        bounds = {
            (s, a): [round(total, _DIGITS) for total in accumulate(outcome[0] for outcome in outcomes)][:-1]
            for s, row in table.rows.items()
            for a, outcomes in row.items()
        }
        # One die serves every state: it has a face between each two neighbouring bounds.
        cuts = sorted({0.0, 1.0} | {min(cut, 1.0) for own in bounds.values() for cut in own})
        faces = builder.roll([high - low for low, high in pairwise(cuts)])
        outputs = [FALSE] * (len(state) + 2)
        for a, chosen in enumerate(action):
            offered = [s for s, row in table.rows.items() if a in row]
            builder.allowed &= ~chosen | member(state, offered)
            for low, face in zip(cuts, faces):
                codes = {s: _code(table, table.rows[s][a][bisect_right(bounds[s, a], low)]) for s in offered}
                for i in range(len(outputs)):
                    outputs[i] |= chosen & face & member(state, (s for s in offered if codes[s] >> i & 1))
        ends, wins, *after = outputs
        atoms: dict[str, Bit] = {
            name: member(state, (s for s, names in table.labels.items() if name in names))
            for name in sorted(self._vocabulary.union(*table.labels.values()))
        }
        return builder.finish(after, ends, wins, with_user_atoms(atoms, _cell_signals(table, state), atoms, env_id))

    def n_actions(self) -> int:
        return self._n_actions

    def available_actions(self) -> list[int]:
        return list(self._table.rows[self.state()[0]])

    def action_names(self) -> tuple[str, ...] | None:
        return _ACTION_NAMES.get(type(self.env))

    def replay_kwargs(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        # FrozenLake draws such a map once, from no seed.
        drawn = self._first.lake and kwargs.get("map_name", "") is None
        return kwargs | {"desc": self._first.lake} if drawn else kwargs

    def floorplan(self, layout: Layout) -> Floorplan | None:
        if (shape := self._table_of(layout).shape) is None:
            return None
        return Floorplan(shape[1], shape[0], regions_of(layout.get("rows", []), _LAKE_LEGEND))

    def cell(self, state: Fields) -> Cell:
        assert self._first.shape
        y, x = divmod(state["s"], self._first.shape[1])
        return x, y

    def visible_slips(self, layout: Layout, cells: Sequence[Cell], actions: Sequence[int]) -> list[int]:
        if not (lake := layout.get("rows")):
            return []
        height, width, slips = len(lake), len(lake[0]), []
        for step, (action, (x, y), reached) in enumerate(zip(actions, cells, cells[1:]), 1):
            dx, dy = _LAKE_MOVES[action]
            if reached != (min(max(x + dx, 0), width - 1), min(max(y + dy, 0), height - 1)):
                slips.append(step)
        return slips


def _code(table: Table, outcome: Outcome) -> int:
    _, target, reward, ends = outcome
    return target << 2 | (ends and table.wins(target, reward)) << 1 | ends


def _cell_signals(table: Table, state: Word) -> tuple[Word, Word] | None:
    if table.shape is None:
        return None
    width = width_for(max(table.shape))
    cell = constant(0, 2 * width)
    for s in table.rows:
        y, x = divmod(s, table.shape[1])
        cell = select(equals(state, s), constant(x | y << width, 2 * width), cell)
    return cell[:width], cell[width:]
