"""The text of an audit, made from its plain data."""

from collections.abc import Mapping, Sequence
from typing import Any

from gym_mcespec.base.errors import counted, printable
from gym_mcespec.results.text import format_support, wrap

_MAX_TELLING = 3


def render_text(audit: Mapping[str, Any], verbose: bool) -> str:
    """Return a row for each log or agent if there are several, and then the verdict with its reason."""
    blocks = [_rows_table(audit["rows"]), _verdict_lines(audit)]
    if audit["verdict"] == "differs" or verbose:
        blocks.append(_telling_lines(audit["telling"]))
    if verbose:
        blocks += [_clauses_table(audit["clauses"]), _alternatives_table(audit["alternatives"])]
    blocks.append([line for note in audit["notes"] for line in wrap(note, "- ", "  ")])
    return printable("\n\n".join("\n".join(lines) for lines in blocks if lines))


def remark_on(audit: Mapping[str, Any]) -> str:
    """Sum up in a few words what an audit adds to its verdict."""
    if audit["ignored"]:
        return f"ignores {' and '.join(audit['ignored'])}"
    if audit["verdict"] == "differs":
        return f"does {audit['alternative']}"
    if audit["verdict"] == "undetermined":
        return f"or {audit['alternative']}" if audit["alternative"] else "no clear task"
    return "weak" if audit["weak"] else ""


def _verdict_lines(audit: Mapping[str, Any]) -> list[str]:
    verdict = f"Verdict: {audit['verdict']}"
    if audit["rows"]:
        verdict += f", for {audit['name']}"
    noun = "ordinary episode" if audit["experiment"] else "episode"
    count = f"{audit['satisfied']} of {counted(audit['episodes'], noun)}"
    lines = [verdict, *wrap(f"Spec: {audit['spec']}, satisfied in {count}", "", "  ")]
    return lines + wrap(audit["reason"]) + wrap(audit["advice"])


def _telling_lines(episodes: Sequence[Mapping[str, Any]]) -> list[str]:
    lines = []
    for episode in episodes[:_MAX_TELLING]:
        edit = f", where {episode['edit']}" if episode["edit"] else ""
        lines.append(f"  {episode['where']}{edit}")
    return ["The episodes that show it best:", *lines] if lines else []


def _rows_table(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    cells = [[row["name"], f"{row['satisfied']}/{row['episodes']}", row["verdict"], remark_on(row)] for row in rows]
    return _table(["", "satisfied", "verdict", ""], cells)


def _clauses_table(clauses: Sequence[Mapping[str, Any]]) -> list[str]:
    cells = [[f"{clause['rate']:.0%}", format_support(clause["support"]), clause["clause"]] for clause in clauses]
    return _table(["rate", "support", "clause"], cells)


def _alternatives_table(alternatives: Sequence[Mapping[str, Any]]) -> list[str]:
    cells = []
    for other in alternatives:
        count = f"{other['satisfied']}/{other['episodes']}"
        cells.append([other["status"], f"{other['lead']:+.1f}", count, other["spec"]])
    return _table(["status", "lead", "satisfied", "alternative"], cells)


def _table(heads: list[str], rows: list[list[str]]) -> list[str]:
    """Align the cells in columns. A table without rows has no lines."""
    if not rows:
        return []
    widths = [max(len(cell) for cell in column) for column in zip(heads, *rows)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in (heads, *rows)]
