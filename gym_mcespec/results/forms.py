"""How specs are named in a ranking, above all those with a formula for each form of mission."""

from typing import NamedTuple

from gym_mcespec.logic.english import describe_join, joined_form
from gym_mcespec.logic.spec import Spec, has_one_formula, is_constant
from gym_mcespec.results.steps import difference


class FormLine(NamedTuple):
    """One line of the table that shows a spec which depends on the mission.

    Attributes:
        key: The form of mission, or the joining word, as the spec stores it.
        form: The same as the table shows it.
        meaning: The form's formula, or the name of the joining word's meaning.
        english: That meaning as an English sentence.
    """

    key: str
    form: str
    meaning: str
    english: str


def form_lines(spec: Spec) -> list[FormLine]:
    """Return a line for each form of mission and each joining word of a spec. A plain spec has none."""
    lines = []
    for form, form_spec in spec.forms.items():
        lines.append(FormLine(form, form, str(form_spec), form_spec.english()))
    for word, meaning in spec.joins.items():
        lines.append(FormLine(word, joined_form(word), meaning, describe_join(meaning)))
    return lines


def row_text(spec: Spec, best: Spec) -> tuple[str, str]:
    """Return the name of a ranking's row, and its reading in English.

    Tables of forms and long tasks are lengthy, so for those it tells only what differs from the best spec.
    """
    if has_one_formula(spec):
        return str(spec), difference(spec, best) or spec.english()
    if is_constant(spec):
        return "true", "Do anything."
    if spec is best:
        return "the table above", ""

    best_lines = form_lines(best)
    lines = form_lines(spec)
    shown = [line for line in lines if line not in best_lines] or lines
    name = "; ".join(f'"{line.form}" means {line.meaning}' for line in shown)
    if len(shown) < len(best_lines):
        name = f"but {name}"
    return name, " ".join(line.english for line in shown)
