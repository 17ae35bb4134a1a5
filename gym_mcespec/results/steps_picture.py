"""The geometry of a long task's graph: each step in a column to the right of all that come before it."""

import itertools
import statistics
from typing import NamedTuple

from gym_mcespec.logic.formula import Formula
from gym_mcespec.results.steps import StepList

_BOX_HEIGHT = 44
_ROW, _GAP, _MARGIN, _CHAR, _PADDING = 64, 84, 4, 7.0, 20
Node = tuple[int, int]  # (0, n) is step n, and (m, n) the arrow from step m to it, in a column that it crosses


class Box(NamedTuple):
    x: float
    y: float  # of its middle
    width: float
    height: float
    label: str
    clause: str


class Arrow(NamedTuple):
    path: str
    tip: tuple[float, float]
    label_at: tuple[float, float]
    title: str
    clause: str


class StepsPicture(NamedTuple):
    width: float
    height: float
    boxes: list[Box]
    arrows: list[Arrow]


def _columns(listed: StepList) -> list[list[Node]]:
    """An arrow has a row of its own in each column that it crosses, so that it never runs behind a step."""
    depth: dict[int, int] = {}
    for number, step in enumerate(listed.steps, 1):
        depth[number] = max((depth[other] + 1 for other in step.after), default=0)
    for number in reversed(depth):  # as late as can be, which keeps arrows short
        later = [depth[other] - 1 for other, step in enumerate(listed.steps, 1) if number in step.after]
        depth[number] = min(later, default=depth[number])
    columns: list[list[Node]] = [[] for _ in range(max(depth.values()) + 1)]
    for number, step in enumerate(listed.steps, 1):
        columns[depth[number]].append((0, number))
        for other in step.after:
            for column in columns[depth[other] + 1 : depth[number]]:
                column.append((other, number))
    return columns


def _rows(listed: StepList, columns: list[list[Node]]) -> list[dict[Node, float]]:
    """Each node goes near those that lead to it, and the first column near those that it leads to."""

    def leads(source: Node, target: Node) -> bool:
        if target[0]:
            return source in (target, (0, target[0]))
        return source[1] == target[1] if source[0] else source[1] in listed.steps[target[1] - 1].after

    def arranged(column: list[Node], beside: dict[Node, float], is_first: bool) -> dict[Node, float]:
        def pull(node: Node) -> float:
            linked = [y for other, y in beside.items() if (leads(node, other) if is_first else leads(other, node))]
            return statistics.mean(linked or [0.0])

        return {node: i - (len(column) - 1) / 2 for i, node in enumerate(sorted(column, key=pull))}

    rows: list[dict[Node, float]] = []
    for column in columns:
        rows.append(arranged(column, rows[-1] if rows else {}, False))
    return [arranged(columns[0], rows[1], True), *rows[1:]]


def draw_steps(listed: StepList) -> StepsPicture:
    columns = _columns(listed)
    labels = {number: f"{number}. {step.claim.label}" for number, step in enumerate(listed.steps, 1)}
    widths = [round(_PADDING + _CHAR * max(len(labels[n]) for source, n in own if not source)) for own in columns]
    lefts = list(itertools.accumulate((width + _GAP for width in widths), initial=_MARGIN))
    height = _ROW * (max(map(len, columns)) - 1) + _BOX_HEIGHT + 2 * _MARGIN
    spans: dict[Node, list[tuple[int, int, float]]] = {}  # left, right and y, in each column that has the node
    for left, width, rows in zip(lefts, widths, _rows(listed, columns)):
        for node, row in rows.items():
            spans.setdefault(node, []).append((left, left + width, height / 2 + _ROW * row))

    def arrow(first: int, second: int, clause: Formula) -> Arrow:
        way = [*spans[0, first], *spans.get((first, second), []), *spans[0, second]]
        curves = [
            f"{'H' if i else 'M'}{x0}{'' if i else f' {y0}'}C{x0 + _GAP / 2} {y0} {x0 + _GAP / 2} {y1} {x1 - 8} {y1}"
            for i, ((_, x0, y0), (x1, _, y1)) in enumerate(itertools.pairwise(way))
        ]
        # Arrows that cross do so halfway, so the label lies nearer the start.
        label_at = (way[0][1] + 0.37 * _GAP, 0.72 * way[0][2] + 0.28 * way[1][2])
        return Arrow("".join(curves), (way[-1][0], way[-1][2]), label_at, f"{first} before {second}", str(clause))

    boxes, arrows = [], []
    for number, (claim, after) in enumerate(listed.steps, 1):
        ((left, right, y),) = spans[0, number]
        boxes.append(Box(left, y, right - left, _BOX_HEIGHT, labels[number], str(claim.clause)))
        arrows += [arrow(other, number, clause) for other, clause in after.items()]
    return StepsPicture(lefts[-1] - _GAP + _MARGIN, height, boxes, arrows)
