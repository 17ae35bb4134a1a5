"""Whether the best spec fits the episodes, and does not merely beat the other candidates.

There are two tests, both under the model with habits. One looks for steps that are too direct to be noise (see
`backtracking`). The other looks for an atom that the search did not try, and that the demonstrator seeks or avoids.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.analysis.diagnostics import FitCheck
from gym_mcespec.inference.habits.scorer import HabitsScorer, TaskFit, TaskMonitors
from gym_mcespec.logic.alphabet import Alphabet
from gym_mcespec.logic.spec import Spec
from gym_mcespec.models.backtracking import Phase, find_stretches, find_too_direct
from gym_mcespec.results.findings import Misfit
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.search.atoms import distinct_atoms, presence_of

_MAX_MISSED_ATOMS = 5  # the check stops once it has found so many


class _MissedAtom(NamedTuple):
    """An atom that the best spec lacks and that the demonstrator seeks or avoids, with the episodes that show it."""

    name: str
    is_sought: bool
    episodes: list[int]


def check_fit(ranking: Ranking, scorer: HabitsScorer) -> FitCheck | None:
    """Check whether the best spec fits the episodes. Return None if every one was an accident or a timeout."""
    problem = ranking.problem
    problem.deadline.check()
    fit = scorer.fit(scorer.task(ranking.best.spec))
    stretches = find_stretches(scorer, fit, ranking.config.fit_check)
    if not stretches:
        return None

    phases = list(Phase)
    if problem.settings.horizon != "episode" or problem.settings.end_prob > 0:
        phases.remove(Phase.UNFINISHED)  # these options say that episodes may be cut off at any point
    complaints = []
    reasons: dict[int, str] = {}  # the first that was found for each episode
    for phase in phases:
        in_phase = [stretch for stretch in stretches if stretch.phase is phase]
        too_direct = find_too_direct(scorer, fit, in_phase, ranking.config.fit_check)
        if too_direct:
            complaints.append(f"in {len(too_direct)} of {ranking.episodes} {phase.value}, too directly to be chance")
        for episode, reason in too_direct.items():
            reasons.setdefault(episode, reason)

    missed_atoms = list(itertools.islice(_find_missed_atoms(ranking, scorer, fit), _MAX_MISSED_ATOMS))
    for name, is_sought, episodes in missed_atoms:
        complaints.append(f"the player seeks {name}" if is_sought else f"the player avoids {name}")
        for episode in episodes:
            reasons.setdefault(episode, f"it heads for {name}" if is_sought else f"it keeps clear of {name}")

    if not complaints:
        n_steps_after = sum(stretch.n_steps for stretch in stretches if stretch.phase is Phase.AFTER_SUCCESS)
        return FitCheck(share_after_success=n_steps_after / len(fit.costs.time), score_against_habit=fit.score)
    misfits = [Misfit(episode + 1, problem.demos[episode].source, reasons[episode]) for episode in sorted(reasons)]
    advice = _advice(ranking, [atom.name for atom in missed_atoms])
    sentences = (
        f"The best spec does not fit the episodes: {'; '.join(complaints)}.",
        f"What to try: {'; '.join(advice)}.",
    )
    return FitCheck(tuple(misfits), sentences, score_against_habit=fit.score)


def _find_missed_atoms(ranking: Ranking, scorer: HabitsScorer, fit: TaskFit) -> Iterator[_MissedAtom]:
    """Try `G !a` and `F a` for each untried atom, both together with the best spec and in its place."""
    config = ranking.config.fit_check
    untried = _untried_atoms(ranking, scorer.engine.alphabet)
    demonstrators = [fit.demonstrator, *scorer.fitter.initial_guesses()]
    for name, is_sought in itertools.product(untried, (False, True)):
        alone = scorer.task(Spec(f"F {name}" if is_sought else f"G !{name}"))
        with_best = tuple(best.product(clause, np.logical_and) for best, clause in zip(fit.task, alone))
        for task in (with_best, alone):
            if not _holds_in_half(scorer, task):
                continue
            if scorer.screen(task, scorer.costs(task), demonstrators) < fit.steps_score + config.min_gain:
                continue
            other_fit = scorer.fit(task)
            episodes = _episodes_that_gain(scorer, fit, other_fit, config.min_gain)
            # This is a Bonferroni correction for trying two clauses for each atom.
            min_log_bayes_factor = np.log(2 * len(untried) / config.significance)
            is_significant = other_fit.score - max(fit.score, 0.0) > min_log_bayes_factor
            if is_significant and len(episodes) >= config.min_episode_share * ranking.episodes:
                yield _MissedAtom(name, is_sought, episodes)
                break


def _untried_atoms(ranking: Ranking, alphabet: Alphabet) -> list[str]:
    """Return the atoms that differ from all those that the search weighed or the best spec has.

    Atoms that few layouts have are clutter, and are left out.
    """

    def truth_values(name: str) -> tuple[bool, ...]:
        return tuple(name in letter for letter in alphabet)

    tried = {truth_values(name) for name in (*ranking.searched_atoms, *ranking.best.spec.atoms)}
    presence = presence_of(ranking.problem.demos, distinct_atoms(alphabet))
    common = [name for name, share in presence.items() if share > ranking.config.fit_check.min_layout_share]
    return [name for name in common if truth_values(name) not in tried]


def _holds_in_half(scorer: HabitsScorer, task: TaskMonitors) -> bool:
    n_satisfied = scorer.stop_statistics([task]).verdicts.sum()
    return bool(2 * n_satisfied >= len(scorer.engine.problem.demos))


def _episodes_that_gain(scorer: HabitsScorer, fit: TaskFit, other_fit: TaskFit, min_gain: float) -> list[int]:
    """Return the episodes whose steps score more than `min_gain` nats higher under the other fit."""
    other_scores = scorer.explain_steps(other_fit.costs, other_fit.demonstrator).scores
    scores = scorer.explain_steps(fit.costs, fit.demonstrator).scores
    gains_by_episode = scorer.by_episode(other_scores - scores)
    return [episode for episode, gains in enumerate(gains_by_episode) if gains.sum() > min_gain]


def _advice(ranking: Ranking, missed_atoms: Sequence[str]) -> list[str]:
    """List what the user could try in order to find a spec that fits."""
    was_search = bool(ranking.searched_atoms)
    advice = []
    if missed_atoms:
        names = ", ".join(missed_atoms)
        advice.append(f"add {names} to --atoms" if was_search else f"a spec that speaks of {names}")
    missions = {demo.plain_mission for demo in ranking.problem.demos}
    if len(missions) > 1 and not ranking.best.spec.forms:
        advice.append("--by mission")
    if not ranking.complete:
        advice.append("a search that runs to its end")
    elif not missed_atoms:
        advice.append("an atom of your own for what the player seeks or avoids (register_atom)")
        advice.append("--pattern or --search dfa" if was_search else "a search, without --spec")
    return advice
