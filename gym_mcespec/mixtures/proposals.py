"""Simple tasks that the traces suggest for some of the episodes. A search within each group can then refine them."""

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gym_mcespec.logic.spec import Spec, formula_of, from_formula
from gym_mcespec.mixtures.config import MixtureConfig
from gym_mcespec.mixtures.scorer import EpisodeScorer
from gym_mcespec.search.clauses import atoms_in, conjunction_of, formula_of_clauses
from gym_mcespec.search.config import DEFAULT_CONFIG
from gym_mcespec.search.formula_prior import FormulaPrior
from gym_mcespec.search.ongoing import propose_for_some_episodes
from gym_mcespec.search.patterns import AVOID, BUILT_IN, CHAINS_BY_LENGTH, FilledPattern, is_about_facing
from gym_mcespec.search.shortlist import FoundSpec

Bodies = tuple[FilledPattern, ...]


def propose_tasks(scorer: EpisodeScorer, atoms: Sequence[str], best: Spec, config: MixtureConfig) -> list[FoundSpec]:
    """Propose tasks over these atoms, given the best spec of the whole log. There are none if the episodes are alike.

    A task is a goal with up to two steps before it, a stay, or one or two recurrences. It may also avoid what the best
    spec avoids, and a goal that nearly all episodes reach may avoid what only some of them meet.
    """
    demos = scorer.demos
    alphabet = scorer.traces.alphabet
    signals = {}
    for name in atoms:
        holds_in_letter = np.array([name in letter for letter in alphabet])
        signals[name] = [holds_in_letter[list(letters)] for letters in scorer.traces.letters]
    # Where the agent looks changes with every turn, so it is only tried as a goal.
    steady_atoms = [name for name in atoms if not is_about_facing(name)]

    def is_dividing(n_episodes: int) -> bool:
        return config.min_episodes <= n_episodes <= len(demos) - config.min_episodes

    goals = _count_chains(signals, steady_atoms, len(demos))
    for name in steady_atoms:
        goals.update(propose_for_some_episodes(name, signals[name], demos, DEFAULT_CONFIG.ongoing))
    sometimes_met = [name for name in steady_atoms if is_dividing(sum(bool(signal.any()) for signal in signals[name]))]
    if not sometimes_met and not any(map(is_dividing, goals.values())):
        return []

    rules = tuple(FilledPattern(AVOID, (name,)) for name in atoms if _forbids(best, name))
    proposals: list[Bodies] = []
    for goal, count in goals.most_common():
        if count < config.min_episodes:
            break
        kept_rules = tuple(rule for rule in rules if rule.atoms[0] not in goal.atoms)
        proposals += [(goal,), (goal, *kept_rules)]
        if count >= config.common_share * len(demos):
            further_rules = [FilledPattern(AVOID, (name,)) for name in sometimes_met if name not in goal.atoms]
            proposals += [(goal, *kept_rules, rule) for rule in further_rules if rule not in rules]
    recurrences = [goal for goal in goals if goal.pattern.is_recurrence and goals[goal] >= config.min_episodes]
    proposals += itertools.combinations(recurrences, 2)
    simplest = sorted(dict.fromkeys(proposals), key=lambda bodies: sum(len(body.atoms) for body in bodies))
    return _with_priors(simplest[: config.max_candidates], scorer, atoms)


def _count_chains(
    signals: dict[str, list[np.ndarray]], steady_atoms: Sequence[str], n_episodes: int
) -> Counter[FilledPattern]:
    """Count the episodes that suggest each chain of steps: it ends with one of their last events."""
    counts: Counter[FilledPattern] = Counter()
    for episode in range(n_episodes):
        onsets = {}
        for name, by_episode in signals.items():
            signal = by_episode[episode]
            steps = np.flatnonzero(signal[1:] & ~signal[:-1])
            if len(steps):
                onsets[name] = steps
        last_onset = max((steps[-1] for steps in onsets.values()), default=None)
        in_order = sorted((name for name in steady_atoms if name in onsets), key=lambda name: onsets[name][0])

        for goal, steps in onsets.items():
            if steps[-1] != last_onset:
                continue
            earlier = [name for name in in_order if onsets[name][0] < last_onset and name != goal]
            for length, pattern in CHAINS_BY_LENGTH.items():
                for before in itertools.combinations(earlier, length - 1):
                    counts[FilledPattern(pattern, (*before, goal))] += 1
    return counts


def _forbids(spec: Spec, name: str) -> bool:
    """Return whether a spec, or one of its alternatives, avoids an atom."""
    formula = formula_of(spec)
    return formula is not None and AVOID.formula([name]) in formula.walk()


def _with_priors(proposals: Sequence[Bodies], scorer: EpisodeScorer, atoms: Sequence[str]) -> list[FoundSpec]:
    """Make each proposal a spec, with the prior that a search would give it."""
    prior = FormulaPrior(BUILT_IN, scorer.presence(atoms))
    specs = []
    for bodies in proposals:
        clauses = conjunction_of(*bodies)
        cost = sum(scorer.atom_costs.get(name, 0.0) for name in sorted(atoms_in(clauses)))
        specs.append(FoundSpec(from_formula(formula_of_clauses(clauses)), prior.log_prior(clauses) - cost))
    return specs
