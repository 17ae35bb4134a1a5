"""One spec's policy in one layout, under either teacher."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import NO_DEADLINE
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.inference.problem import Group, Problem
from gym_mcespec.inference.settings import Settings
from gym_mcespec.inference.tabular import walks
from gym_mcespec.inference.tabular.layout_model import PaperLayout
from gym_mcespec.inference.tabular.layouts import Layout
from gym_mcespec.inference.tabular.value_layout import ValueLayout, ValueRecipe
from gym_mcespec.inference.teacher.engine import Steering
from gym_mcespec.logic.alphabet import Batch, monitor_of
from gym_mcespec.logic.spec import Spec
from gym_mcespec.planning.distances import outcomes_of

_WALKS = 2000  # which tell a chance to within 1%


class Node(NamedTuple):
    state: int
    q: int  # the monitor's state
    past: tuple[tuple[int, int], ...] = ()  # the earlier states, each with the action taken there


class LayoutSolution(ABC):
    horizon: int
    satisfaction_probability: float
    end_prob = 0.0

    def __init__(self, spec: Spec, explorer: Explorer, layout: Layout) -> None:
        self.explorer, self._graph, self._label = explorer, layout.graph, layout.explored.labels.of_state
        layout.use_letters({atoms: i for i, atoms in enumerate(layout.label_sets)})
        monitor = monitor_of(spec, layout.label_sets)
        self._batch, self._table, self._columns = Batch.of([monitor]), monitor.table, list(explorer.actions)
        self.start = Node(0, int(monitor.table[0, self._label[0]]))

    def outcomes(self, node: Node, action: int) -> list[tuple[float, Node]]:
        """The chance and node of each outcome; none for an action that the policy cannot take."""
        if action not in self._columns:
            return []
        column = self._columns.index(action)
        outcomes = outcomes_of(self._graph, self._label, self._table[node.q], node.state, column)
        return [(chance, Node(state, q, (*node.past, (node.state, column)))) for chance, state, q in outcomes]

    @abstractmethod
    def distribution(self, node: Node) -> np.ndarray:
        """The probability of each of the env's actions."""

    def is_done(self, node: Node) -> bool:
        return bool(self._graph.done[node.state])

    def stops(self, node: Node) -> bool:
        """Whether the teacher ends its episode here."""
        return self.is_done(node)


class PaperSolution(LayoutSolution):
    def __init__(self, spec: Spec, theta: float, circuit: Circuit, settings: Settings) -> None:
        self.horizon, self.end_prob, self._theta = int(settings.horizon), settings.end_prob, theta
        explorer = Explorer(circuit, settings.max_states)
        layout = PaperLayout(Group(circuit, [0], [self.horizon], [[circuit.initial]], [[]]), explorer, self.end_prob)
        super().__init__(spec, explorer, layout)
        (self._monitor, self._nodes, self._ends, _), self._values = layout.solve(self._batch, theta)
        self._layers: dict[int, dict[int, int]] = {}
        chance = self._values[0, 1] if len(self._nodes) else self._monitor.accepting[self.start.q]
        self.satisfaction_probability = float(chance)

    def distribution(self, node: Node) -> np.ndarray:
        left = self.horizon - len(node.past)
        if left not in self._layers:
            low, high = self._ends[left], self._ends[left - 1]
            self._layers[left] = dict(zip(self._nodes[low:high].tolist(), range(low, high)))
        q_values = np.full(self._graph.n_actions, -np.inf)
        for action in range(len(q_values)):
            for i, (chance, (target, after, _)) in enumerate(self.outcomes(node, action)):
                value = verdict = self._theta if self._monitor.accepting[after] else 0.0
                if (place := self._layers[left].get(target * len(self._monitor.table) + after)) is not None:
                    value = self.end_prob * verdict + (1 - self.end_prob) * self._values[place, 0]
                q_values[action] = chance * value + (q_values[action] if i else 0.0)
        weights = np.exp(q_values - q_values.max())
        return weights / weights.sum()


class HabitSolution(LayoutSolution):
    """The policy of the teacher with habits while it attends, for as many steps as the longest episode has.

    A layout that is too large for that has fewer.
    """

    def __init__(self, spec: Spec, steering: Steering, problem: Problem, episode: int) -> None:
        group, recipe = next(group for group in problem.groups if episode in group.numbers), ValueRecipe.of(problem)
        layout = ValueLayout(group, explorer := recipe.explore(group, 0, NO_DEADLINE), recipe.efforts[group.mission])
        super().__init__(spec, explorer, layout)
        self._steering, self._solved = steering, layout.solve(self._batch)
        self.horizon = recipe.longest if explorer.complete else min(recipe.longest, len(explorer.within) - 1)
        self.satisfaction_probability = layout.success_chance(self._batch, steering, _WALKS, self.horizon)

    def distribution(self, node: Node) -> np.ndarray:
        last_done, n_actions = np.full(len(self._label), -1, np.int64), self.explorer.circuit.n_actions
        for state, column in node.past:
            last_done[state] = column
        before, previous = node.past[-1] if node.past else (-1, -1)
        chances = walks.policy(self._solved, self._steering, node.q, node.state, before, previous, last_done)
        return np.bincount(self._columns, chances, n_actions)[:n_actions]

    def stops(self, node: Node) -> bool:
        return self.is_done(node) or (not self._solved.is_kept and bool(self._solved.monitor.accepting[node.q]))
