"""Envs with a transition table `P`, as circuits."""

import contextlib
import hashlib
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.envs.toy_text import CliffWalkingEnv, FrozenLakeEnv, TaxiEnv

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import FALSE, Bit, Word
from gym_mcespec.circuits.words import constant, equals, member, select, width_for
from gym_mcespec.worlds.atoms import with_user_atoms
from gym_mcespec.worlds.kind import Cell, Fields, Floorplan, Layout, State, WorldKind, regions_of
from gym_mcespec.worlds.labelling import call, labelling_of, register_labels, true_names, truths
from gym_mcespec.worlds.modifiers import Modifier, outer_actions, plain_action

Outcome = tuple[float, int, float, bool]
_DIGITS = 15  # cumulative probabilities that differ only by rounding are one cut
_ACTION_NAMES = {
    FrozenLakeEnv: ("left", "down", "right", "up"),
    CliffWalkingEnv: ("up", "right", "down", "left"),
    TaxiEnv: ("south", "north", "east", "west", "pickup", "dropoff"),
}
_LAKE_MOVES = ((-1, 0), (0, 1), (1, 0), (0, -1))
_LAKE_LEGEND = {"H": "hole", "G": "goal"}


def _lake_rows(env: Any) -> list[str]:
    return [b"".join(row).decode() for row in env.desc.tolist()]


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
    """A state is (s,). An action with no entry in `P[s]` is not available in s."""

    name = "table"
    follows_actions = False
    observes_state = True

    @classmethod
    def accepts(cls, env: Any) -> bool:
        """Elsewhere `P` is often a gain or a covariance, which holds numbers alone."""
        table = getattr(env, "P", None)
        with contextlib.suppress(TypeError, ValueError):
            return np.ndim(np.array(table, float)) > 2
        return isinstance(table, Mapping | Sequence | np.ndarray)

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        name = type(env).__name__
        if getattr(env, "fickle_passenger", False):
            raise McespecError(f"{name} with fickle_passenger does not follow its table P, and is not modelled")
        if (labels := labelling_of(env).labels) is None:
            raise McespecError(f"{name} has a table P but no atoms. Give it some with register_labels")
        if not isinstance(env.action_space, spaces.Discrete) or env.action_space.start:
            raise McespecError(f"{name}'s actions must be Discrete(n), not {env.action_space}")
        self.trusted = type(env).__module__.startswith("gymnasium.")
        self._rows = {int(s): self._row(s, row) for s, row in _entries(env.P)}
        said = {s: truths(call(labels, "labels", env, s)) for s in self._rows}
        self._labels = {s: true_names(own) for s, own in said.items()}
        self._vocabulary = frozenset[str]().union(*said.values())
        if isinstance(env, FrozenLakeEnv):
            self._vocabulary |= {"goal", "hole"}
        # The rows of states in which an episode has already ended are never used.
        outcomes = {s: [o for own in row.values() for o in own] for s, row in self._rows.items()}
        live = [own for s, own in outcomes.items() if not all(o[1] == s and o[3] for o in own)]
        self._best_ending = max((o[2] for own in live for o in own if o[3]), default=0.0)
        moves = [
            (s, a, [(round(p, 12), t, end) for p, t, _, end in o]) for s, r in self._rows.items() for a, o in r.items()
        ]
        self._digest = hashlib.sha256(repr(moves).encode()).hexdigest()[:16]
        self._shape: Any = np.shape(env.desc) if isinstance(env, FrozenLakeEnv) else getattr(env, "shape", None)

    @staticmethod
    def _row(state: int, row: Any) -> dict[int, list[Outcome]]:
        result = {}
        for action, outcomes in _entries(row):
            if outcomes:
                result[int(action)] = [(float(p), int(s), float(r), bool(end)) for p, s, r, end in outcomes]
                if abs((total := sum(outcome[0] for outcome in outcomes)) - 1) > 1e-6:
                    raise McespecError(f"the probabilities in P[{state}][{action}] add up to {total}, not 1")
        return result

    def start(self) -> Layout:
        layout: Layout = {"kind": self.name, "digest": self._digest}
        if isinstance(self.env, FrozenLakeEnv):
            layout["rows"] = _lake_rows(self.env)
        return layout

    def state(self) -> State:
        if not hasattr(self.env, "s"):
            raise McespecError(f"{type(self.env).__name__} must keep its current state in the attribute `s`")
        return (int(self.env.s),)

    def position(self) -> tuple[int, int] | None:
        return None if self._shape is None else self.cell({"s": int(self.env.s)})

    def atoms(self) -> frozenset[str]:
        return self._labels[self.state()[0]]

    def vocabulary(self) -> frozenset[str]:
        return self._vocabulary

    def is_win(self, reward: float) -> bool:
        return self._wins(self.state()[0], reward)

    def _wins(self, state: int, reward: float) -> bool:
        if isinstance(self.env, FrozenLakeEnv):  # its rewards can be set at will
            return "".join(_lake_rows(self.env))[state] == "G"
        return reward >= self._best_ending

    def build(self, layout: Layout, modifiers: Sequence[Modifier], env_id: str | None, epsilon: float) -> Circuit:
        if layout != self.start():
            raise McespecError("the env's table P is not the recorded one. Its kwargs or version may differ")
        builder = Builder(outer_actions(self.n_actions(), modifiers), epsilon)
        state = builder.field("s", width_for(max(self._rows) + 1))
        action = plain_action(builder, self.n_actions(), modifiers, "an env with a table")
        bounds = {
            (s, a): [round(total, _DIGITS) for total in accumulate(outcome[0] for outcome in outcomes)][:-1]
            for s, row in self._rows.items()
            for a, outcomes in row.items()
        }
        # One die serves every state: it has a face between each two neighbouring bounds.
        cuts = sorted({0.0, 1.0} | {min(cut, 1.0) for own in bounds.values() for cut in own})
        faces = builder.roll([high - low for low, high in pairwise(cuts)])
        outputs = [FALSE] * (len(state) + 2)
        for a, chosen in enumerate(action):
            offered = [s for s, row in self._rows.items() if a in row]
            builder.allowed &= ~chosen | member(state, offered)
            for low, face in zip(cuts, faces):
                codes = {s: self._code(self._rows[s][a][bisect_right(bounds[s, a], low)]) for s in offered}
                for i in range(len(outputs)):
                    outputs[i] |= chosen & face & member(state, (s for s in offered if codes[s] >> i & 1))
        ends, wins, *after = outputs
        atoms: dict[str, Bit] = {
            name: member(state, (s for s, names in self._labels.items() if name in names))
            for name in sorted(self._vocabulary)
        }
        return builder.finish(after, ends, wins, with_user_atoms(atoms, self._cell_signals(state), atoms, env_id))

    def n_actions(self) -> int:
        return max(int(self.env.action_space.n), 1 + max(action for row in self._rows.values() for action in row))

    def available_actions(self) -> list[int]:
        return list(self._rows[self.state()[0]])

    def action_names(self) -> tuple[str, ...] | None:
        return _ACTION_NAMES.get(type(self.env))

    def replay_kwargs(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        # FrozenLake draws such a map once, from no seed.
        drawn = hasattr(self.env, "desc") and kwargs.get("map_name", "") is None
        return kwargs | {"desc": _lake_rows(self.env)} if drawn else kwargs

    def floorplan(self, layout: Layout) -> Floorplan | None:
        if self._shape is None:
            return None
        return Floorplan(self._shape[1], self._shape[0], regions_of(layout.get("rows", []), _LAKE_LEGEND))

    def cell(self, state: Fields) -> Cell:
        y, x = divmod(state["s"], self._shape[1])
        return x, y

    def visible_slips(self, layout: Layout, cells: Sequence[Cell], actions: Sequence[int]) -> list[int]:
        if not isinstance(self.env, FrozenLakeEnv):
            return []
        (height, width), slips = self._shape, []
        for step, (action, (x, y), reached) in enumerate(zip(actions, cells, cells[1:]), 1):
            dx, dy = _LAKE_MOVES[action]
            if reached != (min(max(x + dx, 0), width - 1), min(max(y + dy, 0), height - 1)):
                slips.append(step)
        return slips

    def _code(self, outcome: Outcome) -> int:
        _, target, reward, ends = outcome
        return target << 2 | (ends and self._wins(target, reward)) << 1 | ends

    def _cell_signals(self, state: Word) -> tuple[Word, Word] | None:
        if self._shape is None:
            return None
        width = width_for(max(self._shape))
        cell = constant(0, 2 * width)
        for s in self._rows:
            y, x = divmod(s, self._shape[1])
            cell = select(equals(state, s), constant(x | y << width, 2 * width), cell)
        return cell[:width], cell[width:]


def _entries(table: Any) -> Iterable[tuple[int, Any]]:
    return sorted(table.items()) if isinstance(table, Mapping) else enumerate(table)
