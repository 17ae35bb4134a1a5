"""Results as plain text."""

import shutil
import textwrap

from gym_mcespec.base.errors import printable
from gym_mcespec.results.findings import Findings
from gym_mcespec.results.ranking import Ranking, ScoredSpec

_SURE = 0.995
_VISIBLE = 0.0005  # the least share that shows with one decimal


def percent(share: float) -> str:
    return "<0.1%" if share < _VISIBLE else ">99.9%" if 1 - _VISIBLE < share < 1 else f"{share:.1%}"


def sureness(support: float) -> str:
    return "sure" if support >= _SURE else f"{support:.0%}"


def teacher_sentence(ranking: Ranking, findings: Findings) -> str:
    if ranking.teacher == "paper":
        return "Teacher model: the paper's, which acts uniformly but for the spec."
    return " ".join(
        ["Teacher model: habits and haste.", *([f"It {'; '.join(findings.habits)}."] if findings.habits else [])]
    )


def _cells(rank: int, row: ScoredSpec, episodes: int) -> dict[str, str]:
    cells = {
        "#": str(rank),
        "posterior": percent(row.posterior),
        "score": f"{row.relative_log_likelihood:.2f}",
        "theta": f"{row.theta:.1f}",
        "haste": None if row.haste is None else f"{row.haste:.2f}",
        "satisfied": f"{row.satisfied}/{episodes}",
        "nodes": None if row.nodes is None else f"{row.nodes:,}",
    }
    return {name: text for name, text in cells.items() if text is not None}


def render_text(ranking: Ranking, findings: Findings) -> str:
    width = min(max(shutil.get_terminal_size((100, 24)).columns, 70), 110)

    def wrap(text: str, first: str, rest: str) -> list[str]:
        return textwrap.wrap(
            text, width, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
        )

    notes, lines = (
        findings.notes[len(findings.headline) :],
        [x for note in findings.headline for x in wrap(note, "", "")],
    )
    if ranking.task_evident:
        label = "Best guess: " if findings.headline else "Task: "
        indent = " " * len(label)
        lines += [
            *([""] if lines else []),
            f"{label}{ranking.best.spec}",
            *wrap(ranking.best.spec.english(), indent, indent),
        ]
        if findings.clauses and not findings.headline:  # else even "sure" would only compare doubtful specs
            supports = "; ".join(
                f"{c.english[0].lower()}{c.english[1:-1]}: {sureness(c.support)}" for c in findings.clauses
            )
            lines += wrap(f"Support: {supports}.", "", "  ")
    lines += wrap(teacher_sentence(ranking, findings), "", "  ")
    rows = [_cells(i, row, ranking.episodes) for i, row in enumerate(ranking.specs, 1)]
    table = [list(rows[0]), *(list(cells.values()) for cells in rows)]
    widths = [max(map(len, column)) for column in zip(*table)]
    starts = ["  ".join(map(str.rjust, cells, widths)) + "  " for cells in table]
    lines += ["", f"{starts[0]}spec"]
    for start, row in zip(starts[1:], ranking.specs):
        lines += [f"{start}{row.spec}", *wrap(row.spec.english(), " " * (len(start) + 2), " " * (len(start) + 2))]
    if ranking.unlisted >= _VISIBLE:
        lines.append(
            f"{'':{widths[0]}}  {percent(ranking.unlisted):>{widths[1]}}  for all other specs that were scored"
        )
    if notes:
        lines += ["", *(line for note in notes for line in wrap(note, "- ", "  "))]
    return printable("\n".join(lines))
