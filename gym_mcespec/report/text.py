"""Results as plain text."""

import shutil
import textwrap

from gym_mcespec.base.errors import printable
from gym_mcespec.search.result import Result, ScoredSpec


def percent(share: float) -> str:
    return "<0.1%" if share < 0.0005 else ">99.9%" if 0.9995 < share < 1 else f"{share:.1%}"


def _cells(rank: int, row: ScoredSpec, episodes: int) -> list[str]:
    cells = [str(rank), percent(row.posterior), f"{row.relative_log_likelihood:.2f}", f"{row.theta:.1f}"]
    return [*cells, f"{row.satisfied}/{episodes}", *([f"{row.nodes:,}"] if row.nodes else [])]


def render_text(result: Result) -> str:
    width = min(max(shutil.get_terminal_size((100, 24)).columns, 70), 110)

    def wrap(text: str, first: str, rest: str) -> list[str]:
        return textwrap.wrap(
            text, width, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
        )

    notes = list(result.findings.notes)
    if result.task_evident:
        lines = [f"Task: {result.best.spec}", *wrap(result.best.spec.english(), " " * 6, " " * 6)]
    else:
        lines = wrap(notes.pop(0), "", "")
    header = ["#", "posterior", "score", "theta", "satisfied", *(["nodes"] if result.best.nodes else [])]
    table = [header, *(_cells(i, row, result.episodes) for i, row in enumerate(result.specs, 1))]
    widths = [max(map(len, column)) for column in zip(*table, strict=False)]
    starts = ["  ".join(map(str.rjust, cells, widths)) + "  " for cells in table]
    lines += ["", f"{starts[0]}spec"]
    for start, row in zip(starts[1:], result.specs, strict=False):
        lines += [f"{start}{row.spec}", *wrap(row.spec.english(), " " * (len(start) + 2), " " * (len(start) + 2))]
    lines += [""] * bool(notes) + [line for note in notes for line in wrap(note, "- ", "  ")]
    return printable("\n".join(lines))
