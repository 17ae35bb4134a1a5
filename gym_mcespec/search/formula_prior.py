"""The built-in prior over formulas.

It is a generative process. With some probability there is no task. Otherwise a clause is drawn, and further clauses
are added with `&` or `|` until the process stops. A clause is either a pattern, drawn by its weight and filled with
different atoms by theirs, or steps in a partial order.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

from gym_mcespec.base.places import place_named
from gym_mcespec.logic.literals import atom_of
from gym_mcespec.logic.partial_order import PartialOrder
from gym_mcespec.search.clauses import ClauseBody, Clauses, atoms_in, count_steps, is_passive
from gym_mcespec.search.config import DEFAULT_CONFIG, PriorConfig
from gym_mcespec.search.patterns import FilledPattern, Pattern, is_about_facing
from gym_mcespec.search.step_prior import StepPrior


class FormulaPrior:
    """The prior over formulas that are made of some patterns and atoms.

    Layouts are made for their task, so what the task speaks of is in nearly all of them, while clutter comes and goes.
    An atom's weight is therefore the probability that it can occur in each of several episodes.

    Args:
        patterns: The patterns whose weights are normalised.
        presence: For each literal, the share of the layouts that have its atom.
        config: The prior's parameters.
        role_atoms: The atoms that speak of what the missions name, if they name anything.
    """

    def __init__(
        self,
        patterns: Sequence[Pattern],
        presence: Mapping[str, float],
        config: PriorConfig = DEFAULT_CONFIG.prior,
        role_atoms: frozenset[str] = frozenset(),
    ) -> None:
        self._config = config
        self._role_atoms = role_atoms
        weights = config.pattern_weights
        self._total_weight = weights.partial_order + sum(pattern.weight_in(weights) for pattern in patterns)
        self._atom_weights = {name: share**config.presence_exponent for name, share in presence.items()}
        self._step_prior = StepPrior(self._atom_weights, config.steps)
        self._log_place_factors = _log_place_factors(presence, config)
        self._log_one_clause = math.log((1 - config.no_task) * config.stop)
        self._log_joins = {"&": math.log(config.conjunction), "|": math.log(config.disjunction)}
        self._log_probability_of_pattern = functools.cache(self._compute_log_probability_of_pattern)

    def log_prior(self, clauses: Clauses) -> float:
        """Return the log prior of the formula that the clauses make."""
        config = self._config
        if not clauses:
            return math.log(config.no_task)
        if _repeats_a_recurrence(clauses):
            return -math.inf

        ops = [clause.op for clause in clauses[1:]]
        log_structure = self._log_one_clause + sum(self._log_joins[op] for op in ops)
        if is_passive(clauses):
            log_structure += math.log(config.passive_factor)
        if self._has_scattered_steps(clauses):
            log_structure += math.log(config.scattered_factor)
        log_structure += self._log_atom_factors(atoms_in(clauses))
        log_bodies = sum(self.log_probability(clause.body) for clause in clauses)
        return log_structure + log_bodies + _log_equivalent_orders(ops)

    def log_prior_of_single(self, body: ClauseBody) -> float:
        """Return the log prior of a task of this one clause, without the factor for a passive task."""
        return self._log_one_clause + self._log_atom_factors(set(body.atoms)) + self.log_probability(body)

    def _log_atom_factors(self, literals: set[str]) -> float:
        """Return what a task pays once for each of its atoms, however often it uses them."""
        log_places = sum(factor for literal, factor in self._log_place_factors.items() if literal in literals)
        return log_places + self._log_unnamed_factor(literals)

    def _log_unnamed_factor(self, literals: Iterable[str]) -> float:
        """Return what a task pays for speaking of things that its mission does not name."""
        if not self._role_atoms:
            return 0.0
        atoms = {atom_of(literal) for literal in literals}
        n_unnamed = 1 if atoms.isdisjoint(self._role_atoms) else len(atoms - self._role_atoms)
        return n_unnamed * math.log(self._config.unnamed_factor)

    def log_probability(self, body: ClauseBody) -> float:
        """Return the log probability that a clause which is drawn is this one."""
        if isinstance(body, PartialOrder):
            share = self._config.pattern_weights.partial_order / self._total_weight
            return math.log(share) + self._step_prior.log_probability(body)
        return self._log_probability_of_pattern(body)

    def _compute_log_probability_of_pattern(self, filled: FilledPattern) -> float:
        pattern, atoms = filled
        draws = itertools.permutations(atoms) if pattern.is_symmetric else [atoms]
        atoms_probability = 0.0
        for draw in draws:
            atoms_probability += self._probability_of_drawing(draw)
        share = pattern.weight_in(self._config.pattern_weights) / self._total_weight
        facing_factor = self._config.facing_factor ** _count_facing_constraints(filled)
        return math.log(share * atoms_probability * facing_factor)

    def _probability_of_drawing(self, atoms: Sequence[str]) -> float:
        """Return the probability of drawing these atoms in turn, by weight and without replacement."""
        remaining = dict(self._atom_weights)
        probability = 1.0
        for name in atoms:
            normaliser = 1 / sum(remaining.values())
            probability *= normaliser * remaining.pop(name)
        return probability

    def _has_scattered_steps(self, clauses: Clauses) -> bool:
        """Return whether many steps, some of them in order, are spread over several clauses."""
        counts = [count_steps(clause.body) for clause in clauses]
        longest = max(counts)
        total = sum(counts)
        return 1 < longest < total and total >= self._config.scattered_steps


def _log_place_factors(literals: Iterable[str], config: PriorConfig) -> dict[str, float]:
    """Return the log of the factor for each literal that names a place."""
    log_factors = {}
    for literal in literals:
        place = place_named(atom_of(literal))
        if place:
            log_factors[literal] = math.log(config.cell_factor if place.n_cells == 1 else config.region_factor)
    return log_factors


def _count_facing_constraints(filled: FilledPattern) -> int:
    """Count the atoms that the clause forbids or restricts, and that are about where the agent looks."""
    pattern = filled.pattern
    count = 0
    for slot, name in zip(pattern.slots, filled.atoms):
        is_constrained = pattern.is_passive or f"!{slot}" in pattern.text
        if is_constrained and is_about_facing(name):
            count += 1
    return count


def _repeats_a_recurrence(clauses: Clauses) -> bool:
    """Return whether some steps ask only for atoms that must keep coming back anyhow."""
    recurring = {body.atoms[0] for _, body in clauses if isinstance(body, FilledPattern) and body.is_recurrence}
    if not recurring:
        return False
    return any(count_steps(body) > 0 and recurring.issuperset(body.atoms) for _, body in clauses)


def _log_equivalent_orders(ops: list[str]) -> float:
    """Return the log of the number of orders in which the clauses could have been drawn, given the joins between them.

    A run of n clauses with the same operator can be drawn in n! orders. The first clause belongs to the first run.
    """
    op_of_each_clause = ops[:1] + ops
    run_lengths = [len(list(run)) for _, run in itertools.groupby(op_of_each_clause)]
    return sum(math.lgamma(length + 1) for length in run_lengths)
