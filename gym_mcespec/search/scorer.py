"""The interface through which a search scores its candidates under a demonstrator model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.thresholds.proposal import Proposal
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.literals import atom_of, holds_in, with_negations
from gym_mcespec.logic.spec import Spec
from gym_mcespec.search.atoms import atoms_of_roles, distinct_atoms, presence_of
from gym_mcespec.search.config import ScorerConfig
from gym_mcespec.search.products import minimal_given_endings


class LetterSource(Protocol):
    """An engine, or a set of rollouts, as far as a search must know it."""

    @property
    def alphabet(self) -> Alphabet:
        """The sets of true atoms that occur."""

    @property
    def ends_episode(self) -> np.ndarray:
        """For each letter, whether no step ever follows it."""

    @property
    def work(self) -> int:
        """The approximate number of nodes that are visited for each state of a monitor."""


class CandidateScorer(ABC):
    """Scores monitors for a search. A score is the gain in nats over `true`, under one demonstrator model.

    There are three levels of effort. `ceiling` and `can_reach` bound a score from above, `screen` estimates it with
    parameters that were fitted to another monitor, and `fit` fits the parameters to the monitor itself.

    Attributes:
        trajectories: The demonstrations.
        traces: The demonstrations as sequences of letters.
        atoms: The atoms that vary and that differ from each other.
        literals: The atoms and negated atoms that formula search fills its patterns with.
        alphabet: The letters that all monitors read. Each also lists the negative literals that hold in it.
        presence: For each literal, the share of the layouts that have its atom.
        role_atoms: The atoms that speak of what the missions name.
        ends_episode: For each letter, whether no step ever follows it.
        trusted_atoms: In a sampled world, the atoms that it keeps right. The best spec over them is shortlisted.
        proposal: The atoms that were fitted to the episodes, for which any prior charges.
        n_scored: The number of candidates that the search has scored so far.
        n_fitted: The number of a spec's best children that are fitted in full.
        is_slow: Whether candidates take so long that the search should try fewer.
        is_frugal: Whether the search should try only the clauses that show promise.
        fits_at_once: Whether a fit costs no more than screening.
        screens_closely: Whether a clause that screening finds useless on one spec is useless on the others too.
        screens_recurrence: Whether the monitor of `G F[0:k] a` is all that it needs to score that formula.
    """

    n_fitted: int
    trusted_atoms: frozenset[str] = frozenset()
    proposal = Proposal()
    is_frugal = False
    fits_at_once = False
    screens_closely = True
    screens_recurrence = True

    def __init__(
        self,
        problem: Problem,
        source: LetterSource,
        atoms: Sequence[str] | None,
        progress: Progress | None,
        config: ScorerConfig,
    ) -> None:
        self._config = config
        self._deadline = problem.deadline
        self._progress = progress
        self.ends_episode = source.ends_episode
        self._work = source.work

        self.trajectories = problem.demos
        self.atoms = distinct_atoms(source.alphabet, atoms)
        self.traces = Traces(problem.demos, source.alphabet)
        self.literals = self._choose_literals()
        self.alphabet = with_negations(source.alphabet, self.literals)
        self.traces.alphabet = self.alphabet
        self.presence = self._measure_presence(problem)
        self.role_atoms = atoms_of_roles(source.alphabet, problem.demos).intersection(self.atoms)
        self.n_scored = 0
        self.is_slow = source.work > config.slow_work

    @abstractmethod
    def fit(self, monitors: Sequence[Automaton]) -> np.ndarray:
        """Return each monitor's score under parameters that are fitted to it."""

    @abstractmethod
    def guide(self, monitor: Automaton, is_for_any: bool = False) -> None:
        """Screen from now on with the parameters that suit a monitor that has been scored.

        The monitors to come are its children, which have one more clause. With `is_for_any` they may be any.
        """

    @abstractmethod
    def screen(self, monitors: Sequence[Automaton]) -> np.ndarray:
        """Return a quick score for each monitor, which may be too low."""

    @abstractmethod
    def can_reach(self, monitors: Sequence[Automaton], targets: np.ndarray) -> np.ndarray:
        """Return False for each monitor whose score must be below its target, and True for the others."""

    @abstractmethod
    def batch_size(self, is_fit: bool = False) -> int:
        """Return how many candidates take a fraction of a second, so that progress is shown and Ctrl-C is heeded."""

    def is_plausible(self, verdicts: np.ndarray, parent_verdicts: np.ndarray | None) -> bool:
        """Return whether a spec is worth scoring, by its verdicts on the episodes and those without its last clause."""
        return True

    def ceiling(self, verdicts: np.ndarray) -> float:
        """Return an upper bound on the score of any monitor that gives these verdicts on the episodes."""
        return math.inf

    def is_slow_with(self, monitor: Automaton) -> bool:
        """Return whether candidates with about as many states as this monitor are slow to score."""
        return self._work * len(monitor) > self._config.slow_work

    def monitor(self, spec: Spec) -> Automaton:
        """Return the spec's canonical monitor over `alphabet`."""
        return self.canonical(monitor_of(spec, self.alphabet))

    def canonical(self, monitor: Automaton) -> Automaton:
        """Minimise a monitor, so that two that differ only after an episode has ended become equal."""
        return minimal_given_endings(monitor, self.ends_episode)

    def check_time(self) -> None:
        """Raise `OutOfTime` if the search has used its share of the time budget."""
        self._deadline.check()

    def report(self, text: str) -> None:
        """Show a line of progress, if anyone asked for that."""
        if self._progress:
            self._progress(text)

    def _choose_literals(self) -> list[str]:
        """Return the atoms, and the negation of each one that holds at nearly all starts."""
        alphabet = self.traces.alphabet
        starts = [alphabet[letters[0]] for letters in self.traces.letters]
        min_starts = self._config.usual_start_share * len(starts)
        columns = {tuple(name in letter for letter in alphabet) for name in self.atoms}

        literals = list(self.atoms)
        for name in self.atoms:
            if sum(name in start for start in starts) < min_starts:
                continue
            negation = f"!{name}"
            # A negation that behaves as an atom does would only be another name for it.
            if tuple(holds_in(negation, letter) for letter in alphabet) not in columns:
                literals.append(negation)
        return literals

    def _measure_presence(self, problem: Problem) -> dict[str, float]:
        """Return each literal's presence among the demonstrations or the annotated episodes, whichever is higher."""
        shares = presence_of(problem.demos, self.atoms)
        if problem.annotated:
            annotated_shares = presence_of(problem.annotated, self.atoms)
            shares = {name: max(shares[name], annotated_shares[name]) for name in self.atoms}
        return {literal: shares[atom_of(literal)] for literal in self.literals}

    def _batch_size_for(self, work: int, numbers: int) -> int:
        """Return the batch size for candidates that each visit `work` nodes and hold `numbers` numbers."""
        config = self._config
        size = min(config.batch_work // (work + 1), config.batch_numbers // numbers)
        return int(np.clip(size, config.min_batch_size, config.max_batch_size))
