"""Maximum a posteriori fitting of a demonstrator with habits to the action costs of a spec.

Fitting reads only the recorded steps and their costs, so its work does not grow with the size of the world.
"""

import functools
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.inference.config import HabitsConfig
from gym_mcespec.inference.habits import bfgs, hmm
from gym_mcespec.inference.habits.costs import ActionCosts, zero_costs
from gym_mcespec.inference.habits.demonstrator import HabitDemonstrator, parameter_prior
from gym_mcespec.inference.habits.engine import RecordedSteps
from gym_mcespec.inference.habits.features import habit_features, recorded_situations
from gym_mcespec.inference.habits.hmm import N_PARAMETERS


class DemonstratorFit(NamedTuple):
    """A fitted demonstrator, and its log evidence: the log likelihood less the demonstrator's penalty."""

    demonstrator: HabitDemonstrator
    log_evidence: float


class DemonstratorFitter:
    """Fits demonstrators to one set of recorded steps.

    A fit depends on nothing but the costs, so a spec scores the same whether it was given or found by search. A *point*
    is a `HabitDemonstrator.point`.

    Attributes:
        situations: The situation of each action at each recorded step, shape (steps, actions).
        null_costs: The costs under `true`, for which no action costs anything.
        null_fit: The fit of the null model, which has those costs.
    """

    def __init__(self, steps: RecordedSteps, deadline: Deadline, config: HabitsConfig) -> None:
        self._config = config
        self._deadline = deadline
        self._prior = parameter_prior(config.priors)

        n_steps, n_actions = steps.successors.shape
        n_states = max(steps.state_ids.max(initial=0), steps.successors.max(initial=0)) + 1
        features = habit_features(n_actions, config.features)
        self.situations = recorded_situations(steps, n_states, features.has_pairs)

        # Each feature set gets a table of just those situations that occur.
        is_offered = self.situations >= 0
        occurring = np.unique(self.situations[is_offered])
        self._tables = {size: np.ascontiguousarray(features.table[occurring, :size]) for size in features.sizes}
        table_rows = np.where(is_offered, np.searchsorted(occurring, self.situations), -1)
        # An action that is not on offer has no gradient, so it may be added to any row.
        self._flat_table_rows = table_rows.clip(0).ravel()
        self._choices = hmm.RecordedChoices(
            offsets=steps.offsets,
            actions=steps.actions,
            situations=table_rows,
            visits=_count_earlier(steps.global_state_ids),
            repeats=_count_earlier(steps.global_state_ids * n_actions + steps.actions),
        )

        self.null_costs = zero_costs(n_steps, n_actions)
        self._null_fits = self._fit_null_models(features.sizes)
        self.null_fit = _best(self._null_fits)

    def forward(self, costs: ActionCosts, point: np.ndarray) -> hmm.ForwardPass:
        """Run the forward algorithm for the demonstrator at a point."""
        habit_odds = np.exp(self._table_for(point) @ point[N_PARAMETERS:])
        return hmm.forward(self._choices, costs, self._prior.parameters(point), habit_odds)

    def backward(self, costs: ActionCosts, point: np.ndarray, run: hmm.ForwardPass) -> hmm.BackwardPass:
        """Run the backward algorithm, given the forward pass for the same costs and point."""
        return hmm.backward(self._choices, costs, self._prior.parameters(point), run)

    def log_evidence(self, costs: ActionCosts, demonstrator: HabitDemonstrator) -> float:
        """Return the log likelihood of the recorded actions, less the demonstrator's penalty."""
        run = self.forward(costs, demonstrator.point)
        return float(np.log(run.likelihoods).sum()) - demonstrator.penalty

    def log_posterior(self, costs: ActionCosts, point: np.ndarray) -> bfgs.Evaluation:
        """Evaluate the objective of the fit: the log likelihood plus the log prior, up to a constant."""
        run = self.forward(costs, point)

        def gradient() -> np.ndarray:
            table = self._table_for(point)
            result = self.backward(costs, point, run)
            # The einsum is a quicker `sum(axis=0)`.
            parameter_gradient = self._prior.std * np.einsum("tp->p", result.parameter_gradients)
            weight_gradient = self._sum_by_situation(result.log_odds_gradients, len(table)) @ table
            return np.concatenate([parameter_gradient, weight_gradient]) - point

        value = np.log(run.likelihoods).sum() - point @ point / 2
        return bfgs.Evaluation(float(value), gradient)

    def initial_guesses(self) -> list[HabitDemonstrator]:
        """Return demonstrators to screen candidates with before any task has been fitted.

        The first has no habit. The second is the null model's. The third has the null model's habit, and attends only
        when success is near.
        """
        plainest = self._null_fits[0].demonstrator
        without_habit = plainest._replace(point=np.zeros(len(plainest.point)))

        null = self.null_fit.demonstrator
        late_point = null.point.copy()
        late_point[[hmm.START_LOGIT, hmm.ENTER_SLOPE]] += self._config.fitting.late_attention_shift
        return [without_habit, null, null._replace(point=late_point)]

    def fit(self, costs: ActionCosts) -> DemonstratorFit:
        """Fit a demonstrator with the feature set that has the most evidence.

        The plainest set is fitted first, so that the task may claim whatever it can explain.
        """
        fits: list[DemonstratorFit] = []
        for null_fit in self._null_fits:
            self._deadline.check()
            point = self._starting_point(costs, null_fit.demonstrator.point, fits)
            information = self._information(costs, point)
            if fits and self._optimistic_evidence(costs, point, information) < _best(fits).log_evidence:
                continue
            fits.append(self._optimise(costs, point, information))

        best = _best(fits)
        point = self._other_mode(best.demonstrator)
        return _best([best, self._optimise(costs, point, self._information(costs, point))])

    def _fit_null_models(self, sizes: tuple[int, ...]) -> list[DemonstratorFit]:
        """Fit each feature set without a task, starting each from the fit of the one before."""
        fits = []
        point = np.zeros(0)
        for size in sizes:
            point = _padded(point, N_PARAMETERS + size)
            fit = self._optimise(self.null_costs, point, self._information(self.null_costs, point))
            fits.append(fit)
            point = fit.demonstrator.point
        return fits

    def _starting_point(self, costs: ActionCosts, null_point: np.ndarray, fits: list[DemonstratorFit]) -> np.ndarray:
        """Choose between the null model's point and the last fit with a plainer habit, or else the prior's mean."""
        last_point = fits[-1].demonstrator.point if fits else np.zeros(0)
        candidates = [_padded(last_point, len(null_point)), null_point]
        return max(candidates, key=lambda point: self.log_posterior(costs, point).value)

    def _optimistic_evidence(self, costs: ActionCosts, point: np.ndarray, information: np.ndarray) -> float:
        """Estimate generously, from one Newton step, the log evidence that optimising from a point could reach."""
        evaluation = self.log_posterior(costs, point)
        gradient = evaluation.gradient()
        newton_gain = gradient @ np.linalg.solve(information, gradient) / 2
        return evaluation.value + self._config.fitting.gain_margin * newton_gain - _occam_cost(information)

    def _other_mode(self, demonstrator: HabitDemonstrator) -> np.ndarray:
        """Return a starting point near the mode of the posterior that a fitted demonstrator is not in.

        A demonstrator who minds the slightest difference but often slips is one mode. One who minds little is another.
        """
        sharp_start = self._config.fitting.sharp_start
        point = np.append(np.zeros(N_PARAMETERS), demonstrator.weights)
        point[hmm.LOG_CONCENTRATION] = demonstrator.point[hmm.LOG_CONCENTRATION]
        if demonstrator.point[hmm.LOG_BETA_TIME] < sharp_start / 2:
            point[[hmm.LOG_BETA_TIME, hmm.NOISE_LOGIT]] = sharp_start
        return point

    def _optimise(self, costs: ActionCosts, point: np.ndarray, information: np.ndarray) -> DemonstratorFit:
        """Maximise the log posterior from a point, with the information there as the first estimate of the Hessian."""
        prior = self._prior
        weight_bounds = np.full(len(point) - N_PARAMETERS, self._config.fitting.max_habit_weight)
        low = np.append((prior.low - prior.mean) / prior.std, -weight_bounds)
        high = np.append((prior.high - prior.mean) / prior.std, weight_bounds)
        objective = functools.partial(self.log_posterior, costs)
        point = bfgs.maximise(objective, point, information, low, high, self._config.fitting)

        occam_cost = _occam_cost(self._information(costs, point))
        demonstrator = HabitDemonstrator(point, occam_cost, self.situations.shape[1], self._config)
        return DemonstratorFit(demonstrator, self.log_evidence(costs, demonstrator))

    def _information(self, costs: ActionCosts, point: np.ndarray) -> np.ndarray:
        """Estimate the negative Hessian of the log posterior, as a positive definite matrix with two blocks.

        The prior contributes the identity. The parameters add the outer products of the steps' gradients, and the
        habit's weights add their Fisher information.
        """
        run = self.forward(costs, point)
        attention, gradients, _ = self.backward(costs, point, run)
        information = np.eye(len(point))
        scale = np.outer(self._prior.std, self._prior.std)
        information[:N_PARAMETERS, :N_PARAMETERS] += scale * (gradients.T @ gradients)
        information[N_PARAMETERS:, N_PARAMETERS:] += self._habit_information(point, run, attention)
        return information

    def _habit_information(self, point: np.ndarray, run: hmm.ForwardPass, attention: np.ndarray) -> np.ndarray:
        """Sum the covariance of the features over the steps, each weighted by the share that memory does not decide."""
        parameters = self._prior.parameters(point)
        pi_wander = run.policies[:, hmm.WANDER]
        pi_attend = run.policies[:, hmm.ATTEND]
        attending_without_noise = attention / (1 + np.exp(parameters[hmm.NOISE_LOGIT]))
        policy = pi_wander + attending_without_noise[:, None] * (pi_attend - pi_wander)  # (steps, actions)
        concentration = np.exp(parameters[hmm.LOG_CONCENTRATION])
        fresh_share = 1 / (1 + self._choices.visits / concentration)[:, None]  # (steps, 1)

        table = self._table_for(point)
        expected_counts = self._sum_by_situation(fresh_share * policy, len(table))[:, None]
        means = hmm.expected_features(self._choices.situations, policy, table)  # (steps, weights)
        return table.T @ (expected_counts * table) - means.T @ (fresh_share * means)

    def _table_for(self, point: np.ndarray) -> np.ndarray:
        """Return the features for a point's feature set, shape (occurring situations, weights)."""
        return self._tables[len(point) - N_PARAMETERS]

    def _sum_by_situation(self, terms: np.ndarray, n_situations: int) -> np.ndarray:
        """Add up terms of shape (steps, actions) by their row in the table of features."""
        return np.bincount(self._flat_table_rows, terms.ravel(), n_situations)[:n_situations]


def _best(fits: list[DemonstratorFit]) -> DemonstratorFit:
    return max(fits, key=lambda fit: fit.log_evidence)


def _padded(point: np.ndarray, length: int) -> np.ndarray:
    """Extend a point with zeros, which gives the same demonstrator in a richer feature set."""
    padded = np.zeros(length)
    padded[: len(point)] = point
    return padded


def _count_earlier(keys: np.ndarray) -> np.ndarray:
    """Count, for each key, the equal keys that come before it."""
    order = np.argsort(keys, kind="stable")
    sorted_keys = keys[order]
    counts = np.empty(len(keys))
    counts[order] = np.arange(len(keys)) - np.searchsorted(sorted_keys, sorted_keys)
    return counts


def _occam_cost(information: np.ndarray) -> float:
    """Return half the log determinant of the habit's block, which is its Occam cost in Laplace's approximation."""
    _, log_determinant = np.linalg.slogdet(information[N_PARAMETERS:, N_PARAMETERS:])
    return float(log_determinant / 2)
