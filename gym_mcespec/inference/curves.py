"""The results of the paper's model as functions of theta, which its engines give and fitting reads."""

from collections.abc import Callable

import numpy as np

# The five numbers that an engine gives for each episode at each theta.
SCORE = 0  # The log likelihood of the episode's actions, less that under `true`.
SCORE_SLOPE = 1  # Its first derivative with respect to theta.
SCORE_CURVATURE = 2  # Its second derivative.
SATISFACTION = 3  # The probability that the policy satisfies the spec from the episode's start.
SATISFACTION_SLOPE = 4  # Its first derivative.
N_CURVES = 5

# Takes the indices of some specs, shape (specs,), and thetas for each, shape (specs, thetas).
# Returns an array of shape (specs, thetas, episodes, N_CURVES).
Curves = Callable[[np.ndarray, np.ndarray], np.ndarray]
