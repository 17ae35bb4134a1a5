"""Any observation as one flat vector that a plain multilayer perceptron can learn from."""

import functools
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.labelled.spaces import is_text
from gym_mcespec.worlds.modifiers import stack_of
from gym_mcespec.worlds.world import World

_KEEP_CODES = ("ImgObsWrapper", "FullyObsWrapper", "ViewSizeWrapper", "FilterObservation")


def _holds_cell_codes(world: World, space: spaces.Space) -> bool:
    """Whether this is MiniGrid's image of category numbers, as opposed to pixels."""
    changed = any(
        isinstance(wrapper, gym.ObservationWrapper) and type(wrapper).__name__ not in _KEEP_CODES
        for wrapper in stack_of(world.env)
    )
    is_image = isinstance(space, spaces.Box) and space.dtype == np.uint8 and space.shape[2:] == (3,)
    return is_image and world.kind.has_cell_image and not changed


class FlatView:
    """Flattens observations into the first `size` places of a vector that has `extra` more. Text is left out."""

    def __init__(self, world: World, whole: spaces.Space, extra: int) -> None:
        parts: dict[Any, Any] = dict(whole.spaces) if isinstance(whole, spaces.Dict) else {None: whole}
        self._images: list[tuple[Any, int, Any]] = []
        self._numbers: list[tuple[Any, int]] = []
        self._others: list[tuple[Any, spaces.Space, slice]] = []
        low: list[float] = []
        high: list[float] = []
        for key, space in parts.items():
            start = len(low)
            if is_text(space):
                continue
            if _holds_cell_codes(world, space):
                from gym_mcespec.wrappers import one_hot  # loads the compiler, which a recorder does not need

                widths = one_hot.cell_widths()
                self._images.append((key, start, functools.partial(one_hot.mark_cells, *widths)))
                flat = spaces.Box(0, 1, (space.shape[0] * space.shape[1] * sum(widths),))
            elif not space.is_np_flattenable:
                raise McespecError(f"cannot flatten an observation of {space}")
            else:
                flat = spaces.flatten_space(space)  # type: ignore[assignment]
                if isinstance(space, spaces.Discrete):
                    self._numbers.append((key, start - int(space.start)))
                else:
                    self._others.append((key, space, slice(start, start + flat.shape[0])))
            low += flat.low.tolist()
            high += flat.high.tolist()
        self.size, self._length = len(low), len(low) + extra
        self.space = spaces.Box(np.array(low + [0] * extra, np.float32), np.array(high + [1] * extra, np.float32))

    def __call__(self, observation: Any) -> tuple[np.ndarray, np.ndarray]:
        """The vector, and its extra places."""
        vector = np.zeros(self._length, np.float32)
        for key, start, mark in self._images:
            mark(vector, start, observation if key is None else observation[key])
        for key, start in self._numbers:
            vector[start + int(observation if key is None else observation[key])] = 1.0
        for key, space, span in self._others:
            vector[span] = np.asarray(spaces.flatten(space, observation if key is None else observation[key]))
        return vector, vector[self.size :]
