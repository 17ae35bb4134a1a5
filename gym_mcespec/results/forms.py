"""A spec that depends on the mission, as the lines of a small table."""

from typing import NamedTuple

from gym_mcespec.logic.english import describe_join, joined_form
from gym_mcespec.logic.spec import Spec, has_one_formula
from gym_mcespec.results.steps import difference


class Line(NamedTuple):
    key: str  # the form or the joining word
    form: str
    meaning: str
    english: str


def lines_of(spec: Spec) -> list[Line]:
    return [
        *(Line(form, form, str(own), own.english()) for form, own in spec.forms.items()),
        *(Line(word, joined_form(word), meaning, describe_join(meaning)) for word, meaning in spec.joins.items()),
    ]


def row_text(spec: Spec, best: Spec) -> tuple[str, str]:
    """A row's name and its reading. Among tables and long tasks, only what differs from the best one is told."""
    if has_one_formula(spec):
        return str(spec), difference(spec, best) or spec.english()
    if spec.n_states == 1:
        return "true", "Do anything."
    if spec is best:
        return "the table above", ""
    same = lines_of(best)
    changed = [line for line in lines_of(spec) if line not in same] or lines_of(spec)
    name = "; ".join(f'"{line.form}" means {line.meaning}' for line in changed)
    return f"but {name}" if len(changed) < len(same) else name, " ".join(line.english for line in changed)
