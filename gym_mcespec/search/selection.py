"""The choice of which of a formula search's candidates to make into specs."""

import math
from collections.abc import Iterable

from gym_mcespec.logic.partial_order import PartialOrder
from gym_mcespec.logic.spec import Spec
from gym_mcespec.search.candidates import Candidate, CandidatePool
from gym_mcespec.search.clauses import ClauseBody, Clauses, atoms_in, without_each_clause
from gym_mcespec.search.config import ShortlistConfig
from gym_mcespec.search.shortlist import SAME_SCORE, FoundSpec, ScoredMonitor, Shortlist


def select_shortlist(
    pool: CandidatePool, simple_clauses: Iterable[ClauseBody], count: int, ties: bool, config: ShortlistConfig
) -> Shortlist:
    """Name the best candidates so far, and the one with no clauses.

    Args:
        pool: The candidates.
        simple_clauses: The clauses of one atom. A longer formula for one of them is not worth showing.
        count: The number of leaders. The best spec over the trusted atoms is added to them.
        ties: Whether to add candidates that tie with a leader, so that the caller can check if they are the same task.
        config: The margins and numbers of the choice.
    """
    # A leader may have a redundant clause. If so, the formula without it becomes its likeliest spelling.
    for candidate in pool.ranked()[: config.simplified_leaders]:
        for clauses in without_each_clause(candidate.clauses):
            pool.add(clauses)

    ranked = [candidate for candidate in pool.ranked() if candidate.log_posterior > -math.inf]
    best_trusted = _best_within(pool.scorer.trusted_atoms, ranked)
    max_tied = config.checked_ties if ties else 0
    leaders: list[Candidate] = []
    tied: list[Candidate] = []
    others: list[Candidate] = []
    for candidate in ranked:
        if candidate is best_trusted or (len(leaders) < count and _is_worth_listing(candidate, leaders, config)):
            leaders.append(candidate)
        elif len(tied) < max_tied and _is_worth_checking(candidate, leaders, config):
            tied.append(candidate)
        else:
            others.append(candidate)

    # The root always comes last, wherever it ranks.
    for group in (leaders, tied, others):
        if pool.root in group:
            group.remove(pool.root)

    simple_monitors = {pool.body_monitor(body).key() for body in simple_clauses}
    specs = []
    for candidate in leaders:
        found = _name(pool, candidate, simple_monitors, config)
        specs.append(found._replace(is_trusted=candidate is best_trusted))
    for candidate in tied:
        spec = pool.spec(candidate.clauses)
        specs.append(FoundSpec(spec, candidate.log_prior, score=candidate.score, is_contender=False))
    specs.append(_name(pool, pool.root, simple_monitors, config))
    unnamed = [ScoredMonitor(candidate.monitor, candidate.log_prior, candidate.score) for candidate in others]
    return Shortlist(specs, unnamed)


def _best_within(atoms: frozenset[str], ranked: list[Candidate]) -> Candidate | None:
    """Return the first candidate that has clauses and uses only these atoms."""
    if not atoms:
        return None
    for candidate in ranked:
        if candidate.clauses and atoms_in(candidate.clauses) <= atoms:
            return candidate
    return None


def _have_same_score(first: Candidate, second: Candidate) -> bool:
    return abs(first.score - second.score) < SAME_SCORE


def _is_worth_listing(candidate: Candidate, leaders: list[Candidate], config: ShortlistConfig) -> bool:
    """Refuse the many unlikely decorations of a listed spec, which would crowd out real alternatives."""
    if not leaders or candidate.log_posterior > leaders[0].log_posterior - config.plausible_margin:
        return True
    if _have_same_score(candidate, leaders[0]):
        # It may be the same task as the best one, which is worth saying.
        n_listed_ties = sum(_have_same_score(candidate, leader) for leader in leaders)
        return n_listed_ties < config.listed_ties

    bodies = {clause.body for clause in candidate.clauses}
    for leader in leaders:
        if not leader.clauses:
            continue
        extends_leader = all(clause.body in bodies for clause in leader.clauses)
        if extends_leader or _have_same_score(candidate, leader):
            return False
    return True


def _is_worth_checking(candidate: Candidate, leaders: list[Candidate], config: ShortlistConfig) -> bool:
    """Return whether a candidate may be the same task as a leader, and is likely enough for that to matter."""
    if not leaders or candidate.log_posterior <= leaders[0].log_posterior - config.tie_margin:
        return False
    return any(_have_same_score(candidate, leader) for leader in leaders)


def _name(pool: CandidatePool, candidate: Candidate, simple_monitors: set[bytes], config: ShortlistConfig) -> FoundSpec:
    """Make a spec of the candidate, and list its likeliest other spellings that differ outside this world."""
    specs: list[Spec] = [pool.spec(candidate.clauses)]
    if len(candidate.monitor) <= config.max_respelled_states:
        by_prior = sorted(candidate.spellings, key=lambda clauses: -candidate.spellings[clauses])
        informative = [clauses for clauses in by_prior if _is_informative(pool, candidate, clauses, simple_monitors)]
        specs += [pool.spec(clauses) for clauses in informative[: config.spellings_tried]]

    spec, *others = dict.fromkeys(specs)  # Equal specs, such as reorderings, count once.
    equivalents = tuple(str(other) for other in others[: config.spellings_shown])
    score = candidate.score if candidate.is_scored else 0.0  # The search may have stopped before it scored the root.
    return FoundSpec(spec, candidate.log_prior, equivalents, score)


def _is_informative(pool: CandidatePool, candidate: Candidate, spelling: Clauses, simple_monitors: set[bytes]) -> bool:
    """Refuse a spelling that writes a simple clause at length, or that adds one of the many things that steps imply."""
    for _, body in spelling:
        if len(body.atoms) > 1 and pool.body_monitor(body).key() in simple_monitors:
            return False
    has_steps = any(isinstance(clause.body, PartialOrder) for clause in candidate.clauses)
    return not (has_steps and set(candidate.clauses) < set(spelling))
