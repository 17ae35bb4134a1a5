"""Any observation as one flat vector that a plain multilayer perceptron can learn from."""

import functools
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.worlds.labelled.spaces import is_text
from gym_mcespec.worlds.modifiers import stack_of
from gym_mcespec.worlds.observations import describe_view, view_of
from gym_mcespec.worlds.world import World

_KEEP_CODES = ("ImgObsWrapper", "FullyObsWrapper", "ViewSizeWrapper", "FilterObservation")
Keys = tuple[Any, ...]  # the way to a part of an observation


def _parts(space: spaces.Space, keys: Keys = ()) -> Iterator[tuple[Keys, spaces.Space]]:
    """In the order in which Gymnasium flattens them, without the text."""
    if isinstance(space, spaces.Dict | spaces.Tuple):
        for key, part in space.spaces.items() if isinstance(space, spaces.Dict) else enumerate(space.spaces):
            yield from _parts(part, (*keys, key))
    elif not is_text(space):
        yield keys, space


def _part(observation: Any, keys: Keys) -> Any:
    for key in keys:
        observation = observation[key]
    return observation


def _holds_cell_codes(world: World, keys: Keys, space: spaces.Space) -> bool:
    """Whether this is MiniGrid's image of category numbers, as opposed to pixels."""
    changed = any(
        isinstance(wrapper, gym.ObservationWrapper) and type(wrapper).__name__ not in _KEEP_CODES
        for wrapper in stack_of(world.env)
    )
    is_image = isinstance(space, spaces.Box) and space.dtype == np.uint8 and space.shape[2:] == (3,)
    if changed or not is_image or not world.kind.has_cell_image or len(keys) > 1:
        return False
    grid: Any = world.env.unwrapped
    of_cells = ((grid.agent_view_size, grid.agent_view_size, 3), (grid.width, grid.height, 3))
    return keys in ((), ("image",)) or space.shape in of_cells


class FlatView:
    """Flattens observations into the first `size` places of a vector that has `extra` more. Text is left out."""

    def __init__(self, world: World, whole: spaces.Space, extra: int) -> None:
        self._source = f" under {describe_view(view)}" if (view := view_of(world.env)) else ""
        self._images: list[tuple[Keys, int, Any, Any]] = []
        self._numbers: list[tuple[Keys, int, range]] = []
        self._others: list[tuple[Keys, spaces.Space, slice]] = []
        low: list[float] = []
        high: list[float] = []
        for keys, space in _parts(whole):
            start = len(low)
            if _holds_cell_codes(world, keys, space):
                from gym_mcespec.wrappers import one_hot  # loads the compiler, which a recorder does not need

                widths, shape = one_hot.cell_widths(), space.shape or ()
                self._images.append((keys, start, shape, functools.partial(one_hot.mark_cells, *widths)))
                flat = spaces.Box(0, 1, (shape[0] * shape[1] * sum(widths),))
            elif not space.is_np_flattenable:
                raise McespecError(f"cannot flatten an observation of {space}")
            else:
                flat = spaces.flatten_space(space)  # type: ignore[assignment]
                if isinstance(space, spaces.Discrete):
                    self._numbers.append((keys, start, range(int(space.start), int(space.start + space.n))))
                else:
                    self._others.append((keys, space, slice(start, start + flat.shape[0])))
            low += flat.low.tolist()
            high += flat.high.tolist()
        self.size, self._length = len(low), len(low) + extra
        self.space = spaces.Box(np.array(low + [0] * extra, np.float32), np.array(high + [1] * extra, np.float32))

    def __call__(self, observation: Any) -> tuple[np.ndarray, np.ndarray]:
        """The vector, and its extra places."""
        vector = np.zeros(self._length, np.float32)
        try:
            for keys, start, shape, mark in self._images:
                if (image := _part(observation, keys)).shape != shape:
                    raise ValueError(f"its shape is {image.shape}, and its space says {shape}")
                if image.dtype.kind not in "iu":
                    raise ValueError(f"it holds {image.dtype}, and its space says uint8")
                mark(vector, start, image)
            for keys, start, values in self._numbers:
                vector[start + values.index(int(_part(observation, keys)))] = 1.0
            for keys, space, span in self._others:
                vector[span] = np.asarray(spaces.flatten(space, _part(observation, keys)))
                if not np.isfinite(vector[span]).all():
                    raise ValueError(f"it holds {vector[span][~np.isfinite(vector[span])][0]}, which is not finite")
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
            name = "the observation" + "".join(f"[{brief(key)}]" for key in keys)
            cause = "it is missing" if isinstance(error, KeyError) else error
            raise McespecError(f"no network can be shown {name}{self._source}: {cause}") from error
        return vector, vector[self.size :]
