"""What the demonstrator is told between episodes."""

from collections.abc import Sequence

from gym_mcespec.analysis.support import clause_supports
from gym_mcespec.base.errors import counted, listing, printable
from gym_mcespec.results.forms import row_text
from gym_mcespec.results.result import Result, ranking_of

# A clause with less support than this is named as in doubt.
_SURE = 0.95
# Up to so many other specs are named, if each has this much of the posterior.
_MAX_ALTERNATIVES = 2
_MIN_ALTERNATIVE_POSTERIOR = 0.02
_MAX_LISTED_ATOMS = 4


def status_lines(result: Result, untested_atoms: Sequence[str], is_settled: bool) -> list[str]:
    """Describe the leading spec, and what is still in doubt about it."""
    after = f"After {counted(result.episodes, 'episode')}"
    if not result.task_evident:
        return [f"{after} no task is evident yet."]
    standing = "settled" if is_settled else "most likely"
    lines = [f"{after}, {standing} ({result.best.posterior:.0%}): {result.best.spec.english()}"]
    if not is_settled:
        lines += _describe_doubts(result, untested_atoms)
    return [printable(line) for line in lines]


def _describe_doubts(result: Result, untested_atoms: Sequence[str]) -> list[str]:
    lines = []
    for clause in clause_supports(ranking_of(result)):
        if clause.support < _SURE:
            lines.append(f"In doubt ({clause.support:.0%}): {clause.english}")
    alternatives = [row for row in result.specs[1:] if row.posterior >= _MIN_ALTERNATIVE_POSTERIOR]
    for row in alternatives[:_MAX_ALTERNATIVES]:
        _, english = row_text(row.spec, result.best.spec)
        lines.append(f"Or perhaps ({row.posterior:.0%}): {english}")
    if untested_atoms:
        lines.append(f"Not tested yet: {listing(untested_atoms, _MAX_LISTED_ATOMS)}.")
    if result.best.posterior >= _SURE and not result.fits:
        lines.append("That spec does not fit the episodes, so the task may be one that search cannot express.")
    return lines
