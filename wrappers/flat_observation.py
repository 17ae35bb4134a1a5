"""A flat observation is one vector that a plain multilayer perceptron can learn from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.worlds.labelled.spaces import is_text
from gym_mcespec.worlds.observation_wrappers import describe_observation_wrappers, observation_wrappers_of
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_stack import stack_of
from gym_mcespec.wrappers import one_hot

# The observation wrappers after which MiniGrid's image still holds category numbers.
_WRAPPERS_THAT_KEEP_CELL_CODES = ("ImgObsWrapper", "FullyObsWrapper", "ViewSizeWrapper", "FilterObservation")

KeyPath = tuple[Any, ...]  # the keys and indices that lead to one part of a nested observation


@dataclass(slots=True)
class _CellImagePart:
    """MiniGrid's image, shape (width, height, 3), whose cells are encoded one-hot."""

    path: KeyPath
    offset: int
    shape: tuple[int, ...]
    widths: tuple[int, int, int]

    def write(self, vector: np.ndarray, image: Any) -> None:
        if image.shape != self.shape:
            raise ValueError(f"its shape is {image.shape}, and its space says {self.shape}")
        if image.dtype.kind not in "iu":
            raise ValueError(f"it holds {image.dtype}, and its space says uint8")
        n_types, n_colors, n_states = self.widths
        one_hot.mark_cells(n_types, n_colors, n_states, vector, self.offset, image)


@dataclass(slots=True)
class _DiscretePart:
    """A discrete value, which is encoded one-hot."""

    path: KeyPath
    offset: int
    values: range

    def write(self, vector: np.ndarray, value: Any) -> None:
        vector[self.offset + self.values.index(int(value))] = 1.0


@dataclass(slots=True)
class _FlattenedPart:
    """Any other part, which is flattened by Gymnasium."""

    path: KeyPath
    span: slice
    space: spaces.Space

    def write(self, vector: np.ndarray, value: Any) -> None:
        numbers = vector[self.span]
        numbers[:] = np.asarray(spaces.flatten(self.space, value))
        is_finite = np.isfinite(numbers)
        if not is_finite.all():
            raise ValueError(f"it holds {numbers[~is_finite][0]}, which is not finite")


_Part = _CellImagePart | _DiscretePart | _FlattenedPart


class FlatObservation:
    """Encodes observations as one vector, without their text, and leaves room for task features at its end.

    Attributes:
        space: The space of the vectors.
        task_offset: The index at which the task features begin.
    """

    def __init__(self, world: World, env_space: spaces.Space, n_task_features: int) -> None:
        self._wrappers = observation_wrappers_of(world.env)
        self._parts: list[_Part] = []
        low: list[float] = []
        high: list[float] = []
        for path, space in _leaf_spaces(env_space):
            part, flat_space = _make_part(world, path, space, offset=len(low))
            self._parts.append(part)
            low += flat_space.low.tolist()
            high += flat_space.high.tolist()
        self.task_offset = len(low)
        low += [0] * n_task_features
        high += [1] * n_task_features
        self._length = len(low)
        self.space = spaces.Box(np.array(low, np.float32), np.array(high, np.float32))

    def encode(self, observation: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the vector, and a view of its task features, which are all zeros for the caller to fill in."""
        vector = np.zeros(self._length, np.float32)
        for part in self._parts:
            try:
                value = observation
                for key in part.path:
                    value = value[key]
                part.write(vector, value)
            except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
                raise self._encoding_error(part.path, error) from error
        return vector, vector[self.task_offset :]

    def _encoding_error(self, path: KeyPath, error: Exception) -> McespecError:
        name = "the observation" + "".join(f"[{brief(key)}]" for key in path)
        if self._wrappers:
            name += f" under {describe_observation_wrappers(self._wrappers)}"
        cause = "it is missing" if isinstance(error, KeyError) else error
        return McespecError(f"no network can be shown {name}: {cause}")


def _leaf_spaces(space: spaces.Space, path: KeyPath = ()) -> Iterator[tuple[KeyPath, spaces.Space]]:
    """Yield the parts of a nested space that are not text, in the order in which Gymnasium flattens them."""
    if isinstance(space, spaces.Dict):
        for key, subspace in space.spaces.items():
            yield from _leaf_spaces(subspace, (*path, key))
    elif isinstance(space, spaces.Tuple):
        for index, subspace in enumerate(space.spaces):
            yield from _leaf_spaces(subspace, (*path, index))
    elif not is_text(space):
        yield path, space


def _make_part(world: World, path: KeyPath, space: spaces.Space, offset: int) -> tuple[_Part, spaces.Box]:
    """Choose the encoding of one part of the observation. Return it, with the space of the numbers that it writes."""
    if _holds_cell_codes(world, path, space):
        widths = one_hot.cell_widths()
        shape = space.shape or ()
        size = shape[0] * shape[1] * sum(widths)
        return _CellImagePart(path, offset, shape, widths), spaces.Box(0, 1, (size,))
    if not space.is_np_flattenable:
        raise McespecError(f"cannot flatten an observation of {space}")
    flat_space: Any = spaces.flatten_space(space)
    if isinstance(space, spaces.Discrete):
        values = range(int(space.start), int(space.start + space.n))
        return _DiscretePart(path, offset, values), flat_space
    return _FlattenedPart(path, slice(offset, offset + flat_space.shape[0]), space), flat_space


def _holds_cell_codes(world: World, path: KeyPath, space: spaces.Space) -> bool:
    """Return whether a part is MiniGrid's image of category numbers, as opposed to pixels."""
    is_image = isinstance(space, spaces.Box) and space.dtype == np.uint8 and space.shape[2:] == (3,)
    if not is_image or not world.observations.has_cell_image or len(path) > 1:
        return False
    for wrapper in stack_of(world.env):
        if isinstance(wrapper, gym.ObservationWrapper) and type(wrapper).__name__ not in _WRAPPERS_THAT_KEEP_CELL_CODES:
            return False
    if path in ((), ("image",)):
        return True
    grid_env: Any = world.env.unwrapped
    partial_view_shape = (grid_env.agent_view_size, grid_env.agent_view_size, 3)
    whole_grid_shape = (grid_env.width, grid_env.height, 3)
    return space.shape in (partial_view_shape, whole_grid_shape)
