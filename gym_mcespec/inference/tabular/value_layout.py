"""One explored layout under the model with habits."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.inference.config import ValueConfig
from gym_mcespec.inference.habits.effort import efforts_by_mission, used_actions
from gym_mcespec.inference.habits.engine import AttentivePolicy
from gym_mcespec.inference.problem import LayoutGroup, Problem
from gym_mcespec.inference.sampling import Sampling
from gym_mcespec.inference.tabular import simulation
from gym_mcespec.inference.tabular.arrays import localise, run_monitor
from gym_mcespec.inference.tabular.layouts import LayoutModel
from gym_mcespec.inference.tabular.q_values import recorded_q_values
from gym_mcespec.inference.tabular.value_iteration import make_solver
from gym_mcespec.logic.alphabet import MonitorBatch
from gym_mcespec.planning.distances import outcomes_of

_WORK_PER_EDGE = 3  # An edge costs the solver about as much as three nodes cost the paper's closed form.
_OPTIONAL_BUDGET_DIVISOR = 4  # Exploring beyond the episodes' depth aims at no more than a quarter of `max_states`.


class EpisodeSteps(NamedTuple):
    """One episode's part of the fields of `RecordedSteps` that have these names."""

    actions: np.ndarray
    state_ids: np.ndarray
    successors: np.ndarray


class ValueLayout(LayoutModel):
    """A layout on which optimal values are computed, with no time index.

    `efforts` has the extra steps that each action counts for, and `counts_paths` says whether optimal paths are counted
    if the layout is deterministic.
    """

    def __init__(
        self, group: LayoutGroup, explorer: Explorer, efforts: np.ndarray, counts_paths: bool, config: ValueConfig
    ) -> None:
        super().__init__(group, explorer)
        self._solver = make_solver(self.graph, efforts, explorer.complete, counts_paths, config)
        self._simulation_seed = group.episodes[0]
        self._packed_states = explorer.packed_states()
        self.is_stochastic = self._solver.is_stochastic
        self.work = _WORK_PER_EDGE * len(self.graph.targets)

    def episode_steps(self) -> list[EpisodeSteps]:
        """Return the recorded steps of each of the layout's episodes."""
        paths = self.arrays.paths
        successors = simulation.likely_successors(self.graph, paths.states)
        episodes = []
        for start, end in zip(paths.offsets, paths.offsets[1:]):
            steps = slice(start, end - 1)  # No action follows the last state.
            episodes.append(EpisodeSteps(paths.actions[steps], paths.states[steps], successors[steps]))
        return episodes

    def q_values(self, batch: MonitorBatch) -> np.ndarray:
        """Return `ValueEngine.q_values` for the layout's episodes."""
        self._check_width(batch)
        return recorded_q_values(self.arrays, self._solver, batch)

    def solve(self, batch: MonitorBatch) -> simulation.SolvedMonitor:
        """Compute the value of every node, for a batch's only monitor."""
        self._check_width(batch)
        letters = self.arrays.letters
        return simulation.solve(self.graph, letters.of_state, self._solver, localise(batch, 0, letters))

    def satisfaction_probability(
        self, batch: MonitorBatch, policy: AttentivePolicy, n_simulations: int, max_steps: int
    ) -> float:
        """Simulate a policy for a batch's only monitor, and return the share of the simulations that succeed."""
        draws = np.random.default_rng(self._simulation_seed).random((n_simulations, max_steps))
        return simulation.count_successes(self.solve(batch), policy, draws) / n_simulations

    def best_path(self, batch: MonitorBatch, episode: int, step: int) -> list[int]:
        """Return `ValueEngine.best_path` for a batch's only monitor, given an episode's index within the layout."""
        solved = self.solve(batch)
        paths = self.arrays.paths
        position = paths.offsets[episode] + step
        state = paths.states[position]
        q = run_monitor(self.arrays.letters, solved.monitor, paths)[position]
        path = []
        while 0 < solved.values[q, state] < 1:
            state, q = _best_step(solved, state, q)
            path.append(int.from_bytes(self._packed_states[state].tobytes(), "little"))
        return path


def _best_step(solved: simulation.SolvedMonitor, state: int, q: int) -> tuple[int, int]:
    """Return the state and monitor state of the best action's likeliest outcome, of those nearer to success."""
    values = solved.values
    outcomes_by_action = []
    expected_values = []
    for action in range(solved.graph.n_actions):
        outcomes = outcomes_of(solved.graph, solved.state_letters, solved.monitor.table[q], state, action)
        outcomes_by_action.append(outcomes)
        expected_values.append(sum(probability * values[next_q, target] for probability, target, next_q in outcomes))
    best_action = np.argmax(solved.solver.action_discounts * expected_values)

    nearer = []
    for probability, target, next_q in outcomes_by_action[best_action]:
        if values[next_q, target] > values[q, state]:
            nearer.append((probability, target, next_q))
    _, target, next_q = max(nearer)
    return target, next_q


@dataclass(frozen=True)
class ValueLayoutBuilder:
    """The `LayoutBuilder` of the model with habits.

    Attributes:
        actions: The actions that the logs show. Only these are explored, since the demonstrator considers no others.
        efforts: For each mission, the extra steps that each of those actions counts for.
        longest_episode: The number of steps in the longest episode.
        max_states: The limit on explored states.
        enough_states: Beyond the depth of its episodes, a layout is explored until it has this many states.
        sampling: How large layouts are sampled, if they may be.
        config: How values are computed.
    """

    actions: list[int]
    efforts: dict[str | None, np.ndarray]
    longest_episode: int
    max_states: int
    enough_states: int
    sampling: Sampling | None
    config: ValueConfig

    @classmethod
    def for_problem(
        cls, problem: Problem, config: ValueConfig, sampling: Sampling | None = None
    ) -> "ValueLayoutBuilder":
        """Make the builder for the layouts of a problem, or of any part of it."""
        if sampling is not None:
            # Otherwise any step off a recorded path would shut the doors behind it, and the path would look optimal.
            sampling = replace(sampling, whole_arrangements=True)
        max_states = problem.settings.max_states
        budget_per_layout = max_states // (_OPTIONAL_BUDGET_DIVISOR * len(problem.groups))
        return cls(
            actions=used_actions(problem.demos),
            efforts=efforts_by_mission(problem.demos, config),
            longest_episode=max(1, *(demo.n_steps for demo in problem.demos)),
            max_states=max_states,
            enough_states=min(config.enough_states, budget_per_layout),
            sampling=sampling,
            config=config,
        )

    def __call__(self, group: LayoutGroup, spent: int, deadline: Deadline) -> ValueLayout:
        return self.build(group, self.explore(group, spent, deadline))

    def explore(self, group: LayoutGroup, spent: int, deadline: Deadline) -> Explorer:
        """Explore as deep as a group's episodes go, a little deeper in a sample, and on while the layout is small."""
        depth = max(len(actions) for actions in group.actions)
        if self.sampling is not None:
            sample_depth = depth + int(self.config.max_time_cost)
            explorer = self.sampling.explore(group, sample_depth, self.actions, self.max_states, spent, deadline)
            if explorer is not None:
                explorer.deepen(enough=min(self.enough_states, self.config.enough_sampled_states))
                return explorer
        explorer = Explorer(group.circuit, self.max_states, spent, self.actions, deadline)
        explorer.deepen(depth)
        explorer.deepen(enough=self.enough_states)
        return explorer

    def build(self, group: LayoutGroup, explorer: Explorer) -> ValueLayout:
        """Make the model of a layout that has been explored."""
        # The coarsest sample merges too many paths to count them. Finer ones must, to tend to the exact score.
        is_fine_sample = self.sampling is not None and self.sampling.level > 0
        counts_paths = explorer.is_exact or is_fine_sample
        return ValueLayout(group, explorer, self.efforts[group.mission], counts_paths, self.config)
