"""One layout, explored once and shared by all candidates."""

from collections.abc import Mapping

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.explore import Explorer, too_large
from gym_mcespec.inference.problem import N_RESULTS, SCORE, Group
from gym_mcespec.inference.tabular.backup import Explored, Paths, Unrolled, back_up, sweep, unroll
from gym_mcespec.inference.tabular.closed_form import uniform_log_chances
from gym_mcespec.inference.tabular.pruning import MASKED_ATOMS, Labels, atom_distances, localise
from gym_mcespec.logic.alphabet import Batch
from gym_mcespec.logic.automaton import Automaton

# Unrolled nodes, and states x monitor states, for each allowed state.
_NODES = 5
Letters = Mapping[frozenset[str], int]  # the column of each set of true atoms in the monitors' tables


class LayoutModel:
    """Deepens a new explorer of the group's circuit. It does not keep it, since its hash table is large."""

    def __init__(self, group: Group, end_prob: float, explorer: Explorer) -> None:
        self._end_prob, self._max_states = float(end_prob), explorer.max_states
        horizon = max(group.horizons)
        explorer.deepen(horizon)
        self.weight, self.graph = explorer.weight, explorer.graph()
        states = explorer.find([state for path in group.states for state in path])
        if states.min() < 0:
            raise McespecError("an episode visits a state that the circuit cannot reach")
        self._paths = Paths(
            np.array(group.horizons, np.int64),
            np.cumsum([0, *map(len, group.states)]),
            states,
            np.array([action for actions in group.actions for action in (*actions, 0)], np.int32),
        )
        outcomes = explorer.choices()
        self.masked = not outcomes.all()
        self.has_closed_form = not end_prob and bool((outcomes == 1).all())
        label, self.label_sets = explorer.labels()
        atoms = sorted(frozenset().union(*self.label_sets))[:MASKED_ATOMS]
        masks = np.array([sum(1 << i for i, a in enumerate(atoms) if a in held) for held in self.label_sets], np.uint64)
        within = np.array(explorer.within)
        distances = atom_distances(self.graph, masks[label], within, horizon, len(atoms))
        self._labels = Labels(label, np.zeros(len(masks), np.int64), masks, distances, not self.masked)
        # The nodes of one monitor state, which is about what a candidate costs.
        self.work = int(within[:horizon].sum()) + max(0, horizon - len(within)) * explorer.count
        self._baseline = self._baseline_steps = np.zeros(1)
        if self.masked:
            # With action sets that vary, even `true` prefers states that offer more choices.
            anything = Automaton(np.zeros((1, 1), np.int32), np.ones(1, bool))
            out, steps = self._sweep(Batch.of([anything]), np.zeros((1, 1)))
            self._baseline, self._baseline_steps = out[0, 0, :, SCORE], steps[:, 0]

    def summary(self) -> tuple[list[frozenset[str]], list[frozenset[str]], bool, int]:
        """The sets of true atoms, those after which an episode can go on, `has_closed_form` and `work`."""
        going_on = np.flatnonzero(np.bincount(self._labels.of_state[~self.graph.done]))
        return self.label_sets, [self.label_sets[i] for i in going_on], self.has_closed_form, self.work

    def use_letters(self, letters: Letters) -> None:
        self._labels = self._labels._replace(letters=np.array([letters[atoms] for atoms in self.label_sets]))

    def _explored(self) -> Explored:
        return Explored(self.graph, self._labels, self._paths, self._end_prob)

    def _width(self, batch: Batch) -> int:
        width = int((batch.firsts[1:] - batch.firsts[:-1]).max())
        if width * len(self.graph.done) > _NODES * self._max_states:
            raise too_large("the layout's states times the monitor's are", self._max_states)
        return width

    def log_chances(self, batch: Batch, rough: bool) -> np.ndarray:
        return uniform_log_chances(self._explored(), batch, self._width(batch), rough)

    def _sweep(self, batch: Batch, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        budget = _NODES * self._max_states
        out, steps, fits = sweep(self._explored(), batch, thetas, self._width(batch), budget)
        if not fits:
            raise too_large("the states over all time steps are", self._max_states)
        return out, steps

    def sweep(self, batch: Batch, thetas: np.ndarray) -> np.ndarray:
        out, _ = self._sweep(batch, thetas)
        if self.masked:
            out[..., SCORE] -= self._baseline
        return out

    def step_scores(self, batch: Batch, theta: float) -> list[np.ndarray]:
        """For each episode, what each of its actions adds to the score."""
        steps = self._sweep(batch, np.array([[theta]]))[1][:, 0] - self._baseline_steps
        return [part[:-1] for part in np.split(steps, self._paths.firsts[1:-1])]

    def solve(self, batch: Batch, theta: float) -> tuple[Unrolled, np.ndarray]:
        """One monitor's undecided nodes, and their values."""
        layout, place = self._explored(), np.zeros(len(self.graph.done) * self._width(batch), np.int32)
        unrolled = unroll(layout, localise(batch, 0, self._labels), place, _NODES * self._max_states)
        if unrolled.ends[0] < 0:
            raise too_large("the states over all time steps are", self._max_states)
        scratch = np.zeros((len(self._paths.horizons), N_RESULTS)), np.zeros((len(self._paths.states), 3))
        return unrolled, back_up(layout, unrolled, theta, *scratch)

    @property
    def label_of_state(self) -> np.ndarray:
        return self._labels.of_state


def build_models(groups: list[Group], end_prob: float, max_states: int) -> list[LayoutModel]:
    """Models that together stay within `max_states`."""
    models, spent = [], 0
    for group in groups:
        models.append(LayoutModel(group, end_prob, Explorer(group.circuit, max_states, spent)))
        spent += models[-1].weight
    return models
