"""The geometry of episodes that have no grid: labels along time, and paths over two numbers of the observation."""

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.demo import Demo
from gym_mcespec.results.episode_picture import PAINT
from gym_mcespec.results.ranking import Path
from gym_mcespec.worlds.labelled.spaces import names_of

_PAINTS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#8a55c9", "#8c8c00", "#7a5230", "#666")
_BINS, _CELLS = 12, 40  # along each axis: for choosing it, and for painting
_OF_THE_SPEC = 3.0  # the weight of the best spec's atoms in that choice
_MOST_PAIRED = 16  # numbers, the most telling on their own
_PAINTED = 0.5  # the share of an atom that the two numbers must tell
_POINTS = 400
SIDE = 100


class Region(NamedTuple):
    name: str
    paint: str
    path: str


class Sketch(NamedTuple):
    line: str
    start: tuple[float, float]
    end: tuple[float, float]
    rows: list[Region]  # each atom's stretches of time


def runs_of(flags: np.ndarray) -> list[range]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(map(range, edges[::2], edges[1::2]))


def path_of(demo: Demo) -> Path:
    assert demo.rollout
    return Path(demo.rollout.features, range(len(demo.states)), demo.trace())


def _own_paint(name: str) -> str | None:
    return next((PAINT[word] for word in name.split("_") if word in PAINT), None)


def _told(cells: np.ndarray, holds: np.ndarray) -> np.ndarray:
    """For each atom, the share of its variance that the cell tells."""
    counts = np.bincount(cells)
    means = np.array([np.bincount(cells, own) for own in holds]).reshape(len(holds), len(counts)) / counts.clip(1)
    overall = holds.mean(1)
    return ((means - overall[:, None]) ** 2 @ counts) / len(cells) / (overall * (1 - overall)).clip(1e-9)


class Plane:
    """The two numbers that tell most about the atoms. An observation of one number is drawn against time.

    Attributes:
        axes: Their names and ranges, across and then up.
        regions: Where each atom that they tell mostly holds.
        atoms: Those that get a row along time, with their paints.
    """

    def __init__(
        self,
        demos: Sequence[Demo],
        features: np.ndarray,
        letters: Sequence[frozenset[str]],
        spec_atoms: Collection[str],
    ) -> None:
        assert demos[0].rollout
        names = sorted(frozenset().union(*letters), key=lambda name: (name not in spec_atoms, name))
        self.atoms = {name: _own_paint(name) or paint for name, paint in zip(names, _PAINTS)}
        holds = np.array([[name in own for own in letters] for name in self.atoms], float)
        holds = holds.reshape(len(self.atoms), len(letters))
        logged = np.concatenate([demo.rollout.features for demo in demos if demo.rollout])
        low, high = np.quantile(features, [0.005, 0.995], axis=0)
        self._low, self._high = np.minimum(low, logged.min(0)), np.maximum(high, logged.max(0))
        is_whole = ~(features % 1).any(0)
        self._low, self._high = self._low - is_whole / 2, self._high + is_whole / 2
        self._longest = max(len(demo.actions) for demo in demos)
        weights = np.array([_OF_THE_SPEC if name in spec_atoms else 1.0 for name in self.atoms])
        moves = sum(np.ptp(demo.rollout.features, axis=0) for demo in demos if demo.rollout)
        self._pair = self._most_telling(features, holds, weights, np.flatnonzero(moves).tolist() or [0])
        titles = demos[0].rollout.names or names_of(demos[0].rollout.observations[0])
        self.axes = [(titles[i], self._low[i], self._high[i]) for i in self._pair]
        self.axes = self.axes if len(self.axes) == 2 else [("step", 0, self._longest), *self.axes]
        counts = np.where(is_whole, np.minimum(self._high - self._low, _CELLS), _CELLS).astype(int)
        self.regions = self._regions(features, holds, counts[list(self._pair)]) if len(self._pair) == 2 else []

    def _shares(self, features: np.ndarray) -> np.ndarray:
        return (features - self._low) / np.where(self._high > self._low, self._high - self._low, 1)

    def _most_telling(
        self, features: np.ndarray, holds: np.ndarray, weights: np.ndarray, moving: list[int]
    ) -> tuple[int, ...]:
        bins = (self._shares(features) * _BINS).astype(int).clip(0, _BINS - 1)
        alone = sorted(moving, key=lambda i: -weights @ _told(bins[:, i], holds))[:_MOST_PAIRED]

        def worth(pair: tuple[int, ...]) -> tuple[float, int]:
            cells = bins[:, pair[0]] * _BINS + bins[:, pair[1]]
            return round(weights @ _told(cells, holds), 2), len(np.unique(cells))

        return max(itertools.combinations(sorted(alone), 2), key=worth, default=tuple(alone))

    def _regions(self, features: np.ndarray, holds: np.ndarray, counts: np.ndarray) -> list[Region]:
        shares = self._shares(features)[:, self._pair]
        is_inside, (across, up) = ((shares >= 0) & (shares < 1)).all(1), counts
        cells, holds = (shares[is_inside] * counts).astype(int) @ [1, across], holds[:, is_inside]
        totals, width, height, regions = np.bincount(cells, minlength=across * up), SIDE / across, SIDE / up, []
        for (name, paint), own, told in zip(self.atoms.items(), holds, _told(cells, holds)):
            rows = (np.bincount(cells, own, len(totals)) > totals / 2).reshape(up, across)[::-1]
            path = "".join(
                f"M{run.start * width:g} {y * height:g}h{len(run) * width:g}v{height:g}H{run.start * width:g}z"
                for y, row in enumerate(rows)
                for run in runs_of(row)
            )
            regions += [Region(name, paint, path)] if path and told > _PAINTED else []
        return regions

    def sketch(self, path: Path) -> Sketch:
        shares, trace = self._shares(path.features)[:, self._pair].clip(0, 1), path.trace
        if len(self._pair) == 1:
            shares = np.column_stack([np.minimum(np.array(path.steps) / self._longest, 1), shares])
        kept = np.unique(np.linspace(0, len(shares) - 1, _POINTS).round().astype(int))
        points = [(round(SIDE * x, 1), round(SIDE * (1 - y), 1)) for x, y in shares[kept].tolist()]
        unit, rows = SIDE / len(trace), []
        for name, paint in self.atoms.items():
            # A single step, such as the last, must still show.
            runs = runs_of(np.array([name in letter for letter in trace]))
            spans = [(min(run.start * unit, SIDE - 2), max(len(run) * unit, 2)) for run in runs]
            rows.append(Region(name, paint, "".join(f"M{start:.4g} 0h{length:.3g}" for start, length in spans)))
        return Sketch(" ".join(f"{x:g},{y:g}" for x, y in points), points[0], points[-1], rows)
