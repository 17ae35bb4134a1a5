"""Telling when an alternative is no other task: it restates the spec, or it is a subgoal on the way to it."""

import functools

import numpy as np

from gym_mcespec.analysis import support
from gym_mcespec.analysis.reachability import Query, Reachability, ReachabilityConfig, accepted_by, differ
from gym_mcespec.auditing.alternatives import Alternative
from gym_mcespec.auditing.clauses import implies, split_clauses
from gym_mcespec.auditing.config import VerdictConfig
from gym_mcespec.auditing.evidence import Comparison, Evidence
from gym_mcespec.auditing.things import read_atom
from gym_mcespec.auditing.timelines import timeline_of
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.demos.requests import with_atoms
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.signal_parser import thresholds_among
from gym_mcespec.logic.spec import Spec, automaton_of, has_one_formula, is_constant


class Implications:
    """Says what doing the spec implies in the env and the layouts of some episodes."""

    def __init__(self, evidence: Evidence, config: VerdictConfig) -> None:
        self._evidence = evidence
        self._spec = evidence.spec
        self._config = config
        limits = ReachabilityConfig(max_layout_states=config.max_layout_states)
        self._reachability = Reachability(evidence.ranking.problem, limits)

    def restates_spec(self, comparison: Comparison) -> bool:
        """Return whether the env itself makes an alternative the same task, so that no layout could separate them.

        One that replaces a goal is tried just because it agrees with the spec so far. It only counts if the rest of
        the spec forces that goal on the agent, as a locked door forces its key.
        """
        alternative = comparison.alternative
        other = alternative.spec
        if alternative.replaced:
            return alternative.replaced in self._forced_atoms
        if alternative.kind == "place" or not self._are_plain(other):
            return False
        new_atoms = set(other.atoms) - set(self._spec.atoms)
        if thresholds_among(new_atoms) and not implies(other, self._spec):
            # A threshold that holds in the spec's successes, and in no other episodes, spells out the spec's atoms.
            holds_elsewhere = (comparison.timeline.verdicts & ~self._evidence.timeline.verdicts).any()
            return not holds_elsewhere and not self._lies_beyond_spec(comparison)
        return self._is_same_task(other)

    def asks_for_more(self, alternative: Alternative) -> bool:
        """Return whether whoever does an alternative does the spec as well."""
        other = alternative.spec
        if implies(other, self._spec):
            return True
        keeps_a_goal = not set(other.atoms).isdisjoint(self._spec.atoms)
        if alternative.kind != "search" or not keeps_a_goal or not self._are_plain(other):
            return False
        return self._is_impossible(accepted_by(other, ~self._spec))

    def is_subgoal(self, alternative: Alternative) -> bool:
        """Return whether an agent that wants the spec and falls short would satisfy the alternative too."""
        other = alternative.spec
        if alternative.kind == "clause" or not self._are_plain(other):
            return False
        if _signals_of(other) == _signals_of(self._spec) and set(other.atoms) != set(self._spec.atoms):
            return True  # it only has other thresholds

        evidence = self._evidence
        successes = evidence.timeline.verdicts
        timeline = timeline_of(other, evidence.episodes)
        comes_first = timeline.verdicts & (timeline.wins < evidence.timeline.wins)
        if not comes_first[successes].all():
            return False
        if evidence.has_model:
            is_needed = self._is_impossible(accepted_by(self._spec, ~other))
            return is_needed and not self._is_impossible(accepted_by(other, ~self._spec))
        if successes.any() and evidence.lead.nats >= self._config.task_lead:
            return True

        # Lucky successes do not show the way to the spec. But what is reached once and left behind may lie on it.
        is_left_behind = timeline.wins < np.array([episode.n_steps for episode in evidence.episodes])
        return alternative.kind == "search" and _is_done_for_good(other) and bool(is_left_behind.all())

    def _lies_beyond_spec(self, comparison: Comparison) -> bool:
        """Return whether most episodes do an alternative only after they have done the spec and left it behind."""
        evidence = self._evidence
        spec_atoms = frozenset(self._spec.atoms)
        episodes = with_atoms(evidence.episodes, [self._spec.atoms] * len(evidence.episodes))
        n_beyond = 0
        for index in np.flatnonzero(comparison.timeline.verdicts).tolist():
            trace = episodes[index].trace()
            spec_time = evidence.timeline.wins[index]
            other_time = comparison.timeline.wins[index]
            if other_time > spec_time and trace[other_time] & spec_atoms != trace[spec_time] & spec_atoms:
                n_beyond += 1
        return n_beyond > comparison.timeline.verdicts.sum() / 2

    @functools.cached_property
    def _forced_atoms(self) -> set[str]:
        """The atoms of those steps without which the spec would be the same task."""
        rests = [clause.rest for clause in split_clauses(self._spec) if not is_constant(clause.rest)]
        forced = set()
        for rest in rests:
            left_out = set(self._spec.atoms) - set(rest.atoms)
            if left_out and self._is_same_task(rest):
                forced |= left_out
        return forced

    def _is_same_task(self, other: Spec) -> bool:
        left_out = set(self._spec.atoms) - set(other.atoms)
        alphabet = self._evidence.ranking.beliefs.alphabet
        changing_atoms = frozenset().union(*alphabet) - frozenset.intersection(*alphabet)
        if not left_out <= changing_atoms:
            return False  # an atom that never changes is untested
        if self._agree_until_success(other):
            return True
        # A tile that lies on every way could lie elsewhere, but a key that opens the only door stays needed.
        are_objects = all(read_atom(name)[0] for name in left_out)
        return bool(left_out) and are_objects and self._is_impossible(differ(self._spec, other))

    def _are_plain(self, other: Spec) -> bool:
        return has_one_formula(self._spec) and has_one_formula(other)

    def _agree_until_success(self, other: Spec) -> bool:
        """Return whether the specs differ only in what follows a success, or an atom that ends the episode."""
        ranking = self._evidence.ranking
        alphabet = ranking.beliefs.alphabet
        first_letters = sorted({letters[0] for letters in Traces(ranking.problem.demos, alphabet).letters})
        first = monitor_of(self._spec, alphabet)
        second = monitor_of(other, alphabet)
        pairs = [(first, second), (second, first)]
        return all(support.implies(*pair, first_letters, ranking.beliefs.ends_episode) for pair in pairs)

    def _is_impossible(self, query: Query) -> bool:
        """Return whether no trace in the episodes' layouts matches a query. It is False if that cannot be told."""
        if not self._evidence.has_model:
            return False
        try:
            return not self._reachability.are_possible([query])[0]
        except TooLargeError:
            return False


def _is_done_for_good(spec: Spec) -> bool:
    """Return whether some trace satisfies a spec whatever follows, unlike a task that goes on."""
    return not (~automaton_of(spec)).can_accept().all()


def _signals_of(spec: Spec) -> set[str]:
    """Return what a spec reads: the signal of each threshold atom, and each label."""
    thresholds = thresholds_among(spec.atoms)
    return {str(thresholds[name].signal) if name in thresholds else name for name in spec.atoms}
