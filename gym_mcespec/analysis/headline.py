"""The notes on whether there is a task at all, and on what the answer must not be taken for."""

import math

from gym_mcespec.analysis.diagnostics import Diagnostics, FitCheck
from gym_mcespec.analysis.wording import row_name, short_list
from gym_mcespec.base.errors import counted
from gym_mcespec.base.names import roles_in
from gym_mcespec.base.places import place_named
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import formula_of, is_constant
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.search.shortlist import SAME_SCORE

_NO_TASK = "No task is evident: no spec explains these episodes clearly better than aimless play."
_NONE_EXPLAINS = "So there seems to be a task, but none of the specs that were tried explains it."
_ANY_ENDING = (
    "The best spec holds however an episode ends. So it may say only that the player is quick to end episodes, "
    "as a weak player that blunders is, and not which ending it wants."
)
_TRY_A_SEARCH = "A search, without --spec, may find a better one."
_TOO_FEW_FOR_A_DFA = "These DFAs fit, but the episodes are too few to pay for one. They are ranked at a discount."


def headline_notes(ranking: Ranking, diagnostics: Diagnostics, check: FitCheck | None) -> list[str]:
    """Return the notes that must be read before the spec. A sure answer has none."""
    misfit = list(check.sentences) if check else []
    if not ranking.complete:
        if ranking.task_evident:
            so_far = "This is the best so far."
        else:
            so_far = "It had found no task, but there may well be one."
        return [f"The search was cut short, since {ranking.stop_reason}. {so_far}", *misfit]
    if ranking.guess_reason:
        return [*misfit, ranking.guess_reason]
    if not ranking.task_evident:
        if misfit:
            return [*misfit, _NONE_EXPLAINS]
        return [diagnostics.no_task_sentence(ranking) or _NO_TASK]
    if not ranking.by_form and _accepts_any_ending(ranking):
        return [*misfit, _ANY_ENDING]
    if not ranking.searched_atoms and not misfit:
        return _given_spec_doubts(ranking, diagnostics, check)
    return misfit


def _given_spec_doubts(ranking: Ranking, diagnostics: Diagnostics, check: FitCheck | None) -> list[str]:
    """Say so if the episodes do not show the best of the given specs, which leads only for want of a better one.

    Against rival rollouts the model's own doubts say that, and there a player who always fails can show its task.
    """
    if not diagnostics.scores_steps:
        return []
    best = ranking.best
    if best.satisfied <= ranking.config.min_satisfied_share * ranking.episodes:
        return [f"Few episodes do the best spec, so the player is weak at it or has another aim. {_TRY_A_SEARCH}"]
    # The paper's demonstrator has no habits, so a spec may gain by any bias of an aimless player.
    score = best.relative_log_likelihood if check is None else check.score_against_habit
    if score < ranking.config.strong_evidence_nats:
        return [f"The episodes do not show the best spec: aimless play explains them about as well. {_TRY_A_SEARCH}"]
    return []


def _accepts_any_ending(ranking: Ranking) -> bool:
    """Return whether the best spec asks only that the episode end, although the episodes end in different ways."""
    best = ranking.best
    endings = set()
    for demo, is_satisfied in zip(ranking.problem.demos, best.verdicts):
        if not demo.terminated:
            continue
        if not is_satisfied:
            return False
        endings.add(demo.trace()[-1].intersection(best.spec.atoms))
    if len(endings) < 2 or frozenset.intersection(*endings):
        return False
    monitor = monitor_of(best.spec, ranking.beliefs.alphabet)
    accepts_letter = monitor.accepting[monitor.table[0]].tolist()
    return accepts_letter == list(ranking.beliefs.ends_episode)


def weak_evidence_notes(ranking: Ranking, diagnostics: Diagnostics) -> list[str]:
    """Warn where `true` may lead only for want of data, which must not be read as evidence against a task."""
    best = ranking.best
    is_fitted_dfa = best.theta and not formula_of(best.spec) and not ranking.by_form
    if is_fitted_dfa and not ranking.task_evident:
        return [_TOO_FEW_FOR_A_DFA]

    is_sure_of_task = ranking.task_evident and not ranking.guess_reason
    if is_sure_of_task or not ranking.complete or not ranking.searched_atoms:
        return []
    blind_spot = diagnostics.blind_spot(ranking)
    if blind_spot:
        return [blind_spot]
    if ranking.guess_reason:
        return []

    leader = max(ranking.specs, key=lambda row: row.posterior)
    if leader.posterior > best.posterior * (1 + SAME_SCORE):
        shares = f"{leader.posterior:.0%} against {best.posterior:.0%}"
        return [
            f"{row_name(ranking, leader)} is likelier than no task ({shares}), but a task is only named at nine to "
            "one. So this answer does not rule one out. More episodes would tell."
        ]
    hint = _hint_of_a_task(ranking)
    if hint is None:
        return []
    return [f"{hint}. A task needs strong evidence, so this answer does not rule one out. More episodes would tell."]


def _hint_of_a_task(ranking: Ranking) -> str | None:
    """Give a reason to think that there may be a task although `true` has the highest posterior, if there is one."""
    likeliest = max(ranking.specs, key=lambda row: row.relative_log_likelihood)
    nats = likeliest.relative_log_likelihood
    if nats > ranking.config.suggestive_nats:
        factor = f"{math.exp(nats):,.0f}" if nats < math.log(1e6) else "over a million"
        return f"{row_name(ranking, likeliest)} makes the episodes {factor} times likelier than aimless play does"
    n_steps = sum(demo.n_steps for demo in ranking.problem.demos)
    if n_steps < ranking.config.few_steps:
        return f"The episodes have only {counted(n_steps, 'step')} in all"
    return None


def place_notes(ranking: Ranking) -> list[str]:
    """Say that a place which the search put into the best spec may stand for something that has no atom."""
    if not ranking.task_evident or not ranking.searched_atoms:
        return []
    places = [name for name in ranking.problem.demos[0].requested(ranking.best.spec.atoms) if place_named(name)]
    if not places:
        return []
    return [
        f"The player heads for a place on the grid: {short_list(sorted(places))}. It may have learned the place "
        "itself, or seek something there that has no atom."
    ]


def mission_notes(ranking: Ranking) -> list[str]:
    """Warn where the best spec ignores some or all of the missions."""
    if not ranking.task_evident:
        return []
    forms = ranking.best.spec.forms
    if forms:
        without_task = [f'"{form}"' for form, spec in forms.items() if is_constant(spec)]
        if without_task:
            return [f"No task is evident for {short_list(without_task)}, so anything counts as doing that."]
    elif any(roles_in(name) for name in ranking.searched_atoms):
        n_missions = len({demo.plain_mission for demo in ranking.problem.demos})
        if n_missions > 1:
            return [f"The episodes have {n_missions} missions, and the best spec needs nothing that they name."]
    return []
