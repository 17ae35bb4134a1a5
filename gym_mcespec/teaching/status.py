"""What a teacher is told between episodes."""

from collections.abc import Sequence

from gym_mcespec.base.errors import counted, listing, printable
from gym_mcespec.results.forms import row_text
from gym_mcespec.results.result import Result
from gym_mcespec.results.support import clause_supports

_SURE = 0.95
_RIVALS, _PLAUSIBLE = 2, 0.02


def status_lines(result: Result, untested: Sequence[str], settled: bool) -> list[str]:
    best, after = result.best, f"After {counted(result.episodes, 'episode')}"
    if not result.task_evident:
        return [f"{after} no task is evident yet."]
    lines = [f"{after}, {'settled' if settled else 'most likely'} ({best.posterior:.0%}): {best.spec.english()}"]
    if not settled:
        lines += [
            f"In doubt ({c.support:.0%}): {c.english}" for c in clause_supports(result._ranking) if c.support < _SURE
        ]
        rivals = [row for row in result.specs[1:] if row.posterior >= _PLAUSIBLE][:_RIVALS]
        lines += [f"Or perhaps ({row.posterior:.0%}): {row_text(row.spec, best.spec)[1]}" for row in rivals]
        lines += [f"Not tested yet: {listing(untested, 4)}."] if untested else []
        if best.posterior >= _SURE and not result.fits:
            lines.append("That spec does not fit the episodes, so the task may be one that search cannot express.")
    return list(map(printable, lines))
