"""The census's results: their file, and their tables in Markdown."""

import json
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from gym_mcespec.base.files import write_text
from tests.support.census.rows import OUTCOMES, Row

_CAUSE_WIDTH = 80  # the results file has all of it


def load(path: Path) -> dict[str, Row]:
    """Read the row of each level. A file that is not there yet has none."""
    if not path.exists():
        return {}
    rows = json.loads(path.read_text(encoding="utf-8"))
    return {row["env"]: row for row in rows}


def save(path: Path, rows: dict[str, Row]) -> None:
    """Write the rows as a JSON list, with one on each line."""
    lines = ",\n".join(json.dumps(row) for row in rows.values())
    write_text(path, f"[\n{lines}\n]\n")


def by_level(rows: Sequence[Row]) -> str:
    """Return a table of the levels. `won`, `lost` and `decoys` count the episodes on which spec and env agree."""
    lines = [_level_cells(row) for row in rows]
    headings = [name for name in lines[0] if any(line[name] != "" for line in lines)]
    return _markdown(headings, ([line[name] for name in headings] for line in lines))


def by_family(rows: Sequence[Row]) -> str:
    """Return a table of how many levels of each family have each outcome, and pass with no needless clause."""
    groups: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row["family"]):
        groups.setdefault(row["family"], []).append(row)
    groups["all"] = list(rows)
    shown = {"pass", *(row["outcome"] for row in rows)}
    outcomes = [name for name in OUTCOMES if name in shown]

    lines = []
    for name, group in groups.items():
        counts = Counter(row["outcome"] for row in group)
        n_minimal = sum(row["outcome"] == "pass" and row.get("needless") == [] for row in group)
        seconds = [row["seconds"] for row in group if "seconds" in row]
        median = f"{statistics.median(seconds):.1f}" if seconds else ""
        lines.append([name, len(group), *(counts[outcome] for outcome in outcomes), n_minimal, median])
    return _markdown(["family", "levels", *outcomes, "pass with nothing needless", "median seconds"], lines)


def _level_cells(row: Row) -> dict[str, object]:
    return {
        "level": row["env"],
        "outcome": row["outcome"],
        "won": _tally_text(row.get("won")),
        "lost": _tally_text(row.get("lost")),
        "decoys": _tally_text(row.get("trials", {}).get("decoys")),
        "needless": len(row["needless"]) if "needless" in row else "",
        "posterior": f"{row['posterior']:.0%}" if "posterior" in row else "",
        "fits": row.get("fits", ""),
        "seconds": row.get("seconds", ""),
        "MB": row.get("megabytes", ""),
        "spec or cause": row.get("cause", "")[:_CAUSE_WIDTH] or row.get("spec", ""),
    }


def _tally_text(tally: Sequence[int] | None) -> str:
    if tally is None:
        return ""
    agreed, total = tally
    return f"{agreed}/{total}"


def _markdown(headings: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    table = []
    for line in (headings, *lines):
        table.append([_cell_text(cell) for cell in line])
    widths = [max(map(len, column)) for column in zip(*table)]
    table.insert(1, ["-" * width for width in widths])

    text_lines = []
    for cells in table:
        padded = [cell.ljust(width) for cell, width in zip(cells, widths)]
        text_lines.append(f"| {' | '.join(padded)} |")
    return "\n".join(text_lines)


def _cell_text(cell: object) -> str:
    on_one_line = " ".join(str(cell).split())
    return on_one_line.replace("|", r"\|")
