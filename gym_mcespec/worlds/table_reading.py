"""A transition table with its labels, read from a live env or from a layout that holds it."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.labelling import true_names, truths

_STATE_BITS = 32
Outcome = tuple[float, int, float, bool]  # its probability, the next state, the reward, and whether it ends
Row = dict[int, list[Outcome]]  # by action


def entries(table: Any) -> Iterable[tuple[int, Any]]:
    return sorted(table.items()) if isinstance(table, Mapping) else enumerate(table)


def read_row(row: Any) -> Row:
    return {
        int(action): [(float(p), int(s), float(r), bool(end)) for p, s, r, end in outcomes]
        for action, outcomes in entries(row)
        if outcomes is not None and len(outcomes)
    }


def read_rows(table: Any) -> dict[int, Row]:
    rows = {}
    for state, row in entries(table):
        try:
            rows[int(state)] = read_row(row)
        except (TypeError, ValueError):
            raise McespecError(
                f"P[{state!r}] must belong to a numbered state, and list for each action its outcomes: "
                "(probability, next state, reward, terminated)"
            ) from None
    return rows


@dataclass(frozen=True)
class Table:
    rows: dict[int, Row]
    labels: dict[int, frozenset[str]]
    lake: list[str] | None  # FrozenLake's map
    shape: tuple[int, ...] | None  # the height and width, if states are the cells of a grid

    def __post_init__(self) -> None:
        for state, row in self.rows.items():
            for action, outcomes in row.items():
                chances = [outcome[0] for outcome in outcomes]
                if not abs(sum(chances) - 1) <= 1e-6:
                    raise McespecError(f"the probabilities in P[{state}][{action}] add up to {sum(chances)}, not 1")
                if min(chances) < 0:
                    raise McespecError(f"a probability in P[{state}][{action}] is negative")

    @cached_property
    def digest(self) -> str:
        moves = [
            (s, a, [(round(p, 12), t, end) for p, t, _, end in o]) for s, r in self.rows.items() for a, o in r.items()
        ]
        return hashlib.sha256(repr(moves).encode()).hexdigest()[:16]

    @cached_property
    def _best_ending(self) -> float:
        # The rows of states in which an episode has already ended are never used.
        outcomes = {s: [o for own in row.values() for o in own] for s, row in self.rows.items()}
        live = [own for s, own in outcomes.items() if not all(o[1] == s and o[3] for o in own)]
        return max((o[2] for own in live for o in own if o[3]), default=0.0)

    def wins(self, state: int, reward: float) -> bool:
        """Whether an ending in this state, with this reward, is a win."""
        if self.lake is not None:  # its rewards can be set at will
            return "".join(self.lake)[state] == "G"
        return reward >= self._best_ending

    def as_data(self) -> dict[str, Any]:
        """For each state its number, its labels, and each action with its outcomes."""
        states = [
            [s, sorted(self.labels[s]), [[action, list(map(list, outcomes))] for action, outcomes in row.items()]]
            for s, row in self.rows.items()
        ]
        return {"states": states, "shape": self.shape and list(self.shape)}

    @classmethod
    def from_data(cls, data: Mapping[str, Any], lake: list[str] | None) -> "Table":
        rows = read_rows({s: dict(row) for s, _, row in data["states"]})
        labels = {int(s): true_names(truths(names)) for s, names, _ in data["states"]}
        if max(*rows, *(data["shape"] or ()), 0) >> _STATE_BITS:
            raise McespecError("the stored table's states or shape are out of range")
        return cls(rows, labels, lake, data["shape"] and tuple(data["shape"]))
