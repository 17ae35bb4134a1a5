"""The HTML report, and the summary that notebooks show. Jinja escapes everything that came from users."""

import functools
from typing import Any

import jinja2
import numpy as np

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.results.episode_picture import Board, draw_board, draw_walk
from gym_mcespec.results.findings import SURPRISING, Findings
from gym_mcespec.results.monitor_picture import MAX_DRAWN_STATES, RADIUS, draw_monitor
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.results.text import percent, sureness, teacher_sentence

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
    templates.filters.update(percent=percent, sureness=sureness)
    return templates


def _summary(ranking: Ranking, findings: Findings) -> dict[str, Any]:
    scores = [row.relative_log_likelihood for row in ranking.specs]
    low, span = min(0.0, *scores), max(0.0, *scores) - min(0.0, *scores) or 1.0
    bars = [(100 * (min(score, 0) - low) / span, 100 * abs(score) / span) for score in scores]
    return {
        "ranking": ranking,
        "findings": findings,
        "teacher": teacher_sentence(ranking, findings),
        "rows": list(zip(ranking.specs, bars)),
        "notes": findings.notes[len(findings.headline) :],
    }


def render_summary(ranking: Ranking, findings: Findings) -> str:
    return _templates().get_template("summary.html.jinja").render(_summary(ranking, findings))


def render_page(ranking: Ranking, findings: Findings) -> str:
    demos, best = ranking.problem.demos, ranking.best
    traces, boards, by_circuit, episodes = Traces(demos), dict[Board, int](), {}, []
    misfits = {misfit.episode: misfit.reason for misfit in findings.misfits}
    for number, (demo, steps, holds, word) in enumerate(
        zip(demos, ranking.step_scores(), best.verdicts, traces.words), 1
    ):
        if demo.circuit not in by_circuit:
            by_circuit[demo.circuit] = draw_board(demo)
        board = by_circuit[demo.circuit]
        surprising = sorted(int(i) + 1 for i in np.argsort(steps)[:_MARKS] if steps[i] < -SURPRISING)
        changes = [(t, sorted(traces.alphabet[x])) for t, x in enumerate(word) if t == 0 or x != word[t - 1]]
        episodes.append(
            {
                "demo": demo,
                "holds": holds,
                "misfit": misfits.get(number),
                "score": float(steps.sum()),
                "surprising": surprising,
                "board": board,
                "board_id": boards.setdefault(board, len(boards)) if board else None,
                "walk": draw_walk(demo, surprising) if board else None,
                "events": changes[:_EVENTS],
                "more_events": len(changes) > _EVENTS,
            }
        )
    # Which atoms can hold together, as far as the world shows; failing that, each on its own.
    letters = [*traces.alphabet, *(frozenset([name]) for name in best.spec.atoms)]
    drawn = best.spec.n_states <= MAX_DRAWN_STATES
    return (
        _templates()
        .get_template("page.html.jinja")
        .render(
            **_summary(ranking, findings),
            monitor=draw_monitor(best.spec, letters) if drawn else None,
            radius=RADIUS,
            boards=boards,
            areas={area.name: area.paint for board in boards for area in board.areas},
            episodes=episodes,
            envs=sorted({demo.episode.env or "an env without an id" for demo in demos}),
            settings=ranking.problem.settings,
        )
    )
