"""The engine for envs without a model."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.learned.experience import Trajectory, gather_experience, is_finite, shuffled_steps
from gym_mcespec.inference.learned.mesh import Mesh
from gym_mcespec.inference.learned.solving import Solver, fill_values, monitor_states, undecided
from gym_mcespec.inference.learned.table import CountedTable
from gym_mcespec.inference.learned.transitions import LearnedModel, Transitions
from gym_mcespec.inference.learned.walking import walk_to_success, wander
from gym_mcespec.inference.learned.words import Words, course
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.tabular import walks
from gym_mcespec.inference.teacher.engine import UNAVAILABLE, UNCERTAIN, Steering, Steps, ValueEngine, efforts
from gym_mcespec.logic.alphabet import IndexedAlphabet
from gym_mcespec.logic.automaton import Automaton

_WALKS = 200
_SLOWEST = 3  # a best way in the model may take so many times as long as the longest episode


class LearnedValues(ValueEngine):
    name = "learned"
    is_exact = False
    alphabet: IndexedAlphabet

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem)
        self.experience, self._seed = gather_experience(problem, seed), seed
        trajectories, logged = self.experience.all, self.experience.logged
        letters = {letter for own in trajectories for letter in own.letters}
        going_on = {letter for own in trajectories for letter in (own.letters[:-1] if own.terminated else own.letters)}
        self.alphabet = IndexedAlphabet(sorted(letters, key=lambda atoms: (len(atoms), sorted(atoms))))
        self.ends_episode = np.array([letter not in going_on for letter in self.alphabet])
        self.data, self.is_finite = Transitions.of(self.experience, self.alphabet), is_finite(logged)
        firsts = np.cumsum([0, *(len(own.kinds) for own in logged)])
        self._recorded = self.data.sources[: firsts[-1]]
        self.logged_words, self._number = self._words(logged), 0
        self._adopt(CountedTable(self.data) if self.is_finite else Mesh(self.data, self.generator(0)))
        self.steps = self._steps(firsts)
        is_known = np.diff(self._edges.starts).reshape(self.steps.successors.shape) > 0
        self.coverage = float(is_known.all(1).mean()) if self.is_finite else 0.0
        self.has_chance, self.work, self.weight = True, len(self.model.graph.targets), len(self.model.letters)

    def generator(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, number])

    def _words(self, trajectories: Sequence[Trajectory]) -> Words:
        column = {letter: i for i, letter in enumerate(self.alphabet)}
        return Words.of([[column[letter] for letter in own.letters] for own in trajectories])

    def _adopt(self, model: LearnedModel) -> None:
        self.model, self._solver = model, Solver(model, efforts(self.problem.demos)[None] / model.hold)
        vars(self).pop("_edges", None)
        logged, rng = self.experience.logged, self.generator(self._number)
        self._episodes = np.arange(max(_WALKS, len(logged))) % len(logged)
        nodes, weights = model.nodes_near(np.array([own.features[0] for own in logged])[self._episodes])
        self._starts = nodes[np.arange(len(nodes)), (weights.cumsum(1) < rng.random((len(nodes), 1))).sum(1)]
        self._longest = -(-(self.logged_words.letters.shape[1] - 1) // model.hold)
        count = len(self._episodes) * self._longest
        places = np.fromiter(shuffled_steps(logged, rng), int, count * model.hold)[:: model.hold]
        self._shuffled, self._open_graph = self.data.kinds[places].reshape(-1, self._longest), model.without_gaps()
        if aimless := self.experience.aimless:
            self.aimless_words, self.aimless_ended = self._words(aimless), np.array([own.terminated for own in aimless])
        else:
            anything = Automaton(np.zeros((1, len(self.alphabet)), np.int32), np.ones(1, bool))
            _, words = self.play(anything, np.full(len(logged), self._longest * model.hold))
            self.aimless_words = Words(words.letters.repeat(model.hold, 1), words.lengths * model.hold)
            self.aimless_ended = np.zeros(len(words.lengths), bool)

    @cached_property
    def _edges(self) -> Graph:
        return self.model.edges_from(self.data.features[self._recorded])

    def play(self, monitor: Automaton, further: np.ndarray) -> tuple[Words, Words]:
        """Walks from the episodes' starts that succeed: up to then, and with each episode's `further` steps after."""
        self.problem.deadline.check()
        most, rng = _SLOWEST * self._longest + 1, self.generator(self._number)
        paths, lengths = np.zeros((len(self._starts), most + self._longest), np.int32), np.ones(len(self._starts), int)
        first_letters = self.logged_words.letters[self._episodes, 0]
        paths[:, 0], states = self._starts, monitor.table[0, first_letters].astype(np.int32)
        if not monitor.accepting[states].all():
            walk_to_success(self._solver.solve(monitor, False), paths, lengths, states, most, rng)
        is_won, to_success = monitor.accepting[states], lengths.copy()
        if further.any():
            is_taken = np.arange(self._longest) * self.model.hold < (further[self._episodes] * is_won)[:, None]
            solved = self._solver.solve(monitor, True)
            solved = solved if solved.monitor.undecided[states].any() else solved._replace(graph=self._open_graph)
            wander(solved, paths, lengths, states, np.where(is_taken, self._shuffled, -1), rng)
        letters = self.model.letters[paths[:, : lengths.max()]]
        letters[:, 0] = first_letters
        return Words(letters[is_won], to_success[is_won]), Words(letters[is_won], lengths[is_won])

    def _steps(self, firsts: np.ndarray) -> Steps:
        """A habit can only know that an action leads back where states recur exactly."""
        kinds, features = self.data.kinds[: firsts[-1]], self.data.features[self._recorded]
        if not self.is_finite:
            places = np.unique(features, axis=0, return_inverse=True)[1].ravel()
            return Steps(firsts, kinds, places, np.full((len(kinds), self.data.n_kinds), UNCERTAIN), places)
        states = self.model.nodes_near(features)[0][:, 0]
        successors = walks.successors(self._edges, np.arange(len(kinds), dtype=np.int32))
        return Steps(firsts, kinds, states, np.where(successors == UNAVAILABLE, UNCERTAIN, successors), states)

    def refitted(self, number: int) -> Self:
        """With a model of the same experience, resampled."""
        twin, rng = copy.copy(self), self.generator(number)
        twin._number = number
        twin._adopt(CountedTable(self.data, rng) if self.is_finite else Mesh(self.data, rng, self.model.hold))
        return twin

    def values(self, monitors: Sequence[Automaton]) -> np.ndarray:
        result, letters = np.zeros((len(monitors), *self.steps.successors.shape)), self.data.letters[self._recorded]
        for monitor, out in zip(monitors, result):
            self.problem.deadline.check()
            states, has_held = monitor_states(monitor.table, monitor.accepting, letters, self.steps.firsts)
            is_open = undecided(monitor)[states]
            for is_kept in (False, True):
                if len(steps := np.flatnonzero(is_open & (has_held == is_kept))):
                    fill_values(self._solver.solve(monitor, is_kept), self._edges, states, steps, out)
        return result

    def part(self, episodes: Sequence[int]) -> Self:
        raise McespecError("a spec with a formula for each form of mission needs an env whose missions are modelled")

    def success_chance(self, monitor: Automaton, steering: Steering, episode: int, walks: int) -> float:
        """Of a teacher who takes about the best way, since few steps of the model are the env's own."""
        is_kept = monitor.accepting[monitor.table[0, self.logged_words.letters[:, 0]]]
        _, words = self.play(monitor, is_kept * (self.logged_words.lengths - 1))
        return float(course(words, monitor).holds.sum() / len(self._starts))

    def best_way(self, monitor: Automaton, episode: int, step: int) -> list[int] | None:
        return None
