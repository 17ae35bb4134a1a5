"""Steering towards an observation of whole numbers, by breadth-first search over known and guessed moves."""

import operator
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.rivals.config import GraphSteeringConfig
from gym_mcespec.inference.rivals.rival import Rival
from gym_mcespec.inference.rivals.shortcuts import Controller

Node = tuple[int, ...]  # an observation
Move = tuple[Node, int]  # a node, and the index of the action that is taken there


class _MoveRule(NamedTuple):
    """Says what an action usually adds to the observation.

    Attributes:
        deciding_feature: The index of the feature that the change depends on, such as a heading, if there is one.
        changes: The usual change for each value of that feature. Without such a feature the only key is 0.
        n_predicted: The number of observed steps that the rule predicts.
    """

    deciding_feature: int | None
    changes: dict[int, Node]
    n_predicted: int

    def change_at(self, node: Node) -> Node | None:
        """Return what the action adds to this node, or None if it usually does nothing there."""
        key = 0 if self.deciding_feature is None else node[self.deciding_feature]
        return self.changes.get(key)


class GraphSteering:
    """Takes a shortest path to a target. It knows no atom and no task.

    A move that was seen in a node leads where it mostly did. Any other is taken to do what its action usually does.
    The features that such moves change are the position, and a target is reached when the position agrees with it.

    Attributes:
        actions: The distinct actions of the rollouts, of shape (actions, numbers).
        config: The tunable numbers.
    """

    def __init__(self, rollouts: Sequence[Rival], config: GraphSteeringConfig) -> None:
        self.config = config
        nodes = np.concatenate([rollout.features[:-1] for rollout in rollouts]).astype(int)
        next_nodes = np.concatenate([rollout.features[1:] for rollout in rollouts]).astype(int)
        all_actions = np.concatenate([rollout.actions for rollout in rollouts if rollout.actions is not None])
        self.actions, action_indices = np.unique(all_actions, axis=0, return_inverse=True)
        action_indices = action_indices.ravel()

        outcomes: dict[Move, Counter[Node]] = defaultdict(Counter)
        for node, action, next_node in zip(nodes.tolist(), action_indices.tolist(), next_nodes.tolist()):
            outcomes[tuple(node), action][tuple(next_node)] += 1
        self._seen_moves = {move: counts.most_common(1)[0][0] for move, counts in outcomes.items()}

        changes = next_nodes - nodes
        self._rules = []
        for action in range(len(self.actions)):
            is_taken = action_indices == action
            self._rules.append(_fit_best_rule(nodes[is_taken], changes[is_taken], config))
        usual_changes = [change for rule in self._rules for change in rule.changes.values()]
        self._position_features = np.flatnonzero(np.any(usual_changes, axis=0)).tolist() if usual_changes else []
        self._low = np.minimum(nodes.min(axis=0), next_nodes.min(axis=0)).tolist()
        self._high = np.maximum(nodes.max(axis=0), next_nodes.max(axis=0)).tolist()

    @property
    def can_steer(self) -> bool:
        """Whether any action usually changes the observation."""
        return bool(self._position_features)

    def has_arrived(self, observation: np.ndarray, target: np.ndarray) -> bool:
        """Return whether the position is the target's."""
        return bool((observation[self._position_features] == target[self._position_features]).all())

    def make_controller(self, rng: np.random.Generator) -> Controller:
        """Begin a rollout."""
        return _PathFollower(self, rng).choose_action

    def find_path(
        self, start: Node, target: Node, surprises: dict[Move, Node], rng: np.random.Generator
    ) -> dict[Node, tuple[int, Node]]:
        """Return a random shortest path to the target, or to the nearest node that the search gets to.

        The result gives the action at each node of the path, and where it should lead. `surprises` holds the moves
        that this rollout has seen go elsewhere than predicted.
        """
        position = operator.itemgetter(*self._position_features)
        moves_into: dict[Node, list[Move]] = {start: []}
        frontier = [start]
        while frontier and len(moves_into) < self.config.max_nodes and position(target) not in map(position, frontier):
            reached: dict[Node, list[Move]] = defaultdict(list)
            for node in frontier:
                for action in range(len(self.actions)):
                    next_node = self._predict(node, action, surprises)
                    if next_node not in moves_into:
                        reached[next_node].append((node, action))
            moves_into |= reached
            frontier = list(reached)

        def distance_to_target(node: Node) -> int:
            return sum(abs(node[feature] - target[feature]) for feature in self._position_features)

        path = {}
        node = min(moves_into, key=distance_to_target)
        while moves := moves_into[node]:
            previous, action = moves[rng.integers(len(moves))]
            path[previous] = (action, node)
            node = previous
        return path

    def _predict(self, node: Node, action: int, surprises: dict[Move, Node]) -> Node:
        """Return where a move leads. A guessed move that would leave the range of the seen positions stays put."""
        known = surprises.get((node, action)) or self._seen_moves.get((node, action))
        if known:
            return known
        change = self._rules[action].change_at(node)
        if change is None:
            return node
        guess = tuple(map(operator.add, node, change))
        if all(self._low[feature] <= guess[feature] <= self._high[feature] for feature in self._position_features):
            return guess
        return node


class _PathFollower:
    """Follows a path, and searches again when a move goes elsewhere. It gives up after too many such surprises."""

    def __init__(self, steering: GraphSteering, rng: np.random.Generator) -> None:
        self._steering = steering
        self._rng = rng
        self._surprises: dict[Move, Node] = {}
        self._n_surprises = 0
        self._path: dict[Node, tuple[int, Node]] = {}
        self._target: Node = ()
        self._last_move: Move | None = None
        self._expected: Node = ()  # where the last move should have led

    def choose_action(self, observation: np.ndarray, target: np.ndarray) -> np.ndarray | None:
        steering = self._steering
        node = tuple(observation.astype(int).tolist())
        target_node = tuple(target.astype(int).tolist())
        if self._last_move is not None and node != self._expected:
            self._surprises[self._last_move] = node
            self._n_surprises += 1
            self._path = {}
        if target_node != self._target or node not in self._path:
            if self._n_surprises > steering.config.max_surprises:
                return None
            self._path = steering.find_path(node, target_node, self._surprises, self._rng)
            self._target = target_node

        if steering.has_arrived(observation, target):  # so it must wait here, or step off and come back
            self._last_move = None
            return steering.actions[self._rng.integers(len(steering.actions))]
        if node not in self._path:
            return None
        action, self._expected = self._path[node]
        self._last_move = (node, action)
        return steering.actions[action]


def _fit_best_rule(nodes: np.ndarray, changes: np.ndarray, config: GraphSteeringConfig) -> _MoveRule:
    """Fit a rule to one action's steps, of shape (steps, features). A deciding feature must be clearly better."""
    best = _fit_rule(nodes, changes, None, config)
    if config.deciding_gain * best.n_predicted >= len(nodes):  # no rule can be that much better
        return best
    for feature in range(nodes.shape[1]):
        if 1 < len(np.unique(nodes[:, feature])) <= config.max_deciding_values:
            rule = _fit_rule(nodes, changes, feature, config)
            if rule.n_predicted > config.deciding_gain * best.n_predicted:
                best = rule
    return best


def _fit_rule(
    nodes: np.ndarray, changes: np.ndarray, deciding_feature: int | None, config: GraphSteeringConfig
) -> _MoveRule:
    """Find the commonest change for each value of the feature. Steps that change nothing, as at a wall, are no rule."""
    values = np.zeros(len(nodes), int) if deciding_feature is None else nodes[:, deciding_feature]
    usual_changes: dict[int, Node] = {}
    n_predicted = 0
    for value in np.unique(values).tolist():
        seen = changes[values == value]
        moved = seen[seen.any(axis=1)]
        if len(moved) >= config.move_share * len(seen):
            change, count = Counter(map(tuple, moved.tolist())).most_common(1)[0]
            usual_changes[value] = change
            n_predicted += count
    return _MoveRule(deciding_feature, usual_changes, n_predicted)
