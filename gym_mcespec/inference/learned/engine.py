"""The engine for envs without a model."""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.learned.experience import Trajectory, gather_experience, is_finite
from gym_mcespec.inference.learned.mesh import Mesh
from gym_mcespec.inference.learned.simulator import Simulator
from gym_mcespec.inference.learned.solving import Solver, fill_values, monitor_states, undecided
from gym_mcespec.inference.learned.table import CountedTable
from gym_mcespec.inference.learned.transitions import LearnedModel, Transitions
from gym_mcespec.inference.learned.words import Words, course
from gym_mcespec.inference.learned_facts import ModelFacts
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.tabular import walks
from gym_mcespec.inference.teacher.engine import UNAVAILABLE, UNCERTAIN, VALUES, Steering, Steps, ValueEngine, efforts
from gym_mcespec.logic.alphabet import IndexedAlphabet
from gym_mcespec.logic.automaton import Automaton

_SHOWN = 30_000  # states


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
        columns = [self.alphabet.column(name) for name in frozenset().union(*letters)]
        self.atom_letters = np.unique(columns or [np.zeros(len(letters), bool)], axis=0)  # [atom, letter], no two alike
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
        self.model, self.solver = model, Solver(model, efforts(self.problem.demos)[None] / model.hold)
        vars(self).pop("_edges", None)
        logged = self.experience.logged
        self.simulator = Simulator(
            self.solver, logged, self.logged_words, self.atom_letters, [self._seed, self._number, 1]
        )
        if aimless := self.experience.aimless:
            self.aimless_words, self.aimless_ended = self._words(aimless), np.array([own.terminated for own in aimless])
        else:
            self.aimless_words, self.aimless_ended = self.simulator.aimless()

    @cached_property
    def _edges(self) -> Graph:
        return self.model.edges_from(self.data.features[self._recorded])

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

    def facts(self, asked: Iterable[str]) -> ModelFacts:
        data, (_, _, _, atoms, obstacle, env_steps) = self.data, self.experience
        shown = self.generator(0).permutation(len(data.letters))[:_SHOWN]
        unreached = tuple(sorted(atoms.union(asked).difference(*self.alphabet)))
        shown = np.union1d(shown, np.unique(data.letters, return_index=True)[1])
        letters = [self.alphabet[letter] for letter in data.letters[shown]]
        accuracy = self.model.accuracy()
        return ModelFacts(
            env_steps, obstacle, self.is_finite, accuracy, self.coverage, unreached, data.features[shown], letters
        )

    def values(self, monitors: Sequence[Automaton]) -> np.ndarray:
        (count, n_actions), letters = self.steps.successors.shape, self.data.letters[self._recorded]
        result = np.zeros((len(monitors), count, 2, n_actions))
        for monitor, out in zip(monitors, result):
            self.problem.deadline.check()
            states, has_held = monitor_states(monitor.table, monitor.accepting, letters, self.steps.firsts)
            is_open = undecided(monitor)[states]
            for is_kept in (False, True):
                if len(steps := np.flatnonzero(is_open & (has_held == is_kept))):
                    fill_values(self.solver.solve(monitor, is_kept), self._edges, states, steps, out[:, VALUES])
        return result

    def part(self, episodes: Sequence[int]) -> Self:
        raise McespecError("a spec with a formula for each form of mission needs an env whose missions are modelled")

    def success_chance(self, monitor: Automaton, steering: Steering, episode: int, walks: int) -> float:
        """Of a teacher who takes about the best way, since few steps of the model are the env's own."""
        is_kept = monitor.accepting[monitor.table[0, self.logged_words.letters[:, 0]]]
        _, words, share = self.simulator.play(monitor, is_kept * (self.logged_words.lengths - 1))
        return share and share * float(course(words, monitor).holds.mean())

    def best_way(self, monitor: Automaton, episode: int, step: int) -> list[int] | None:
        return None
