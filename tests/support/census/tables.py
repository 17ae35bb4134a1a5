"""The census's results: their file, and their tables in Markdown."""

import json
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from gym_mcespec.base.files import write_text
from tests.support.census.survey import OUTCOMES, Row

_CAUSE_WIDTH = 80  # the results file has all of it


def load(path: Path) -> dict[str, Row]:
    return {row["env"]: row for row in json.loads(path.read_text(encoding="utf-8"))} if path.exists() else {}


def save(path: Path, rows: dict[str, Row]) -> None:
    write_text(path, "[\n" + ",\n".join(map(json.dumps, rows.values())) + "\n]\n")


def _table(head: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    cells = [[" ".join(str(cell).split()).replace("|", r"\|") for cell in line] for line in (head, *lines)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in cells)


def _level_cells(row: Row) -> dict[str, object]:
    tallies = {"won": row.get("won"), "lost": row.get("lost"), "decoys": row.get("trials", {}).get("decoys")}
    return {
        "level": row["env"],
        "outcome": row["outcome"],
        **{name: f"{tally[0]}/{tally[1]}" if tally else "" for name, tally in tallies.items()},
        "posterior": f"{row['posterior']:.0%}" if "posterior" in row else "",
        "fits": row.get("fits", ""),
        "seconds": row.get("seconds", ""),
        "MB": row.get("megabytes", ""),
        "spec or cause": row.get("cause", "")[:_CAUSE_WIDTH] or row.get("spec", ""),
    }


def by_level(rows: Sequence[Row]) -> str:
    """`won`, `lost` and `decoys` are the episodes on which the spec and the env agree."""
    lines = [_level_cells(row) for row in rows]
    head = [name for name in lines[0] if any(line[name] != "" for line in lines)]
    return _table(head, ([line[name] for name in head] for line in lines))


def by_family(rows: Sequence[Row]) -> str:
    groups = {name: [row for row in rows if row["family"] == name] for name in sorted({row["family"] for row in rows})}
    outcomes = [name for name in OUTCOMES if name == "pass" or any(row["outcome"] == name for row in rows)]
    lines = []
    for name, group in (groups | {"all": list(rows)}).items():
        counts = Counter(row["outcome"] for row in group)
        seconds = [row["seconds"] for row in group if "seconds" in row]
        median = f"{statistics.median(seconds):.1f}" if seconds else ""
        lines.append([name, len(group), *(counts[outcome] for outcome in outcomes), median])
    return _table(["family", "levels", *outcomes, "median seconds"], lines)
