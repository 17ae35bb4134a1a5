"""What a spec's teacher would do, by a learned model."""

from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.learned.experience import Trajectory, shuffled_steps
from gym_mcespec.inference.learned.mesh import Mesh
from gym_mcespec.inference.learned.solving import Solver, fill_values
from gym_mcespec.inference.learned.walking import SHARPNESS, walk_to_success, wander
from gym_mcespec.inference.learned.words import Words, course, once
from gym_mcespec.inference.teacher.engine import DISCOUNT
from gym_mcespec.logic.automaton import Automaton

_WALKS, _STEERED = 200, 40
_SLOWEST = 2  # a best way in the model may take so many times as long as the longest episode
_OBEYED = 0.9  # of the ways to an atom, that must satisfy a stricter spec to serve for it
_STEADIER = 4  # a steered walk chooses more often, so its choices matter less each
RELIABLE = 0.5  # the share of the walks that must succeed, for them to show how a task is done


class _Ways(NamedTuple):
    """By walk. The walks take the episodes' starts in turn."""

    words: Words
    states: np.ndarray  # of the monitor, at the end
    nodes: np.ndarray


class Simulator:
    """All monitors get the same random numbers, so that their differences are not chance."""

    def __init__(
        self, solver: Solver, logged: list[Trajectory], words: Words, atoms: np.ndarray, seed: list[int]
    ) -> None:
        """`atoms` says in which letters each holds."""
        self._careful: list[tuple[Automaton, _Ways]] = []
        self._atoms, self._to_atoms = atoms, dict[tuple[int, bool], _Ways]()
        self._solver, self._model, self._seed = solver, solver.model, seed
        rng, hold = np.random.default_rng(seed), solver.model.hold
        self._episodes = np.resize(rng.permutation(len(logged)), _WALKS)
        self._features = np.array([own.features[0] for own in logged])[self._episodes]
        self._starts = _drawn(*self._model.nodes_near(self._features), rng)
        self._first_letters, self._longest = words.letters[self._episodes, 0], int(words.lengths.max()) - 1
        edges = -(-self._longest // hold)
        places = np.fromiter(shuffled_steps(logged, rng), int, _WALKS * edges * hold)
        self._by_step = np.concatenate([own.kinds for own in logged])[places].reshape(_WALKS, -1)
        self._shuffled = self._by_step[:, ::hold]  # by edge
        self._open_graph = self._model.without_gaps()

    def _walked(self, monitor: Automaton, rng: np.random.Generator) -> _Ways:
        """From node to node."""
        paths, lengths = np.zeros((_WALKS, _SLOWEST * self._shuffled.shape[1] + 1), np.int32), np.ones(_WALKS, int)
        paths[:, 0], states = self._starts, monitor.table[0, self._first_letters].astype(np.int32)
        if not monitor.accepting[states].all():
            walk_to_success(self._solver.solve(monitor, False), paths, lengths, states, rng)
        letters = self._model.letters[paths[:, : lengths.max()]]
        letters[:, 0] = self._first_letters
        return _Ways(Words(letters, lengths), states, paths[np.arange(_WALKS), lengths - 1])

    def _steered(self, mesh: Mesh, monitor: Automaton, rng: np.random.Generator) -> _Ways:
        """A walk from node to node strays at each landing, and jumps over small regions.

        This one follows the learned dynamics step by step, and uses the nodes only to look ahead.
        """
        solved, points = self._solver.solve(monitor, False), mesh.scale(self._features[:_STEERED])
        letters, lengths = np.zeros((_STEERED, _SLOWEST * self._longest + 1), np.int32), np.ones(_STEERED, int)
        letters[:, 0], kinds = self._first_letters[:_STEERED], np.zeros(_STEERED, int)
        states, is_open = monitor.table[0, letters[:, 0]], solved.monitor.undecided & ~monitor.accepting
        going = np.flatnonzero(is_open[states])
        for step in range(1, letters.shape[1]):
            if not len(going):
                break
            if (step - 1) % -(-mesh.hold // 2) == 0:
                values = np.zeros((len(going), mesh.graph.n_actions))
                fill_values(solved, mesh.edges(points[going]), states[going], np.arange(len(going)), values)
                noise = rng.gumbel(size=values.shape) * -np.log(DISCOUNT) / SHARPNESS / _STEADIER
                kinds[going] = (np.log(values + 1e-300) + noise).argmax(1)
            points[going], letters[going, step], done = mesh.step(points[going], kinds[going])
            states[going], lengths[going] = monitor.table[states[going], letters[going, step]], step + 1
            going = going[is_open[states[going]] & ~done]
        return _Ways(Words(letters[:, : lengths.max()], lengths), states, _drawn(*mesh.near(points), rng))

    def _wandered(self, monitor: Automaton, ways: _Ways, further: np.ndarray, rng: np.random.Generator) -> Words:
        """With so many further steps each."""
        (letters, lengths), shuffled = ways.words, self._shuffled[: len(further)]
        paths, added = np.zeros((len(further), shuffled.shape[1] + 1), np.int32), np.ones(len(further), int)
        paths[:, 0], states, solved = ways.nodes, ways.states.astype(np.int32), self._solver.solve(monitor, True)
        solved = (
            solved if solved.monitor.undecided[states[further > 0]].any() else solved._replace(graph=self._open_graph)
        )
        is_taken = np.arange(shuffled.shape[1]) * self._model.hold < further[:, None]
        wander(solved, paths, added, states, np.where(is_taken, shuffled, -1), rng)
        letters = np.pad(letters, ((0, 0), (0, shuffled.shape[1])))
        np.put_along_axis(
            letters, lengths[:, None] + np.arange(shuffled.shape[1]), self._model.letters[paths[:, 1:]], 1
        )
        return Words(letters, lengths + added - 1)

    def aimless(self) -> tuple[Words, np.ndarray]:
        """In place of aimless play in the env. Also which walks it ends. A walk stops where it leaves the data."""
        if not isinstance(mesh := self._model, Mesh):
            anything = Automaton(np.zeros((1, self._atoms.shape[1]), np.int32), np.ones(1, bool))
            return self.play(anything, np.full(self._episodes.max() + 1, self._longest))[1], np.zeros(_WALKS, bool)
        letters, lengths = np.zeros((_WALKS, self._longest + 1), np.int32), np.ones(_WALKS, int)
        letters[:, 0], points, done = self._first_letters, mesh.scale(self._features), np.zeros(_WALKS, bool)
        going = np.arange(_WALKS)
        for step in range(self._longest):
            points[going], letters[going, step + 1], done[going] = mesh.step(points[going], self._by_step[going, step])
            going = going[mesh.is_known(points[going])]
            lengths[going] += 1
            if not len(going := going[~done[going]]):
                break
        return Words(letters, lengths), done

    def _best_ways(self, monitor: Automaton, is_rough: bool) -> _Ways:
        rng = np.random.default_rng(self._seed)
        ways = self._walked(monitor, rng)
        if is_rough or not isinstance(self._model, Mesh) or ways.words.lengths.max() == 1:
            return ways
        steered = self._steered(self._model, monitor, rng)
        return steered if monitor.accepting[steered.states].mean() >= RELIABLE else ways

    def _ways(self, monitor: Automaton, is_rough: bool) -> _Ways:
        """If the best ways to an atom that the spec needs do the whole spec, they are its own best ways.

        Solving it anew could only differ by the model's errors, for which a needless clause would get the credit.
        A rough answer may likewise come from any weaker spec that has been played with care.
        """
        for weaker, ways in self._careful if is_rough else ():
            if (own := _obeying(ways, weaker, monitor)) and not monitor.product(
                ~weaker, np.logical_and
            ).accepting.any():
                return own
        for number, holds in enumerate(self._atoms):
            if not holds.all() and not monitor.reading(np.flatnonzero(~holds)).can_accept()[0]:
                goal = once(holds)
                if (key := (number, is_rough)) not in self._to_atoms:
                    self._to_atoms[key] = self._best_ways(goal, is_rough)
                if own := _obeying(self._to_atoms[key], goal, monitor):
                    return own
        ways = self._best_ways(monitor, is_rough)
        self._careful += [] if is_rough else [(monitor, ways)]
        return ways

    def play(self, monitor: Automaton, further: np.ndarray, is_rough: bool = True) -> tuple[Words, Words, float]:
        """The walks that succeed: up to then, and with each episode's `further` steps after. Also their share."""
        ways, rng = self._ways(monitor, is_rough), np.random.default_rng(self._seed)
        is_won, whole = monitor.accepting[ways.states], ways.words
        if (further := further[self._episodes[: len(is_won)]] * is_won).any():
            whole = self._wandered(monitor, ways, further, rng)
        way, whole = (Words(own.letters[is_won], own.lengths[is_won]) for own in (ways.words, whole))
        return way, whole, float(is_won.mean())


def _obeying(ways: _Ways, weaker: Automaton, monitor: Automaton) -> _Ways | None:
    """The weaker spec's ways as the monitor's own, if nearly all that succeed satisfy it too."""
    own = course(ways.words, monitor)
    return ways._replace(states=own.states) if own.holds.sum() > _OBEYED * weaker.accepting[ways.states].sum() else None


def _drawn(nodes: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return nodes[np.arange(len(nodes)), (weights.cumsum(1) > rng.random((len(nodes), 1))).argmax(1)]
