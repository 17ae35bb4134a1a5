"""How sure each clause of the best spec is."""

from collections.abc import Sequence

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.english import describe_formula
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.spec import formula_of, from_formula
from gym_mcespec.results.forms import lines_of
from gym_mcespec.results.ranking import ClauseSupport, Ranking
from gym_mcespec.results.steps import step_list

_NEGLIGIBLE = 1e-5  # of the posterior
_MOST_CHECKED = 500
_SURE = 0.995
_DOUBT = 0.05  # two unordered steps are named if specs with this much posterior order them
_WEIGHTY = 1e-3  # such pairs are many, so lighter specs are skipped


def sureness(support: float) -> str:
    return "sure" if support >= _SURE else f"{support:.0%}"


def _obeys(spec: Automaton, rule: Automaton, first_letters: Sequence[int], final: Sequence[bool]) -> bool:
    """Whether every trace of a teacher who satisfies `spec`, and stops once it has, also satisfies `rule`."""
    ours, theirs, can_fail = spec.table.tolist(), rule.table.tolist(), (~spec).can_accept()
    queue = [(ours[0][x], theirs[0][x], not spec.accepting[ours[0][x]], False) for x in first_letters]
    seen = set(queue)
    for mine, other, hasty, ended in queue:
        if spec.accepting[mine] and not rule.accepting[other]:
            return False
        if ended or (spec.accepting[mine] and (hasty or not can_fail[mine])):
            continue
        for following in {(a, b, hasty, last) for a, b, last in zip(ours[mine], theirs[other], final)} - seen:
            seen.add(following)
            queue.append(following)
    return True


def clause_supports(ranking: Ranking) -> tuple[ClauseSupport, ...]:
    """A spec supports a conjunct that it implies, and an alternative that it allows. DFAs and lone specs get none.

    A long task's parts are its steps, its orderings, its other clauses, and any unordered pair that is in doubt.
    """
    formula, beliefs = formula_of(ranking.best.spec), ranking.beliefs
    if ranking.by_form or beliefs.by_entry:
        return tuple(
            ClauseSupport(f'"{line.form}" means {line.meaning}', line.english, min(beliefs.by_entry[line.key], 1.0))
            for line in (lines_of(ranking.best.spec) if beliefs.by_entry else ())
        )
    if formula is None or ranking.best.spec.n_states == 1 or len(beliefs.weighted) == 1:
        return ()
    first_letters = sorted({word[0] for word in Traces(ranking.problem.demos, beliefs.alphabet).words})
    heaviest = sorted(beliefs.weighted, key=lambda entry: -entry[1])[:_MOST_CHECKED]
    tasks = [(monitor, weight) for monitor, weight in heaviest if len(monitor) > 1]

    def support_of(part: Formula, least: float = _NEGLIGIBLE) -> float:
        ranking.problem.deadline.check()
        own = monitor_of(from_formula(part), beliefs.alphabet)
        pairs = (
            ((own, task) if formula.op == "|" else (task, own), weight) for task, weight in tasks if weight > least
        )
        return min(1.0, sum((w for pair, w in pairs if _obeys(*pair, first_letters, beliefs.ends_episode)), 0.0))

    listed = step_list(ranking.best.spec)
    parts = listed.clauses() if listed else formula.args if formula.op in ("&", "|") else [formula]
    supports = [ClauseSupport(str(part), describe_formula(part), support_of(part)) for part in parts]
    for claim, english, orderings in listed.unordered if listed else ():
        # A spec that has one of the steps twice may ask for both orderings.
        if (doubt := min(1.0, sum(support_of(own, _WEIGHTY) for own in orderings))) >= _DOUBT:
            supports.append(ClauseSupport(str(claim.clause), english, 1 - doubt))
    return tuple(supports)
