"""The specs that the logs leave close to the best one, and what would tell them apart."""

from collections import Counter
from collections.abc import Sequence

from gym_mcespec.analysis.reachability import Reachability, differ
from gym_mcespec.analysis.wording import row_name, short_list
from gym_mcespec.logic.partial_order import read_steps
from gym_mcespec.logic.spec import Spec, formula_of, is_constant
from gym_mcespec.results.ranking import Ranking, ScoredSpec
from gym_mcespec.search.shortlist import SAME_SCORE


def close_rows(ranking: Ranking) -> list[ScoredSpec]:
    """Return the rows after the first whose posterior is not far below that of the first."""
    rows = list(ranking.specs[1:])
    if ranking.guess_reason:  # the headline already says that there may be no task
        rows = [row for row in rows if not is_constant(row.spec)]
    threshold = ranking.config.close_posterior_ratio * ranking.best.posterior
    return [row for row in rows if row.posterior >= threshold]


def split_off_equivalent(ranking: Ranking, reachability: Reachability) -> tuple[list[ScoredSpec], list[ScoredSpec]]:
    """Split the close rows into those that no trace in the layouts tells from the best one, and the others."""
    best = ranking.best
    close = close_rows(ranking)
    tied = [row for row in close if _is_tied(best, row)]
    differences = reachability.are_possible([differ(best.spec, row.spec) for row in tied])
    equivalent = [row for row, differs in zip(tied, differences) if not differs]
    equivalent_ids = {id(row) for row in equivalent}
    return equivalent, [row for row in close if id(row) not in equivalent_ids]


def runner_up_note(ranking: Ranking, runner_up: ScoredSpec, separating_seed: int | None, tie_advice: str) -> str:
    """Name the runner-up, and say what would tell it from the best spec."""
    if separating_seed is not None:
        advice = f"Add an episode of seed {separating_seed}, where their shortest ways differ."
    elif _is_tied(ranking.best, runner_up):
        advice = f"Both explain these episodes equally well, so more like them may not tell. {tie_advice}"
    else:
        advice = "More episodes may tell them apart."
    return f"{row_name(ranking, runner_up)} stays close, at {runner_up.posterior:.0%}. {advice}"


def observed_clauses(ranking: Ranking) -> tuple[str, ...]:
    """Return the steps and the other clauses that the likeliest spec adds to the shared part, if that is the answer."""
    if not ranking.is_shared_part:
        return ()
    shared, likeliest = (_steps_and_rules(row.spec) for row in ranking.specs[:2])
    return tuple((likeliest - shared).elements())


def _steps_and_rules(spec: Spec) -> Counter[str]:
    """Count a spec's steps, each as `F a`, and its other clauses. A table stands for the formulas of its forms."""
    counts: Counter[str] = Counter()
    for form_spec in set(spec.forms.values()) or {spec}:
        formula = formula_of(form_spec)
        if formula is not None:
            order, rules = read_steps(formula)
            counts.update(str(order.only([index]).formula()) for index in range(len(order.steps)))
            counts.update(str(rule) for rule in rules)
    return counts


def observed_note(ranking: Ranking, observed: Sequence[str]) -> str:
    """List what the answer leaves out, and name the spec that has it."""
    likeliest = ranking.specs[1]
    return (
        f"Also observed, but perhaps only this player's way: {short_list(observed)}. The likeliest single spec is "
        f"{row_name(ranking, likeliest)}, at {likeliest.posterior:.0%}."
    )


def _is_tied(first: ScoredSpec, second: ScoredSpec) -> bool:
    return abs(first.relative_log_likelihood - second.relative_log_likelihood) < SAME_SCORE
