"""A quasi-Newton climb within bounds.

SciPy's L-BFGS-B cannot be told the curvature to start from, and then takes several times the evaluations.
"""

from collections.abc import Callable

import numpy as np

_MOST_STEPS, _MOST_HALVINGS = 100, 12
_LONGEST_STEP = 1.0
_SETTLED = 2e-3  # what a further step would gain

# From a point to the height there, and to a function for the gradient, which costs as much again.
Surface = Callable[[np.ndarray], tuple[float, Callable[[], np.ndarray]]]


def climb(surface: Surface, point: np.ndarray, curvature: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """BFGS. `curvature` is a positive definite guess at the negative Hessian."""
    height, gradient_at = surface(point)
    gradient = gradient_at()
    for _ in range(_MOST_STEPS):
        free = np.flatnonzero(np.where(gradient > 0, point < high, point > low))
        step = np.zeros(len(point))
        step[free] = np.linalg.solve(curvature[free][:, free], gradient[free])
        if gradient @ step < 2 * _SETTLED:
            break
        step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
        for _ in range(_MOST_HALVINGS):
            following = np.minimum(np.maximum(point + step, low), high)
            new_height, gradient_at = surface(following)
            if new_height > height:
                break
            step /= 2
        else:
            break
        new_gradient = gradient_at()
        moved, bent = following - point, gradient - new_gradient
        expected = curvature @ moved
        if (shortfall := moved @ bent / (moved @ expected)) < 0.2:  # Powell's damping, where the surface is not concave
            bent = expected + 0.8 / (1 - shortfall) * (bent - expected)
        curvature = (
            curvature + np.outer(bent, bent / (moved @ bent)) - np.outer(expected, expected / (moved @ expected))
        )
        point, height, gradient = following, new_height, new_gradient
    return point
