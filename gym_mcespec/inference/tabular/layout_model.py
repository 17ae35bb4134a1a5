"""One layout under the paper's teacher, explored once and shared by all candidates."""

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.circuits.explore import Explorer, too_large
from gym_mcespec.inference.problem import N_RESULTS, SCORE, Group
from gym_mcespec.inference.sampling import Sampling
from gym_mcespec.inference.settings import Settings
from gym_mcespec.inference.tabular.backup import Unrolled, back_up, sweep, unroll
from gym_mcespec.inference.tabular.closed_form import uniform_log_chances
from gym_mcespec.inference.tabular.layouts import NODES_PER_STATE, Layout
from gym_mcespec.inference.tabular.pruning import MASKED_ATOMS, atom_distances, localise
from gym_mcespec.logic.alphabet import Batch
from gym_mcespec.logic.automaton import Automaton


class PaperLayout(Layout):
    def __init__(self, group: Group, explorer: Explorer, end_prob: float) -> None:
        explorer.deepen(horizon := max(group.horizons))
        super().__init__(group, explorer)
        atoms, labels = sorted(frozenset().union(*self.label_sets))[:MASKED_ATOMS], self.explored.labels
        masks = np.array([sum(1 << i for i, a in enumerate(atoms) if a in held) for held in self.label_sets], np.uint64)
        within, outcomes = np.array(explorer.within), explorer.choices()
        distances = atom_distances(self.graph, masks[labels.of_state], within, horizon, len(atoms))
        labels = labels._replace(masks=masks, distances=distances)
        self.explored = self.explored._replace(labels=labels, end_prob=float(end_prob))
        self.work = int(within[:horizon].sum()) + max(0, horizon - len(within)) * explorer.count
        self.has_chance = bool(end_prob) or not (outcomes == 1).all()  # or anything else that bars the closed form
        self._baseline = self._baseline_steps = np.zeros(1)
        if not outcomes.all():
            # With action sets that vary, even `true` prefers states that offer more choices.
            self.explored = self.explored._replace(labels=self.explored.labels._replace(prune=False))
            anything = Automaton(np.zeros((1, 1), np.int32), np.ones(1, bool))
            out, steps = self._sweep(Batch.of([anything]), np.zeros((1, 1)))
            self._baseline, self._baseline_steps = out[0, 0, :, SCORE], steps[:, 0]

    def _too_long(self) -> TooLargeError:
        return too_large("the states over all time steps are", self._max_states)

    def log_chances(self, batch: Batch, rough: bool) -> np.ndarray:
        return uniform_log_chances(self.explored, batch, self._width(batch), rough)

    def _sweep(self, batch: Batch, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        out, steps, fits = sweep(self.explored, batch, thetas, self._width(batch), NODES_PER_STATE * self._max_states)
        if not fits:
            raise self._too_long()
        return out, steps

    def sweep(self, batch: Batch, thetas: np.ndarray) -> np.ndarray:
        out, _ = self._sweep(batch, thetas)
        out[..., SCORE] -= self._baseline
        return out

    def step_scores(self, batch: Batch, theta: float) -> list[np.ndarray]:
        """For each episode, what each of its actions adds to the score."""
        steps = self._sweep(batch, np.array([[theta]]))[1][:, 0] - self._baseline_steps
        return [part[:-1] for part in np.split(steps, self.explored.paths.firsts[1:-1])]

    def solve(self, batch: Batch, theta: float) -> tuple[Unrolled, np.ndarray]:
        """One monitor's undecided nodes, and their values."""
        layout, place = self.explored, np.zeros(len(self.graph.done) * self._width(batch), np.int32)
        unrolled = unroll(layout, localise(batch, 0, layout.labels), place, NODES_PER_STATE * self._max_states)
        if unrolled.ends[0] < 0:
            raise self._too_long()
        scratch = np.zeros((len(layout.paths.horizons), N_RESULTS)), np.zeros((len(layout.paths.states), 3))
        return unrolled, back_up(layout, unrolled, theta, *scratch)


def paper_layout(
    settings: Settings, sampling: Sampling | None, group: Group, spent: int, deadline: Deadline
) -> PaperLayout:
    explorer = sampling and sampling.explore(group, max(group.horizons), None, settings.max_states, spent, deadline)
    explorer = explorer or Explorer(group.circuit, settings.max_states, spent, deadline=deadline)
    return PaperLayout(group, explorer, settings.end_prob)
