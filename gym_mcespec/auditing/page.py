"""The HTML report of an audit. Jinja escapes everything that came from users."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jinja2

from gym_mcespec.auditing.edits import Edit
from gym_mcespec.auditing.findings import decisive_standing
from gym_mcespec.auditing.outcome import Outcome
from gym_mcespec.auditing.text import remark_on
from gym_mcespec.auditing.timelines import timeline_of
from gym_mcespec.base.places import Place, place_named
from gym_mcespec.demos.requests import with_atoms
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.results.episode_picture import Board, GridPath, Symbol, draw_board, draw_item, draw_path
from gym_mcespec.results.page import load_templates
from gym_mcespec.results.rollout_picture import Plane, Sketch, path_of

_MAX_FIGURES = 12
_MAX_FRAMES = 150
_MAX_REPEATED_FRAMES = 4  # An agent that stands still is not watched for longer.
_HELD_FRAMES = 4  # at the end, before the animation starts again
_SECONDS_PER_FRAME = 0.3


class _Animation(NamedTuple):
    """An episode on a grid, frame by frame. Each text lists a value for each frame, as SVG's `animate` takes them.

    Attributes:
        seconds: How long it lasts.
        cells: The centre of the agent's cell.
        angles: The direction that it faces, in degrees. It is empty in a world without directions.
        objects: Each place in which an object ever lies, with whether it is visible there.
    """

    seconds: float
    cells: str
    angles: str
    objects: list[tuple[Symbol, str]]


class _Figure(NamedTuple):
    """All that the page shows of one episode. It has a board and a path, or a sketch, or neither."""

    episode: Trajectory
    is_satisfied: bool
    edit: Edit | None
    board: Board | None
    path: GridPath | None
    sketch: Sketch | None


def render_page(audit: Mapping[str, Any], outcome: Outcome) -> str:
    """Return the report, given the audit's plain data and the outcome behind it."""
    standing = decisive_standing(outcome)
    is_telling = standing is not None and bool(standing.telling)
    episodes = standing.telling if standing is not None and is_telling else outcome.final.evidence.episodes
    shown = standing or outcome.leader
    spec = outcome.final.evidence.spec
    atoms = [*spec.atoms, *(shown.alternative.spec.atoms if shown else ())]

    plane = None
    ranking = outcome.final.evidence.ranking
    sample = ranking.state_sample()
    if sample is not None:
        plane = Plane(ranking.problem.demos, sample, atoms)
        episodes = with_atoms(episodes, [ranking.problem.demos[0].atoms] * len(episodes))
    figures = _draw_figures(episodes[:_MAX_FIGURES], outcome, plane)
    boards = dict.fromkeys(figure.board for figure in figures if figure.board)

    shared = load_templates()
    assert shared.loader is not None
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader("gym_mcespec.auditing", "."), shared.loader])
    template = shared.overlay(loader=loader).get_template("audit.html.jinja")
    return template.render(
        audit=audit,
        english=spec.english(),
        remarks=[remark_on(row) for row in audit["rows"]],
        told_from=str(shown.alternative.spec) if shown and is_telling else None,
        figures=figures,
        animation=_animate(figures[0].episode) if figures[0].board else None,
        places=_places_among(atoms),
        plane=plane,
        board_ids={board: number for number, board in enumerate(boards)},
        area_colors={area.name: area.color for board in boards for area in board.areas},
    )


def _draw_figures(episodes: Sequence[Trajectory], outcome: Outcome, plane: Plane | None) -> list[_Figure]:
    verdicts = timeline_of(outcome.final.evidence.spec, episodes).verdicts.tolist()
    figures = []
    for episode, verdict in zip(episodes, verdicts):
        board = None if episode.replay is None else draw_board(episode.replay)
        path = draw_path(episode, (), ()) if board else None
        sketch = plane.sketch(path_of(episode)) if plane else None
        figures.append(_Figure(episode, verdict, outcome.edits.get(episode.source), board, path, sketch))
    return figures


def _places_among(atoms: Sequence[str]) -> list[Place]:
    return [place for place in map(place_named, atoms) if place is not None]


def _animate(episode: Trajectory) -> _Animation:
    replay = episode.require_replay()
    pictures = replay.world.pictures
    frames: list[int] = []
    for _, repeats in itertools.groupby(replay.states):
        frames += itertools.islice(repeats, _MAX_REPEATED_FRAMES)
    frames = frames[:_MAX_FRAMES]
    frames += frames[-1:] * _HELD_FRAMES

    states = [replay.circuit.unpack(frame) for frame in frames]
    items = [pictures.items(replay.layout, state) for state in states]
    objects = []
    for item in dict.fromkeys(itertools.chain(*items)):
        visibility = ";".join("visible" if item in present else "hidden" for present in items)
        objects.append((draw_item(item), visibility))
    return _Animation(
        seconds=round(len(frames) * _SECONDS_PER_FRAME, 1),
        cells=";".join(f"{x + 0.5} {y + 0.5}" for x, y in map(pictures.cell, states)),
        angles=";".join(str(90 * state["direction"]) for state in states if "direction" in state),
        objects=objects,
    )
