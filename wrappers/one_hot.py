"""One-hot cells, compiled: the same in NumPy takes four calls, a twentieth of a MiniGrid step."""

import numpy as np
from numba import njit

# A cell's type, colour and state. FullyObsWrapper keeps the agent's four directions in the last.
TYPES, COLORS, STATES = 11, 6, 4
PER_CELL = TYPES + COLORS + STATES


@njit(cache=True)
def mark_cells(vector: np.ndarray, start: int, image: np.ndarray) -> None:
    for x in range(image.shape[0]):
        for y in range(image.shape[1]):
            kind, color, state = image[x, y, 0], image[x, y, 1], image[x, y, 2]
            if kind >= TYPES or color >= COLORS or state >= STATES or start + PER_CELL > len(vector):
                raise ValueError("the observation's image does not hold MiniGrid's cell codes")
            vector[start + kind] = vector[start + TYPES + color] = vector[start + TYPES + COLORS + state] = 1.0
            start += PER_CELL
