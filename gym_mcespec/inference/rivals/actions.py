"""Working with actions as rows of numbers, which is how logs hold them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces


def action_bounds(space: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest value of each number of an action.

    An open end is closed 1 beyond the other end or 0, whichever is nearer to it.
    """
    if isinstance(space, spaces.Discrete):
        return np.array([space.start], float), np.array([space.start + space.n - 1], float)
    if isinstance(space, spaces.MultiDiscrete):
        highest = space.start + space.nvec - 1
        return space.start.ravel().astype(float), highest.ravel().astype(float)
    if isinstance(space, spaces.MultiBinary):
        size = int(np.prod(space.shape))
        return np.zeros(size), np.ones(size)
    low = space.low.ravel().astype(float)
    high = space.high.ravel().astype(float)
    low = np.where(np.isfinite(low), low, np.minimum(high, 0.0) - 1.0)
    high = np.where(np.isfinite(high), high, np.maximum(low, 0.0) + 1.0)
    return low, high


def is_continuous(space: Any) -> bool:
    """Return whether the numbers of an action may be fractions."""
    return isinstance(space, spaces.Box) and space.dtype is not None and space.dtype.kind == "f"


def encode_actions(space: Any, actions: np.ndarray) -> np.ndarray:
    """Turn actions of shape (steps, numbers) into rows that can be averaged and compared.

    Discrete actions become one-hot, and others are scaled to the range from -1 to 1.
    """
    low, high = action_bounds(space)
    if isinstance(space, spaces.Discrete):
        return (actions == np.arange(low[0], high[0] + 1)).astype(float)
    widths = np.where(high > low, high - low, 1.0)
    return 2 * (actions.clip(low, high) - low) / widths - 1


def action_converter(space: Any) -> Callable[[np.ndarray], Any]:
    """Return the function that turns a row into what `env.step` takes."""
    if isinstance(space, spaces.Discrete):
        return lambda row: int(row[0])
    return lambda row: row.astype(space.dtype).reshape(space.shape)
