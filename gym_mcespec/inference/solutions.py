"""One spec's policy in one layout, under either teacher."""

from abc import ABC, abstractmethod

import numpy as np

from gym_mcespec.base.deadline import NO_DEADLINE
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.inference.problem import Group, Problem
from gym_mcespec.inference.settings import Settings
from gym_mcespec.inference.tabular.habits.backup import is_live
from gym_mcespec.inference.tabular.habits.layout import HabitLayout, HabitRecipe
from gym_mcespec.inference.tabular.habits.product import FIRST_OPEN, WON
from gym_mcespec.inference.tabular.layout_model import PaperLayout
from gym_mcespec.inference.tabular.layouts import Layout
from gym_mcespec.inference.teacher.model import Teacher
from gym_mcespec.logic.alphabet import Batch, monitor_of
from gym_mcespec.logic.spec import Spec
from gym_mcespec.planning.distances import outcomes_of

Node = tuple[int, int]  # a state's number, and what the solution remembers of the trace


class LayoutSolution(ABC):
    start: Node
    horizon: int
    satisfaction_probability: float
    end_prob = 0.0

    def __init__(self, spec: Spec, explorer: Explorer, layout: Layout) -> None:
        self.explorer, self._graph, self._label = explorer, layout.graph, layout.explored.labels.of_state
        layout.use_letters({atoms: i for i, atoms in enumerate(layout.label_sets)})
        self._batch = Batch.of([monitor_of(spec, layout.label_sets)])

    @abstractmethod
    def outcomes(self, node: Node, action: int) -> list[tuple[float, int, int]]:
        """The chance and node of each outcome; none for an action that the policy cannot take."""

    @abstractmethod
    def distribution(self, node: Node, time: int, last_action: int | None) -> np.ndarray:
        """The probability of each of the env's actions."""

    def is_done(self, node: Node) -> bool:
        return bool(self._graph.done[node[0]])

    def stops(self, node: Node) -> bool:
        """Whether the teacher ends its episode here."""
        return self.is_done(node)


class PaperSolution(LayoutSolution):
    """A node remembers the monitor's state."""

    def __init__(self, spec: Spec, theta: float, circuit: Circuit, settings: Settings) -> None:
        self.horizon, self.end_prob, self._theta = int(settings.horizon), settings.end_prob, theta
        explorer = Explorer(circuit, settings.max_states)
        layout = PaperLayout(Group(circuit, [0], [self.horizon], [[circuit.initial]], [[]]), explorer, self.end_prob)
        super().__init__(spec, explorer, layout)
        (self._monitor, self._nodes, self._ends, _), self._values = layout.solve(self._batch, theta)
        self._layers: dict[int, dict[int, int]] = {}
        self.start = (0, int(self._monitor.table[0, self._label[0]]))
        chance = self._values[0, 1] if len(self._nodes) else self._monitor.accepting[self.start[1]]
        self.satisfaction_probability = float(chance)

    def outcomes(self, node: Node, action: int) -> list[tuple[float, int, int]]:
        return outcomes_of(self._graph, self._label, self._monitor.table[node[1]], node[0], action)

    def distribution(self, node: Node, time: int, last_action: int | None) -> np.ndarray:
        left = self.horizon - time
        if left not in self._layers:
            low, high = self._ends[left], self._ends[left - 1]
            self._layers[left] = dict(zip(self._nodes[low:high].tolist(), range(low, high)))
        q_values = np.full(self._graph.n_actions, -np.inf)
        for action in range(len(q_values)):
            for i, (chance, target, after) in enumerate(self.outcomes(node, action)):
                value = verdict = self._theta if self._monitor.accepting[after] else 0.0
                if (place := self._layers[left].get(target * len(self._monitor.table) + after)) is not None:
                    value = self.end_prob * verdict + (1 - self.end_prob) * self._values[place, 0]
                q_values[action] = chance * value + (q_values[action] if i else 0.0)
        weights = np.exp(q_values - q_values.max())
        return weights / weights.sum()


class HabitSolution(LayoutSolution):
    """The policy of an episode that is about the task. A node remembers its place in the product."""

    def __init__(self, spec: Spec, teacher: Teacher, problem: Problem, episode: int) -> None:
        group = next(group for group in problem.groups if episode in group.numbers)
        recipe = HabitRecipe.of(problem)
        explorer, depth = recipe.explore(group, 0, NO_DEADLINE)
        layout = HabitLayout(group, explorer, depth, recipe.horizon)
        super().__init__(spec, explorer, layout)
        self._columns = {a: i for i, a in enumerate(explorer.actions)}
        self._product, self._drive, self._solution = layout.solve(self._batch, teacher)
        self.horizon = len(self._product.within) - 1
        self.start = (0, int(self._product.path[0]))
        self.satisfaction_probability = float(layout.success_chances(self._batch, teacher)[0])

    def outcomes(self, node: Node, action: int) -> list[tuple[float, int, int]]:
        if action not in self._columns:
            return []
        (state, place), graph, product = node, self._graph, self._product
        pair = state * graph.n_actions + self._columns[action]
        return [
            (
                graph.chances.item(edge),
                graph.targets.item(edge),
                product.targets.item(product.bases[place] + edge) if place >= FIRST_OPEN else place,
            )
            for edge in range(graph.starts[pair], graph.starts[pair + 1])
        ]

    def distribution(self, node: Node, time: int, last_action: int | None) -> np.ndarray:
        remembers = last_action is not None and len(self._drive.weights) > 1
        weights = self._drive.weights[self._columns[last_action] + 1 if remembers else 0]  # type: ignore[index]
        if is_live(self._product.to_go, node[1], time, self._solution.end):
            weights = weights * self._solution.tilts[self._solution.offsets[time] + node[1]]
        else:
            weights = weights * self._drive.offers[node[0]]
        odds = np.zeros(self.explorer.circuit.n_actions)
        for action, column in self._columns.items():
            if action < len(odds):
                odds[action] = weights[column]
        return odds / odds.sum()

    def stops(self, node: Node) -> bool:
        return self.is_done(node) or (self._product.hasty and node[1] == WON)
