"""Scoring tasks under the teacher with habits: the steps by their fit, and the stops."""

import hashlib
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.config import HabitsConfig
from gym_mcespec.inference.teacher.costs import Costs, costs_of
from gym_mcespec.inference.teacher.engine import ValueEngine
from gym_mcespec.inference.teacher.fitting import Fit, Fitter, Teacher
from gym_mcespec.inference.teacher.pursuit import pursued_monitor
from gym_mcespec.inference.teacher.stops import Reading, Stops, log_likelihoods, stops_without_task
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec

_KEPT_VALUES = 20_000_000  # numbers
Task = tuple[Automaton, ...]  # a minimal monitor for each part of the episodes


class Part(NamedTuple):
    """The episodes of one form of mission, or else all."""

    engine: ValueEngine
    stops: Stops
    episodes: list[int]
    steps: np.ndarray


class FittedTask(NamedTuple):
    task: Task
    score: float
    steps_score: float  # before what the stops cost
    teacher: Teacher
    costs: Costs
    reading: Reading


class Account(NamedTuple):
    """What a fitted teacher makes of each step."""

    costs: Costs
    gains: np.ndarray  # the log likelihood, less that without a task
    attention: np.ndarray  # the chance that it attends to a spec that is still at stake


def is_trivial(task: Task) -> bool:
    return all(len(monitor) == 1 for monitor in task)


def rarity(count: float, total: float) -> float:
    """The nats by which so many exceptions are less likely than none, if their share has a Beta(1, 4) prior."""
    return math.lgamma(total + 4) - math.lgamma(count + 1) - math.lgamma(total + 4 - count)


class Scorer:
    """Scores are log Bayes factors against `true`."""

    def __init__(self, engine: ValueEngine, config: HabitsConfig, by_form: bool = False) -> None:
        self.config = config
        self.engine, self.by_form, demos = engine, by_form, engine.problem.demos
        episodes: dict[str, list[int]] = {}
        for number, demo in enumerate(demos):
            episodes.setdefault(demo.sentence.form if by_form else "", []).append(number)
        self._aimless, self.parts = stops_without_task(demos), dict[str, Part]()
        for form, own in episodes.items():
            part = engine.part(own) if by_form else engine
            stops = Stops(Traces(part.problem.demos, part.alphabet), self._aimless.chosen[own], self._aimless.cues[own])
            self.parts[form] = Part(part, stops, own, engine.steps.of(own))
        self._order = np.argsort(np.concatenate(list(episodes.values())))
        self._fits: dict[bytes, Fit] = {}
        self._values: dict[tuple[str, bytes], np.ndarray] = {}

    @cached_property
    def fitter(self) -> Fitter:
        return Fitter(self.engine.steps, self.engine.problem.deadline, self.config)

    @cached_property
    def surprise(self) -> np.ndarray:
        """Of each step without a task, in nats."""
        return -np.log(self.fitter.forward(self.fitter.no_costs, self.fitter.aimless.teacher.point).chances)

    def task(self, spec: Spec) -> Task:
        specs = (spec.for_form(form) if self.by_form else spec for form in self.parts)
        return tuple(pursued_monitor(own, part.engine.alphabet) for own, part in zip(specs, self.parts.values()))

    def read(self, tasks: Sequence[Task]) -> Reading:
        readings = [part.stops.read(monitors) for part, monitors in zip(self.parts.values(), zip(*tasks))]
        counts, given_up, *by_episode = zip(*readings)
        return Reading(
            np.sum(counts, 0), np.sum(given_up, 0), *(np.concatenate(own, 1)[:, self._order] for own in by_episode)
        )

    def stop_costs(self, reading: Reading) -> np.ndarray:
        """Negative, but only by so much, where the stops are clearly no matter of chance."""
        chosen, _, at_random, on_cue, given_up = self._aimless
        costs = max(at_random, on_cue + math.log(self.config.cut_off_chance)) - np.minimum(
            on_cue, log_likelihoods(reading.counts)
        )
        return costs + [rarity(max(0, count - given_up), chosen.sum() - given_up) for count in reading.given_up]

    def credit_stops(self, tasks: Sequence[Task]) -> None:
        """No single atom marks the end of every form of mission, so let aimless play stop as these tasks would."""
        best = log_likelihoods(self.read(tasks).counts).max()
        self._aimless = self._aimless._replace(on_cue=max(self._aimless.on_cue, best))

    def values(self, task: Task) -> np.ndarray:
        """Tasks differ in few of their parts, and are asked about again, so the latest are kept."""
        count, n_actions = self.engine.steps.successors.shape
        values = np.empty((count, 2, n_actions))
        for (form, part), monitor in zip(self.parts.items(), task):
            if (own := self._values.pop(key := (form, monitor.key()), None)) is None:
                own = part.engine.values([monitor])[0]
            values[part.steps] = self._values[key] = own
        while len(self._values) > len(self.parts) * (1 + _KEPT_VALUES // (values.size + 1)):
            del self._values[next(iter(self._values))]
        return values

    def costs(self, task: Task, values: np.ndarray | None = None) -> Costs:
        values = self.values(task) if values is None else values
        return costs_of(values, self.engine.steps.firsts, self.read([task]).won[0])

    def _gain(self, task: Task, costs: Costs, evidence: float) -> float:
        """Layouts mostly allow their task. Else a spec would gain by being impossible just where the player fails."""
        layouts = rarity(costs.hopeless, len(self._order))
        if is_trivial(task):
            return 0.0
        return float(evidence - self.fitter.aimless.evidence - self.config.task_cost - layouts)

    def screen(self, task: Task, costs: Costs, teachers: Sequence[Teacher]) -> float:
        """What the steps score under the best of these teachers: at most about what they do under their own."""
        return self._gain(task, costs, max(self.fitter.evidence(costs, teacher) for teacher in teachers))

    def fit(self, task: Task, values: np.ndarray | None = None) -> FittedTask:
        reading = self.read([task])
        costs = costs_of(self.values(task) if values is None else values, self.engine.steps.firsts, reading.won[0])
        if is_trivial(task):
            return FittedTask(task, 0.0, 0.0, self.fitter.aimless.teacher, costs, reading)
        if (key := hashlib.blake2b(b"".join(map(np.ndarray.tobytes, costs[:4]))).digest()) not in self._fits:
            self._fits[key] = self.fitter.fit(costs)
        teacher, evidence = self._fits[key]
        gain = self._gain(task, costs, evidence)
        return FittedTask(task, gain - float(self.stop_costs(reading)[0]), gain, teacher, costs, reading)

    def account(self, costs: Costs, teacher: Teacher) -> Account:
        run = self.fitter.forward(costs, teacher.point)
        attention = self.fitter.backward(costs, teacher.point, run).attention * costs.at_stake
        attention *= costs.time.any() or costs.risk.any()  # else nothing could show it
        return Account(costs, np.log(run.chances) + self.surprise, attention)

    def by_episode(self, by_step: np.ndarray) -> list[np.ndarray]:
        return np.split(by_step, self.engine.steps.firsts[1:-1])

    def _part_of(self, task: Task, episode: int) -> tuple[ValueEngine, Automaton, int]:
        part, monitor = next(pair for pair in zip(self.parts.values(), task) if episode in pair[0].episodes)
        return part.engine, monitor, part.episodes.index(episode)

    def success_chance(self, task: Task, teacher: Teacher) -> float:
        count, steering = len(self._order), teacher.steering
        most = 2 if self.engine.problem.deadline.is_interrupted else self.config.simulated_layouts
        episodes = [self._part_of(task, episode) for episode in range(0, count, -(-count // most))]
        walks = self.config.walks // len(episodes)
        return float(np.mean([engine.success_chance(monitor, steering, i, walks) for engine, monitor, i in episodes]))

    def best_way(self, task: Task, episode: int, step: int) -> list[int] | None:
        engine, monitor, place = self._part_of(task, episode)
        return engine.best_way(monitor, place, step)
