"""Scoring each episode under each task, with one demonstrator with habits."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.habits.costs import ActionCosts
from gym_mcespec.inference.habits.demonstrator import HabitDemonstrator
from gym_mcespec.inference.habits.scorer import HabitsScorer, is_trivial
from gym_mcespec.logic.spec import Spec, is_constant
from gym_mcespec.mixtures.rules import without_rules
from gym_mcespec.mixtures.scorer import EpisodeScorer, EpisodeScores
from gym_mcespec.search.atoms import presence_of


class HabitEpisodeScorer(EpisodeScorer):
    """An episode's score is the log likelihood of its actions."""

    def __init__(self, scorer: HabitsScorer) -> None:
        engine = scorer.engine
        self.demos = engine.problem.demos
        self.traces = Traces(self.demos, engine.alphabet)
        self._scorer = scorer
        self._episode_of_step = np.repeat(np.arange(len(self.demos)), np.diff(engine.steps.offsets))
        self._costs: dict[str, ActionCosts] = {}

    def presence(self, atoms: Sequence[str]) -> dict[str, float]:
        return presence_of(self.demos, atoms)

    def score(self, specs: Sequence[Spec], assignment: np.ndarray) -> EpisodeScores:
        demonstrator = self._fit_demonstrator(specs, assignment)
        has_task = not all(is_constant(specs[index]) for index in np.unique(assignment))
        penalty = demonstrator.penalty + (self._scorer.config.task_cost if has_task else 0.0)

        by_task = []
        for spec in specs:
            run = self._scorer.fitter.forward(self._costs_of(spec), demonstrator.point)
            by_task.append(np.bincount(self._episode_of_step, np.log(run.likelihoods), minlength=len(self.demos)))
        return EpisodeScores(np.array(by_task), penalty)

    def _costs_of(self, spec: Spec) -> ActionCosts:
        scorer = self._scorer
        if str(spec) not in self._costs:
            scorer.engine.problem.deadline.check()
            task = scorer.task(spec)
            costs = scorer.fitter.null_costs if is_trivial(task) else scorer.costs(task)
            aims = without_rules(spec)
            if aims is not spec and not costs.at_stake.all():
                costs = _merged(costs, self._costs_of(aims), ~costs.at_stake)
            self._costs[str(spec)] = costs
        return self._costs[str(spec)]

    def _is_as_searched(self, spec: Spec) -> bool:
        """Return whether no episode goes on after breaking a rule, so that the costs are the spec's own."""
        return without_rules(spec) is spec or bool(self._scorer.costs(self._scorer.task(spec)).at_stake.all())

    def _fit_demonstrator(self, specs: Sequence[Spec], assignment: np.ndarray) -> HabitDemonstrator:
        scorer = self._scorer
        first, *others = np.unique(assignment)
        if not others and self._is_as_searched(specs[first]):  # the search has most likely fitted this already
            return scorer.fit(scorer.task(specs[first])).demonstrator

        costs = self._costs_of(specs[first])
        for index in others:
            costs = _merged(costs, self._costs_of(specs[index]), assignment[self._episode_of_step] == index)
        return scorer.fitter.fit(costs).demonstrator


def _merged(costs: ActionCosts, others: ActionCosts, steps: np.ndarray) -> ActionCosts:
    """Return the costs, with the others in their place at the marked steps."""
    return ActionCosts(
        time=np.where(steps[:, None], others.time, costs.time),
        risk=np.where(steps[:, None], others.risk, costs.risk),
        path_loss=np.where(steps[:, None], others.path_loss, costs.path_loss),
        log_distance=np.where(steps, others.log_distance, costs.log_distance),
        at_stake=np.where(steps, others.at_stake, costs.at_stake),
        n_infeasible=0,
    )
