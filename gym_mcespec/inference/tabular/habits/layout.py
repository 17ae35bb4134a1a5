"""One layout under the teacher with habits."""

from dataclasses import dataclass

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.base.recent import Recent
from gym_mcespec.circuits.explore import Explorer, Graph
from gym_mcespec.inference.problem import Group, Problem
from gym_mcespec.inference.sampling import Sampling
from gym_mcespec.inference.tabular.habits import backup
from gym_mcespec.inference.tabular.habits.backup import Drive, Solution
from gym_mcespec.inference.tabular.habits.comparison import Comparer
from gym_mcespec.inference.tabular.habits.guided import Successes, count_kept, sample_successes
from gym_mcespec.inference.tabular.habits.product import FIRST_OPEN, Product, build_product, make_scratch, tighten
from gym_mcespec.inference.tabular.habits.sample import NO_SAMPLE, Sample, sample_walks
from gym_mcespec.inference.tabular.habits.success_times import Flow, Reach, success_curves
from gym_mcespec.inference.tabular.layouts import NODES_PER_STATE, Layout
from gym_mcespec.inference.tabular.pruning import localise
from gym_mcespec.inference.teacher.habits import Habit, Steps, consideration, used_actions
from gym_mcespec.inference.teacher.model import TOO_LARGE, Comparison, Likelihood, Teacher, cut_off
from gym_mcespec.logic.alphabet import Batch

# Past its own episodes, a layout is explored towards the common horizon until it has this many states.
_ENOUGH_STATES = 50_000
# Screening samples so many walks, where the horizon is this long and states times steps are this many.
_WALKS, _LONG_HORIZON, _WORTH_SAMPLING = 600, 60, 20_000
_ALWAYS_SAMPLING = 100_000  # states times steps, whatever the horizon
_GUIDED, _ENOUGH_KEPT = 200, 4.0  # walks of a fitted teacher, and how many must satisfy a stricter spec to judge it
_KEPT_GUIDES = 3
_KEPT_PRODUCTS = 2  # a fit asks about one monitor many times
# What layouts keep between calls triples their memory, so only the first of them keep it, up to so many states.
_CACHING_STATES = 1_000_000
_MOST_SIMULATED = 10_000_000  # nodes of a sampled layout; its policy then takes 250 MB in each thread


@dataclass(frozen=True)
class HabitRecipe:
    """Explores with the used actions alone, since a habit gives the others no probability."""

    actions: tuple[int, ...]
    horizon: int
    interruptible: bool  # some episodes met a time limit, so the horizon may be doubled
    enough: int
    max_states: int
    sampling: Sampling | None

    @classmethod
    def of(cls, problem: Problem, sampling: Sampling | None = None) -> "HabitRecipe":
        actions = used_actions(problem.demos)
        max_states = problem.settings.max_states
        enough = min(_ENOUGH_STATES, max_states // (4 * len(problem.groups)))
        longest = max(1, *(len(demo.actions) for demo in problem.demos))
        return cls(tuple(actions), longest, bool(cut_off(problem.demos).any()), enough, max_states, sampling)

    def explore(self, group: Group, spent: int, deadline: Deadline) -> tuple[Explorer, int]:
        """An explorer, and the depth that it reached."""
        wanted, sampling = 2 * self.horizon if self.interruptible else self.horizon, self.sampling
        if explorer := sampling and sampling.explore(group, wanted, self.actions, self.max_states, spent, deadline):
            return explorer, wanted
        explorer = Explorer(group.circuit, self.max_states, spent, self.actions, deadline)
        explorer.deepen(max(1, *map(len, group.actions)))
        explorer.deepen(wanted, self.enough)
        return explorer, wanted if explorer.complete else len(explorer.within) - 1

    def __call__(self, group: Group, spent: int, deadline: Deadline) -> "HabitLayout":
        return HabitLayout(group, *self.explore(group, spent, deadline), self.horizon, spent < _CACHING_STATES)


def _mixed(gains: np.ndarray, unrelated: float) -> np.ndarray:
    """The gains of episodes that may be unrelated to the task."""
    return np.logaddexp(np.log(unrelated), np.log1p(-unrelated) + gains) if unrelated else gains


def _worths(teacher: Teacher) -> tuple[float, float, float]:
    """As floats, so that the kernels are compiled once."""
    return float(teacher.theta), float(teacher.haste), float(teacher.caution)


def _nodes_to_back_up(product: Product, teacher: Teacher) -> int:
    end = backup.last_paid(product, *_worths(teacher))
    depths = np.searchsorted(product.within, np.arange(FIRST_OPEN, len(product.states)), "right")
    return int((end + 1 - depths - product.to_go[FIRST_OPEN:]).clip(0).sum())


def _key(habit: Habit) -> tuple[bytes, bytes, int | None]:
    return habit.weights.tobytes(), habit.idling.tobytes(), habit.form.last_resort


def _idle_actions(graph: Graph) -> np.ndarray:
    """By [state, action]: whether it most likely leaves the state as it is."""
    idle = np.zeros(len(graph.starts) - 1, bool)
    pairs = np.repeat(np.arange(len(idle), dtype=np.int32), np.diff(graph.starts))
    idle[pairs[(graph.targets == pairs // graph.n_actions) & (graph.chances > 0.5)]] = True
    return idle.reshape(-1, graph.n_actions)


class HabitLayout(Layout):
    def __init__(self, group: Group, explorer: Explorer, depth: int, horizon: int, caches: bool = True) -> None:
        super().__init__(group, explorer, [depth] * len(group.numbers))
        self._horizon, self._depth, self._limit = min(depth, horizon), depth, horizon
        self._packed_states = explorer.packed_states()
        self._number, self._samples = group.numbers[0], Recent[Sample](1)
        self._guides = Recent[tuple[np.ndarray, Successes]](_KEPT_GUIDES)
        self._offers, self._flows = Recent[np.ndarray](int(caches)), Recent[Flow](int(caches))
        self._products = Recent[Product](_KEPT_PRODUCTS if caches else 0)
        self._longest = max(map(len, group.actions))
        self.has_closed_form = bool((explorer.choices() <= 1).all())
        graph, paths = self.graph, self.explored.paths
        self._offered = (np.diff(graph.starts) > 0).reshape(-1, graph.n_actions)
        self._idle = _idle_actions(graph)
        # The edge that each step took; the entry beside an episode's last state means nothing.
        self._edges = graph.starts[paths.states * graph.n_actions + paths.actions].astype(np.int64)
        acts = np.ones(len(paths.states), bool)
        acts[paths.firsts[1:] - 1] = False
        self._taken = frozenset(paths.actions[acts].tolist())
        astray = np.flatnonzero(acts)
        while len(astray := astray[graph.targets[self._edges[astray]] != paths.states[astray + 1]]):
            self._edges[astray] += 1

    def episodes(self) -> tuple[int, list[Steps]]:
        """The horizon, and each episode's steps."""
        graph, paths, steps = self.graph, self.explored.paths, []
        for first, end in zip(paths.firsts, paths.firsts[1:] - 1):
            actions, states = paths.actions[first:end], paths.states[first:end]
            rows = np.append(0, actions + 1)[:-1]
            steps.append(
                Steps(
                    rows,
                    actions,
                    self._offered[states],
                    self._idle[states],
                    np.log(graph.chances[self._edges[first:end]]),
                    np.full(len(actions), self._number),
                )
            )
        return self._horizon, steps

    def drive(self, teacher: Teacher) -> Drive:
        habit, cut = teacher.habit, self._limit if teacher.interrupted else -1

        def make_offers() -> np.ndarray:
            considered = consideration(habit.form, len(habit.idling), habit.form.last_resort in self._taken)
            return np.where(self._idle, habit.idling, self._offered) * considered

        offers = self._offers.get((habit.idling.tobytes(), habit.form.last_resort), make_offers)
        return Drive(habit.weights, offers, self._idle, *_worths(teacher), cut)

    def curves(
        self, batch: Batch, habit: Habit, slack: int | None, known: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        key, sample = _key(habit), NO_SAMPLE
        flow = self._flows.get(key, lambda: Flow.of(self.graph, self.drive(Teacher(habit))))
        reach = Reach(self._horizon, self._horizon if slack is None else slack, self._width(batch))
        steps = min(self._horizon, self._longest + reach.slack)
        is_large = steps * len(self.graph.done) >= (_WORTH_SAMPLING if steps >= _LONG_HORIZON else _ALWAYS_SAMPLING)
        if slack is not None and is_large:
            sample = self._samples.get(
                key, lambda: sample_walks(self.explored, self.drive(Teacher(habit)), self._draws(_WALKS))
            )
        known = np.zeros(len(batch.firsts) - 1, bool) if known is None else known
        return success_curves(self.explored, batch, flow, reach, sample, known)

    def _draws(self, walks: int) -> np.ndarray:
        return np.random.default_rng(self._number).random((walks, self._horizon))

    def stricter_curves(
        self, batch: Batch, guide: Batch, teacher: Teacher, slack: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        def follow_guide() -> tuple[np.ndarray, Successes]:
            successes = sample_successes(self.explored, *self.solve(guide, teacher), self._draws(_GUIDED), slack)
            return self.curves(guide, teacher.habit, slack)[0][0], successes

        key = (guide.tables.tobytes(), _key(teacher.habit), teacher.theta, teacher.haste, slack)
        curve, successes = self._guides.get(key, follow_guide)
        kept = count_kept(self.explored, batch, successes, float(teacher.haste))
        chances, times, prospects = self.curves(batch, teacher.habit, slack, known := kept >= _ENOUGH_KEPT)
        chances[known] = np.outer(kept[known] / len(successes.times), curve)
        return chances, times, prospects

    def _product(self, batch: Batch, teacher: Teacher) -> Product:
        horizon, cautious = self._depth if teacher.interrupted else self._horizon, bool(teacher.caution)

        def build() -> Product:
            layout, scratch = self.explored, make_scratch(self.explored, self._width(batch))
            product = build_product(layout, localise(batch, 0, layout.labels), horizon, scratch, cautious)
            if product.within.sum() > NODES_PER_STATE * self._max_states:
                raise self._too_long()
            if not cautious:
                tighten(layout, product)
            return product

        return self._products.get((batch.tables.tobytes() + batch.accepting.tobytes(), horizon, cautious), build)

    def effort(self, batch: Batch, teacher: Teacher) -> int:
        return _nodes_to_back_up(self._product(batch, teacher), teacher)

    def solve(self, batch: Batch, teacher: Teacher, keeps_policy: bool = True) -> tuple[Product, Drive, Solution]:
        product, drive = self._product(batch, teacher), self.drive(teacher)
        return product, drive, backup.solve(self.explored, product, drive, self.has_closed_form, keeps_policy)

    def _gains(self, solution: Solution, unrelated: float) -> tuple[np.ndarray, np.ndarray]:
        """Each episode's gain, and the probability that it is about the task."""
        gains = np.add.reduceat(solution.steps, self.explored.paths.firsts[:-1])
        mixed = _mixed(gains, unrelated)
        return mixed, (1 - unrelated) * np.exp(gains - mixed)

    def likelihood(self, batch: Batch, teacher: Teacher) -> Likelihood:
        (product, drive, solution), unrelated = self.solve(batch, teacher), teacher.unrelated
        gains, related = self._gains(solution, unrelated)
        by_theta, by_haste, by_caution, by_log_odds = backup.gradient(self.explored, product, drive, solution, related)
        by_unrelated = (np.exp(-gains) - related / (1 - unrelated)).sum() if unrelated else 0.0
        return Likelihood(gains.sum(), by_theta, by_haste, by_unrelated, by_caution, by_log_odds)

    def success_chances(self, batch: Batch, teacher: Teacher) -> np.ndarray:
        product, drive, solution = self.solve(batch, teacher)
        return np.full(len(product.verdicts), backup.success_chance(self.explored, product, drive, solution))

    def step_scores(self, batch: Batch, teacher: Teacher) -> list[np.ndarray]:
        scores = []
        for steps in np.split(
            self.solve(batch, teacher, keeps_policy=False)[2].steps, self.explored.paths.firsts[1:-1]
        ):
            so_far = np.append(0.0, steps[:-1].cumsum())
            so_far[-1] += steps[-1]  # stopping is charged to the last action
            scores.append(np.diff(_mixed(so_far, teacher.unrelated)))
        return scores

    def compare(self, batch: Batch, teacher: Teacher, walks: int) -> list[Comparison]:
        product, drive = self._product(batch, teacher), self.drive(teacher)
        if not self._is_exact and _nodes_to_back_up(product, teacher) > _MOST_SIMULATED:
            return [TOO_LARGE] * len(self.explored.paths.horizons)
        solution = backup.solve(self.explored, product, drive, self.has_closed_form, True)
        monitor = localise(batch, 0, self.explored.labels)
        distances = self._product(batch, teacher._replace(caution=0.0)) if teacher.caution else product
        comparer = Comparer(
            self.explored,
            monitor,
            product,
            distances,
            drive,
            solution,
            self._masked_atoms,
            self._packed_states,
            self._limit,
            teacher.habit.form.last_resort,
        )
        firsts, related = self.explored.paths.firsts, self._gains(solution, teacher.unrelated)[1]
        return [
            comparer.compare(episode, self._edges[firsts[episode] : firsts[episode + 1] - 1], share, walks)
            for episode, share in enumerate(related)
        ]
