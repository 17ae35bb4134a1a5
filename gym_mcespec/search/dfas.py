"""Simulated annealing over the transition tables of small DFAs.

Several chains run side by side, so that their proposals are scored in one pass, and weak chains are replaced by copies
of strong ones. Each behaviour is scored once.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton, letter_of
from gym_mcespec.logic.dfa_format import cases_of
from gym_mcespec.logic.guards import truth_table
from gym_mcespec.logic.literals import atom_of
from gym_mcespec.logic.spec import Spec, from_automaton
from gym_mcespec.search.config import AnnealingConfig
from gym_mcespec.search.dfa_mutations import mutate
from gym_mcespec.search.priors import PriorFunction
from gym_mcespec.search.products import minimal, product
from gym_mcespec.search.scorer import CandidateScorer
from gym_mcespec.search.shortlist import FoundSpec, ScoredMonitor, Shortlist


def description_length(dfa: Automaton, atom_groups: Sequence[np.ndarray]) -> float:
    """Return the nats that it takes to give the number of states, which accept, and each transition that changes state.

    An atom group lists the letters in which one atom holds. It counts as one more letter that can stand for them all.
    """
    n_states, n_letters = dfa.table.shape
    if n_states == 1:  # `true` takes half of the prior, and `false` an eighth.
        return math.log(2) if dfa.accepting[0] else math.log(8)

    n_transitions = 0
    is_undescribed = dfa.table != np.arange(n_states)[:, None]
    for group in atom_groups:
        targets = dfa.table[:, group]
        has_one_target = (targets == targets[:, :1]).all(axis=1)
        uses_group = has_one_target & (is_undescribed[:, group].sum(axis=1) > 1)
        is_undescribed[np.ix_(uses_group, group)] = False
        n_transitions += int(uses_group.sum())
    n_transitions += int(is_undescribed.sum())

    n_cells = n_states * (n_letters + len(atom_groups))
    states_length = 2 * n_states * math.log(2)
    cells_length = math.log((n_cells + 1) * math.comb(n_cells, n_transitions))
    targets_length = n_transitions * math.log(n_states - 1)
    log_renumberings = math.lgamma(n_states)  # The states but the start can be numbered in any order.
    return states_length + cells_length + targets_length - log_renumberings


class _DfaAlphabet:
    """The letters that the DFAs read, which are the combinations of a few atoms that occur in the world.

    Attributes:
        atoms: The atoms, sorted.
        masks: Each letter as a number, in which bit i says whether `atoms[i]` holds.
        of_world_letter: For each of the world's letters, the index of the letter that a DFA reads in its place.
        atom_groups: The letters in which each atom holds, if there are several. The largest group comes first.
    """

    def __init__(self, atoms: Sequence[str], world_alphabet: Alphabet) -> None:
        self.atoms = tuple(sorted(atoms))
        world_masks = [letter_of(self.atoms, letter) for letter in world_alphabet]
        self.masks, self.of_world_letter = np.unique(world_masks, return_inverse=True)
        groups = [np.flatnonzero((self.masks >> bit) & 1) for bit in range(len(self.atoms))]
        self.atom_groups = sorted((group for group in groups if len(group) > 1), key=len, reverse=True)

    def __len__(self) -> int:
        return len(self.masks)

    def spec_of(self, dfa: Automaton) -> Spec:
        """Make a spec of a DFA. Letters that no layout shows go wherever the shortest guards for the others lead."""
        n_masks = 2 ** len(self.atoms)
        is_possible = np.zeros(n_masks, bool)
        is_possible[self.masks] = True

        cases_by_state = []
        guard_atoms: set[str] = set()
        for state, targets in enumerate(dfa.table):
            row = np.zeros(n_masks, np.int32)
            row[self.masks] = targets
            cases = cases_of(row, state, self.atoms, is_possible)
            cases_by_state.append(cases)
            for guard, _ in cases:
                guard_atoms.update(guard.atoms())

        atoms = tuple(sorted(guard_atoms))
        table = _self_loops(len(dfa), 2 ** len(atoms))
        for state, cases in enumerate(cases_by_state):
            for guard, target in reversed(cases):  # The first guard that matches counts, so it is written last.
                table[state, truth_table(guard, atoms)] = target
        return from_automaton(atoms, Automaton(table, dfa.accepting).minimal())


def _self_loops(n_states: int, n_letters: int) -> np.ndarray:
    """Return a transition table in which no letter changes the state."""
    states = np.arange(n_states, dtype=np.int32)
    return np.repeat(states[:, None], n_letters, axis=1)


class _ScoredDfa(NamedTuple):
    """A minimal DFA with its log prior and its screened score."""

    dfa: Automaton
    log_prior: float
    score: float

    @property
    def log_posterior(self) -> float:
        return self.log_prior + self.score


class DfaSearch:
    """Searches for the DFA with the highest log posterior.

    Attributes:
        prior_scale: The factor on the description lengths, which is below 1 if there are few episodes.
    """

    def __init__(
        self,
        scorer: CandidateScorer,
        max_states: int,
        given: Spec | None,
        user_prior: PriorFunction | None,
        seed: int,
        config: AnnealingConfig,
    ) -> None:
        self._scorer = scorer
        self._max_states = max_states
        self._given = given
        self._user_prior = user_prior
        self._config = config
        self._rng = np.random.default_rng(seed)
        self._given_monitor = None if given is None else monitor_of(given, scorer.alphabet).minimal()
        self.prior_scale = 1.0 if user_prior else min(1.0, len(scorer.trajectories) / config.full_prior_episodes)
        # The alphabet is replaced whole, and before any DFA is scored. So no interruption leaves the two at odds.
        self._alphabet = _DfaAlphabet(scorer.atoms[: config.max_atoms], scorer.alphabet)
        self._scored: dict[bytes, _ScoredDfa] = {}

    def run(self) -> None:
        """Search to the end. If this is stopped at any point, `shortlist` gives the best DFAs so far."""
        if self._scorer.atoms:
            self._choose_atoms()
        self._log_posteriors([Automaton.constant(True, len(self._alphabet))])
        for _ in range(self._config.rounds):
            self._anneal()

    def shortlist(self, count: int, ties: bool = True) -> Shortlist:
        """Return the `count` best DFAs so far, and the one that accepts anything. No DFA is added for being a tie."""
        true = Automaton.constant(True, len(self._alphabet))
        scored = dict(self._scored)
        root = scored.pop(true.key(), None)
        if root is None:
            root = _ScoredDfa(true, self._log_prior(true), 0.0)

        ranked = sorted(scored.values(), key=lambda entry: -entry.log_posterior)
        named = [*ranked[:count], root]
        specs = [FoundSpec(self._spec(dfa), log_prior, score=score) for dfa, log_prior, score in named]
        unnamed = [ScoredMonitor(self._monitor(dfa), log_prior, score) for dfa, log_prior, score in ranked[count:]]
        return Shortlist(specs, unnamed)

    def _choose_atoms(self) -> None:
        """Keep the atoms that explain the most when reached or avoided, and screen as suits the best of those tasks."""
        scorer = self._scorer
        monitors = []
        for literal in scorer.literals:
            for text in (f"F {literal}", f"G !{literal}"):
                monitors.append(minimal(monitor_of(Spec(text), scorer.alphabet)))
        scores = scorer.fit(monitors)

        literal_scores = scores.reshape(-1, 2).max(axis=1)
        ranking = np.argsort(-literal_scores, kind="stable")
        atoms = list(dict.fromkeys(atom_of(scorer.literals[index]) for index in ranking))
        self._alphabet = _DfaAlphabet(atoms[: self._config.max_atoms], scorer.alphabet)
        scorer.guide(monitors[scores.argmax()], is_for_any=True)

    def _anneal(self) -> None:
        """Run one round of cooling, from chains of which half accept everything and half nothing."""
        config = self._config
        self_loops = _self_loops(self._max_states, len(self._alphabet))
        chains = [Automaton(self_loops, np.full(self._max_states, index % 2 == 0)) for index in range(config.chains)]
        current = self._log_posteriors(chains)

        schedule = np.geomspace(config.first_temperature, config.last_temperature, config.steps)
        for step, relative_temperature in enumerate(schedule, start=1):
            self._scorer.check_time()
            proposals = [mutate(chain, self._alphabet.atom_groups, config, self._rng) for chain in chains]
            proposed = self._log_posteriors(proposals)

            # This is the Metropolis rule: accept with probability min(1, exp((proposed - current) / temperature)).
            temperature = relative_temperature * max(current.max(), config.min_temperature_scale)
            thresholds = current + temperature * np.log(self._rng.random(config.chains))
            for index in np.flatnonzero(proposed >= thresholds):
                chains[index] = proposals[index]
                current[index] = proposed[index]

            if step % config.resample_every == 0:
                weakest_first = np.argsort(current)
                for weak, strong in zip(weakest_first[: config.resampled_chains], weakest_first[::-1]):
                    chains[weak] = chains[strong]
                    current[weak] = current[strong]
                self._report_progress()

    def _report_progress(self) -> None:
        best = max(self._scored.values(), key=lambda entry: entry.log_posterior)
        n_scored = self._scorer.n_scored
        self._scorer.report(f"{n_scored:,} DFAs scored; best: {len(best.dfa)} states, {best.score:.2f} nats")

    def _log_posteriors(self, dfas: list[Automaton]) -> np.ndarray:
        """Return the log posterior of each DFA. Those that behave in a new way are screened."""
        minimal_dfas = [minimal(dfa) for dfa in dfas]
        keys = [dfa.key() for dfa in minimal_dfas]
        new = {key: dfa for key, dfa in zip(keys, minimal_dfas) if key not in self._scored}
        if new:
            scores = self._scorer.screen([self._monitor(dfa) for dfa in new.values()])
            for (key, dfa), score in zip(new.items(), scores):
                self._scored[key] = _ScoredDfa(dfa, self._log_prior(dfa), float(score))
            self._scorer.n_scored += len(new)
        return np.array([self._scored[key].log_posterior for key in keys])

    def _log_prior(self, dfa: Automaton) -> float:
        if self._user_prior:
            return float(self._user_prior(self._spec(dfa)))
        return -self.prior_scale * description_length(dfa, self._alphabet.atom_groups)

    def _monitor(self, dfa: Automaton) -> Automaton:
        """Return the monitor of a DFA and the given part of the task, over the world's letters."""
        monitor = dfa.reading(self._alphabet.of_world_letter)
        if self._given_monitor is None:
            return monitor
        return product(self._given_monitor, monitor)

    def _spec(self, dfa: Automaton) -> Spec:
        """Return the spec of a minimal DFA and the given part of the task."""
        if len(dfa) > 1:
            spec = self._alphabet.spec_of(dfa)
            return spec if self._given is None else self._given & spec
        if not dfa.accepting[0]:
            return Spec("false")
        return Spec("true") if self._given is None else self._given
