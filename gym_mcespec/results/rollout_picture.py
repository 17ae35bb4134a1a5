"""The geometry of episodes that have no grid: a path over two features, and bars for the atoms along time."""

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.results.episode_picture import NAMED_COLORS, Area, Point
from gym_mcespec.results.findings import RolloutPath
from gym_mcespec.results.ranking import StateSample
from gym_mcespec.worlds.labelled.spaces import feature_names

_SIDE = 100  # of the picture, in the template's units
_PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#8a55c9", "#8c8c00", "#7a5230", "#666")
_RANGE_QUANTILES = (0.005, 0.995)  # a few rivals fly far off, and would shrink everything else
_BINS_FOR_CHOOSING = 12  # along each axis, in choosing the axes
_CELLS_FOR_PAINTING = 40  # along each axis, in painting the regions
_SPEC_ATOM_WEIGHT = 3.0  # in choosing the axes, where any other atom has 1
_MAX_PAIRED_FEATURES = 16  # only so many are tried in pairs, those that explain most on their own
_MIN_EXPLAINED_VARIANCE = 0.5  # an atom's region is only painted if the axes explain more of it
_MAX_PATH_POINTS = 400
_MIN_BAR_LENGTH = 2  # a single step, such as the last, must still show


class Sketch(NamedTuple):
    """One rollout on a `Plane`.

    Attributes:
        line: Its path, as the points of an SVG polyline.
        start: The line's first point.
        end: The line's last point.
        bars: For each atom, the stretches of time in which it holds.
    """

    line: str
    start: Point
    end: Point
    bars: list[Area]


def true_runs(flags: np.ndarray) -> list[range]:
    """Return the ranges of indices over which a boolean array is true."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [range(start, stop) for start, stop in zip(changes[::2], changes[1::2])]


def path_of(demo: Trajectory) -> RolloutPath:
    """Return what `Plane.sketch` needs to draw an episode."""
    return RolloutPath(demo.require_observed().features, range(demo.n_steps + 1), demo.trace())


class Plane:
    """The two features that explain most about the atoms. If only one feature varies, it is drawn against time.

    Attributes:
        atom_colors: The atoms that are shown, with their colours. Those of the best spec come first.
        axes: The name, the lowest value and the highest value of each axis, first across and then up.
        regions: Where each atom mostly holds, for the atoms that the two features explain.
    """

    def __init__(self, demos: Sequence[Trajectory], sample: StateSample, spec_atoms: Collection[str]) -> None:
        self.atom_colors = _choose_colors(frozenset().union(*sample.letters), spec_atoms)
        holds = np.zeros((len(self.atom_colors), len(sample.letters)))
        for row, name in enumerate(self.atom_colors):
            holds[row] = [name in letter for letter in sample.letters]

        # The ranges cover all the episodes, and nearly all of the sample. Whole numbers lie in the middle of a cell.
        episodes = [demo.require_observed() for demo in demos]
        logged = np.concatenate([episode.features for episode in episodes])
        low, high = np.quantile(sample.features, _RANGE_QUANTILES, axis=0)
        is_whole = (sample.features % 1 == 0).all(axis=0)
        padding = np.where(is_whole, 0.5, 0.0)
        self._low = np.minimum(low, logged.min(axis=0)) - padding
        self._high = np.maximum(high, logged.max(axis=0)) + padding
        self._max_steps = max(demo.n_steps for demo in demos)

        movement = sum(np.ptp(episode.features, axis=0) for episode in episodes)
        varying = np.flatnonzero(movement).tolist() or [0]
        weights = np.array([_SPEC_ATOM_WEIGHT if name in spec_atoms else 1.0 for name in self.atom_colors])
        normalised = self._normalise(sample.features)
        self._axis_features = _choose_features(normalised, varying, holds, weights)

        names = episodes[0].feature_names or feature_names(episodes[0].observations[0])
        self.axes = [(names[index], self._low[index], self._high[index]) for index in self._axis_features]
        self.regions: list[Area] = []
        if len(self._axis_features) == 1:
            self.axes.insert(0, ("step", 0, self._max_steps))
        else:
            n_values = np.minimum(self._high - self._low, _CELLS_FOR_PAINTING)
            n_cells = np.where(is_whole, n_values, _CELLS_FOR_PAINTING).astype(int)
            self.regions = self._paint_regions(normalised[:, self._axis_features], holds, n_cells[self._axis_features])

    def sketch(self, path: RolloutPath) -> Sketch:
        """Draw one rollout."""
        positions = self._normalise(path.features)[:, self._axis_features].clip(0, 1)
        if len(self._axis_features) == 1:
            times = np.minimum(np.array(path.steps) / self._max_steps, 1)
            positions = np.column_stack([times, positions])
        kept = np.unique(np.linspace(0, len(positions) - 1, _MAX_PATH_POINTS).round().astype(int))
        points = [(round(_SIDE * x, 1), round(_SIDE * (1 - y), 1)) for x, y in positions[kept].tolist()]

        line = " ".join(f"{x:g},{y:g}" for x, y in points)
        bars = [Area(name, color, _bar_path(name, path.trace)) for name, color in self.atom_colors.items()]
        return Sketch(line, points[0], points[-1], bars)

    def _normalise(self, features: np.ndarray) -> np.ndarray:
        """Map each feature's range to that from 0 to 1."""
        extent = np.where(self._high > self._low, self._high - self._low, 1)
        return (features - self._low) / extent

    def _paint_regions(self, positions: np.ndarray, holds: np.ndarray, n_cells: np.ndarray) -> list[Area]:
        """Return, for each atom that the axes explain, the cells in which it holds in most of the sampled states.

        Args:
            positions: The states on the normalised axes, with shape (n_states, 2).
            holds: 1 where an atom holds in a state and otherwise 0, with shape (n_atoms, n_states).
            n_cells: The number of cells across and up.
        """
        n_columns, n_rows = n_cells
        is_inside = ((positions >= 0) & (positions < 1)).all(axis=1)
        columns, rows = (positions[is_inside] * n_cells).astype(int).T
        cells = rows * n_columns + columns
        holds = holds[:, is_inside]
        n_states = np.bincount(cells, minlength=n_columns * n_rows)
        explained = _explained_variance(cells, holds)

        regions = []
        for index, (name, color) in enumerate(self.atom_colors.items()):
            n_true = np.bincount(cells, weights=holds[index], minlength=len(n_states))
            mostly_holds = (n_true > n_states / 2).reshape(n_rows, n_columns)
            if mostly_holds.any() and explained[index] > _MIN_EXPLAINED_VARIANCE:
                regions.append(Area(name, color, _grid_path(mostly_holds[::-1])))  # SVG's y axis points down
        return regions


def _choose_colors(atoms: Collection[str], spec_atoms: Collection[str]) -> dict[str, str]:
    """Colour as many atoms as the palette has colours for. One whose name has a colour in it gets that."""
    colors = {}
    ordered = sorted(atoms, key=lambda name: (name not in spec_atoms, name))
    for name, palette_color in zip(ordered, _PALETTE):
        in_name = [NAMED_COLORS[word] for word in name.split("_") if word in NAMED_COLORS]
        colors[name] = in_name[0] if in_name else palette_color
    return colors


def _choose_features(normalised: np.ndarray, varying: list[int], holds: np.ndarray, weights: np.ndarray) -> list[int]:
    """Return the two varying features that together explain most about the atoms, or the only one.

    Args:
        normalised: The features of the sampled states, with shape (n_states, n_features).
        varying: The indices of the features that change during the episodes.
        holds: 1 where an atom holds in a state and otherwise 0, with shape (n_atoms, n_states).
        weights: How much each atom matters.
    """
    if len(varying) == 1:
        return varying
    bins = (normalised * _BINS_FOR_CHOOSING).astype(int).clip(0, _BINS_FOR_CHOOSING - 1)
    best_alone = sorted(varying, key=lambda index: -weights @ _explained_variance(bins[:, index], holds))
    candidates = sorted(best_alone[:_MAX_PAIRED_FEATURES])

    def pair_score(pair: tuple[int, int]) -> tuple[float, int]:
        cells = bins[:, pair[0]] * _BINS_FOR_CHOOSING + bins[:, pair[1]]
        # Of pairs that explain about as much, the one that spreads the states widest is best.
        return round(weights @ _explained_variance(cells, holds), 2), len(np.unique(cells))

    return list(max(itertools.combinations(candidates, 2), key=pair_score))


def _explained_variance(cells: np.ndarray, holds: np.ndarray) -> np.ndarray:
    """Return, for each atom, the share of its variance that is explained by the cell in which a state lies."""
    n_states = np.bincount(cells)
    n_true = np.zeros((len(holds), len(n_states)))
    for row, atom_holds in enumerate(holds):
        n_true[row] = np.bincount(cells, weights=atom_holds)
    cell_means = n_true / n_states.clip(1)
    overall_means = holds.mean(axis=1)
    variance_between_cells = ((cell_means - overall_means[:, None]) ** 2 @ n_states) / len(cells)
    total_variance = overall_means * (1 - overall_means)
    return variance_between_cells / total_variance.clip(1e-9)


def _grid_path(is_painted: np.ndarray) -> str:
    """Return an SVG path that covers the true cells of a grid, which fills the picture."""
    n_rows, n_columns = is_painted.shape
    width = _SIDE / n_columns
    height = _SIDE / n_rows
    rectangles = []
    for row, flags in enumerate(is_painted):
        for run in true_runs(flags):
            left = run.start * width
            rectangles.append(f"M{left:g} {row * height:g}h{len(run) * width:g}v{height:g}H{left:g}z")
    return "".join(rectangles)


def _bar_path(name: str, trace: Sequence[frozenset[str]]) -> str:
    """Return an SVG path with a line for each stretch of the trace in which an atom holds."""
    step_length = _SIDE / len(trace)
    lines = []
    for run in true_runs(np.array([name in letter for letter in trace])):
        start = min(run.start * step_length, _SIDE - _MIN_BAR_LENGTH)
        length = max(len(run) * step_length, _MIN_BAR_LENGTH)
        lines.append(f"M{start:.4g} 0h{length:.3g}")
    return "".join(lines)
