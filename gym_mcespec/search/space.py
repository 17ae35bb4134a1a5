"""What both searches share: the atoms worth using, the objective, and the clock."""

import itertools
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.problem import SCORE
from gym_mcespec.inference.tabular.engine import Tabular
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec

Progress = Callable[[str], None]
_WORTH_BOUNDING = 5_000  # nodes a layout
_RESULTS_PER_CALL = 400_000  # scores held at once, which bounds a batch's memory
_WORK_PER_CALL = 40_000_000  # nodes, or a fraction of a second
_BATCH_RANGE = (2, 512)
_BACKUP_COST = 5  # a node of a backup, in nodes of the closed form
_BOUND_SPEEDUP = 8  # how many rough bounds cost as much as one score
# Candidates are screened at thetas that grow by this factor, from the least up to where scores level off.
_LEAST_THETA, _THETA_FACTOR, _HIGH_THETA = 1.5, 2**0.75, 40


class Found(NamedTuple):
    spec: Spec
    log_prior: float
    alike: tuple[str, ...] = ()  # other spellings of the same behaviour


class OutOfTime(Exception):
    pass


def distinct_atoms(alphabet: Sequence[frozenset[str]], wanted: Sequence[str] | None = None) -> list[str]:
    """The atoms that vary; of those that always agree, only the shortest name."""
    kept: dict[tuple[bool, ...], str] = {}
    for name in sorted(frozenset().union(*alphabet) if wanted is None else wanted, key=lambda n: (len(n), n)):
        column = tuple(name in letter for letter in alphabet)
        if any(column) and not all(column):
            kept.setdefault(column, name)
    return sorted(kept.values())


def reach_and_avoid(atoms: Sequence[str], alphabet: Alphabet) -> list[Automaton]:
    """The monitors of `F a` and of `G !a`, for each atom in turn."""
    return [monitor_of(Spec(text.format(name)), alphabet) for name in atoms for text in ("F {}", "G !{}")]


class Space:
    def __init__(
        self, engine: Tabular, atoms: Sequence[str] | None, seconds: float | None, progress: Progress | None
    ) -> None:
        self.engine, self.alphabet = engine, engine.alphabet
        self.atoms = distinct_atoms(engine.alphabet, atoms)
        self.traces = Traces(engine.problem.demos, engine.alphabet)
        self.scored = 0
        self._deadline = np.inf if seconds is None else time.monotonic() + seconds
        self.progress = progress or (lambda text: None)
        settings, cap = engine.problem.settings, engine.problem.theta_cap
        self.fixed_theta = settings.theta
        rising = (_LEAST_THETA * _THETA_FACTOR**i for i in itertools.count())
        ladder = itertools.takewhile(lambda theta: theta < min(cap, _HIGH_THETA), rising)
        self.thetas = np.array([*ladder, cap] if settings.theta is None else [float(settings.theta)])

        demos = engine.problem.demos
        self._certainty = np.array([len(demo.actions) * np.log(demo.circuit.n_actions) for demo in demos])
        self._whole = np.array(
            [demo.ended or len(demo.actions) == h for demo, h in zip(demos, engine.problem.horizons)]
        )

    def can_reach(self, monitors: Sequence[Automaton], targets: np.ndarray) -> np.ndarray:
        """False for monitors whose score is provably below their target.

        Without chance an episode scores at most -log p, at most what certain actions would, and
        nothing if it ends in failure.
        """
        if not self.engine.has_closed_form or not monitors:
            return self._certainty.sum() >= targets
        ceilings = np.where(
            [self.traces.verdicts(monitor) | ~self._whole for monitor in monitors], self._certainty, 0.0
        )
        if self.engine.work > _WORTH_BOUNDING * len(self.engine.problem.groups):
            open_ = np.flatnonzero(ceilings.sum(1) >= targets)
            for part in (
                np.array_split(open_, len(open_) // (_BOUND_SPEEDUP * self.batch_size()) + 1) if len(open_) else ()
            ):
                self.check_time()
                ceilings[part] = np.minimum(ceilings[part], -self.engine.least_log_chances([monitors[i] for i in part]))
        return ceilings.sum(1) >= targets

    def check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise OutOfTime

    def batch_size(self) -> int:
        """Candidates for a fraction of a second, so that the clock and Ctrl-C are heeded."""
        cost = self.engine.work * (1 if self.engine.has_closed_form else _BACKUP_COST)
        by_memory = _RESULTS_PER_CALL // (len(self.thetas) * len(self.traces.words))
        return int(np.clip(min(_WORK_PER_CALL // (cost + 1), by_memory), *_BATCH_RANGE))

    def merits(self, monitors: Sequence[Automaton], thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each monitor, its best score over these thetas, and the theta that gives it."""
        scores = self.engine.curves(monitors)(np.arange(len(monitors)), np.tile(thetas, (len(monitors), 1)))[..., SCORE]
        totals = scores.sum(2)
        best = totals.max(1)
        return best if self.fixed_theta is not None else best.clip(0), thetas[totals.argmax(1)]

    def canonical(self, monitor: Automaton) -> Automaton:
        """The minimal monitor, given that nothing follows a letter that always ends the episode."""
        final = self.engine.ends_episode
        if not final.any():
            return monitor.minimal()
        count = len(monitor)
        table = np.concatenate([monitor.table, np.repeat([[count], [count + 1]], len(final), 1)], dtype=np.int32)
        table[:count, final] = count + monitor.accepting[monitor.table[:, final]]
        return Automaton(table, np.append(monitor.accepting, [False, True])).minimal()
