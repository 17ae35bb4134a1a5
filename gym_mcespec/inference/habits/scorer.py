"""Scoring tasks under the model with habits.

A task's score approximates its log Bayes factor against the null model, `true`:

    score = log evidence - null log evidence - task cost - cost of infeasible layouts - cost of the stops
"""

import hashlib
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.habits.costs import ActionCosts, CostScale, action_costs
from gym_mcespec.inference.habits.demonstrator import HabitDemonstrator
from gym_mcespec.inference.habits.demonstrator_fitting import DemonstratorFit, DemonstratorFitter
from gym_mcespec.inference.habits.engine import ValueEngine
from gym_mcespec.inference.habits.pursuit import pursued_monitor
from gym_mcespec.inference.habits.stops import StopCounter, StopStatistics, fit_null_stops, stop_log_likelihoods
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec

_MAX_CACHED_NUMBERS = 20_000_000  # 160 MB of Q-values
_SIMULATED_LAYOUTS_IF_INTERRUPTED = 2  # After Ctrl-C, the result should come soon.

# A task, as a minimal monitor for each of a scorer's groups.
TaskMonitors = tuple[Automaton, ...]


class FormGroup(NamedTuple):
    """The episodes of one form of mission, or all episodes if the scorer does not tell forms apart.

    Attributes:
        engine: An engine for just these episodes.
        stops: The counter of their stops.
        episodes: Their indices among all episodes.
        step_indices: The indices of their steps among all steps.
    """

    engine: ValueEngine
    stops: StopCounter
    episodes: list[int]
    step_indices: np.ndarray


class TaskFit(NamedTuple):
    """A task with the demonstrator that was fitted to it.

    Attributes:
        task: The task.
        score: Its score.
        steps_score: Its score before the cost of the stops.
        demonstrator: The fitted demonstrator.
        costs: What each action costs the task.
        stops: Where the episodes stop, with this task as the only monitor.
    """

    task: TaskMonitors
    score: float
    steps_score: float
    demonstrator: HabitDemonstrator
    costs: ActionCosts
    stops: StopStatistics


class StepExplanation(NamedTuple):
    """What a fitted demonstrator makes of each recorded step.

    Attributes:
        scores: The log likelihood of the step's action, less that under the null model, shape (steps,).
        attention: The posterior probability of attending to a spec that is still at stake, shape (steps,).
    """

    scores: np.ndarray
    attention: np.ndarray


def is_trivial(task: TaskMonitors) -> bool:
    """Return whether a task gives the same verdict whatever happens, as `true` does."""
    return all(monitor.is_constant for monitor in task)


class HabitsScorer:
    """Scores tasks on the episodes of an engine's problem.

    Attributes:
        engine: The engine that computes the Q-values.
        config: The engine's config.
        by_form: Whether each form of mission has a monitor of its own.
        groups: The episodes of each form. Without `by_form`, all are under the empty string.
    """

    def __init__(self, engine: ValueEngine, by_form: bool = False) -> None:
        self.engine = engine
        self.config = engine.config
        self.by_form = by_form
        self._cost_scale = CostScale.of(self.config.values)

        demos = engine.problem.demos
        self._n_episodes = len(demos)
        self._null_stops = fit_null_stops(demos, self.config.stops)
        episodes_by_form: dict[str, list[int]] = {}
        for episode, demo in enumerate(demos):
            form = demo.sentence.form if by_form else ""
            episodes_by_form.setdefault(form, []).append(episode)
        self.groups = {form: self._make_group(episodes) for form, episodes in episodes_by_form.items()}
        # This takes episodes from the order of the groups to the order of the log.
        self._log_order = np.argsort(np.concatenate(list(episodes_by_form.values())))

        self._fits_by_costs: dict[bytes, DemonstratorFit] = {}
        self._cached_q_values: dict[tuple[str, bytes], np.ndarray] = {}

    def _make_group(self, episodes: list[int]) -> FormGroup:
        engine = self.engine.subset(episodes) if self.by_form else self.engine
        traces = Traces(engine.problem.demos, engine.alphabet)
        stops = StopCounter(traces, self._null_stops.chosen[episodes], self._null_stops.cue_times[episodes])
        return FormGroup(engine, stops, episodes, self.engine.steps.indices_of(episodes))

    @cached_property
    def fitter(self) -> DemonstratorFitter:
        """The fitter of the recorded steps. Making it fits the null model."""
        return DemonstratorFitter(self.engine.steps, self.engine.problem.deadline, self.config)

    @cached_property
    def null_surprisal(self) -> np.ndarray:
        """The negative log likelihood of each step under the null model, shape (steps,)."""
        run = self.fitter.forward(self.fitter.null_costs, self.fitter.null_fit.demonstrator.point)
        return -np.log(run.likelihoods)

    def task(self, spec: Spec) -> TaskMonitors:
        """Return the monitors that a demonstrator with this spec pursues."""
        monitors = []
        for form, group in self.groups.items():
            group_spec = spec.for_form(form) if self.by_form else spec
            monitors.append(pursued_monitor(group_spec, group.engine.alphabet))
        return tuple(monitors)

    def exception_cost(self, n_exceptions: float, n_episodes: float) -> float:
        """Return the nats by which these exceptions to a spec are less likely than none, under their Beta prior."""
        total = n_episodes + self.config.exception_prior
        return math.lgamma(total) - math.lgamma(n_exceptions + 1) - math.lgamma(total - n_exceptions)

    def stop_statistics(self, tasks: Sequence[TaskMonitors]) -> StopStatistics:
        """Count where the episodes stop under each task."""
        monitors_by_group = zip(*tasks)
        by_group = [
            group.stops.statistics(monitors) for group, monitors in zip(self.groups.values(), monitors_by_group)
        ]

        def in_log_order(arrays: list[np.ndarray]) -> np.ndarray:
            return np.concatenate(arrays, axis=1)[:, self._log_order]

        return StopStatistics(
            counts=np.sum([statistics.counts for statistics in by_group], axis=0),
            n_given_up=np.sum([statistics.n_given_up for statistics in by_group], axis=0),
            verdicts=in_log_order([statistics.verdicts for statistics in by_group]),
            success_times=in_log_order([statistics.success_times for statistics in by_group]),
            decision_times=in_log_order([statistics.decision_times for statistics in by_group]),
        )

    def stop_log_likelihoods(self, statistics: StopStatistics) -> np.ndarray:
        """Return the log likelihood of the stops under each task, shape (tasks,)."""
        return stop_log_likelihoods(statistics.counts, self.config.stops)

    def stop_costs(self, statistics: StopStatistics) -> np.ndarray:
        """Return the nats that each task pays for the stops, shape (tasks,).

        A cost is negative where the stops are clearly not random, but never below `log(cut_off_probability)`.
        """
        null = self._null_stops
        on_cue_with_prior = null.log_likelihood_on_cue + math.log(self.config.stops.cut_off_probability)
        null_log_likelihood = max(null.log_likelihood_at_random, on_cue_with_prior)
        log_likelihoods = np.minimum(null.log_likelihood_on_cue, self.stop_log_likelihoods(statistics))

        # A task also pays for the episodes that were given up, beyond those given up before the cue.
        n_remaining = null.chosen.sum() - null.n_given_up
        giving_up_costs = [
            self.exception_cost(max(0, count - null.n_given_up), n_remaining) for count in statistics.n_given_up
        ]
        return null_log_likelihood - log_likelihoods + giving_up_costs

    def refit_null_stops(self, tasks: Sequence[TaskMonitors]) -> None:
        """Let the null model take the best of these tasks as its cue, since no one atom ends every form of mission."""
        best = self.stop_log_likelihoods(self.stop_statistics(tasks)).max()
        on_cue = max(self._null_stops.log_likelihood_on_cue, best)
        self._null_stops = self._null_stops._replace(log_likelihood_on_cue=on_cue)

    def q_values(self, task: TaskMonitors) -> np.ndarray:
        """Return a task's rows of `ValueEngine.q_values`, shape (steps, 2, actions).

        Tasks differ in few of their groups and are asked about repeatedly, so the most recently used are cached.
        """
        n_steps, n_actions = self.engine.steps.successors.shape
        q_values = np.empty((n_steps, 2, n_actions))
        cache = self._cached_q_values
        for (form, group), monitor in zip(self.groups.items(), task):
            key = (form, monitor.key())
            group_values = cache.pop(key, None)
            if group_values is None:
                group_values = group.engine.q_values([monitor])[0]
            cache[key] = group_values
            q_values[group.step_indices] = group_values

        max_tasks = 1 + _MAX_CACHED_NUMBERS // (q_values.size + 1)
        while len(cache) > len(self.groups) * max_tasks:
            oldest = next(iter(cache))
            del cache[oldest]
        return q_values

    def costs_from(self, q_values: np.ndarray, success_times: np.ndarray) -> ActionCosts:
        """Return the action costs of a task from its Q-values and its row of `StopStatistics.success_times`."""
        return action_costs(q_values, self.engine.steps.offsets, success_times, self._cost_scale)

    def costs(self, task: TaskMonitors) -> ActionCosts:
        """Return what each action costs a task at each recorded step."""
        return self.costs_from(self.q_values(task), self.stop_statistics([task]).success_times[0])

    def screen(self, task: TaskMonitors, costs: ActionCosts, demonstrators: Sequence[HabitDemonstrator]) -> float:
        """Score the steps under the best of some demonstrators, which is roughly a lower bound on `steps_score`."""
        log_evidence = max(self.fitter.log_evidence(costs, demonstrator) for demonstrator in demonstrators)
        return self._steps_score(task, costs, log_evidence)

    def fit(self, task: TaskMonitors, q_values: np.ndarray | None = None) -> TaskFit:
        """Fit a demonstrator to a task and score it, with the engine's Q-values unless others are given."""
        stops = self.stop_statistics([task])
        if q_values is None:
            q_values = self.q_values(task)
        costs = self.costs_from(q_values, stops.success_times[0])
        if is_trivial(task):
            return TaskFit(task, 0.0, 0.0, self.fitter.null_fit.demonstrator, costs, stops)

        key = _digest(costs)
        if key not in self._fits_by_costs:
            self._fits_by_costs[key] = self.fitter.fit(costs)
        demonstrator, log_evidence = self._fits_by_costs[key]
        steps_score = self._steps_score(task, costs, log_evidence)
        score = steps_score - float(self.stop_costs(stops)[0])
        return TaskFit(task, score, steps_score, demonstrator, costs, stops)

    def _steps_score(self, task: TaskMonitors, costs: ActionCosts, log_evidence: float) -> float:
        if is_trivial(task):
            return 0.0
        # Layouts mostly allow their task. Otherwise a spec would gain by being impossible just where episodes fail.
        infeasible_cost = self.exception_cost(costs.n_infeasible, self._n_episodes)
        return float(log_evidence - self.fitter.null_fit.log_evidence - self.config.task_cost - infeasible_cost)

    def explain_steps(self, costs: ActionCosts, demonstrator: HabitDemonstrator) -> StepExplanation:
        """Return what each step adds to the score, and whether the demonstrator attends there."""
        run = self.fitter.forward(costs, demonstrator.point)
        if costs.time.any() or costs.risk.any():
            attention = self.fitter.backward(costs, demonstrator.point, run).attention
            attention[~costs.at_stake] = 0.0
        else:
            attention = np.zeros(len(costs.at_stake))  # No action costs anything, so nothing could show attention.
        return StepExplanation(np.log(run.likelihoods) + self.null_surprisal, attention)

    def by_episode(self, by_step: np.ndarray) -> list[np.ndarray]:
        """Split an array over all steps into one array for each episode."""
        return np.split(by_step, self.engine.steps.offsets[1:-1])

    def satisfaction_probability(self, task: TaskMonitors, demonstrator: HabitDemonstrator) -> float:
        """Estimate, by simulation, how often the demonstrator would do its task if it attended throughout."""
        max_layouts = self.config.simulated_layouts
        if self.engine.problem.deadline.is_interrupted:
            max_layouts = _SIMULATED_LAYOUTS_IF_INTERRUPTED
        episodes = range(0, self._n_episodes, math.ceil(self._n_episodes / max_layouts))
        n_simulations = self.config.simulated_episodes // len(episodes)

        policy = demonstrator.attentive_policy
        probabilities = []
        for episode in episodes:
            engine, monitor, index = self._locate(task, episode)
            probabilities.append(engine.satisfaction_probability(monitor, policy, index, n_simulations))
        return float(np.mean(probabilities))

    def best_path(self, task: TaskMonitors, episode: int, step: int) -> list[int] | None:
        """Return `ValueEngine.best_path` for a task."""
        engine, monitor, index = self._locate(task, episode)
        return engine.best_path(monitor, index, step)

    def _locate(self, task: TaskMonitors, episode: int) -> tuple[ValueEngine, Automaton, int]:
        """Return the engine and the monitor of an episode's group, and the episode's index within the group."""
        for group, monitor in zip(self.groups.values(), task):
            if episode in group.episodes:
                return group.engine, monitor, group.episodes.index(episode)
        raise IndexError(episode)


def _digest(costs: ActionCosts) -> bytes:
    """Hash all of the costs on which a fit depends."""
    arrays = (costs.time, costs.risk, costs.path_loss, costs.log_distance)
    return hashlib.blake2b(b"".join(array.tobytes() for array in arrays)).digest()
