"""The support of each clause of the best spec: the total posterior of the likeliest specs that agree with it."""

from collections.abc import Sequence
from typing import NamedTuple

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.english import describe_formula
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.spec import formula_of, from_formula, is_constant
from gym_mcespec.results.findings import ClauseSupport
from gym_mcespec.results.forms import form_lines
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.results.steps import step_list


def clause_supports(ranking: Ranking) -> tuple[ClauseSupport, ...]:
    """Return the support of each clause of the best spec.

    A spec supports a conjunct that it implies, and an alternative that it allows. The clauses of a long task are its
    steps, its orderings, its other rules, and any unordered pair of steps that is in doubt. A DFA has no clauses, and
    a spec that was compared with no other gets no supports.
    """
    spec = ranking.best.spec
    if ranking.beliefs.form_supports:
        return _form_supports(ranking)
    formula = formula_of(spec)
    if ranking.by_form or formula is None or is_constant(spec) or len(ranking.beliefs.weighted) == 1:
        return ()

    steps = step_list(spec)
    if steps:
        clauses = steps.clauses()
    elif formula.op in ("&", "|"):
        clauses = list(formula.args)
    else:
        clauses = [formula]

    config = ranking.config
    counter = _SupportCounter(ranking, are_alternatives=formula.op == "|")
    supports = []
    for clause in clauses:
        support = counter.support(clause, config.min_support_posterior)
        supports.append(ClauseSupport(str(clause), describe_formula(clause), support))
    if steps:
        for pair in steps.unordered:
            doubt = sum(counter.support(ordering, config.min_ordering_posterior) for ordering in pair.orderings)
            doubt = min(1.0, doubt)  # a spec that has one of the steps twice may ask for both orderings
            if doubt >= config.doubtful_order_posterior:
                supports.append(ClauseSupport(str(pair.claim.clause), pair.english, 1 - doubt))
    return tuple(supports)


def _form_supports(ranking: Ranking) -> tuple[ClauseSupport, ...]:
    """Return the support of what the best spec takes each form of mission and each joining word to mean."""
    supports = []
    for line in form_lines(ranking.best.spec):
        support = min(ranking.beliefs.form_supports[line.key], 1.0)
        supports.append(ClauseSupport(f'"{line.form}" means {line.meaning}', line.english, support))
    return tuple(supports)


class _SupportCounter:
    """Sums the posterior of the likeliest tasks that agree with a clause."""

    def __init__(self, ranking: Ranking, are_alternatives: bool) -> None:
        self._beliefs = ranking.beliefs
        self._deadline = ranking.problem.deadline
        self._are_alternatives = are_alternatives
        traces = Traces(ranking.problem.demos, self._beliefs.alphabet)
        self._first_letters = sorted({letters[0] for letters in traces.letters})
        by_posterior = sorted(self._beliefs.weighted, key=lambda pair: -pair[1])
        likeliest = by_posterior[: ranking.config.max_support_specs]
        self._tasks = [(monitor, posterior) for monitor, posterior in likeliest if not monitor.is_constant]

    def support(self, clause: Formula, min_posterior: float) -> float:
        """Return the clause's support among the tasks that have more than `min_posterior` each."""
        self._deadline.check()
        monitor = monitor_of(from_formula(clause), self._beliefs.alphabet)
        agreeing = [
            posterior for task, posterior in self._tasks if posterior > min_posterior and self._agrees(task, monitor)
        ]
        return min(1.0, sum(agreeing, 0.0))

    def _agrees(self, task: Automaton, clause: Automaton) -> bool:
        if self._are_alternatives:
            return implies(clause, task, self._first_letters, self._beliefs.ends_episode)
        return implies(task, clause, self._first_letters, self._beliefs.ends_episode)


class _Node(NamedTuple):
    """A state of the product of two monitors, with what decides whether a trace may go on from it."""

    premise_state: int
    conclusion_state: int
    stops_at_success: bool
    has_ended: bool


def implies(
    premise: Automaton, conclusion: Automaton, first_letters: Sequence[int], ends_episode: Sequence[bool]
) -> bool:
    """Return whether a demonstrator who satisfies `premise`, and stops once it has, always satisfies `conclusion`.

    This is a breadth-first search of the product of the two monitors. A premise that holds from the start, such as a
    constraint, gives the demonstrator no cue to stop, so its traces go on for as long as it can still fail.
    """
    premise_table = premise.table.tolist()
    conclusion_table = conclusion.table.tolist()
    can_fail = (~premise).can_accept()

    queue = []
    for letter in first_letters:
        premise_state = premise_table[0][letter]
        stops_at_success = not premise.accepting[premise_state]
        queue.append(_Node(premise_state, conclusion_table[0][letter], stops_at_success, has_ended=False))
    seen = set(queue)

    for node in queue:
        if premise.accepting[node.premise_state]:
            if not conclusion.accepting[node.conclusion_state]:
                return False
            if node.stops_at_success or not can_fail[node.premise_state]:
                continue
        if node.has_ended:
            continue
        moves = zip(premise_table[node.premise_state], conclusion_table[node.conclusion_state], ends_episode)
        for premise_state, conclusion_state, has_ended in set(moves):
            successor = _Node(premise_state, conclusion_state, node.stops_at_success, has_ended)
            if successor not in seen:
                seen.add(successor)
                queue.append(successor)
    return True
