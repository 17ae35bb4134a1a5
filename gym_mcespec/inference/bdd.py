"""The bdd engine: the paper's algorithm."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.dynamics.coins import CoinSolver
from gym_mcespec.dynamics.explore import too_large
from gym_mcespec.dynamics.transforms import with_early_ending
from gym_mcespec.inference.diagram import Diagram
from gym_mcespec.inference.problem import Group, Problem
from gym_mcespec.inference.symbolic import Unroller
from gym_mcespec.logic.spec import Spec


class Diagrams:
    """A diagram for each spec and layout, with the episodes' paths through it."""

    def __init__(self, problem: Problem, specs: Sequence[Spec]) -> None:
        self._problem = problem
        self._diagrams: list[list[Diagram]] = [[] for _ in specs]
        self.nodes = [0] * len(specs)
        for group in problem.groups:
            try:
                self._add(group, specs)
                fits = max(self.nodes) <= problem.settings.max_states
            except McespecError:
                raise
            except (MemoryError, ValueError, RuntimeError) as error:
                # dd has no exception of its own for CUDD's memory limit.
                if "reordered" in str(error):
                    raise
                fits = False
            if not fits:
                raise too_large("the decision diagram is", problem.settings.max_states)

    def _add(self, group: Group, specs: Sequence[Spec]) -> None:
        settings, circuit = self._problem.settings, group.circuit
        if settings.end_prob:
            epsilon = self._problem.demos[group.numbers[0]].world.epsilon
            circuit = with_early_ending(circuit, settings.end_prob, epsilon)
        longest, horizons = max(group.horizons), sorted(set(group.horizons))
        unroller = Unroller(circuit, longest, settings.max_states)
        with CoinSolver(circuit) as solver:
            # The coins of the last step come after the last action, so they are not needed.
            coins = [
                [solver.find(*step) or 0 for step in zip(states, actions, states[1:-1])] + [0]
                for states, actions in zip(group.states, group.actions)
            ]
        for i, spec in enumerate(specs):
            diagram, nodes = unroller.unroll(spec, horizons)
            for horizon, actions, tossed in zip(group.horizons, group.actions, coins):
                diagram.add_episode(
                    diagram.roots[horizons.index(horizon)], longest - horizon, actions, tossed
                )
            self._diagrams[i].append(diagram)
            self.nodes[i] += nodes

    def curves(self, which: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        gather = self._problem.gather
        return np.array(
            [
                [gather([diagram.evaluate(theta) for diagram in self._diagrams[spec]], 0) for theta in row]
                for spec, row in zip(which, thetas)
            ]
        )

    def step_scores(self, spec: int, theta: float) -> list[np.ndarray]:
        return self._problem.in_log_order([diagram.step_scores(theta) for diagram in self._diagrams[spec]])
