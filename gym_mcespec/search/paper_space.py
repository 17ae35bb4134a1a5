"""Search under the paper's teacher."""

import itertools
from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.progress import Progress
from gym_mcespec.inference.problem import N_RESULTS, SCORE
from gym_mcespec.inference.tabular.engine import Tabular
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.search.space import Space

_WORTH_BOUNDING = 5_000  # nodes a layout
_BACKUP_COST = 5  # a node of a backup, in nodes of the closed form
_BOUND_SPEEDUP = 8  # how many rough bounds cost as much as one score
# Candidates are screened at thetas that grow by this factor, from the least up to where scores level off.
_LEAST_THETA, _THETA_FACTOR, _HIGH_THETA = 1.5, 2**0.75, 40


class PaperSpace(Space):
    def __init__(self, engine: Tabular, atoms: Sequence[str] | None, progress: Progress | None) -> None:
        super().__init__(engine, atoms, progress)
        problem, self._engine = engine.problem, engine
        self._fixed = problem.settings.theta
        rising = (_LEAST_THETA * _THETA_FACTOR**i for i in itertools.count())
        ladder = itertools.takewhile(lambda theta: theta < min(problem.theta_cap, _HIGH_THETA), rising)
        self._thetas = [*ladder, problem.theta_cap] if self._fixed is None else [float(self._fixed)]
        self.fits_at_once = engine.has_closed_form or self._fixed is not None
        self._certainty = np.array([len(demo.actions) * np.log(demo.circuit.n_actions) for demo in problem.demos])
        self._whole = np.array([d.ended or len(d.actions) == h for d, h in zip(problem.demos, problem.horizons)])

    def _tried(self, thetas: Sequence[float] | None) -> np.ndarray:
        return np.array(self._thetas if thetas is None or self.fits_at_once else thetas)

    def merits(
        self, monitors: Sequence[Automaton], thetas: Sequence[float] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        tried = self._tried(thetas)
        results = self._engine.curves(monitors)(np.arange(len(monitors)), np.tile(tried, (len(monitors), 1)))
        totals = results[..., SCORE].sum(2)
        best = totals.max(1)
        return best.clip(0) if self._fixed is None else best, tried[totals.argmax(1)]

    def _may_gain(self, verdicts: np.ndarray) -> np.ndarray:
        """Without chance an episode that ends in failure scores nothing."""
        return verdicts | ~self._whole | (not self._engine.has_closed_form)

    def ceiling(self, verdicts: np.ndarray) -> np.ndarray:
        return self._may_gain(verdicts) @ self._certainty

    def can_reach(self, monitors: Sequence[Automaton], targets: np.ndarray) -> np.ndarray:
        # An episode scores at most what certain actions would, and without chance at most -log p.
        engine, verdicts = self._engine, np.array([self.traces.verdicts(monitor) for monitor in monitors])
        ceilings = np.where(self._may_gain(verdicts), self._certainty, 0.0)
        if engine.has_closed_form and engine.work > _WORTH_BOUNDING * len(engine.problem.groups):
            open_, size = np.flatnonzero(ceilings.sum(1) >= targets), _BOUND_SPEEDUP * self.batch_size()
            for part in (open_[start : start + size] for start in range(0, len(open_), size)):
                ceilings[part] = np.minimum(ceilings[part], -engine.least_log_chances([monitors[i] for i in part]))
        return ceilings.sum(1) >= targets

    def batch_size(self, thetas: Sequence[float] | None = None) -> int:
        count = len(self._tried(thetas))
        work = self._engine.work * (1 if self._engine.has_closed_form else _BACKUP_COST * count)
        return self._batch_for(work, N_RESULTS * count * len(self.traces.words))
