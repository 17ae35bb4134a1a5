"""One layout under the teacher with habits, explored once and shared by all candidates."""

from dataclasses import dataclass, replace

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.inference.problem import Group, Problem
from gym_mcespec.inference.sampling import Sampling
from gym_mcespec.inference.tabular import walks
from gym_mcespec.inference.tabular.backup import follow
from gym_mcespec.inference.tabular.layouts import Layout
from gym_mcespec.inference.tabular.pruning import localise
from gym_mcespec.inference.tabular.values import links_of, recorded_values
from gym_mcespec.inference.teacher.costs import MOST_TIME
from gym_mcespec.inference.teacher.engine import Steering, efforts, used_actions
from gym_mcespec.logic.alphabet import Batch
from gym_mcespec.planning.distances import outcomes_of

# Past its episodes' depth a layout is explored until it has so many states: fewer, in a kind that can be sampled.
_ENOUGH_STATES, _ENOUGH_IF_LARGE = 50_000, 5_000
_EDGE_WORK = 3  # what an edge costs the solver, in nodes of the paper's closed form


@dataclass(frozen=True)
class ValueRecipe:
    """Explores with the used actions alone, since the teacher considers no others."""

    actions: list[int]
    efforts: dict[str | None, np.ndarray]
    longest: int  # the steps of the longest episode
    max_states: int
    enough: int
    sampling: Sampling | None

    @classmethod
    def of(cls, problem: Problem, sampling: Sampling | None = None) -> "ValueRecipe":
        demos, max_states = problem.demos, problem.settings.max_states
        longest = max(1, *(len(demo.actions) for demo in demos))
        enough = min(_ENOUGH_STATES, max_states // (4 * len(problem.groups)))
        # Else any step off a recorded path would shut the doors behind it, and the path would vouch for itself.
        sampling = sampling and replace(sampling, whole_arrangements=True)
        return cls(used_actions(demos), efforts(demos), longest, max_states, enough, sampling)

    def explore(self, group: Group, spent: int, deadline: Deadline) -> Explorer:
        """As deep as its episodes go, a little further in a sample, and on from there while the layout is small."""
        sampling, steps = self.sampling, max(map(len, group.actions))
        depth = steps + int(MOST_TIME)
        if sampling and (explorer := sampling.explore(group, depth, self.actions, self.max_states, spent, deadline)):
            explorer.deepen(enough=min(self.enough, _ENOUGH_IF_LARGE))
            return explorer
        explorer = Explorer(group.circuit, self.max_states, spent, self.actions, deadline)
        explorer.deepen(steps)
        explorer.deepen(enough=self.enough)
        return explorer

    def __call__(self, group: Group, spent: int, deadline: Deadline) -> "ValueLayout":
        explorer = self.explore(group, spent, deadline)
        # The coarsest sample merges too many ways to count them. Finer ones must tend to the exact score.
        counts_ways = explorer.is_exact or bool(self.sampling and self.sampling.level)
        return ValueLayout(group, explorer, self.efforts[group.mission], counts_ways)


class ValueLayout(Layout):
    def __init__(self, group: Group, explorer: Explorer, effort: np.ndarray, counts_ways: bool = True) -> None:
        super().__init__(group, explorer)
        self._links = links_of(self.graph, effort, explorer.complete, counts_ways)
        self.has_chance, self.work = self._links.has_chance, _EDGE_WORK * len(self.graph.targets)
        self._number, self._packed_states = group.numbers[0], explorer.packed_states()

    def steps(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The actions, states and successors of `Steps`, for each episode."""
        paths = self.explored.paths
        following = walks.successors(self.graph, paths.states)
        spans = map(slice, paths.firsts, paths.firsts[1:] - 1)
        return [(paths.actions[span], paths.states[span], following[span]) for span in spans]

    def values(self, batch: Batch) -> np.ndarray:
        self._width(batch)
        return recorded_values(self.explored, self._links, batch)

    def solve(self, batch: Batch) -> walks.Solved:
        self._width(batch)
        label, monitor = self.explored.labels.of_state, localise(batch, 0, self.explored.labels)
        is_kept = bool(monitor.accepting[monitor.table[0, label[0]]])
        return walks.solve(self.graph, label, self._links, monitor, is_kept)

    def success_chance(self, batch: Batch, steering: Steering, n_walks: int, steps: int) -> float:
        draws = np.random.default_rng(self._number).random((n_walks, steps))
        return walks.count_successes(self.solve(batch), steering, draws) / n_walks

    def best_way(self, batch: Batch, episode: int, step: int) -> list[int]:
        (graph, label, links, monitor, values, *_), paths = self.solve(batch), self.explored.paths
        at, way = paths.firsts[episode] + step, list[int]()
        state, q = paths.states[at], follow(self.explored.labels, monitor, paths)[at]
        while 0 < values[q, state] < 1:
            options = [outcomes_of(graph, label, monitor.table[q], state, a) for a in range(graph.n_actions)]
            worths = [sum(chance * values[after, target] for chance, target, after in own) for own in options]
            nearer = (
                own for own in options[np.argmax(links.ease * worths)] if values[own[2], own[1]] > values[q, state]
            )
            _, state, q = max(nearer)
            way.append(int.from_bytes(self._packed_states[state].tobytes(), "little"))
        return way
