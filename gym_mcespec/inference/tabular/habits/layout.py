"""One layout under the teacher with habits."""

from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.inference.problem import Group, Problem
from gym_mcespec.inference.tabular.habits import backup
from gym_mcespec.inference.tabular.habits.backup import Drive, Solution
from gym_mcespec.inference.tabular.habits.comparison import Comparer
from gym_mcespec.inference.tabular.habits.product import Product, build_product, make_scratch, tighten
from gym_mcespec.inference.tabular.habits.success_times import success_curves
from gym_mcespec.inference.tabular.layouts import NODES_PER_STATE, Layout
from gym_mcespec.inference.tabular.pruning import localise
from gym_mcespec.inference.teacher.habits import Steps, used_actions
from gym_mcespec.inference.teacher.model import Comparison, Likelihood
from gym_mcespec.logic.alphabet import Batch

# Past its own episodes, a layout is explored towards the common horizon until it has this many states.
_ENOUGH_STATES = 50_000
_KEPT_PRODUCTS = 2  # a fit asks about one monitor many times


@dataclass(frozen=True)
class HabitRecipe:
    """Explores with the used actions alone, since a habit gives the others no probability."""

    actions: tuple[int, ...]
    horizon: int
    enough: int
    max_states: int

    @classmethod
    def of(cls, problem: Problem) -> "HabitRecipe":
        actions = used_actions(problem.demos)
        max_states = problem.settings.max_states
        enough = min(_ENOUGH_STATES, max_states // (4 * len(problem.groups)))
        return cls(tuple(actions), max(1, *(len(demo.actions) for demo in problem.demos)), enough, max_states)

    def explore(self, group: Group, spent: int, deadline: Deadline) -> tuple[Explorer, int]:
        """An explorer, and the horizon that it reached."""
        explorer = Explorer(group.circuit, self.max_states, spent, self.actions, deadline)
        explorer.deepen(max(1, *map(len, group.actions)))
        explorer.deepen(self.horizon, self.enough)
        return explorer, self.horizon if explorer.complete else len(explorer.within) - 1

    def __call__(self, group: Group, spent: int, deadline: Deadline) -> "HabitLayout":
        return HabitLayout(group, *self.explore(group, spent, deadline))


def _mixed(gains: np.ndarray, unrelated: float) -> np.ndarray:
    """The gains of episodes that may be unrelated to the task."""
    return np.logaddexp(np.log(unrelated), np.log1p(-unrelated) + gains) if unrelated else gains


class HabitLayout(Layout):
    def __init__(self, group: Group, explorer: Explorer, horizon: int) -> None:
        super().__init__(group, explorer, [horizon] * len(group.numbers))
        self.horizon, self._packed_states = horizon, explorer.packed_states()
        self._longest = max(map(len, group.actions))
        self.has_closed_form = bool((explorer.choices() <= 1).all())
        self._products: OrderedDict[bytes, Product] = OrderedDict()
        graph, paths = self.graph, self.explored.paths
        # The edge that each step took; the entry beside an episode's last state means nothing.
        self._edges = graph.starts[paths.states * graph.n_actions + paths.actions].astype(np.int64)
        self._acts = np.ones(len(paths.states), bool)
        self._acts[paths.firsts[1:] - 1] = False
        astray = np.flatnonzero(self._acts)
        while len(astray := astray[graph.targets[self._edges[astray]] != paths.states[astray + 1]]):
            self._edges[astray] += 1

    def episodes(self) -> tuple[int, list[Steps]]:
        """The horizon, and each episode's steps."""
        graph, paths, steps = self.graph, self.explored.paths, []
        for first, end in zip(paths.firsts, paths.firsts[1:] - 1):
            actions, pairs = paths.actions[first:end], paths.states[first:end, None] * graph.n_actions
            offered = np.diff(graph.starts[pairs + np.arange(graph.n_actions + 1)]) > 0
            rows = np.append(0, actions + 1)[:-1]
            steps.append(Steps(rows, actions, offered, np.log(graph.chances[self._edges[first:end]])))
        return self.horizon, steps

    def curves(self, batch: Batch, weights: np.ndarray, slack: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        hasty_horizon = min(self.horizon, self._longest + slack)
        return success_curves(self.explored, batch, weights, self.horizon, hasty_horizon, self._width(batch))

    def solve(self, batch: Batch, drive: Drive) -> tuple[Product, Solution]:
        key = batch.tables.tobytes() + batch.accepting.tobytes()
        if key not in self._products:
            layout, scratch = self.explored, make_scratch(self.explored, self._width(batch))
            product = build_product(layout, localise(batch, 0, layout.labels), self.horizon, scratch)
            if product.within.sum() > NODES_PER_STATE * self._max_states:
                raise self._too_long()
            tighten(layout, product)
            self._products[key] = product
            if len(self._products) > _KEPT_PRODUCTS:
                self._products.popitem(last=False)
        return self._products[key], backup.solve(self.explored, self._products[key], drive)

    def _gains(self, solution: Solution, unrelated: float) -> tuple[np.ndarray, np.ndarray]:
        """Each episode's gain, and the probability that it is about the task."""
        gains = np.add.reduceat(solution.steps, self.explored.paths.firsts[:-1])
        mixed = _mixed(gains, unrelated)
        return mixed, (1 - unrelated) * np.exp(gains - mixed)

    def likelihood(self, batch: Batch, drive: Drive, unrelated: float) -> Likelihood:
        product, solution = self.solve(batch, drive)
        gains, related = self._gains(solution, unrelated)
        by_theta, by_haste, by_log_weight = backup.gradient(self.explored, product, drive, solution, related)
        by_unrelated = (np.exp(-gains) - related / (1 - unrelated)).sum() if unrelated else 0.0
        return Likelihood(gains.sum(), by_theta, by_haste, by_unrelated, by_log_weight)

    def success_chances(self, batch: Batch, drive: Drive) -> np.ndarray:
        product, solution = self.solve(batch, drive)
        return np.full(len(product.verdicts), backup.success_chance(self.explored, product, drive, solution))

    def step_scores(self, batch: Batch, drive: Drive, unrelated: float) -> list[np.ndarray]:
        scores = []
        for steps in np.split(self.solve(batch, drive)[1].steps, self.explored.paths.firsts[1:-1]):
            so_far = np.append(0.0, steps[:-1].cumsum())
            so_far[-1] += steps[-1]  # stopping is charged to the last action
            scores.append(np.diff(_mixed(so_far, unrelated)))
        return scores

    def compare(self, batch: Batch, drive: Drive, unrelated: float, walks: int) -> list[Comparison]:
        product, solution = self.solve(batch, drive)
        monitor = localise(batch, 0, self.explored.labels)
        comparer = Comparer(self.explored, monitor, product, drive, solution, self._masked_atoms, self._packed_states)
        firsts, related = self.explored.paths.firsts, self._gains(solution, unrelated)[1]
        return [
            comparer.compare(episode, self._edges[firsts[episode] : firsts[episode + 1] - 1], share, walks)
            for episode, share in enumerate(related)
        ]
