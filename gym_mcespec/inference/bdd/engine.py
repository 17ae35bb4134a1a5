"""The bdd engine, which scores specs by the paper's own algorithm."""

import math
import time
from collections.abc import Sequence

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.coins import CoinSolver
from gym_mcespec.circuits.explore import too_large
from gym_mcespec.circuits.transforms import with_early_ending
from gym_mcespec.inference.bdd.diagram import Diagram
from gym_mcespec.inference.bdd.symbolic import Unroller
from gym_mcespec.inference.engine import PaperEngine, PreparedSpecs
from gym_mcespec.inference.problem import LayoutGroup, Problem
from gym_mcespec.logic.spec import Spec

_SECONDS_PER_DIAGRAM = 20  # at the default --max-states; a higher limit allows proportionally more
_EARLY_DIVISOR = 4  # An engine that gives up early has a quarter of the memory, and a quarter of that time in all.


class BddEngine(PaperEngine):
    """Builds a diagram for each spec and layout. With `gives_up_early`, it leaves time to try another engine."""

    name = "bdd"

    def __init__(self, problem: Problem, gives_up_early: bool = False) -> None:
        super().__init__(problem)
        self._gives_up_early = gives_up_early

    def prepare(self, specs: Sequence[Spec]) -> PreparedSpecs:
        diagrams = _Diagrams(self.problem, specs, self._gives_up_early)
        return PreparedSpecs(diagrams.curves, diagrams.step_scores, diagrams.nodes)


class _Diagrams:
    """A diagram for each spec and layout, with the paths of the episodes through it.

    Attributes:
        nodes: The number of nodes for each spec, summed over layouts and horizons.
    """

    def __init__(self, problem: Problem, specs: Sequence[Spec], gives_up_early: bool) -> None:
        max_states = problem.settings.max_states
        self._problem = problem
        self._seconds_per_diagram = _SECONDS_PER_DIAGRAM * max(1, max_states / limits.WORLD_STATES)
        self._memory_states = max_states
        self._final_deadline = math.inf
        if gives_up_early:
            self._memory_states //= _EARLY_DIVISOR
            self._final_deadline = time.monotonic() + self._seconds_per_diagram / _EARLY_DIVISOR

        self._diagrams: list[list[Diagram]] = [[] for _ in specs]  # by spec and layout
        self.nodes = [0] * len(specs)
        for group in problem.groups:
            if not self._try_to_add(group, specs) or max(self.nodes) > max_states:
                raise self._too_large()

    def curves(self, indices: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        """Evaluate some of the specs, as `Curves` do."""
        results = []
        for index, spec_thetas in zip(indices, thetas):
            results.append([self._evaluate(index, theta) for theta in spec_thetas])
        return np.array(results)

    def step_scores(self, index: int, theta: float) -> list[np.ndarray]:
        """Return what each action of each episode adds to the score of one spec."""
        return self._problem.in_log_order([diagram.step_scores(theta) for diagram in self._diagrams[index]])

    def _evaluate(self, index: int, theta: float) -> np.ndarray:
        return self._problem.gather([diagram.evaluate(theta) for diagram in self._diagrams[index]], axis=0)

    def _try_to_add(self, group: LayoutGroup, specs: Sequence[Spec]) -> bool:
        """Build the diagrams of one layout, and return False if they take too much memory or time."""
        try:
            self._add(group, specs)
        except McespecError:
            raise
        except (MemoryError, TimeoutError, ValueError, RuntimeError) as error:
            # dd has no exception of its own for CUDD's memory limit, so only our own error can be told from that.
            if "reordered" in str(error):
                raise
            self._problem.deadline.check()
            return False
        return True

    def _add(self, group: LayoutGroup, specs: Sequence[Spec]) -> None:
        circuit = group.circuit
        end_prob = self._problem.settings.end_prob
        if end_prob:
            world = self._problem.demos[group.episodes[0]].require_replay().world
            circuit = with_early_ending(circuit, end_prob, world.epsilon)

        horizons = sorted(set(group.horizons))
        longest = horizons[-1]
        unroller = Unroller(circuit, longest, self._memory_states, self._next_deadline())
        coins_by_episode = _find_coins(circuit, group)
        for index, spec in enumerate(specs):
            unroller.deadline = self._next_deadline()
            diagram, n_nodes = unroller.unroll(spec, horizons)
            for horizon, actions, coins in zip(group.horizons, group.actions, coins_by_episode):
                # All horizons end at the same level, so a shorter one starts at a later step.
                root = diagram.roots[horizons.index(horizon)]
                diagram.add_episode(root, longest - horizon, actions, coins)
            self._diagrams[index].append(diagram)
            self.nodes[index] += n_nodes

    def _next_deadline(self) -> float:
        return min(time.monotonic() + self._seconds_per_diagram, self._final_deadline, self._problem.deadline.end)

    def _too_large(self) -> TooLargeError:
        return too_large("the decision diagram's size, or the time to build it, is", self._problem.settings.max_states)


def _find_coins(circuit: Circuit, group: LayoutGroup) -> list[list[int]]:
    """Find, with a SAT solver, values of the coins that explain each recorded step (the paper's section 4.3)."""
    coins_by_episode = []
    with CoinSolver(circuit) as solver:
        for states, actions in zip(group.states, group.actions):
            transitions = zip(states, actions, states[1:-1])
            coins = [solver.find(state, action, next_state) or 0 for state, action, next_state in transitions]
            coins.append(0)  # The last step's coins come after the last action, so any will do.
            coins_by_episode.append(coins)
    return coins_by_episode
