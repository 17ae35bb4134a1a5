"""How sure each clause of the best spec is."""

from collections.abc import Sequence
from dataclasses import dataclass

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import formula_of, from_formula
from gym_mcespec.results.forms import lines_of
from gym_mcespec.results.ranking import Ranking

_NEGLIGIBLE = 1e-5  # of the posterior
_MOST_CHECKED = 500


@dataclass(frozen=True)
class ClauseSupport:
    """A part of the best spec, and the posterior of all the scored specs that agree with it."""

    clause: str
    english: str
    support: float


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
    """A spec supports a conjunct that it implies, and an alternative that it allows. DFAs and lone specs get none."""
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
    tasks = [(monitor, weight) for monitor, weight in heaviest if weight > _NEGLIGIBLE and len(monitor) > 1]
    supports = []
    for part in formula.args if formula.op in ("&", "|") else [formula]:
        ranking.problem.deadline.check()
        clause = from_formula(part)
        own, support = monitor_of(clause, beliefs.alphabet), 0.0
        for monitor, weight in tasks:
            pair = (own, monitor) if formula.op == "|" else (monitor, own)
            if _obeys(*pair, first_letters, beliefs.ends_episode):
                support += weight
        supports.append(ClauseSupport(str(clause), clause.english(), min(support, 1.0)))
    return tuple(supports)
