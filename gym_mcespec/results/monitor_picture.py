"""The geometry of a monitor's diagram: states in columns by their distance from the start."""

import math
from typing import NamedTuple

import numpy as np

from gym_mcespec.logic.alphabet import Alphabet
from gym_mcespec.logic.automaton import letter_of
from gym_mcespec.logic.dfa_format import edges_of
from gym_mcespec.logic.spec import Spec, automaton_of

RADIUS = 20
MAX_DRAWN_STATES = 12
_ROW, _MARGIN, _CHAR, _LABEL_CHARS = 130, 70, 7.4, 44
Point = tuple[float, float]


class Node(NamedTuple):
    x: float
    y: float
    name: str
    kind: str  # "accepting", "failed" or "pending"


class Arrow(NamedTuple):
    path: str
    x: float
    y: float
    label: str
    width: float
    source: str
    target: str
    guard: str


class MonitorPicture(NamedTuple):
    box: str
    width: float
    nodes: list[Node]
    arrows: list[Arrow]


def _towards(start: Point, end: Point, distance: float) -> Point:
    length = math.dist(start, end)
    return start[0] + (end[0] - start[0]) * distance / length, start[1] + (end[1] - start[1]) * distance / length


def _along(start: Point, control: Point, end: Point, t: float) -> Point:
    x, y = ((1 - t) ** 2 * a + 2 * t * (1 - t) * b + t * t * c for a, b, c in zip(start, control, end))
    return x, y


def _bend(start: Point, end: Point, others: list[Point], two_way: bool) -> Point:
    """The control point of the flattest curve that keeps clear of the other states."""
    (x0, y0), (x1, y1), length = start, end, math.dist(start, end)
    for offset in (45, 90, 140, 200) if two_way else (0, 70, -70, 130, -130, 200):
        control = ((x0 + x1) / 2 + offset * (y1 - y0) / length, (y0 + y1) / 2 - offset * (x1 - x0) / length)
        curve = [_along(start, control, end, t / 20) for t in range(21)]
        if all(math.dist(point, other) > 1.8 * RADIUS for point in curve for other in others):
            break
    return control


def draw_monitor(spec: Spec, alphabet: Alphabet) -> MonitorPicture:
    """Guards are simplified for the sets of atoms that the world can show."""
    automaton, possible = automaton_of(spec), np.zeros(1 << len(spec.atoms), bool)
    possible[[0, *(letter_of(spec.atoms, atoms) for atoms in alphabet)]] = True
    edges, alive = edges_of(automaton, spec.atoms, possible), automaton.can_accept()
    depth = {0: 0}
    for state in (order := [0]):
        for target in [t for s, _, t in edges if s == state and t not in depth]:
            depth[target] = depth[state] + 1
            order.append(target)
    edges = [edge for edge in edges if edge[0] in depth]
    labels = [
        text if len(text := str(guard)) <= _LABEL_CHARS else f"{text[: _LABEL_CHARS - 1]}…" for _, guard, _ in edges
    ]
    gap = max(200, 90 + _CHAR * max(map(len, labels), default=0))
    live = [state for state in order if alive[state] or state == 0]
    place: dict[int, Point] = {}
    for state in live:
        column = [other for other in live if depth[other] == depth[state]]
        place[state] = (gap * depth[state], _ROW * (column.index(state) - (len(column) - 1) / 2))
    for state in set(order) - set(live):  # failure, which most states lead to, lies below them all
        xs, ys = zip(*place.values())
        place[state] = (max(xs) / 2, max(ys) + 1.2 * _ROW)

    arrows, extent = list[Arrow](), list(place.values())
    for (source, guard, target), label in zip(edges, labels):
        others = [point for state, point in place.items() if state not in (source, target)]
        control = _bend(place[source], place[target], others, any(e[::2] == (target, source) for e in edges))
        start, end = _towards(place[source], control, RADIUS), _towards(place[target], control, RADIUS + 3)
        width = _CHAR * len(label) + 8
        spots = [_along(start, control, end, t) for t in (0.5, 0.35, 0.65, 0.22, 0.78)]
        clear = [
            p for p in spots if all(abs(p[1] - a.y) > 20 or abs(p[0] - a.x) > (width + a.width) / 2 for a in arrows)
        ]
        x, y = (clear or spots)[0]
        path = "M{:.0f} {:.0f}Q{:.0f} {:.0f} {:.0f} {:.0f}".format(*start, *control, *end)
        arrows.append(Arrow(path, round(x), round(y), label, round(width), str(source), str(target), str(guard)))
        extent += [(x - width / 2 + 40, y), (x + width / 2 - 40, y), spots[0]]
    nodes = [
        Node(
            *place[state],
            str(state),
            "accepting" if automaton.accepting[state] else "pending" if alive[state] else "failed",
        )
        for state in order
    ]
    (left, top), (right, bottom) = (np.min(extent, 0) - (_MARGIN, 35), np.max(extent, 0) + np.array((_MARGIN, 35)))
    return MonitorPicture(
        f"{left:.0f} {top:.0f} {right - left:.0f} {bottom - top:.0f}", round(right - left), nodes, arrows
    )
