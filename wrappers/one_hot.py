"""MiniGrid's cells are encoded one-hot by a kernel. NumPy would need four calls, a twentieth of a MiniGrid step."""

import numpy as np
from minigrid.core import constants

from gym_mcespec.base.compiling import njit

_N_CELL_STATES = 4  # FullyObsWrapper keeps the agent's four directions where other cells have their state


def cell_widths() -> tuple[int, int, int]:
    """Return how many types, colours and states a cell can have. Users may have added to MiniGrid's tables."""
    n_types = max(constants.OBJECT_TO_IDX.values()) + 1
    n_colors = max(constants.COLOR_TO_IDX.values()) + 1
    return n_types, n_colors, _N_CELL_STATES


@njit()
def mark_cells(n_types: int, n_colors: int, n_states: int, vector: np.ndarray, offset: int, image: np.ndarray) -> None:
    """Set three ones in `vector` for each cell of `image`, shape (width, height, 3), beginning at `offset`."""
    cell_size = n_types + n_colors + n_states
    for x in range(image.shape[0]):
        for y in range(image.shape[1]):
            cell_type = np.int64(image[x, y, 0])
            color = np.int64(image[x, y, 1])
            state = np.int64(image[x, y, 2])
            is_code = 0 <= cell_type < n_types and 0 <= color < n_colors and 0 <= state < n_states
            if not is_code or offset + cell_size > len(vector):
                raise ValueError("the observation's image does not hold MiniGrid's cell codes")
            vector[offset + cell_type] = 1.0
            vector[offset + n_types + color] = 1.0
            vector[offset + n_types + n_colors + state] = 1.0
            offset += cell_size
