"""Results as plain text."""

import itertools
import shutil
import textwrap
from collections.abc import Sequence

from gym_mcespec.base.errors import counted, printable
from gym_mcespec.logic.spec import Spec, has_one_formula
from gym_mcespec.results.findings import Findings
from gym_mcespec.results.forms import lines_of, row_text
from gym_mcespec.results.ranking import ClauseSupport, Ranking, ScoredSpec
from gym_mcespec.results.steps import step_list
from gym_mcespec.results.support import sureness

_VISIBLE = 0.0005  # the least share that shows with one decimal


def percent(share: float) -> str:
    return "<0.1%" if share < _VISIBLE else ">99.9%" if 1 - _VISIBLE < share < 1 else f"{share:.1%}"


def error_text(error: float | None) -> str:
    return "?" if error is None else f"{error:.2f}"


def _cells(rank: int, row: ScoredSpec, ranking: Ranking, is_verbose: bool) -> dict[str, str]:
    shows_teacher = is_verbose and ranking.diagnostics.scores_steps
    cells = {
        "#": str(rank),
        "posterior": percent(row.posterior),
        "score": f"{row.relative_log_likelihood:.2f}",
        "error": None if ranking.is_settled is None else error_text(row.standard_error),
        "theta": f"{row.theta:.1f}" if shows_teacher else None,
        "haste": None if row.haste is None or not shows_teacher else f"{row.haste:.2f}",
        "satisfied": f"{row.satisfied}/{ranking.episodes}",
        "nodes": None if row.nodes is None or not is_verbose else f"{row.nodes:,}",
    }
    return {name: text for name, text in cells.items() if text is not None}


def _table(spec: Spec, supports: Sequence[ClauseSupport]) -> list[str]:
    lines, text = lines_of(spec), []
    width = max(len(line.form) for line in lines) + 2
    for line, support in itertools.zip_longest(lines, supports):
        form, sure = f'"{line.form}"', f" Support: {sureness(support.support)}." if support else ""
        text += [f"  {form:{width}}  means  {line.meaning}", f"  {'':{width}}         {line.english}{sure}"]
    return text


def _wrap(text: str, first: str = "", rest: str = "") -> list[str]:
    width = min(max(shutil.get_terminal_size((100, 24)).columns, 70), 110)
    return textwrap.wrap(
        text, width, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    )


def _task(ranking: Ranking, findings: Findings) -> list[str]:
    label = "Best guess: " if findings.headline else "Task: "
    indent, best = " " * len(label), ranking.best.spec
    supports = () if findings.headline else findings.clauses  # else even "sure" would only compare doubtful specs
    if not has_one_formula(best):
        return [f"{label}a formula for each form of mission", *_table(best, supports)]
    steps = step_list(best)
    lines = [f"{label}{best}", *_wrap("" if steps else best.english(), indent, indent)]
    if steps:
        lines += [indent + line for line in steps.lines({c.clause: sureness(c.support) for c in supports})]
    if best.forms:
        lines += _wrap("For missions of the form " + ", ".join(f'"{f}"' for f in best.forms) + ".", indent, indent)
    if supports and not steps:
        listed = "; ".join(f"{c.english[0].lower()}{c.english[1:-1]}: {sureness(c.support)}" for c in supports)
        lines += _wrap(f"Support: {listed}.", "", "  ")
    return lines


def _how_sure(ranking: Ranking, findings: Findings) -> str:
    """After a headline, a high posterior would only compare doubtful specs."""
    best = ranking.best
    verdicts = f"It holds in {best.satisfied} of {counted(ranking.episodes, 'episode')}."
    if findings.headline or len(ranking.specs) == 1:
        return verdicts
    among = "tried" if ranking.searched_atoms else "given"
    return f"Probability: {percent(best.posterior)} among the specs {among}. {verdicts}"


def _ranking_table(ranking: Ranking, is_verbose: bool) -> list[str]:
    rows = [_cells(i, row, ranking, is_verbose) for i, row in enumerate(ranking.specs, 1)]
    table = [list(rows[0]), *(list(cells.values()) for cells in rows)]
    widths = [max(map(len, column)) for column in zip(*table)]
    starts = ["  ".join(map(str.rjust, cells, widths)) + "  " for cells in table]
    lines = [f"{starts[0]}spec"]
    for start, row in zip(starts[1:], ranking.specs):
        (name, english), indent = row_text(row.spec, ranking.best.spec), " " * (len(start) + 2)
        lines += [f"{start}{name}", *_wrap(english if is_verbose else "", indent, indent)]
    if ranking.unlisted >= _VISIBLE:
        lines.append(
            f"{'':{widths[0]}}  {percent(ranking.unlisted):>{widths[1]}}  for all other specs that were scored"
        )
    return lines


def render_text(ranking: Ranking, findings: Findings, is_verbose: bool) -> str:
    """The task, how sure it is and what to do about it. Specs that were given are always ranked."""
    blocks = [[line for note in findings.headline for line in _wrap(note)]]
    if ranking.task_evident:
        blocks.append([*_task(ranking, findings), *_wrap(_how_sure(ranking, findings), "", "  ")])
    about = [findings.teacher if is_verbose else f"Teacher model: {ranking.diagnostics.title}."]
    if is_verbose or ranking.is_settled is False:
        about.append(findings.precision)
    blocks[-1] += [line for sentence in about for line in _wrap(sentence, "", "  ")]
    if is_verbose or not ranking.searched_atoms:
        blocks.append(_ranking_table(ranking, is_verbose))
    notes = findings.notes[len(findings.headline) :] if is_verbose else findings.caveats
    blocks.append([line for note in notes for line in _wrap(note, "- ", "  ")])
    return printable("\n\n".join("\n".join(block) for block in blocks if block))
