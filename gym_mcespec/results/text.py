"""Results as plain text."""

import shutil
import textwrap

from gym_mcespec.base.errors import printable
from gym_mcespec.results.findings import Findings
from gym_mcespec.results.ranking import Ranking, ScoredSpec


def percent(share: float) -> str:
    return "<0.1%" if share < 0.0005 else ">99.9%" if 0.9995 < share < 1 else f"{share:.1%}"


def _cells(rank: int, row: ScoredSpec, episodes: int) -> list[str]:
    cells = [str(rank), percent(row.posterior), f"{row.relative_log_likelihood:.2f}", f"{row.theta:.1f}"]
    return [*cells, f"{row.satisfied}/{episodes}", *([f"{row.nodes:,}"] if row.nodes else [])]


def render_text(ranking: Ranking, findings: Findings) -> str:
    width = min(max(shutil.get_terminal_size((100, 24)).columns, 70), 110)

    def wrap(text: str, first: str, rest: str) -> list[str]:
        return textwrap.wrap(
            text, width, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
        )

    notes = list(findings.notes)
    if ranking.task_evident:
        lines = [f"Task: {ranking.best.spec}", *wrap(ranking.best.spec.english(), " " * 6, " " * 6)]
    else:
        lines = wrap(notes.pop(0), "", "")
    header = ["#", "posterior", "score", "theta", "satisfied", *(["nodes"] if ranking.best.nodes else [])]
    table = [header, *(_cells(i, row, ranking.episodes) for i, row in enumerate(ranking.specs, 1))]
    widths = [max(map(len, column)) for column in zip(*table)]
    starts = ["  ".join(map(str.rjust, cells, widths)) + "  " for cells in table]
    lines += ["", f"{starts[0]}spec"]
    for start, row in zip(starts[1:], ranking.specs):
        lines += [f"{start}{row.spec}", *wrap(row.spec.english(), " " * (len(start) + 2), " " * (len(start) + 2))]
    if notes:
        lines += ["", *(line for note in notes for line in wrap(note, "- ", "  "))]
    return printable("\n".join(lines))
