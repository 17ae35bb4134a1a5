"""The HTML report, and the summary that notebooks show. Jinja escapes everything that came from users."""

import functools
from typing import Any

import jinja2
import numpy as np

from gym_mcespec.base.names import roles_in
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.spec import has_one_formula
from gym_mcespec.results.episode_picture import Board, draw_board, draw_targets, draw_walk
from gym_mcespec.results.findings import SURPRISING, Findings
from gym_mcespec.results.forms import lines_of, row_text
from gym_mcespec.results.monitor_picture import MAX_DRAWN_STATES, RADIUS, draw_monitor
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.results.rollout_picture import Plane, path_of, runs_of
from gym_mcespec.results.steps import step_list
from gym_mcespec.results.steps_picture import draw_steps
from gym_mcespec.results.support import sureness
from gym_mcespec.results.text import error_text, percent

_MARKS = 30  # surprising steps marked in one episode, the worst first
_EVENTS = 12


@functools.cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gym_mcespec.results", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(error=error_text, percent=percent, sureness=sureness)
    return templates


def _summary(ranking: Ranking, findings: Findings) -> dict[str, Any]:
    scores = [row.relative_log_likelihood for row in ranking.specs]
    low, span = min(0.0, *scores), max(0.0, *scores) - min(0.0, *scores) or 1.0
    bars = [(100 * (min(score, 0) - low) / span, 100 * abs(score) / span) for score in scores]
    return {
        "ranking": ranking,
        "findings": findings,
        "has_teacher": ranking.diagnostics.scores_steps,
        "teacher": findings.teacher,
        "sampling": findings.precision,
        "rows": [(row, bar, row_text(row.spec, ranking.best.spec)) for row, bar in zip(ranking.specs, bars)],
        "lines": lines_of(ranking.best.spec),
        "steps": (steps := step_list(ranking.best.spec)),
        "steps_picture": steps and draw_steps(steps),
        "supports": {} if findings.headline else {own.clause: own.support for own in findings.clauses},
        "is_table": not has_one_formula(ranking.best.spec),
        "notes": findings.notes[len(findings.headline) :],
    }


def render_summary(ranking: Ranking, findings: Findings) -> str:
    return _templates().get_template("summary.html.jinja").render(_summary(ranking, findings))


def render_page(ranking: Ranking, findings: Findings) -> str:
    demos, best = ranking.problem.demos, ranking.best
    traces, boards, by_circuit, episodes = Traces(demos), dict[Board, int](), {}, []
    has_roles = bool(best.spec.forms) or any(map(roles_in, best.spec.atoms))
    misfits = {misfit.episode: misfit.reason for misfit in findings.misfits}
    attention = (
        ranking.scores[0].attention if ranking.task_evident and best.haste and ranking.diagnostics.scores_steps else ()
    )
    sample = ranking.diagnostics.sample()
    plane = Plane(demos, *sample, best.spec.atoms) if sample else None
    for number, (demo, steps, holds, word) in enumerate(
        zip(demos, ranking.step_scores(), best.verdicts, traces.words), 1
    ):
        if demo.circuit not in by_circuit:
            by_circuit[demo.circuit] = draw_board(demo)
        board = by_circuit[demo.circuit]
        surprising = sorted(int(i) + 1 for i in np.argsort(steps)[:_MARKS] if steps[i] < -SURPRISING)
        changes = [(t, sorted(traces.alphabet[x])) for t, x in enumerate(word) if t == 0 or x != word[t - 1]]
        surprising = surprising if ranking.diagnostics.scores_steps else []
        attended = runs_of(attention[number - 1] > 0.5) if attention else []
        episodes.append(
            {
                "demo": demo,
                "holds": holds,
                "misfit": misfits.get(number),
                "score": float(steps.sum()) if ranking.diagnostics.scores_steps else None,
                "sketch": plane.sketch(path_of(demo)) if plane else None,
                "surprising": surprising,
                "attended": sum(map(len, attended)),
                "board": board,
                "board_id": boards.setdefault(board, len(boards)) if board else None,
                "walk": draw_walk(demo, surprising, attended) if board else None,
                "targets": draw_targets(demo) if has_roles else [],
                "events": changes[:_EVENTS],
                "more_events": len(changes) > _EVENTS,
            }
        )
    # Which atoms can hold together, as far as the world shows; failing that, each on its own.
    letters = [*traces.alphabet, *(frozenset([name]) for name in best.spec.atoms)]
    specs = {"": best.spec} if has_one_formula(best.spec) else best.spec.forms
    monitors = [
        (form, own.n_states, draw_monitor(own, letters) if own.n_states <= MAX_DRAWN_STATES else None)
        for form, own in specs.items()
    ]
    return (
        _templates()
        .get_template("page.html.jinja")
        .render(
            **_summary(ranking, findings),
            monitors=monitors,
            plane=plane,
            witnesses=[(own, plane.sketch(own.path)) for own in findings.witnesses] if plane else [],
            has_roles=has_roles,
            has_attention=bool(attention),
            radius=RADIUS,
            boards=boards,
            areas={area.name: area.paint for board in boards for area in board.areas},
            episodes=episodes,
            envs=sorted({demo.episode.env or "an env without an id" for demo in demos}),
            settings=ranking.problem.settings,
        )
    )
