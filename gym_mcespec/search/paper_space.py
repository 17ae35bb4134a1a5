"""Search under the paper's teacher."""

import itertools
from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.progress import Progress
from gym_mcespec.inference.config import MaxEntConfig
from gym_mcespec.inference.problem import N_RESULTS, SCORE
from gym_mcespec.inference.tabular.engine import Tabular
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.search.space import Space

_WORTH_BOUNDING = 5_000  # nodes a layout
_BACKUP_COST = 5  # a node of a backup, in nodes of the closed form
_BOUND_SPEEDUP = 8  # how many rough bounds cost as much as one score


class PaperSpace(Space):
    n_fitted = 24

    def __init__(
        self, engine: Tabular, config: MaxEntConfig, atoms: Sequence[str] | None, progress: Progress | None
    ) -> None:
        super().__init__(engine.problem, engine, atoms, progress)
        self._config = config
        problem, self._engine = engine.problem, engine
        self._best: dict[bytes, tuple[float, float]] = {}  # score and theta
        self._fixed = problem.settings.theta
        rising = (config.least_theta * config.theta_factor**i for i in itertools.count())
        ladder = itertools.takewhile(lambda theta: theta < min(problem.theta_cap, config.high_theta), rising)
        self._thetas = [*ladder, problem.theta_cap] if self._fixed is None else [float(self._fixed)]
        self._guided = self._thetas
        self.fits_at_once = not engine.has_chance or self._fixed is not None
        self._certainty = np.array([len(demo.actions) * np.log(demo.circuit.n_actions) for demo in problem.demos])
        self._whole = np.array([d.ended or len(d.actions) == h for d, h in zip(problem.demos, problem.horizons)])

    def guide(self, monitor: Automaton, is_for_any: bool = False) -> None:
        score, theta = self._best.get(monitor.key(), (0.0, 0.0))
        if self.fits_at_once:
            return
        step, most = self._config.automaton_theta_step if is_for_any else self._config.child_theta_step
        if is_for_any or score > self._config.little_score:
            self._guided = [min(theta + step, most)]
        else:
            self._guided = list(self._config.usual_thetas)

    def fit(self, monitors: Sequence[Automaton]) -> np.ndarray:
        return self._scores(monitors, self._thetas)

    def screen(self, monitors: Sequence[Automaton]) -> np.ndarray:
        return self._scores(monitors, self._guided)

    def _scores(self, monitors: Sequence[Automaton], thetas: Sequence[float]) -> np.ndarray:
        results = self._engine.curves(monitors)(np.arange(len(monitors)), np.tile(thetas, (len(monitors), 1)))
        totals = results[..., SCORE].sum(2)
        scores = totals.max(1).clip(0) if self._fixed is None else totals.max(1)
        for key, score, best in zip(map(Automaton.key, monitors), scores, totals.argmax(1)):
            if key not in self._best or score > self._best[key][0]:
                self._best[key] = (score, thetas[best])
        return scores

    def _may_gain(self, verdicts: np.ndarray) -> np.ndarray:
        """Without chance an episode that ends in failure scores nothing."""
        return verdicts | ~self._whole | self._engine.has_chance

    def ceiling(self, verdicts: np.ndarray) -> float:
        return float(self._may_gain(verdicts) @ self._certainty)

    def can_reach(self, monitors: Sequence[Automaton], targets: np.ndarray) -> np.ndarray:
        # An episode scores at most what certain actions would, and without chance at most -log p.
        engine, verdicts = self._engine, np.array([self.traces.verdicts(monitor) for monitor in monitors])
        ceilings = np.where(self._may_gain(verdicts), self._certainty, 0.0)
        if not engine.has_chance and engine.work > _WORTH_BOUNDING * len(engine.problem.groups):
            open_, size = np.flatnonzero(ceilings.sum(1) >= targets), _BOUND_SPEEDUP * self.batch_size(is_fit=True)
            for part in (open_[start : start + size] for start in range(0, len(open_), size)):
                ceilings[part] = np.minimum(ceilings[part], -engine.least_log_chances([monitors[i] for i in part]))
        return ceilings.sum(1) >= targets

    def batch_size(self, is_fit: bool = False) -> int:
        count = len(self._thetas if is_fit else self._guided)
        work = self._engine.work * (_BACKUP_COST * count if self._engine.has_chance else 1)
        return self._batch_for(work, N_RESULTS * count * len(self.traces.words))
