"""A result as the plain text that `mcespec infer` prints."""

import itertools
import shutil
import textwrap
from collections.abc import Iterable, Sequence

from gym_mcespec.base.errors import counted, printable
from gym_mcespec.logic.spec import Spec, has_one_formula
from gym_mcespec.results.findings import ClauseSupport, Findings
from gym_mcespec.results.forms import form_lines, row_text
from gym_mcespec.results.ranking import Ranking, ScoredSpec
from gym_mcespec.results.steps import step_list

MIN_VISIBLE_SHARE = 0.0005  # a smaller share would be shown as 0.0%
_SURE_SUPPORT = 0.995  # a larger support would be shown as 100%
# Text is wrapped to the terminal, but within these numbers of columns.
_MIN_WIDTH = 70
_MAX_WIDTH = 110
_DEFAULT_TERMINAL_SIZE = (100, 24)


def format_percent(share: float) -> str:
    """Format a probability with one decimal, without rounding it to 0% or up to 100%."""
    if share < MIN_VISIBLE_SHARE:
        return "<0.1%"
    if 1 - MIN_VISIBLE_SHARE < share < 1:
        return ">99.9%"
    return f"{share:.1%}"


def format_support(support: float) -> str:
    """Format a clause's support as a percentage, or as "sure"."""
    return "sure" if support >= _SURE_SUPPORT else f"{support:.0%}"


def format_error(error: float | None) -> str:
    """Format a standard error, which is None where it could not be estimated."""
    return "?" if error is None else f"{error:.2f}"


def shown_supports(findings: Findings) -> tuple[ClauseSupport, ...]:
    """Return the supports to show. After a headline there are none: even "sure" would only compare doubtful specs."""
    return () if findings.headline else findings.clauses


def render_text(ranking: Ranking, findings: Findings, verbose: bool) -> str:
    """Return the task, how sure it is and what to do about it. Specs that were given are always shown ranked."""
    blocks = [_wrap_each(findings.headline)]
    if ranking.task_evident:
        certainty = wrap(_certainty_sentence(ranking, findings), "", "  ")
        blocks.append(_task_lines(ranking.best.spec, findings) + certainty)
    blocks[-1] += _wrap_each(_model_sentences(ranking, findings, verbose), "", "  ")

    if verbose or not ranking.searched_atoms:
        blocks.append(_ranking_table(ranking, verbose))
    notes = findings.notes[len(findings.headline) :] if verbose else findings.caveats
    blocks.append(_wrap_each(notes, "- ", "  "))

    paragraphs = ["\n".join(lines) for lines in blocks if lines]
    return printable("\n\n".join(paragraphs))


def wrap(text: str, first_indent: str = "", later_indent: str = "") -> list[str]:
    """Break a text into lines that fit the terminal."""
    columns = shutil.get_terminal_size(_DEFAULT_TERMINAL_SIZE).columns
    return textwrap.wrap(
        text,
        width=min(max(columns, _MIN_WIDTH), _MAX_WIDTH),
        initial_indent=first_indent,
        subsequent_indent=later_indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _wrap_each(texts: Iterable[str], first_indent: str = "", later_indent: str = "") -> list[str]:
    lines = []
    for text in texts:
        lines += wrap(text, first_indent, later_indent)
    return lines


def _task_lines(spec: Spec, findings: Findings) -> list[str]:
    """Show the best spec as a formula and in English, with the support of its clauses."""
    heading = "Best guess: " if findings.headline else "Task: "
    if findings.groups:
        heading = "Best single spec: "
    indent = " " * len(heading)
    supports = shown_supports(findings)
    if not has_one_formula(spec):
        return [f"{heading}a formula for each form of mission", *_form_table(spec, supports)]

    lines = [f"{heading}{spec}"]
    steps = step_list(spec)
    if steps:
        support_texts = {clause.clause: format_support(clause.support) for clause in supports}
        lines += [indent + line for line in steps.lines(support_texts)]
    else:
        lines += wrap(spec.english(), indent, indent)
    if spec.forms:
        forms = ", ".join(f'"{form}"' for form in spec.forms)
        lines += wrap(f"For missions of the form {forms}.", indent, indent)
    if supports and not steps:
        listed = "; ".join(f"{_as_phrase(clause.english)}: {format_support(clause.support)}" for clause in supports)
        lines += wrap(f"Support: {listed}.", "", "  ")
    return lines


def _as_phrase(sentence: str) -> str:
    """Drop a sentence's capital letter and its full stop."""
    return sentence[0].lower() + sentence[1:-1]


def _form_table(spec: Spec, supports: Sequence[ClauseSupport]) -> list[str]:
    """Show what each form of mission means, in two lines for each."""
    table = form_lines(spec)
    width = max(len(line.form) for line in table) + len('""')
    lines = []
    for line, clause in itertools.zip_longest(table, supports):
        quoted_form = f'"{line.form}"'
        support = f" Support: {format_support(clause.support)}." if clause else ""
        lines.append(f"  {quoted_form:{width}}  means  {line.meaning}")
        lines.append(f"  {'':{width}}         {line.english}{support}")
    return lines


def _certainty_sentence(ranking: Ranking, findings: Findings) -> str:
    best = ranking.best
    verdicts = f"It holds in {best.satisfied} of {counted(ranking.episodes, 'episode')}."
    # After a headline, a high posterior would only compare doubtful specs.
    if findings.headline or len(ranking.specs) == 1:
        return verdicts
    if ranking.is_shared_part:
        return f"No spec leads clearly, and this is what the likely ones share. {verdicts}"
    among = "tried" if ranking.searched_atoms else "given"
    return f"Probability: {format_percent(best.posterior)} among the specs {among}. {verdicts}"


def _model_sentences(ranking: Ranking, findings: Findings, verbose: bool) -> list[str]:
    if verbose:
        return [findings.teacher, findings.precision]
    sentences = [f"Teacher model: {ranking.model.title}."]
    if ranking.is_settled is False:
        sentences.append(findings.precision)
    return sentences


def _row_cells(rank: int, row: ScoredSpec, ranking: Ranking, verbose: bool) -> dict[str, str]:
    """Return the numbers in one row of the ranking, by the headings of their columns."""
    cells = {
        "#": str(rank),
        "posterior": format_percent(row.posterior),
        "score": f"{row.relative_log_likelihood:.2f}",
    }
    if ranking.is_settled is not None:
        cells["error"] = format_error(row.standard_error)
    if verbose and ranking.model.scores_steps:
        cells["theta"] = f"{row.theta:.1f}"
        if row.haste is not None:
            cells["haste"] = f"{row.haste:.2f}"
    cells["satisfied"] = f"{row.satisfied}/{ranking.episodes}"
    if verbose and row.nodes is not None:
        cells["nodes"] = f"{row.nodes:,}"
    return cells


def _ranking_table(ranking: Ranking, verbose: bool) -> list[str]:
    rows = [_row_cells(rank, row, ranking, verbose) for rank, row in enumerate(ranking.specs, 1)]
    headings = list(rows[0])
    numbers = [list(cells.values()) for cells in rows]
    widths = [max(map(len, column)) for column in zip(headings, *numbers)]

    def align(cells: Sequence[str]) -> str:
        return "".join(f"{cell:>{width}}  " for cell, width in zip(cells, widths))

    lines = [align(headings) + "spec"]
    for cells, row in zip(numbers, ranking.specs):
        name, english = row_text(row.spec, ranking.best.spec)
        aligned = align(cells)
        lines.append(aligned + name)
        if verbose:
            indent = " " * (len(aligned) + 2)
            lines += wrap(english, indent, indent)
    if ranking.unlisted_posterior >= MIN_VISIBLE_SHARE:
        lines.append(align(["", format_percent(ranking.unlisted_posterior)]) + "for all other specs that were scored")
    return lines
