"""The support of each clause of the best spec: the total posterior of the scored specs that agree with it."""

from collections.abc import Sequence

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.english import describe_formula
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.spec import formula_of, from_formula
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
    if ranking.by_form or formula is None or spec.n_states == 1 or len(ranking.beliefs.weighted) == 1:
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
        self._tasks = [(monitor, posterior) for monitor, posterior in likeliest if len(monitor) > 1]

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


def implies(spec: Automaton, rule: Automaton, first_letters: Sequence[int], ends_episode: Sequence[bool]) -> bool:
    """Tell whether a demonstrator who satisfies `spec`, and stops once it has, always satisfies `rule` too.

    This is a breadth-first search of the product of the two monitors. A spec that holds from the start, such as a
    constraint, gives the demonstrator no cue to stop, so its traces go on for as long as it can still fail.
    """
    spec_table = spec.table.tolist()
    rule_table = rule.table.tolist()
    can_fail = (~spec).can_accept()

    # A node has both monitors' states, whether the demonstrator stops at success, and whether the env has ended.
    queue = []
    for letter in first_letters:
        spec_state = spec_table[0][letter]
        queue.append((spec_state, rule_table[0][letter], not spec.accepting[spec_state], False))
    seen = set(queue)

    for spec_state, rule_state, stops_at_success, has_ended in queue:
        if spec.accepting[spec_state]:
            if not rule.accepting[rule_state]:
                return False
            if stops_at_success or not can_fail[spec_state]:
                continue
        if has_ended:
            continue
        moves = zip(spec_table[spec_state], rule_table[rule_state], ends_episode)
        successors = {(next_spec, next_rule, stops_at_success, ends) for next_spec, next_rule, ends in moves}
        unseen = successors - seen
        seen.update(unseen)
        queue.extend(unseen)
    return True
