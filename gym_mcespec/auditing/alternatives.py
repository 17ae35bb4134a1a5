"""Alternatives, which are the tasks that compete with the audited spec. These come from its clauses and from search."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from gym_mcespec.auditing.clauses import Clause, implies, split_clauses
from gym_mcespec.auditing.config import AlternativeConfig
from gym_mcespec.auditing.timelines import timeline_of
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.formula import atom, eventually
from gym_mcespec.logic.signal_parser import thresholds_among
from gym_mcespec.logic.spec import Spec, formula_of, from_formula, has_one_formula, is_constant
from gym_mcespec.results.ranking import ScoredSpec
from gym_mcespec.results.result import Result

# Where an alternative comes from: leaving out a clause, a place, a colour or a shape, another atom, or the search.
Kind = Literal["clause", "place", "appearance", "atom", "search"]


class Alternative(NamedTuple):
    """A task that the agent might have in place of the spec.

    Attributes:
        spec: The task.
        kind: Where it comes from.
        doubt: A sentence on why episodes may fail to tell it from the audited spec.
        remedy: The layouts or episodes that would tell, as a noun phrase.
        dropped: The clauses of the audited spec that it leaves out, if it has just the others.
        replaced: The atom of the audited spec for which it has something else, if that is how it differs.
        handicap: The nats that it pays for being longer than the audited spec.
        is_confounded: Whether the layouts themselves never separate the two, whatever the scores say.
    """

    spec: Spec
    kind: Kind
    doubt: str = ""
    remedy: str = "more episodes, from more varied starts"
    dropped: tuple[str, ...] = ()
    replaced: str = ""
    handicap: float = 0.0
    is_confounded: bool = False


def without_each_clause(spec: Spec) -> list[Alternative]:
    """Return the tasks of agents that ignore one clause. If there is only one, such an agent has no task."""
    return [_dropping([clause], clause.rest) for clause in split_clauses(spec) if not is_constant(clause.rest)]


def found_by_search(
    spec: Spec, result: Result, episodes: Sequence[Trajectory], config: AlternativeConfig
) -> list[Alternative]:
    """Return the leading tasks of a search. One that only adds to the spec counts only if the search is sure of it."""
    rows = _without_avoided_zones(result.specs, episodes) or result.specs
    min_posterior = config.min_posterior_ratio * max(row.posterior for row in rows)
    alternatives = []
    for row in rows:
        is_best = row is result.best
        if is_constant(row.spec) or (not is_best and row.posterior < min_posterior):
            continue
        if implies(row.spec, spec) and (not is_best or result.findings.headline):
            continue
        alternatives.append(_as_alternative(spec, row.spec, config))
    return alternatives


def found_in_subset(spec: Spec, result: Result, config: AlternativeConfig) -> list[Alternative]:
    """Return the task that a search found in just some of the episodes, if it found one.

    They were chosen for not doing the spec, so a clause against the spec's own atoms says nothing and is left out.
    """
    found = result.best.spec
    if not result.task_evident or not has_one_formula(found):
        return []
    clauses = [clause for clause in split_clauses(found) if not set(clause.spec.atoms) <= set(spec.atoms)]
    return [_as_alternative(spec, _conjunction(clauses), config)] if clauses else []


def often_broken(alternative: Alternative, n_slips: int, n_episodes: int) -> Alternative:
    """Say why it stays open whether an agent means the clauses that an alternative drops, when it often breaks them."""
    text = " & ".join(alternative.dropped)
    return alternative._replace(
        doubt=f"The agent breaks {text} in {n_slips} of {n_episodes} episodes. It may slip, or keep it only by chance.",
        remedy="an agent that slips less often",
    )


def distinct(alternatives: Iterable[Alternative], known: Iterable[Spec]) -> list[Alternative]:
    """Keep the first alternative of each task, and none of the `known` tasks."""
    seen = list(known)
    kept = []
    for alternative in alternatives:
        if alternative.spec not in seen:
            seen.append(alternative.spec)
            kept.append(alternative)
    return kept


def _without_avoided_zones(rows: Sequence[ScoredSpec], episodes: Sequence[Trajectory]) -> list[ScoredSpec]:
    """Leave out the specs that have, beside another atom, a threshold that most episodes never meet.

    Such a zone can be fitted beside any steady route, so it is too slight a ground for naming another task.
    """
    atoms = {name for row in rows for name in row.spec.atoms}
    avoided = set()
    for name in thresholds_among(atoms):
        visit = from_formula(eventually(atom(name)))
        if timeline_of(visit, episodes).verdicts.sum() < len(episodes) / 2:
            avoided.add(name)
    return [row for row in rows if len(row.spec.atoms) < 2 or avoided.isdisjoint(row.spec.atoms)]


def _as_alternative(spec: Spec, found: Spec, config: AlternativeConfig) -> Alternative:
    """Describe a task that a search found, which may be the spec with some clauses left out."""
    clauses = split_clauses(spec)
    kept = [clause for clause in clauses if implies(found, clause.spec)]
    if kept and implies(spec, found) and _conjunction(kept) == found:
        return _dropping([clause for clause in clauses if clause not in kept], found)
    return Alternative(found, "search", handicap=config.nats_per_symbol * max(0, _size(found) - _size(spec)))


def _dropping(clauses: Sequence[Clause], rest: Spec) -> Alternative:
    names = tuple(str(clause.spec) for clause in clauses)
    text = " & ".join(names)
    return Alternative(
        rest,
        "clause",
        doubt=f"Too few episodes put {text} to the test.",
        remedy=f"starts from which the shortest way to do the rest breaks {text}",
        dropped=names,
    )


def _conjunction(clauses: Sequence[Clause]) -> Spec:
    spec = clauses[0].spec
    for clause in clauses[1:]:
        spec &= clause.spec
    return spec


def _size(spec: Spec) -> int:
    """Count a spec's operators and atoms. A state of a DFA counts as one."""
    if spec.forms:
        return sum(_size(form_spec) for form_spec in set(spec.forms.values()))
    formula = formula_of(spec)
    return spec.n_states if formula is None else formula.size()
