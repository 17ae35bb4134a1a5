"""The geometry of a signal over time, for the episodes and their rivals, with the spec's threshold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.logic.signal_parser import thresholds_among
from gym_mcespec.logic.signals import Terminated, Threshold
from gym_mcespec.results.ranking import Ranking, SampledRollout

WIDTH = 400  # of the plot, in the template's units
HEIGHT = 170
_MAX_EPISODES = 40
_MAX_POINTS = 200  # of one line
_RIVAL_QUANTILES = (0.01, 0.99)  # a few rivals fly far off, and would shrink everything else
_PADDING = 0.04  # as a share of the range


class Line(NamedTuple):
    """One rollout: the points of an SVG polyline, and its last point if the env ended it there."""

    points: str
    ending: tuple[float, float] | None


class SignalPlot(NamedTuple):
    """One atom's signal over time. Heights count down from the top of the plot, as in SVG.

    Attributes:
        atom: The atom's name.
        is_ending_rule: Whether it is only shown because it explains `terminated`.
        episodes: The episodes' lines.
        rivals: The rivals' lines.
        n_steps: The step at the right edge.
        ticks: The lowest and the highest value that the plot covers, each with its height.
        number: The threshold's number.
        height: The threshold's height.
        holds_above: Whether the atom holds above the threshold.
        band: The top and the bottom of the range that the logs allow, if that is known.
    """

    atom: str
    is_ending_rule: bool
    episodes: list[Line]
    rivals: list[Line]
    n_steps: int
    ticks: list[tuple[float, float]]
    number: float
    height: float
    holds_above: bool
    band: tuple[float, float] | None


def draw_signals(ranking: Ranking, rivals: Sequence[SampledRollout]) -> list[SignalPlot]:
    """Plot each threshold atom of the best spec. In place of `terminated`, plot the rule that explains it."""
    facts = ranking.model.facts or {}
    in_spec = ranking.best.spec.atoms
    names = list(in_spec)
    if str(Terminated()) in in_spec:
        names += facts.get("ending_rule", [])
    demos = ranking.problem.demos[:_MAX_EPISODES]
    episodes = [SampledRollout(range(demo.n_steps + 1), demo.readings) for demo in demos]

    plots = []
    for name, threshold in thresholds_among(names).items():
        if not isinstance(threshold.signal, Terminated):
            allowed = facts.get("ranges", {}).get(name)
            plots.append(_draw(threshold, episodes, rivals, allowed, is_ending_rule=name not in in_spec))
    return plots


def _draw(
    threshold: Threshold,
    episodes: Sequence[SampledRollout],
    rivals: Sequence[SampledRollout],
    allowed: Sequence[float] | None,
    is_ending_rule: bool,
) -> SignalPlot:
    covered = _value_range(threshold, episodes, rivals)
    padding = _PADDING * (np.ptp(covered) or 1.0)
    low = covered[0] - padding
    high = covered[1] + padding
    n_steps = max(1, *(rollout.steps[-1] for rollout in (*episodes, *rivals)))

    def height_of(values: Sequence[float] | np.ndarray) -> list[float]:
        shares = np.clip((high - np.asarray(values)) / (high - low), 0, 1)
        return (HEIGHT * shares).round(1).tolist()

    def line_of(rollout: SampledRollout) -> Line:
        values = threshold.signal.values(rollout.readings)
        kept = np.unique(np.linspace(0, len(values) - 1, _MAX_POINTS).round().astype(int))
        kept = kept[np.isfinite(values[kept])]
        across = (WIDTH * np.asarray(rollout.steps)[kept] / n_steps).round(1).tolist()
        points = list(zip(across, height_of(values[kept])))
        ending = points[-1] if points and rollout.readings.terminated[-1] else None
        return Line(" ".join(f"{x:g},{y:g}" for x, y in points), ending)

    band = None
    if allowed:
        bottom, top = height_of(allowed)
        band = (top, bottom)
    return SignalPlot(
        atom=str(threshold),
        is_ending_rule=is_ending_rule,
        episodes=[line_of(episode) for episode in episodes],
        rivals=[line_of(rival) for rival in rivals],
        n_steps=n_steps,
        ticks=list(zip(covered, height_of(covered))),
        number=threshold.number,
        height=height_of([threshold.number])[0],
        holds_above=threshold.comparison.startswith(">"),
        band=band,
    )


def _value_range(
    threshold: Threshold, episodes: Sequence[SampledRollout], rivals: Sequence[SampledRollout]
) -> tuple[float, float]:
    """Return a range that covers the threshold, the episodes, and nearly all of the rivals."""

    def known_values(rollouts: Sequence[SampledRollout]) -> np.ndarray:
        values = np.concatenate([[threshold.number], *(threshold.signal.values(each.readings) for each in rollouts)])
        return values[np.isfinite(values)]

    covered = np.concatenate([known_values(episodes), np.quantile(known_values(rivals), _RIVAL_QUANTILES)])
    return float(covered.min()), float(covered.max())
