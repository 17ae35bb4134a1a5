"""Steering towards an observation in an env of whole numbers, by breadth-first search over known and guessed moves."""

import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.rivals.rival import Rival

_MOST_NODES = 1500  # of one search
_MOST_SURPRISES = 20  # in one rollout
_FEW_VALUES = 8  # a number with no more, such as a heading, may decide what an action does
_USUAL = 0.3  # the share of an action's steps that must change something, for it to count as a move
_BETTER = 1.2  # how many times more steps a rule with a deciding number must predict

State = tuple[int, ...]
Edges = dict[tuple[State, int], State]


class MoveRule(NamedTuple):
    """What an action usually adds to the observation, by the value of one deciding number if there is one."""

    deciding: int | None
    changes: dict[int, State]

    def change_at(self, state: State) -> State | None:
        return self.changes.get(0 if self.deciding is None else state[self.deciding])


def _rule(states: np.ndarray, changes: np.ndarray, deciding: int | None) -> tuple[MoveRule, int]:
    """Fit a rule to one action's steps, and count those that it predicts. Bumping into a wall is no rule."""
    values = np.zeros(len(states), int) if deciding is None else states[:, deciding]
    usual: dict[int, State] = {}
    predicted = 0
    for value in np.unique(values).tolist():
        seen = changes[values == value]
        moves = Counter(map(tuple, seen[seen.any(axis=1)].tolist()))
        if moves.total() >= _USUAL * len(seen):
            usual[value], count = moves.most_common(1)[0]
            predicted += count
    return MoveRule(deciding, usual), predicted


def _best_rule(states: np.ndarray, changes: np.ndarray) -> MoveRule:
    best, most = _rule(states, changes, None)
    for number in range(states.shape[1] if most * _BETTER < len(states) else 0):
        if 1 < len(np.unique(states[:, number])) <= _FEW_VALUES:
            rule, predicted = _rule(states, changes, number)
            if predicted > _BETTER * most:
                best, most = rule, predicted
    return best


class GraphSteering:
    """Takes a shortest path to a target. It knows no atom and no task.

    A move that was seen in a state leads where it mostly did. Any other is taken to do what its action usually does.
    A target is reached when the numbers that such moves change agree with it.
    """

    def __init__(self, rollouts: Sequence[Rival]) -> None:
        states = np.concatenate([rollout.features[:-1] for rollout in rollouts]).astype(int)
        following = np.concatenate([rollout.features[1:] for rollout in rollouts]).astype(int)
        actions = np.concatenate([rollout.actions for rollout in rollouts if rollout.actions is not None])
        self.options, taken = np.unique(actions, axis=0, return_inverse=True)
        taken = taken.ravel()
        outcomes: dict[tuple[State, int], Counter[State]] = defaultdict(Counter)
        for state, action, after in zip(states.tolist(), taken.tolist(), following.tolist()):
            outcomes[tuple(state), action][tuple(after)] += 1
        self._edges = {pair: counts.most_common(1)[0][0] for pair, counts in outcomes.items()}
        changes = following - states
        self._rules = [_best_rule(states[taken == i], changes[taken == i]) for i in range(len(self.options))]
        usual = [change for rule in self._rules for change in rule.changes.values()]
        self._positions = np.flatnonzero(np.any(usual, axis=0)).tolist() if usual else []
        self._low = np.minimum(states.min(axis=0), following.min(axis=0)).tolist()
        self._high = np.maximum(states.max(axis=0), following.max(axis=0)).tolist()

    @property
    def can_steer(self) -> bool:
        return bool(self._positions)

    def has_arrived(self, here: np.ndarray, target: np.ndarray) -> bool:
        return bool((here[self._positions] == target[self._positions]).all())

    def _successor(self, state: State, action: int, surprises: Edges) -> State:
        if known := surprises.get((state, action)) or self._edges.get((state, action)):
            return known
        if (change := self._rules[action].change_at(state)) is None:
            return state
        guess = tuple(map(operator.add, state, change))
        return guess if all(self._low[i] <= guess[i] <= self._high[i] for i in self._positions) else state

    def path(self, start: State, target: State, surprises: Edges, rng: np.random.Generator) -> Edges:
        """Return the moves of a random shortest path, or of one to the nearest state that the search gets to."""
        position = operator.itemgetter(*self._positions)
        parents: dict[State, list[tuple[State, int]]] = {start: []}
        level = [start]
        while level and len(parents) < _MOST_NODES and position(target) not in map(position, level):
            reached: dict[State, list[tuple[State, int]]] = defaultdict(list)
            for state in level:
                for action in range(len(self.options)):
                    if (after := self._successor(state, action, surprises)) not in parents:
                        reached[after].append((state, action))
            parents |= reached
            level = list(reached)
        state = min(parents, key=lambda own: sum(abs(own[i] - target[i]) for i in self._positions))
        path: Edges = {}
        while parents[state]:
            move = parents[state][rng.integers(len(parents[state]))]
            path[move] = state
            state = move[0]
        return path

    def pilot(self, rng: np.random.Generator) -> Callable[[np.ndarray, np.ndarray], np.ndarray | None]:
        return _Pilot(self, rng).action


class _Pilot:
    """Follows a path, and searches again when a move goes another way. It gives up after too many of those."""

    def __init__(self, steering: GraphSteering, rng: np.random.Generator) -> None:
        self._steering = steering
        self._rng = rng
        self._surprises: Edges = {}
        self._plan: dict[State, tuple[int, State]] = {}
        self._target: State = ()
        self._last_move: tuple[State, int] | None = None
        self._surprise_count = 0

    def action(self, here: np.ndarray, target: np.ndarray) -> np.ndarray | None:
        state = tuple(here.astype(int).tolist())
        goal = tuple(target.astype(int).tolist())
        if self._last_move and self._plan[self._last_move[0]][1] != state:
            self._surprises[self._last_move] = state
            self._plan = {}
            self._surprise_count += 1
        if goal != self._target or state not in self._plan:
            if self._surprise_count > _MOST_SURPRISES:
                return None
            path = self._steering.path(state, goal, self._surprises, self._rng)
            self._plan = {before: (action, after) for (before, action), after in path.items()}
            self._target = goal
        if self._steering.has_arrived(here, target):  # so it must wait here, or step off and come back
            self._last_move = None
            return self._steering.options[self._rng.integers(len(self._steering.options))]
        if state not in self._plan:
            return None
        self._last_move = (state, self._plan[state][0])
        return self._steering.options[self._last_move[1]]
