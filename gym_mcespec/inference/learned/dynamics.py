"""Predicting an observation's change from an action, by ridge regression on random Fourier features."""

import numpy as np

from gym_mcespec.inference.learned.transitions import Transitions

_WAVES = 256
_MOST_STEPS = 30_000
_RIDGE = 1e-4  # for each step
_ABRUPT = 3.0  # times the median error


def _ridge(inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    gram = (inputs.T @ inputs).astype(float) + _RIDGE * len(inputs) * np.eye(inputs.shape[1])
    return np.linalg.solve(gram, inputs.T @ outputs).astype(np.float32)


class Dynamics:
    """Points are observations in units of their spread. It is fitted on some `steps`, drawn with replacement."""

    def __init__(self, points: np.ndarray, data: Transitions, steps: np.ndarray, rng: np.random.Generator) -> None:
        self._low, self._high = points.min(0), points.max(0)
        self.codes = _codes(data)
        size = points.shape[1] + self.codes.shape[1]
        # Waves of several lengths, since nobody has said how smooth the env is.
        self._waves = (rng.normal(size=(size, _WAVES)) * 2 ** rng.uniform(-1, 2, _WAVES) / size**0.5).astype(np.float32)
        self._phases = rng.uniform(0, 2 * np.pi, _WAVES).astype(np.float32)
        steps = rng.choice(steps, min(len(steps), _MOST_STEPS))
        before = points[data.sources[steps]]
        inputs, changes = self._inputs(before, self.codes[steps]), points[data.sources[steps] + 1] - before
        self._weights = _ridge(inputs, changes)
        # Collisions are too abrupt to fit, and would spoil the rest, so fit again with less weight on them.
        errors = np.linalg.norm((inputs @ self._weights - changes) / (changes.std(0) + 1e-12), axis=1)
        shares = 1 / np.hypot(1, errors / (_ABRUPT * np.median(errors) + 1e-12))[:, None].astype(np.float32)
        self._weights = _ridge(shares * inputs, shares * changes)

    def _inputs(self, points: np.ndarray, codes: np.ndarray) -> np.ndarray:
        plain = np.hstack([points, codes], dtype=np.float32)
        # The linear part is scaled up, so that the ridge spares it and it alone goes on beyond the data.
        return np.hstack(
            [10 * plain, np.full((len(plain), 1), 10, np.float32), np.cos(plain @ self._waves + self._phases)]
        )

    def after(self, points: np.ndarray, codes: np.ndarray) -> np.ndarray:
        return np.clip(points + self._inputs(points, codes) @ self._weights, self._low, self._high)


def _codes(data: Transitions) -> np.ndarray:
    """Each step's action. Whole numbers may be mere names, so each value has a place of its own."""
    if (
        not (data.actions % 1).any()
        and len(values := [np.unique(own) for own in data.actions.T]) * max(map(len, values)) < 100
    ):
        return np.hstack([own[:, None] == known for own, known in zip(data.actions.T, values)]).astype(np.float32)
    spread = data.actions.std(0)
    return ((data.actions - data.actions.mean(0)) / np.where(spread > 0, 2 * spread, 1)).astype(np.float32)
