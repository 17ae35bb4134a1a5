"""One explored layout under the paper's model."""

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.circuits.explore import Explorer, too_large
from gym_mcespec.inference.curves import N_CURVES, SCORE
from gym_mcespec.inference.problem import LayoutGroup
from gym_mcespec.inference.sampling import Sampling
from gym_mcespec.inference.settings import Settings
from gym_mcespec.inference.tabular.arrays import localise
from gym_mcespec.inference.tabular.backup import VALUE, Unrolled, back_up, back_up_batch, unroll
from gym_mcespec.inference.tabular.closed_form import uniform_log_probabilities
from gym_mcespec.inference.tabular.layouts import LayoutModel
from gym_mcespec.inference.tabular.pruning import MAX_MASKED_ATOMS, atom_distances
from gym_mcespec.logic.alphabet import MonitorBatch
from gym_mcespec.logic.automaton import Automaton


class PaperLayout(LayoutModel):
    """A layout that is explored to its longest horizon, on which monitors are backed up."""

    def __init__(self, group: LayoutGroup, explorer: Explorer, end_prob: float) -> None:
        horizon = max(group.horizons)
        explorer.deepen(horizon)
        super().__init__(group, explorer)
        self.arrays = self.arrays._replace(end_prob=float(end_prob))

        within = np.array(explorer.within)
        self._measure_atom_distances(within, horizon)
        self.work = int(within[:horizon].sum()) + max(0, horizon - len(within)) * explorer.count

        # The closed form needs exactly one outcome for every action, so a missing action also counts as stochastic.
        n_outcomes = explorer.choices()
        self.is_stochastic = bool(end_prob) or not (n_outcomes == 1).all()

        # The backup scores against the uniform policy. That is the policy of `true`, unless states offer different
        # actions: then even `true` prefers the states with more choices, and its scores must be subtracted.
        self._true_scores = np.zeros(1)
        self._true_step_scores = np.zeros(1)
        if not n_outcomes.all():
            self._update_letters(can_prune=False)
            true = Automaton(np.zeros((1, 1), np.int32), np.ones(1, bool))
            results, advantages = self._back_up(MonitorBatch.of([true]), np.zeros((1, 1)))
            self._true_scores = results[0, 0, :, SCORE]
            self._true_step_scores = advantages[:, VALUE]

    def _measure_atom_distances(self, within: np.ndarray, horizon: int) -> None:
        atoms = sorted(frozenset().union(*self.alphabet))[:MAX_MASKED_ATOMS]
        masks = np.zeros(len(self.alphabet), np.uint64)
        for index, letter in enumerate(self.alphabet):
            masks[index] = sum(1 << bit for bit, atom in enumerate(atoms) if atom in letter)
        state_masks = masks[self.arrays.letters.of_state]
        distances = atom_distances(self.graph, state_masks, within, horizon, len(atoms))
        self._update_letters(atom_masks=masks, atom_distances=distances)

    def log_probabilities(self, batch: MonitorBatch, lower_bounds: bool) -> np.ndarray:
        """Return `closed_form.uniform_log_probabilities` for a deterministic layout."""
        return uniform_log_probabilities(self.arrays, batch, self._check_width(batch), lower_bounds)

    def curves(self, batch: MonitorBatch, thetas: np.ndarray) -> np.ndarray:
        """Return the curves at thetas of shape (monitors, thetas), as shape (monitors, thetas, episodes, N_CURVES)."""
        results, _ = self._back_up(batch, thetas)
        results[..., SCORE] -= self._true_scores
        return results

    def step_scores(self, batch: MonitorBatch, theta: float) -> list[np.ndarray]:
        """Return what each action of each episode adds to the score of a batch's only monitor."""
        _, advantages = self._back_up(batch, np.array([[theta]]))
        scores = advantages[:, VALUE] - self._true_step_scores
        by_episode = np.split(scores, self.arrays.paths.offsets[1:-1])
        return [episode_scores[:-1] for episode_scores in by_episode]  # No action follows the last state.

    def solve(self, batch: MonitorBatch, theta: float) -> tuple[Unrolled, np.ndarray]:
        """Return the undecided nodes of a batch's only monitor, and their values as `back_up` gives them."""
        arrays = self.arrays
        slots = np.zeros(len(self.graph.done) * self._check_width(batch), np.int32)
        unrolled = unroll(arrays, localise(batch, 0, arrays.letters), slots, self._max_nodes)
        if not unrolled.is_complete:
            raise self._too_many_nodes()
        results = np.zeros((len(arrays.paths.horizons), N_CURVES))
        advantages = np.zeros((len(arrays.paths.states), 3))
        return unrolled, back_up(arrays, unrolled, theta, results, advantages)

    def _back_up(self, batch: MonitorBatch, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        width = self._check_width(batch)
        results, advantages, is_complete = back_up_batch(self.arrays, batch, thetas, width, self._max_nodes)
        if not is_complete:
            raise self._too_many_nodes()
        return results, advantages

    def _too_many_nodes(self) -> TooLargeError:
        return too_large("the states over all time steps are", self._max_states)


def build_paper_layout(
    settings: Settings, sampling: Sampling | None, group: LayoutGroup, spent: int, deadline: Deadline
) -> PaperLayout:
    """Explore a group's layout. With its first two arguments bound, this is a `LayoutBuilder`."""
    explorer = None
    if sampling is not None:
        explorer = sampling.explore(group, max(group.horizons), None, settings.max_states, spent, deadline)
    if explorer is None:
        explorer = Explorer(group.circuit, settings.max_states, spent, deadline=deadline)
    return PaperLayout(group, explorer, settings.end_prob)
