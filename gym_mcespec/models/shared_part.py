"""What the likely specs share, for a search in which none of them leads clearly.

The likeliest spec may then have clauses that only describe this demonstrator. There are two kinds. A *doubtful* clause
is one that most of the posterior does without. A step *on the way* costs no detour, so it only says which of several
equally good paths the demonstrator tends to take.

Steps on the way are only dropped in a sampled world. Its path lengths are off by a step or two, so a step can gain
there by mending the sample. Where scores are exact, even a short detour that is taken each time shows a real step.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.analysis.posterior import FittedSpec, best_first, posterior
from gym_mcespec.analysis.support import implies
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.partial_order import PartialOrder, read_steps
from gym_mcespec.logic.spec import Spec, formula_of, from_formula
from gym_mcespec.models.config import SharedPartConfig
from gym_mcespec.search.scorer import CandidateScorer
from gym_mcespec.search.shortlist import FoundSpec, ScoredMonitor

# This returns the number of steps in which a spec can be done from the start of each episode, or infinity.
PathLengths = Callable[[Spec], np.ndarray]


class _Conjunction(NamedTuple):
    """A formula, read as steps and other clauses that must all hold."""

    order: PartialOrder
    rules: tuple[Formula, ...]

    def spec(self) -> Spec:
        return from_formula(join("&", [*self.order.formula().conjuncts(), *self.rules]))

    def without_each_step(self) -> Iterator["_Conjunction"]:
        for index in range(len(self.order.steps)):
            yield self._replace(order=self.order.without(index))

    def without_each_rule(self) -> Iterator["_Conjunction"]:
        for index in range(len(self.rules)):
            yield self._replace(rules=self.rules[:index] + self.rules[index + 1 :])


class SharedPartFinder:
    """Shortens the likeliest spec by one clause at a time.

    Args:
        fitted_specs: The specs that a search has scored in full.
        screened: The specs that it has only scored roughly.
        scorer: The search's scorer.
        path_lengths: Measures the detours in a sampled world. It is None in an exact one.
        config: The thresholds.
    """

    def __init__(
        self,
        fitted_specs: Sequence[FittedSpec],
        screened: Sequence[ScoredMonitor],
        scorer: CandidateScorer,
        path_lengths: PathLengths | None,
        config: SharedPartConfig,
    ) -> None:
        self._scorer = scorer
        self._path_lengths = path_lengths
        self._config = config
        self._leader = best_first(fitted_specs)[0]
        self._first_letters = sorted({letters[0] for letters in scorer.traces.letters})

        log_evidence, weighted = posterior(fitted_specs, screened, scorer.alphabet, held_back=0.0)
        self._leader_posterior = math.exp(self._leader.log_joint - log_evidence)
        self._likely = [(monitor, share) for monitor, share in weighted if share > config.min_posterior]

        # Only a spec that the search has tried has a prior.
        self._tried = {other.monitor.key(): other for other in screened}
        self._fitted = {scorer.monitor(fitted.spec).key(): fitted.found for fitted in fitted_specs}

    def find(self) -> FoundSpec | None:
        """Return the shortened spec. Return None if the likeliest spec leads clearly, or needs all of its clauses."""
        formula = formula_of(self._leader.spec)
        if formula is None or self._leader_posterior >= self._config.clear_posterior:
            return None
        order, rules = read_steps(formula)
        current = _Conjunction(order, tuple(rules))
        shared = None
        while (shorter := self._shorten(current)) is not None:
            current = shorter
            shared = self._as_tried(current.spec()) or shared
        return shared

    def _shorten(self, current: _Conjunction) -> _Conjunction | None:
        """Drop a doubtful clause, or else the step with the least detour if that is on the way."""
        if not current.order.steps:
            return None
        without_step = [shorter for shorter in current.without_each_step() if self._ends_alike(shorter)]
        for shorter in (*current.without_each_rule(), *without_step):
            if self._is_doubtful(current.spec(), shorter.spec()):
                return shorter
        if self._path_lengths is None:
            return None
        detours = [self._detour(shorter.spec(), self._path_lengths) for shorter in without_step]
        if detours and min(detours) < self._config.min_detour:
            return without_step[int(np.argmin(detours))]
        return None

    def _ends_alike(self, shorter: _Conjunction) -> bool:
        """Return whether the steps that are left are still a task, and keep each episode busy for as long."""
        if not shorter.order.steps or not shorter.order.is_plain:
            return False
        leader_times = self._success_times(self._leader.spec)
        times = self._success_times(shorter.spec())
        return all(time == leader_time for time, leader_time in zip(times, leader_times) if leader_time is not None)

    def _success_times(self, spec: Spec) -> list[int | None]:
        monitor = monitor_of(spec, self._scorer.alphabet)
        return [_first_acceptance(monitor, letters) for letters in self._scorer.traces.letters]

    def _is_doubtful(self, longer: Spec, shorter: Spec) -> bool:
        """Return whether the specs that do without a clause outweigh those that ask for it.

        Specs that have another clause in its place count for neither side, since they do not say that none is needed.
        """
        self._scorer.check_time()
        longer_monitor = monitor_of(longer, self._scorer.alphabet)
        shorter_monitor = monitor_of(shorter, self._scorer.alphabet)
        with_clause = 0.0
        without_clause = 0.0
        for monitor, share in self._likely:
            if self._implies(monitor, longer_monitor):
                with_clause += share
            elif self._implies(monitor, shorter_monitor) and self._implies(shorter_monitor, monitor):
                without_clause += share
        is_minority = with_clause < self._config.min_support
        return is_minority and without_clause >= self._config.close_ratio * self._leader_posterior

    def _implies(self, spec: Automaton, rule: Automaton) -> bool:
        return implies(spec, rule, self._first_letters, self._scorer.ends_episode.tolist())

    def _detour(self, shorter: Spec, path_lengths: PathLengths) -> float:
        """Return the mean number of steps by which the likeliest spec takes longer than a shorter one."""
        self._scorer.check_time()
        leader_lengths = path_lengths(self._leader.spec)
        is_possible = np.isfinite(leader_lengths)
        if not is_possible.any():
            return math.inf
        return float(np.mean(leader_lengths[is_possible] - path_lengths(shorter)[is_possible]))

    def _as_tried(self, spec: Spec) -> FoundSpec | None:
        key = self._scorer.monitor(spec).key()
        if key in self._fitted:
            return self._fitted[key]
        if key not in self._tried:
            return None
        return FoundSpec(spec, self._tried[key].log_prior, score=self._tried[key].score)


def _first_acceptance(monitor: Automaton, letters: Sequence[int]) -> int | None:
    state = 0
    for time, letter in enumerate(letters):
        state = monitor.table[state, letter]
        if monitor.accepting[state]:
            return time
    return None
