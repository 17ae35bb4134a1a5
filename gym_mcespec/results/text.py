"""Results as plain text."""

import itertools
import shutil
import textwrap
from collections.abc import Sequence

from gym_mcespec.base.errors import printable
from gym_mcespec.logic.spec import Spec, has_one_formula
from gym_mcespec.results.findings import Findings
from gym_mcespec.results.forms import lines_of, row_text
from gym_mcespec.results.learned import model_sentence, trusts_steps
from gym_mcespec.results.ranking import Ranking, ScoredSpec
from gym_mcespec.results.steps import step_list
from gym_mcespec.results.support import ClauseSupport, sureness

_VISIBLE = 0.0005  # the least share that shows with one decimal


def percent(share: float) -> str:
    return "<0.1%" if share < _VISIBLE else ">99.9%" if 1 - _VISIBLE < share < 1 else f"{share:.1%}"


def error_text(error: float | None) -> str:
    return "?" if error is None else f"{error:.2f}"


def sampling_sentence(ranking: Ranking) -> str:
    if ranking.model:
        return model_sentence(ranking.model)
    if ranking.is_settled is None:
        return ""
    order = (
        "The best spec's lead is beyond" if ranking.is_settled else "The work ended with the best spec's lead within"
    )
    return f"Approximate: the world was sampled, for the scores and for the notes. {order} three standard errors."


def teacher_sentence(ranking: Ranking, findings: Findings) -> str:
    if ranking.teacher == "paper":
        return "Teacher model: the paper's, which acts uniformly but for the spec."
    if not trusts_steps(ranking):
        return "Specs are judged by the atoms that the episodes meet, against aimless play and each spec's best way."
    return " ".join(
        ["Teacher model: habits and attention.", *([f"It {'; '.join(findings.habits)}."] if findings.habits else [])]
    )


def _cells(rank: int, row: ScoredSpec, ranking: Ranking) -> dict[str, str]:
    cells = {
        "#": str(rank),
        "posterior": percent(row.posterior),
        "score": f"{row.relative_log_likelihood:.2f}",
        "error": None if ranking.is_settled is None else error_text(row.standard_error),
        "theta": f"{row.theta:.1f}" if trusts_steps(ranking) else None,
        "haste": None if row.haste is None or not trusts_steps(ranking) else f"{row.haste:.2f}",
        "satisfied": f"{row.satisfied}/{ranking.episodes}",
        "nodes": None if row.nodes is None else f"{row.nodes:,}",
    }
    return {name: text for name, text in cells.items() if text is not None}


def _table(spec: Spec, supports: Sequence[ClauseSupport]) -> list[str]:
    lines, text = lines_of(spec), []
    width = max(len(line.form) for line in lines) + 2
    for line, support in itertools.zip_longest(lines, supports):
        form, sure = f'"{line.form}"', f" Support: {sureness(support.support)}." if support else ""
        text += [f"  {form:{width}}  means  {line.meaning}", f"  {'':{width}}         {line.english}{sure}"]
    return text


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
        indent, best = " " * len(label), ranking.best.spec
        lines += [""] if lines else []
        supports = () if findings.headline else findings.clauses  # else even "sure" would only compare doubtful specs
        if not has_one_formula(best):
            lines += [f"{label}a formula for each form of mission", *_table(best, supports)]
        else:
            steps = step_list(best)
            lines += [f"{label}{best}", *wrap("" if steps else best.english(), indent, indent)]
            if steps:
                lines += [indent + line for line in steps.lines({c.clause: sureness(c.support) for c in supports})]
            if best.forms:
                lines += wrap(
                    "For missions of the form " + ", ".join(f'"{f}"' for f in best.forms) + ".", indent, indent
                )
            if supports and not steps:
                listed = "; ".join(f"{c.english[0].lower()}{c.english[1:-1]}: {sureness(c.support)}" for c in supports)
                lines += wrap(f"Support: {listed}.", "", "  ")
    lines += wrap(teacher_sentence(ranking, findings), "", "  ")
    lines += wrap(sampling_sentence(ranking), "", "  ")
    rows = [_cells(i, row, ranking) for i, row in enumerate(ranking.specs, 1)]
    table = [list(rows[0]), *(list(cells.values()) for cells in rows)]
    widths = [max(map(len, column)) for column in zip(*table)]
    starts = ["  ".join(map(str.rjust, cells, widths)) + "  " for cells in table]
    lines += ["", f"{starts[0]}spec"]
    for start, row in zip(starts[1:], ranking.specs):
        name, english = row_text(row.spec, ranking.best.spec)
        lines += [f"{start}{name}", *wrap(english, " " * (len(start) + 2), " " * (len(start) + 2))]
    if ranking.unlisted >= _VISIBLE:
        lines.append(
            f"{'':{widths[0]}}  {percent(ranking.unlisted):>{widths[1]}}  for all other specs that were scored"
        )
    if notes:
        lines += ["", *(line for note in notes for line in wrap(note, "- ", "  "))]
    return printable("\n".join(lines))
