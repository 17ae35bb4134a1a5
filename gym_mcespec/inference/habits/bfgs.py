"""Maximisation within bounds, by damped BFGS.

SciPy's L-BFGS-B cannot be given a Hessian to start from, and then needs several times as many evaluations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gym_mcespec.inference.config import FittingConfig

# Powell's usual choice (Nocedal and Wright, Numerical Optimization, section 18.3).
_DAMPING_THRESHOLD = 0.2


class Evaluation(NamedTuple):
    """The objective at one point.

    Attributes:
        value: The objective's value.
        gradient: A function that computes the gradient. That costs as much as the value, so it is done on demand.
    """

    value: float
    gradient: Callable[[], np.ndarray]


Objective = Callable[[np.ndarray], Evaluation]


def maximise(
    objective: Objective, x: np.ndarray, hessian: np.ndarray, low: np.ndarray, high: np.ndarray, config: FittingConfig
) -> np.ndarray:
    """Find a local maximum of an objective within a box.

    Args:
        objective: The function to maximise.
        x: The starting point, shape (n,).
        hessian: A positive definite estimate B of the negative Hessian there, shape (n, n).
        low: The lower bounds, shape (n,).
        high: The upper bounds, shape (n,).
        config: The limits on steps, and the tolerance.

    Returns:
        The best point that was found.
    """
    current = objective(x)
    gradient = current.gradient()
    for _ in range(config.max_iterations):
        # A coordinate is held while the gradient pushes it against a bound.
        free = np.flatnonzero(np.where(gradient > 0, x < high, x > low))
        step = np.zeros(len(x))
        step[free] = np.linalg.solve(hessian[free][:, free], gradient[free])
        predicted_gain = gradient @ step / 2
        if predicted_gain < config.tolerance:
            break
        step /= max(1.0, np.abs(step).max() / config.max_step)

        for _ in range(config.max_halvings):
            new_x = np.minimum(np.maximum(x + step, low), high)
            trial = objective(new_x)
            if trial.value > current.value:
                break
            step /= 2
        else:
            return x  # The line search found no better point.

        new_gradient = trial.gradient()
        hessian = _damped_update(hessian, s=new_x - x, y=gradient - new_gradient)
        x = new_x
        current = trial
        gradient = new_gradient
    return x


def _damped_update(hessian: np.ndarray, s: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return B + y y' / (s'y) - Bs (Bs)' / (s'Bs), for a step s that lowered the gradient by y.

    Where the objective is not concave enough, Powell's damping moves y towards Bs, which keeps B positive definite.
    """
    bs = hessian @ s
    curvature_ratio = s @ y / (s @ bs)
    if curvature_ratio < _DAMPING_THRESHOLD:
        damping = (1 - _DAMPING_THRESHOLD) / (1 - curvature_ratio)
        y = bs + damping * (y - bs)
    return hessian + np.outer(y, y / (s @ y)) - np.outer(bs, bs / (s @ bs))
