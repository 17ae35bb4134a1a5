"""The geometry of a monitor's diagram, in pixels. States lie in columns, by their distance from the start."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.logic.alphabet import Alphabet
from gym_mcespec.logic.automaton import letter_of
from gym_mcespec.logic.dfa_format import edges_of
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.spec import Spec, automaton_of

STATE_RADIUS = 20
MAX_DRAWN_STATES = 12
_ROW_HEIGHT = 130
_MIN_COLUMN_WIDTH = 200
_COLUMN_PADDING = 90  # what a column needs besides its longest caption
_MARGINS = (70, 35)
_CHARACTER_WIDTH = 7.4
_MAX_CAPTION_LENGTH = 44
_CAPTION_PADDING = 8
_CAPTION_HEIGHT = 20
_CAPTION_OVERHANG = 40  # a caption may reach so far into the margin
_TIP_GAP = 3  # between an arrow's tip and its state
# How far an arrow may bend, in the order tried. Two arrows in opposite directions must both bend to stay apart.
_BENDS = (0, 70, -70, 130, -130, 200)
_TWO_WAY_BENDS = (45, 90, 140, 200)
_CLEARANCE = 1.8 * STATE_RADIUS  # between an arrow and the centre of any other state
_CAPTION_POSITIONS = (0.5, 0.35, 0.65, 0.22, 0.78)  # along an arrow, in the order tried

Point = tuple[float, float]
Edge = tuple[int, Formula, int]  # the source state, the guard and the target state


class StateCircle(NamedTuple):
    """A state of the monitor. Its `kind` is "accepting", "pending" or "failed"."""

    x: float
    y: float
    name: str
    kind: str


class TransitionArrow(NamedTuple):
    """A transition. `path` is an SVG path, and `x`, `y` and `width` place the caption, which is the guard cut short."""

    path: str
    x: float
    y: float
    caption: str
    width: float
    source: str
    target: str
    guard: str


class MonitorPicture(NamedTuple):
    """The diagram of a monitor, ready for the template. The first state is the start."""

    view_box: str
    width: float
    states: list[StateCircle]
    arrows: list[TransitionArrow]


class _Curve(NamedTuple):
    """A quadratic Bézier curve."""

    start: Point
    control: Point
    end: Point

    def at(self, t: float) -> Point:
        """Return the point at the parameter t, which runs from 0 to 1."""
        x, y = ((1 - t) ** 2 * p0 + 2 * t * (1 - t) * p1 + t * t * p2 for p0, p1, p2 in zip(*self))
        return x, y

    def svg_path(self) -> str:
        return "M{:.0f} {:.0f}Q{:.0f} {:.0f} {:.0f} {:.0f}".format(*self.start, *self.control, *self.end)


def draw_monitor(spec: Spec, alphabet: Alphabet) -> MonitorPicture:
    """Lay out a spec's monitor. Its guards are simplified on the assumption that only these letters occur."""
    automaton = automaton_of(spec)
    is_possible = np.zeros(1 << len(spec.atoms), bool)
    is_possible[0] = True
    for true_atoms in alphabet:
        is_possible[letter_of(spec.atoms, true_atoms)] = True
    edges = edges_of(automaton, spec.atoms, is_possible)

    depths = _depths(edges)
    edges = [(source, guard, target) for source, guard, target in edges if source in depths]
    longest_caption = max((len(_caption(guard)) for _, guard, _ in edges), default=0)
    column_width = max(_MIN_COLUMN_WIDTH, _COLUMN_PADDING + _CHARACTER_WIDTH * longest_caption)
    can_accept = automaton.can_accept()
    centres = _place_states(depths, can_accept, column_width)

    states = []
    for state in depths:
        if automaton.accepting[state]:
            kind = "accepting"
        elif can_accept[state]:
            kind = "pending"
        else:
            kind = "failed"
        states.append(StateCircle(*centres[state], str(state), kind))

    arrows, arrow_extent = _draw_arrows(edges, centres)
    extent = [*centres.values(), *arrow_extent]
    left, top = np.min(extent, axis=0) - np.array(_MARGINS)
    right, bottom = np.max(extent, axis=0) + np.array(_MARGINS)
    view_box = f"{left:.0f} {top:.0f} {right - left:.0f} {bottom - top:.0f}"
    return MonitorPicture(view_box, round(right - left), states, arrows)


def _caption(guard: Formula) -> str:
    text = str(guard)
    if len(text) <= _MAX_CAPTION_LENGTH:
        return text
    return text[: _MAX_CAPTION_LENGTH - 1] + "…"


def _depths(edges: Sequence[Edge]) -> dict[int, int]:
    """Return each reachable state's distance from the start, in breadth-first order."""
    depths = {0: 0}
    queue = [0]
    for state in queue:
        for source, _, target in edges:
            if source == state and target not in depths:
                depths[target] = depths[state] + 1
                queue.append(target)
    return depths


def _place_states(depths: dict[int, int], can_accept: np.ndarray, column_width: float) -> dict[int, Point]:
    """Return the centre of each state."""
    live = [state for state in depths if can_accept[state] or state == 0]
    centres: dict[int, Point] = {}
    for state in live:
        column = [other for other in live if depths[other] == depths[state]]
        row = column.index(state) - (len(column) - 1) / 2
        centres[state] = (column_width * depths[state], _ROW_HEIGHT * row)
    # Most states lead to failure, so it lies below them all.
    for state in set(depths) - set(live):
        xs, ys = zip(*centres.values())
        centres[state] = (max(xs) / 2, max(ys) + 1.2 * _ROW_HEIGHT)
    return centres


def _draw_arrows(edges: Sequence[Edge], centres: dict[int, Point]) -> tuple[list[TransitionArrow], list[Point]]:
    """Return an arrow for each edge, and points that the picture must include in order to show them."""
    linked = {(source, target) for source, _, target in edges}
    arrows: list[TransitionArrow] = []
    extent = []
    for source, guard, target in edges:
        obstacles = [centre for state, centre in centres.items() if state not in (source, target)]
        bends = _TWO_WAY_BENDS if (target, source) in linked else _BENDS
        control = _control_point(centres[source], centres[target], obstacles, bends)
        start = _move_towards(centres[source], control, STATE_RADIUS)
        end = _move_towards(centres[target], control, STATE_RADIUS + _TIP_GAP)
        curve = _Curve(start, control, end)

        caption = _caption(guard)
        width = _CHARACTER_WIDTH * len(caption) + _CAPTION_PADDING
        x, y = _place_caption(curve, width, arrows)
        arrows.append(
            TransitionArrow(
                curve.svg_path(), round(x), round(y), caption, round(width), str(source), str(target), str(guard)
            )
        )
        extent.append((x - width / 2 + _CAPTION_OVERHANG, y))
        extent.append((x + width / 2 - _CAPTION_OVERHANG, y))
        extent.append(curve.at(0.5))
    return arrows, extent


def _move_towards(start: Point, end: Point, distance: float) -> Point:
    length = math.dist(start, end)
    x = start[0] + (end[0] - start[0]) * distance / length
    y = start[1] + (end[1] - start[1]) * distance / length
    return x, y


def _control_point(start: Point, end: Point, obstacles: Sequence[Point], bends: Sequence[int]) -> Point:
    """Return the control point of the first bend that keeps clear of the obstacles, or else that of the last."""
    x0, y0 = start
    x1, y1 = end
    length = math.dist(start, end)
    for bend in bends:
        control = ((x0 + x1) / 2 + bend * (y1 - y0) / length, (y0 + y1) / 2 - bend * (x1 - x0) / length)
        curve = _Curve(start, control, end)
        points = [curve.at(step / 20) for step in range(21)]
        if all(math.dist(point, obstacle) > _CLEARANCE for point in points for obstacle in obstacles):
            break
    return control


def _place_caption(curve: _Curve, width: float, earlier: Sequence[TransitionArrow]) -> Point:
    """Return a point on the curve at which a caption covers no earlier one, or else the curve's middle."""
    for t in _CAPTION_POSITIONS:
        x, y = curve.at(t)
        if not any(_covers_caption(x, y, width, arrow) for arrow in earlier):
            return x, y
    return curve.at(0.5)


def _covers_caption(x: float, y: float, width: float, arrow: TransitionArrow) -> bool:
    return abs(y - arrow.y) <= _CAPTION_HEIGHT and abs(x - arrow.x) <= (width + arrow.width) / 2
