"""The specs that are still plausible, in a form that can be carried over to any new layout."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.names import roles_in
from gym_mcespec.demos.verdicts import Traces, has_form
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.search.atoms import distinct_atoms
from gym_mcespec.teaching.config import HypothesisConfig
from gym_mcespec.teaching.layouts import CandidateLayout

# A monitor with a weight that is proportional to its probability.
_Hypothesis = tuple[Automaton, float]

# The same few formulas are needed in every layout, and a spec keeps its automaton.
_parse_spec: Callable[[str], Spec] = functools.cache(Spec)


class Belief(NamedTuple):
    """A distribution over monitors that read one layout's letters.

    Attributes:
        monitors: The monitors, with the likeliest first.
        weights: Their probabilities, shape (n_monitors,).
    """

    monitors: list[Automaton]
    weights: np.ndarray


class Hypotheses:
    """What the task may be. This is made from a ranking alone, so it knows nothing that the log does not say.

    Without a ranking, it guesses simple tasks.

    Attributes:
        atoms: The atoms that the search considered, or that the best spec speaks of.
    """

    def __init__(self, ranking: Ranking | None, config: HypothesisConfig) -> None:
        self._ranking = ranking
        self._config = config
        self.atoms: list[str] = []
        self._leaders: list[_Hypothesis] = []
        self._logged_atoms: frozenset[str] = frozenset()
        if ranking is not None:
            self.atoms = sorted({*ranking.searched_atoms, *ranking.best.spec.atoms})
            self._leaders = _select_leaders(ranking.beliefs.weighted, config)
            logged_letters = [*ranking.beliefs.alphabet, *Traces(ranking.problem.demos).alphabet]
            self._logged_atoms = frozenset().union(*logged_letters)

    def untested_atoms(self, alphabet: Alphabet) -> list[str]:
        """Return the atoms of a layout that none in the log has, so that no search could have weighed them."""
        if self._ranking is None:
            return []
        if any(roles_in(atom) for atom in self.atoms):  # Where missions vary, new atoms are just other objects.
            return []
        new_atoms = [atom for atom in distinct_atoms(alphabet) if atom not in self._logged_atoms]
        return new_atoms[: self._config.max_guessed_atoms]

    def belief_in(self, layout: CandidateLayout) -> Belief:
        """Return the hypotheses as monitors over a layout's letters."""
        hypotheses = self._carry_over(layout)
        if not hypotheses:
            return _normalise(self._guess(layout.alphabet))
        leader, leader_weight = hypotheses[0]
        for atom in self.untested_atoms(layout.alphabet):
            avoidance = monitor_of(_parse_spec(f"G !{atom}"), layout.alphabet)
            weight = self._config.untested_constraint_odds * leader_weight
            hypotheses.append((leader.product(avoidance, np.logical_and), weight))
        return _normalise(hypotheses)

    def _carry_over(self, layout: CandidateLayout) -> list[_Hypothesis]:
        """Return the ranking's specs over a layout's letters, or nothing if it has none for that layout."""
        ranking = self._ranking
        if ranking is None:
            return []
        if self._leaders:
            known = ranking.beliefs.alphabet
            columns = np.array([self._nearest_letter(known, true_atoms) for true_atoms in layout.alphabet])
            return [(monitor.reading(columns), weight) for monitor, weight in self._leaders]
        if not ranking.by_form:
            return []
        hypotheses = []
        for row in ranking.specs:
            if has_form(row.spec, layout.form):
                monitor = monitor_of(row.spec.for_form(layout.form), layout.alphabet)
                hypotheses.append((monitor, row.posterior + self._config.negligible_weight))
        return hypotheses

    def _nearest_letter(self, alphabet: Alphabet, true_atoms: frozenset[str]) -> int:
        """Return the letter that differs least from a set of true atoms, among the atoms that specs speak of."""
        differences = [len((letter ^ true_atoms).intersection(self.atoms)) for letter in alphabet]
        return differences.index(min(differences))

    def _guess(self, alphabet: Alphabet) -> list[_Hypothesis]:
        """Guess that the task is to reach one atom, perhaps while avoiding another."""
        atoms = distinct_atoms(alphabet)[: self._config.max_guessed_atoms]
        weights = {f"F {goal}": 1.0 for goal in atoms}
        for goal, hazard in itertools.permutations(atoms, 2):
            weights[f"F {goal} & G !{hazard}"] = 1 / len(atoms)
        if not weights:
            weights["true"] = 1.0
        return [(monitor_of(_parse_spec(formula), alphabet), weight) for formula, weight in weights.items()]


def _select_leaders(posterior: Sequence[_Hypothesis], config: HypothesisConfig) -> list[_Hypothesis]:
    """Return the likeliest monitors, in order. A monitor with one state is `true` or `false`, and is no task."""
    by_weight = sorted(posterior, key=lambda hypothesis: -hypothesis[1])
    tasks = [(monitor, weight) for monitor, weight in by_weight if not monitor.is_constant]
    if not tasks:
        return []
    _, best_weight = tasks[0]
    min_weight = config.negligible_weight * best_weight
    leaders = [(monitor, weight) for monitor, weight in tasks[: config.max_specs] if weight > min_weight]
    total_weight = sum(weight for _, weight in leaders)
    if not total_weight:
        return []
    # Whoever teaches has a task, so `true` never leads. But it must still be ruled out.
    for monitor, weight in by_weight:
        if monitor.is_constant and monitor.accepting[0]:
            leaders.append((monitor, min(weight, total_weight)))
    return leaders


def _normalise(hypotheses: Sequence[_Hypothesis]) -> Belief:
    monitors = [monitor for monitor, _ in hypotheses]
    weights = np.array([weight for _, weight in hypotheses])
    return Belief(monitors, weights / weights.sum())
