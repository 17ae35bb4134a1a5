"""One setting of the parameters of the model with habits."""

import functools
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.config import HabitPriors, HabitsConfig
from gym_mcespec.inference.habits import hmm
from gym_mcespec.inference.habits.engine import AttentivePolicy
from gym_mcespec.inference.habits.features import habit_features


class ParameterPrior(NamedTuple):
    """The fields of `config.Gaussian` for all parameters, as arrays of shape (N_PARAMETERS,)."""

    mean: np.ndarray
    std: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def parameters(self, point: np.ndarray) -> np.ndarray:
        """Return the parameters that a standardised point stands for."""
        return self.mean + self.std * point[: hmm.N_PARAMETERS]


@functools.cache
def parameter_prior(priors: HabitPriors) -> ParameterPrior:
    """Turn the priors of a config into arrays."""
    return ParameterPrior(*np.array(priors).T)


class HabitDemonstrator(NamedTuple):
    """A demonstrator under the model with habits.

    Attributes:
        point: The parameters and then the habit's weights, standardised so that their prior is standard normal.
        occam_cost: The negative log of the Occam factor of the habit's weights, in nats.
        n_actions: The number of actions that the demonstrator considers.
        config: The model's tunable numbers.
    """

    point: np.ndarray
    occam_cost: float
    n_actions: int
    config: HabitsConfig

    @property
    def parameters(self) -> np.ndarray:
        """The parameters on their own scales, indexed as in `hmm`, shape (N_PARAMETERS,)."""
        return parameter_prior(self.config.priors).parameters(self.point)

    @property
    def weights(self) -> np.ndarray:
        """The habit's weights. Their number tells which feature set it has."""
        return self.point[hmm.N_PARAMETERS :]

    @property
    def beta_time(self) -> float:
        """The inverse temperature on lost steps, which results report as `haste`."""
        return float(np.exp(self.parameters[hmm.LOG_BETA_TIME]))

    @property
    def theta(self) -> float:
        """The inverse temperature on risk while attending, which plays the part of the paper's theta."""
        parameters = self.parameters
        return float(parameters[hmm.BETA_RISK] + parameters[hmm.BETA_RISK_ATTENDING])

    @property
    def noise(self) -> float:
        """The probability that a single action is taken as if wandering, while attending."""
        return float(1 / (1 + np.exp(-self.parameters[hmm.NOISE_LOGIT])))

    @property
    def habit_odds(self) -> np.ndarray:
        """The habit's odds in each situation that `features.situations` numbers, shape (situations,)."""
        table = habit_features(self.n_actions, self.config.features).table
        return np.exp(table[:, : len(self.weights)] @ self.weights)

    @property
    def attentive_policy(self) -> AttentivePolicy:
        """The demonstrator's policy while it attends."""
        parameters = self.parameters
        return AttentivePolicy(
            habit_odds=self.habit_odds,
            has_pairs=habit_features(self.n_actions, self.config.features).has_pairs,
            beta_time=self.beta_time,
            beta_risk=parameters[hmm.BETA_RISK],
            beta_risk_attending=parameters[hmm.BETA_RISK_ATTENDING],
            beta_paths=parameters[hmm.BETA_PATHS],
            noise=self.noise,
        )

    @property
    def penalty(self) -> float:
        """The nats that the demonstrator pays for its parameters: its negative log prior and its Occam cost."""
        return float(self.point @ self.point / 2 + self.occam_cost)
