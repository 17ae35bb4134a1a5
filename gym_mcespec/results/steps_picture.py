"""The geometry of a long task's graph, in pixels. Each step lies in a column to the right of all that precede it."""

import itertools
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from gym_mcespec.results.steps import StepList

_BOX_HEIGHT = 44
_BOX_PADDING = 20
_CHARACTER_WIDTH = 7.0
_ROW_HEIGHT = 64
_COLUMN_GAP = 84
_MARGIN = 4
_TIP_LENGTH = 8  # an arrow's line stops so far before a box, to leave room for its tip


class StepBox(NamedTuple):
    """A step's box. `x` is that of its left side, and `y` that of its middle."""

    x: float
    y: float
    width: float
    height: float
    text: str
    clause: str


class OrderingArrow(NamedTuple):
    """An arrow from a step to one that must follow it. `path` is an SVG path."""

    path: str
    tip: tuple[float, float]
    support_position: tuple[float, float]
    title: str
    clause: str


class StepsPicture(NamedTuple):
    """The graph of a long task, ready for the template."""

    width: float
    height: float
    boxes: list[StepBox]
    arrows: list[OrderingArrow]


class _Slot(NamedTuple):
    """A row in a column. It holds a step, or an arrow that crosses the column on its way from `source` to `step`."""

    step: int
    source: int | None = None


class _Span(NamedTuple):
    """Where a slot lies in one column."""

    left: int
    right: int
    y: float


def draw_steps(task: StepList) -> StepsPicture:
    """Lay out the steps of a long task, with an arrow for each direct ordering."""
    columns = _assign_columns(task)
    texts = {number: f"{number}. {step.claim.text}" for number, step in enumerate(task.steps, 1)}
    height = _ROW_HEIGHT * (max(map(len, columns)) - 1) + _BOX_HEIGHT + 2 * _MARGIN

    spans: dict[_Slot, list[_Span]] = {}
    left = _MARGIN
    for rows in _assign_rows(task, columns):
        longest_text = max(len(texts[slot.step]) for slot in rows if slot.source is None)
        right = left + round(_BOX_PADDING + _CHARACTER_WIDTH * longest_text)
        for slot, row in rows.items():
            spans.setdefault(slot, []).append(_Span(left, right, height / 2 + _ROW_HEIGHT * row))
        left = right + _COLUMN_GAP
    width = left - _COLUMN_GAP + _MARGIN

    boxes = []
    arrows = []
    for number, (claim, after) in enumerate(task.steps, 1):
        (span,) = spans[_Slot(number)]
        boxes.append(StepBox(span.left, span.y, span.right - span.left, _BOX_HEIGHT, texts[number], str(claim.clause)))
        for earlier, clause in after.items():
            route = [*spans[_Slot(earlier)], *spans.get(_Slot(number, earlier), []), span]
            arrows.append(_draw_arrow(route, f"{earlier} before {number}", str(clause)))
    return StepsPicture(width, height, boxes, arrows)


def _draw_arrow(route: Sequence[_Span], title: str, clause: str) -> OrderingArrow:
    """Draw an arrow that runs straight through each column of its route, and curves in the gaps between them."""
    start = route[0]
    path = f"M{start.right} {start.y}"
    for source, target in itertools.pairwise(route):
        if source is not start:
            path += f"H{source.right}"
        middle = source.right + _COLUMN_GAP / 2
        path += f"C{middle} {source.y} {middle} {target.y} {target.left - _TIP_LENGTH} {target.y}"

    # Arrows that cross do so halfway, so the support is written on the curve about a third of the way along.
    support_position = (start.right + 0.37 * _COLUMN_GAP, 0.72 * start.y + 0.28 * route[1].y)
    return OrderingArrow(path, (route[-1].left, route[-1].y), support_position, title, clause)


def _assign_columns(task: StepList) -> list[list[_Slot]]:
    """Return the slots of each column. An arrow gets one in each column that it crosses, so it runs behind no step."""
    steps = dict(enumerate(task.steps, 1))
    column_of: dict[int, int] = {}
    for number, step in steps.items():
        column_of[number] = max((column_of[earlier] + 1 for earlier in step.after), default=0)
    # Each step then moves as far right as it can, which keeps the arrows short.
    for number in reversed(steps):
        successor_columns = [column_of[later] for later, step in steps.items() if number in step.after]
        if successor_columns:
            column_of[number] = min(successor_columns) - 1

    columns: list[list[_Slot]] = [[] for _ in range(max(column_of.values()) + 1)]
    for number, step in steps.items():
        columns[column_of[number]].append(_Slot(number))
        for earlier in step.after:
            for crossed in columns[column_of[earlier] + 1 : column_of[number]]:
                crossed.append(_Slot(number, earlier))
    return columns


def _assign_rows(task: StepList, columns: list[list[_Slot]]) -> list[dict[_Slot, float]]:
    """Return each column's slots with their rows, counted from the middle of the picture.

    Each slot goes near those that lead to it. The slots of the first column go near those that they lead to.
    """
    rows: list[dict[_Slot, float]] = []
    previous: dict[_Slot, float] = {}
    for column in columns:
        linked_rows = {}
        for slot in column:
            linked_rows[slot] = [row for source, row in previous.items() if _leads_to(task, source, slot)]
        previous = _sort_column(linked_rows)
        rows.append(previous)

    linked_rows = {}
    for slot in columns[0]:
        linked_rows[slot] = [row for target, row in rows[1].items() if _leads_to(task, slot, target)]
    rows[0] = _sort_column(linked_rows)
    return rows


def _sort_column(linked_rows: dict[_Slot, list[float]]) -> dict[_Slot, float]:
    """Give the slots their rows, in the order of the mean row of the slots that each is linked to."""
    slots = sorted(linked_rows, key=lambda slot: statistics.mean(linked_rows[slot] or [0.0]))
    middle = (len(slots) - 1) / 2
    return {slot: index - middle for index, slot in enumerate(slots)}


def _leads_to(task: StepList, source: _Slot, target: _Slot) -> bool:
    """Return whether an arrow runs from a slot to one in the next column."""
    if target.source is not None:
        return source in (target, _Slot(target.source))
    if source.source is not None:
        return source.step == target.step
    return source.step in task.steps[target.step - 1].after
