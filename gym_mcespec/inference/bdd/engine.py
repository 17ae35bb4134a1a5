"""The bdd engine: the paper's algorithm."""

import math
import time
from collections.abc import Sequence

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.interrupts import checkpoint
from gym_mcespec.circuits.coins import CoinSolver
from gym_mcespec.circuits.explore import too_large
from gym_mcespec.circuits.transforms import with_early_ending
from gym_mcespec.inference.bdd.diagram import Diagram
from gym_mcespec.inference.bdd.symbolic import Unroller
from gym_mcespec.inference.engine import PaperEngine, Prepared
from gym_mcespec.inference.problem import Group, Problem
from gym_mcespec.logic.spec import Spec

_SECONDS = 20  # to build one diagram, at the default --max-states


class Bdd(PaperEngine):
    """Never lists states. With `briefly`, it gives up soon, so that another engine can be tried."""

    name = "bdd"

    def __init__(self, problem: Problem, briefly: bool = False) -> None:
        super().__init__(problem)
        self._briefly = briefly

    def prepare(self, specs: Sequence[Spec]) -> Prepared:
        diagrams = _Diagrams(self.problem, specs, self._briefly)
        return Prepared(diagrams.curves, diagrams.step_scores, diagrams.nodes)


class _Diagrams:
    """A diagram for each spec and layout, with the episodes' paths through it."""

    def __init__(self, problem: Problem, specs: Sequence[Spec], briefly: bool) -> None:
        self._problem, self._memory_states = (problem, problem.settings.max_states // (4 if briefly else 1))
        self._seconds = _SECONDS * max(1, problem.settings.max_states / limits.WORLD_STATES)
        # When this is one of two engines to be tried, all of the work must be quick, and not just each diagram.
        self._last_moment = time.monotonic() + self._seconds / 4 if briefly else math.inf
        self._diagrams: list[list[Diagram]] = [[] for _ in specs]
        self.nodes = [0] * len(specs)
        for group in problem.groups:
            try:
                self._add(group, specs)
                fits = max(self.nodes) <= problem.settings.max_states
            except McespecError:
                raise
            except (MemoryError, TimeoutError, ValueError, RuntimeError) as error:
                # dd has no exception of its own for CUDD's memory limit.
                if "reordered" in str(error):
                    raise
                problem.deadline.check()
                fits = False
            if not fits:
                raise too_large("the decision diagram's size, or the time to build it, is", problem.settings.max_states)

    def _deadline(self) -> float:
        return min(time.monotonic() + self._seconds, self._last_moment, self._problem.deadline.end)

    def _add(self, group: Group, specs: Sequence[Spec]) -> None:
        settings, circuit = self._problem.settings, group.circuit
        if settings.end_prob:
            epsilon = self._problem.demos[group.numbers[0]].world.epsilon
            circuit = with_early_ending(circuit, settings.end_prob, epsilon)
        longest, horizons = max(group.horizons), sorted(set(group.horizons))
        unroller = Unroller(circuit, longest, self._memory_states, self._deadline())
        with CoinSolver(circuit) as solver:
            # The coins of the last step come after the last action, so they are not needed.
            coins = [
                [solver.find(*step) or 0 for step in zip(states, actions, states[1:-1])] + [0]
                for states, actions in zip(group.states, group.actions)
            ]
        for i, spec in enumerate(specs):
            unroller.deadline = self._deadline()
            diagram, nodes = unroller.unroll(spec, horizons)
            for horizon, actions, tossed in zip(group.horizons, group.actions, coins):
                diagram.add_episode(diagram.roots[horizons.index(horizon)], longest - horizon, actions, tossed)
            self._diagrams[i].append(diagram)
            self.nodes[i] += nodes

    def curves(self, which: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        checkpoint()
        gather = self._problem.gather
        return np.array(
            [
                [gather([diagram.evaluate(theta) for diagram in self._diagrams[spec]], 0) for theta in row]
                for spec, row in zip(which, thetas)
            ]
        )

    def step_scores(self, spec: int, theta: float) -> list[np.ndarray]:
        return self._problem.in_log_order([diagram.step_scores(theta) for diagram in self._diagrams[spec]])
