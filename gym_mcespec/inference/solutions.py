"""One spec's policy in one layout, under the paper's model or the model with habits."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import NO_DEADLINE
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.inference.habits.demonstrator import HabitDemonstrator
from gym_mcespec.inference.problem import LayoutGroup, Problem
from gym_mcespec.inference.settings import Settings
from gym_mcespec.inference.tabular import simulation
from gym_mcespec.inference.tabular.backup import VALUE, VALUE_SLOPE
from gym_mcespec.inference.tabular.layouts import LayoutModel
from gym_mcespec.inference.tabular.paper_layout import PaperLayout
from gym_mcespec.inference.tabular.value_layout import ValueLayoutBuilder
from gym_mcespec.logic.alphabet import MonitorBatch, monitor_of
from gym_mcespec.logic.spec import Spec
from gym_mcespec.planning.distances import outcomes_of


class History(NamedTuple):
    """All that a policy may look at.

    Attributes:
        state: The id of the current state in the explored graph.
        q: The monitor's state.
        past: The earlier states, each with the index in the graph of the action that was taken there.
    """

    state: int
    q: int
    past: tuple[tuple[int, int], ...] = ()


class LayoutSolution(ABC):
    """A policy on the explored graph of a layout.

    Attributes:
        explorer: The explorer of the layout, which can find a state's id.
        start: The history before any action.
        horizon: The number of decisions.
        satisfaction_probability: The probability that an episode of the policy satisfies the spec.
        end_prob: The probability that an episode ends after each step.
    """

    horizon: int
    satisfaction_probability: float
    end_prob = 0.0

    def __init__(self, spec: Spec, explorer: Explorer, layout: LayoutModel) -> None:
        self.explorer = explorer
        self._graph = layout.graph
        self._state_letters = layout.arrays.letters.of_state
        self._actions = list(explorer.actions)

        layout.use_columns({letter: column for column, letter in enumerate(layout.alphabet)})
        self._monitor = monitor_of(spec, layout.alphabet)
        self._batch = MonitorBatch.of([self._monitor])
        self.start = History(state=0, q=int(self._monitor.table[0, self._state_letters[0]]))

    def outcomes(self, history: History, action: int) -> list[tuple[float, History]]:
        """Return the probability and the history of each outcome. An action that the policy cannot take has none."""
        if action not in self._actions:
            return []
        action_index = self._actions.index(action)
        past = (*history.past, (history.state, action_index))
        row = self._monitor.table[history.q]
        outcomes = outcomes_of(self._graph, self._state_letters, row, history.state, action_index)
        return [(probability, History(state, q, past)) for probability, state, q in outcomes]

    @abstractmethod
    def distribution(self, history: History) -> np.ndarray:
        """Return the probability of each of the env's actions."""

    def is_done(self, history: History) -> bool:
        """Return whether the env has ended the episode."""
        return bool(self._graph.done[history.state])

    def stops(self, history: History) -> bool:
        """Return whether the env or the demonstrator ends the episode here."""
        return self.is_done(history)


class PaperSolution(LayoutSolution):
    """The policy of maximum causal entropy, pi(a) = exp(Q(a) - V)."""

    def __init__(self, spec: Spec, theta: float, circuit: Circuit, settings: Settings) -> None:
        self.horizon = int(settings.horizon)
        self.end_prob = settings.end_prob
        self._theta = theta

        # A layout model is built for episodes, so it is given an empty one.
        group = LayoutGroup(circuit, episodes=[0], horizons=[self.horizon], states=[[circuit.initial]], actions=[[]])
        explorer = Explorer(circuit, settings.max_states)
        layout = PaperLayout(group, explorer, self.end_prob)
        super().__init__(spec, explorer, layout)

        unrolled, self._values = layout.solve(self._batch, theta)
        self._nodes = unrolled.nodes
        self._layer_ends = unrolled.layer_ends
        self._slots_by_steps_left: dict[int, dict[int, int]] = {}
        if len(self._nodes):
            self.satisfaction_probability = float(self._values[0, VALUE_SLOPE])
        else:
            self.satisfaction_probability = float(self._monitor.accepting[self.start.q])

    def distribution(self, history: History) -> np.ndarray:
        steps_left_after = self.horizon - len(history.past) - 1
        q_values = np.full(self._graph.n_actions, -np.inf)
        for action in range(len(q_values)):
            outcomes = self.outcomes(history, action)
            if not outcomes:
                continue
            q_values[action] = 0.0
            for probability, following in outcomes:
                q_values[action] += probability * self._value(following, steps_left_after)
        weights = np.exp(q_values - q_values.max())
        return weights / weights.sum()

    def _value(self, history: History, steps_left: int) -> float:
        """Return the value of arriving at a history, where the episode may then end early."""
        final_value = self._theta if self._monitor.accepting[history.q] else 0.0
        slot = self._slots(steps_left).get(history.state * len(self._monitor) + history.q)
        if slot is None:
            return final_value  # The verdict is decided.
        return self.end_prob * final_value + (1 - self.end_prob) * self._values[slot, VALUE]

    def _slots(self, steps_left: int) -> dict[int, int]:
        """Return the row in the table of values of each undecided node with so many steps left."""
        if steps_left not in self._slots_by_steps_left:
            start = self._layer_ends[steps_left + 1]
            end = self._layer_ends[steps_left]
            self._slots_by_steps_left[steps_left] = dict(zip(self._nodes[start:end].tolist(), range(start, end)))
        return self._slots_by_steps_left[steps_left]


class HabitSolution(LayoutSolution):
    """The policy of a demonstrator with habits while it attends, in the layout of one of a problem's episodes.

    Its horizon is the length of the longest episode, or less in a layout that is too large to explore that deep.
    """

    def __init__(self, spec: Spec, demonstrator: HabitDemonstrator, problem: Problem, episode: int) -> None:
        config = demonstrator.config
        group = next(group for group in problem.groups if episode in group.episodes)
        builder = ValueLayoutBuilder.for_problem(problem, config.values)
        explorer = builder.explore(group, 0, NO_DEADLINE)
        layout = builder.build(group, explorer)
        super().__init__(spec, explorer, layout)

        self._policy = demonstrator.attentive_policy
        self._solved = layout.solve(self._batch)
        self.horizon = builder.longest_episode
        if not explorer.complete:
            self.horizon = min(self.horizon, len(explorer.within) - 1)
        self.satisfaction_probability = layout.satisfaction_probability(
            self._batch, self._policy, config.policy_episodes, self.horizon
        )

    def distribution(self, history: History) -> np.ndarray:
        last_actions = np.full(len(self._state_letters), -1, np.int64)
        for state, action_index in history.past:
            last_actions[state] = action_index
        previous_state, previous_action = history.past[-1] if history.past else (-1, -1)
        probabilities = simulation.action_probabilities(
            self._solved, self._policy, history.q, history.state, previous_state, previous_action, last_actions
        )
        # The graph has only the used actions. In logs of several envs, this env may lack some of those.
        n_actions = self.explorer.circuit.n_actions
        return np.bincount(self._actions, probabilities, n_actions)[:n_actions]

    def stops(self, history: History) -> bool:
        has_succeeded = not self._solved.holds_at_start and bool(self._monitor.accepting[history.q])
        return self.is_done(history) or has_succeeded
