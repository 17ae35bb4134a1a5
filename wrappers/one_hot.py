"""One-hot cells, compiled: the same in NumPy takes four calls, a twentieth of a MiniGrid step."""

import numpy as np
from minigrid.core import constants

from gym_mcespec.base.compiling import njit

_STATES = 4  # FullyObsWrapper keeps the agent's four directions where other cells have their state


def cell_widths() -> tuple[int, int, int]:
    """Of a cell's type, colour and state. Users may have added to MiniGrid's tables."""
    return max(constants.OBJECT_TO_IDX.values()) + 1, max(constants.COLOR_TO_IDX.values()) + 1, _STATES


@njit()
def mark_cells(types: int, colors: int, states: int, vector: np.ndarray, start: int, image: np.ndarray) -> None:
    for x in range(image.shape[0]):
        for y in range(image.shape[1]):
            kind, color, state = np.int64(image[x, y, 0]), np.int64(image[x, y, 1]), np.int64(image[x, y, 2])
            is_code = 0 <= kind < types and 0 <= color < colors and 0 <= state < states
            if not is_code or start + types + colors + states > len(vector):
                raise ValueError("the observation's image does not hold MiniGrid's cell codes")
            vector[start + kind] = vector[start + types + color] = vector[start + types + colors + state] = 1.0
            start += types + colors + states
