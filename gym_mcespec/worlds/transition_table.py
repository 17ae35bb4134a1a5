"""A transition table with its labels, read from a live env's `P` or from a layout that holds it."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.labelling import parse_labels, true_atoms

# One result of an action: its probability, the next state, the reward, and whether the episode ends.
Outcome = tuple[float, int, float, bool]
# The outcomes of each action that is available in one state.
Row = dict[int, list[Outcome]]

_MAX_STATE_BITS = 32
_SUM_TOLERANCE = 1e-6
# Logs hold digests, so the way in which they are computed never changes.
_DIGEST_DECIMALS = 12
_DIGEST_LENGTH = 16


def entries(table: Any) -> Iterable[tuple[int, Any]]:
    """Iterate over the keys and values of a dictionary, or the indices and items of a list, in rising order."""
    return sorted(table.items()) if isinstance(table, Mapping) else enumerate(table)


def read_row(env_row: Any) -> Row:
    """Convert one state's entry of `P` to plain numbers. Actions without outcomes are left out."""
    row = {}
    for action, outcomes in entries(env_row):
        if outcomes is not None and len(outcomes):
            row[int(action)] = [
                (float(probability), int(next_state), float(reward), bool(ends))
                for probability, next_state, reward, ends in outcomes
            ]
    return row


def read_rows(env_table: Any) -> dict[int, Row]:
    """Convert the whole of `P` to plain numbers, and refuse it if it is malformed."""
    rows = {}
    for state, env_row in entries(env_table):
        try:
            rows[int(state)] = read_row(env_row)
        except (TypeError, ValueError):
            raise McespecError(
                f"P[{state!r}] must belong to a numbered state, and list for each action its outcomes: "
                "(probability, next state, reward, terminated)"
            ) from None
    return rows


@dataclass(frozen=True)
class TransitionTable:
    """The transitions and labels of an env whose states are numbered.

    Attributes:
        rows: The row of each state.
        labels: The atoms that are true in each state.
        lake: FrozenLake's map. It is None for other envs.
        shape: The height and width, if the states are the cells of a grid.
    """

    rows: dict[int, Row]
    labels: dict[int, frozenset[str]]
    lake: list[str] | None
    shape: tuple[int, ...] | None

    def __post_init__(self) -> None:
        for state, row in self.rows.items():
            for action, outcomes in row.items():
                probabilities = [probability for probability, _, _, _ in outcomes]
                total = sum(probabilities)
                if not abs(total - 1) <= _SUM_TOLERANCE:  # written so as to refuse NaN too
                    raise McespecError(f"the probabilities in P[{state}][{action}] add up to {total}, not 1")
                if min(probabilities) < 0:
                    raise McespecError(f"a probability in P[{state}][{action}] is negative")

    @cached_property
    def digest(self) -> str:
        """A hash of the transitions, by which a log names the table. Rewards and labels play no part in it."""
        transitions = []
        for state, row in self.rows.items():
            for action, outcomes in row.items():
                rounded = [
                    (round(probability, _DIGEST_DECIMALS), next_state, ends)
                    for probability, next_state, _, ends in outcomes
                ]
                transitions.append((state, action, rounded))
        return hashlib.sha256(repr(transitions).encode()).hexdigest()[:_DIGEST_LENGTH]

    def _usable_outcomes(self) -> list[Outcome]:
        """List the outcomes of all steps. The row of a state in which the episode has already ended is never used."""
        usable = []
        for state, row in self.rows.items():
            outcomes = [outcome for action_outcomes in row.values() for outcome in action_outcomes]
            is_terminal = all(next_state == state and ends for _, next_state, _, ends in outcomes)
            if not is_terminal:
                usable += outcomes
        return usable

    @cached_property
    def _best_final_reward(self) -> float:
        return max((reward for _, _, reward, ends in self._usable_outcomes() if ends), default=0.0)

    @cached_property
    def rewards_an_ending(self) -> bool:
        """Whether some ending pays as much as any step, and more than some. If not, all endings may be losses."""
        outcomes = self._usable_outcomes()
        rewards = {reward for _, _, reward, _ in outcomes}
        final_rewards = {reward for _, _, reward, ends in outcomes if ends}
        return len(rewards) > 1 and max(rewards) in final_rewards

    def is_win(self, state: int, reward: float) -> bool:
        """Return whether an ending in this state, with this reward, is a win: one that no other ending beats."""
        if self.lake is not None:  # FrozenLake's rewards can be set at will
            return "".join(self.lake)[state] == "G"
        return reward >= self._best_final_reward

    def as_data(self) -> dict[str, Any]:
        """Convert the table for a layout. Each state is a list of its number, its labels and its row."""
        states = []
        for state, row in self.rows.items():
            stored_row = []
            for action, outcomes in row.items():
                stored_row.append([action, [list(outcome) for outcome in outcomes]])
            states.append([state, sorted(self.labels[state]), stored_row])
        return {"states": states, "shape": list(self.shape) if self.shape else None}

    @classmethod
    def from_data(cls, data: Mapping[str, Any], lake: list[str] | None) -> "TransitionTable":
        """Read a table that `as_data` wrote."""
        rows = read_rows({state: dict(row) for state, _, row in data["states"]})
        labels = {int(state): true_atoms(parse_labels(names)) for state, names, _ in data["states"]}
        shape = tuple(data["shape"] or ())
        if max(*rows, *shape, 0) >> _MAX_STATE_BITS:
            raise McespecError("the stored table's states or shape are out of range")
        return cls(rows, labels, lake, shape if shape else data["shape"])
