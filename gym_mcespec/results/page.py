"""The HTML report, and the summary that notebooks show. Jinja escapes everything that came from users."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jinja2
import numpy as np

from gym_mcespec.base.errors import number_ranges
from gym_mcespec.base.names import roles_in
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.alphabet import Alphabet
from gym_mcespec.logic.spec import Spec, has_one_formula
from gym_mcespec.results import signal_picture
from gym_mcespec.results.episode_picture import Board, GridPath, draw_board, draw_path, draw_targets
from gym_mcespec.results.findings import Findings
from gym_mcespec.results.forms import form_lines, row_text
from gym_mcespec.results.monitor_picture import MAX_DRAWN_STATES, STATE_RADIUS, MonitorPicture, draw_monitor
from gym_mcespec.results.ranking import Ranking, ScoredSpec
from gym_mcespec.results.rollout_picture import Plane, Sketch, path_of, true_runs
from gym_mcespec.results.steps import step_list
from gym_mcespec.results.steps_picture import draw_steps
from gym_mcespec.results.text import MIN_VISIBLE_SHARE, format_error, format_percent, format_support, shown_supports

_MAX_MARKED_SURPRISES = 30  # in one episode, the worst first
_MAX_EVENTS = 12  # listed for an episode that cannot be drawn


class _RankingRow(NamedTuple):
    """A row of the ranking. The bar of its score is placed in percent of the column's width."""

    scored: ScoredSpec
    name: str
    english: str
    bar_offset: float
    bar_length: float


class _Figure(NamedTuple):
    """All that the page shows of one episode.

    Attributes:
        demo: The episode.
        is_satisfied: Whether it satisfies the best spec.
        misfit: Why the best spec does not fit it, if so.
        score: What its steps add to the best spec's score. It is None if single steps have no scores.
        surprising_steps: The steps, from 1, that go against the best spec.
        n_attended: The number of steps at which the demonstrator more likely than not attends to the task.
        board: Its layout, if that is a grid.
        path: Its path on that board.
        targets: The cells of the things that its mission names, with the numbers of their roles.
        sketch: Its picture, if the env has no model.
        events: The steps at which its atoms change, with those atoms. They are shown if there is no picture.
    """

    demo: Trajectory
    is_satisfied: bool
    misfit: str | None
    score: float | None
    surprising_steps: list[int]
    n_attended: int
    board: Board | None
    path: GridPath | None
    targets: list[tuple[int, int, str]]
    sketch: Sketch | None
    events: list[tuple[int, list[str]]]


def render_summary(ranking: Ranking, findings: Findings) -> str:
    """Return the task, the ranking and the notes as a fragment of HTML."""
    return load_templates().get_template("summary.html.jinja").render(_summary_variables(ranking, findings))


def render_page(ranking: Ranking, findings: Findings, episode_numbers: Sequence[int] | None) -> str:
    """Return the whole report: the summary, the best spec's monitor, the witnesses and every episode.

    The episodes of one group of a log are shown under their `episode_numbers` in that log.
    """
    demos = ranking.problem.demos
    spec = ranking.best.spec
    traces = Traces(demos)

    plane = None
    witnesses = []
    signals = []
    sample = ranking.state_sample()
    if sample is not None:
        plane = Plane(demos, sample, spec.atoms)
        witnesses = [(witness, plane.sketch(witness.path)) for witness in findings.witnesses]
        signals = signal_picture.draw_signals(ranking, sample.rivals)

    figures = _draw_episodes(ranking, findings, traces, plane)
    boards = dict.fromkeys(figure.board for figure in figures if figure.board)
    template = load_templates().get_template("page.html.jinja")
    return template.render(
        **_summary_variables(ranking, findings),
        envs=sorted({demo.env_id or "an env without an id" for demo in demos}),
        settings=ranking.problem.settings,
        monitors=_draw_monitors(spec, traces.alphabet),
        state_radius=STATE_RADIUS,
        plane=plane,
        witnesses=witnesses,
        signals=signals,
        signal_size=(signal_picture.WIDTH, signal_picture.HEIGHT),
        figures=figures,
        numbers=episode_numbers or range(1, len(demos) + 1),
        is_group=episode_numbers is not None,
        group_of={episode: group for group in findings.groups for episode in group.episodes},
        board_ids={board: number for number, board in enumerate(boards)},
        area_colors={area.name: area.color for board in boards for area in board.areas},
        has_roles=_has_roles(spec),
        has_attention=bool(_shown_attention(ranking)),
        max_events=_MAX_EVENTS,
    )


@functools.cache
def load_templates() -> jinja2.Environment:
    """Return the templates of this package, set up to escape what they are given."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gym_mcespec.results", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(error=format_error, percent=format_percent, ranges=number_ranges, support=format_support)
    return templates


def _summary_variables(ranking: Ranking, findings: Findings) -> dict[str, Any]:
    spec = ranking.best.spec
    steps = step_list(spec)
    clauses = shown_supports(findings)
    return {
        "ranking": ranking,
        "findings": findings,
        "is_table": not has_one_formula(spec),
        "form_lines": form_lines(spec),
        "steps": steps,
        "steps_picture": draw_steps(steps) if steps else None,
        "clauses": clauses,
        "supports": {clause.clause: clause.support for clause in clauses},
        "rows": _ranking_rows(ranking),
        "shows_unlisted": ranking.unlisted_posterior >= MIN_VISIBLE_SHARE,
        "notes": findings.notes[len(findings.headline) :],
    }


def _ranking_rows(ranking: Ranking) -> list[_RankingRow]:
    """Return the rows. The bars of their scores share one scale, and all start at its 0."""
    scores = [row.relative_log_likelihood for row in ranking.specs]
    lowest = min(0.0, *scores)
    highest = max(0.0, *scores)
    span = highest - lowest if highest > lowest else 1.0
    rows = []
    for row, score in zip(ranking.specs, scores):
        name, english = row_text(row.spec, ranking.best.spec)
        bar_offset = 100 * (min(score, 0) - lowest) / span
        bar_length = 100 * abs(score) / span
        rows.append(_RankingRow(row, name, english, bar_offset, bar_length))
    return rows


def _draw_monitors(spec: Spec, logged_letters: Alphabet) -> list[tuple[str, int, MonitorPicture | None]]:
    """Return each form of mission with its monitor's number of states, and its picture unless that is too large."""
    # Atoms are taken to hold together only as the episodes show, but each may also hold alone.
    alphabet = [*logged_letters, *(frozenset([name]) for name in spec.atoms)]
    specs_by_form = {"": spec} if has_one_formula(spec) else spec.forms
    monitors = []
    for form, form_spec in specs_by_form.items():
        picture = draw_monitor(form_spec, alphabet) if form_spec.n_states <= MAX_DRAWN_STATES else None
        monitors.append((form, form_spec.n_states, picture))
    return monitors


def _draw_episodes(ranking: Ranking, findings: Findings, traces: Traces, plane: Plane | None) -> list[_Figure]:
    demos = ranking.problem.demos
    misfits = {misfit.episode: misfit.reason for misfit in findings.misfits}
    attention = _shown_attention(ranking)
    has_roles = _has_roles(ranking.best.spec)

    figures = []
    for index, (demo, board, step_scores) in enumerate(zip(demos, _draw_boards(demos), ranking.step_scores())):
        score = None
        surprising_steps = []
        if ranking.model.scores_steps:
            score = float(step_scores.sum())
            surprising_steps = _surprising_steps(step_scores, ranking.config.surprising_nats)
        attended = true_runs(attention[index] > 0.5) if attention else []
        figure = _Figure(
            demo=demo,
            is_satisfied=ranking.best.verdicts[index],
            misfit=misfits.get(index + 1),
            score=score,
            surprising_steps=surprising_steps,
            n_attended=sum(len(steps) for steps in attended),
            board=board,
            path=draw_path(demo, surprising_steps, attended) if board else None,
            targets=draw_targets(demo) if board and has_roles else [],
            sketch=plane.sketch(path_of(demo)) if plane else None,
            events=_events(traces.letters[index], traces.alphabet),
        )
        figures.append(figure)
    return figures


def _draw_boards(demos: Sequence[Trajectory]) -> list[Board | None]:
    """Return the board of each episode that has one. Episodes with equal layouts share a circuit, and so a board."""
    by_circuit: dict[Circuit, Board | None] = {}
    boards: list[Board | None] = []
    for demo in demos:
        if demo.replay is None:
            boards.append(None)
            continue
        circuit = demo.replay.circuit
        if circuit not in by_circuit:
            by_circuit[circuit] = draw_board(demo.replay)
        boards.append(by_circuit[circuit])
    return boards


def _has_roles(spec: Spec) -> bool:
    return bool(spec.forms) or any(roles_in(name) for name in spec.atoms)


def _shown_attention(ranking: Ranking) -> Sequence[np.ndarray]:
    """Return the probability of attending to the task at each step of each episode, or nothing if there is none."""
    if ranking.task_evident and ranking.best.haste and ranking.model.scores_steps:
        return ranking.scores[0].attention
    return ()


def _surprising_steps(step_scores: np.ndarray, threshold: float) -> list[int]:
    worst = np.argsort(step_scores)[:_MAX_MARKED_SURPRISES]
    return sorted(int(index) + 1 for index in worst if step_scores[index] < -threshold)


def _events(letters: Sequence[int], alphabet: Alphabet) -> list[tuple[int, list[str]]]:
    """Return the start and each step at which the true atoms change, with those atoms."""
    events = []
    for step, letter in enumerate(letters):
        if step == 0 or letter != letters[step - 1]:
            events.append((step, sorted(alphabet[letter])))
    return events
