"""Episodes from named arrays, as .npz files, data frames and dictionaries hold them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, listing
from gym_mcespec.demos.formats.json_logs import Entry
from gym_mcespec.demos.formats.parallel_envs import ENDS
from gym_mcespec.demos.formats.row_limit import check_rows
from gym_mcespec.demos.formats.transitions import PER_EPISODE, episodes_in, has_steps, usual_names
from gym_mcespec.demos.formats.vector_columns import label_names, vector_episodes, vector_names
from gym_mcespec.demos.labelled.routing import Routing

Arrays = Mapping[str, np.ndarray]
_WIDE = ("state", "next_state", "final_state", "position", "grid")  # these have more than one number in each
_VECTORS = ("state", "next_state", "final_state", "action", "labels")  # in an env without a model, these do
_STARTS = "indices"  # the imitation library's: the steps at which the second and later episodes begin


def needed_names(names: Sequence[str], env: Any, name: str, routing: Routing) -> tuple[list[str], bool]:
    """The arrays that are read, and whether the env has no model."""
    chosen, usual = routing.label_columns, usual_names(names)
    starts = [_STARTS, "terminal"] if _STARTS in names and "terminal" in names else []
    if routing.is_labelled(env, bool(label_names(names, chosen))):
        return [key for own in vector_names(names, chosen, name).values() for key in own] + starts, True
    if not has_steps(usual):
        raise McespecError(f'{name}: it has no array "actions" or "positions", only {listing(names, 8)}')
    return [*usual.values(), *starts], False


def read_arrays(arrays: Arrays, is_labelled: bool, name: str, routing: Routing) -> Iterator[Entry]:
    """From those that `needed_names` gave."""
    for array in arrays.values():
        check_rows(len(array) if array.ndim else 1, name)
    arrays = _with_flags(arrays, name) if _STARTS in arrays else arrays
    if not (envs := _count_envs(arrays, name)):
        yield from _episodes(arrays, is_labelled, name, routing)
    for index in range(envs):
        own = {key: _of_env(key, array, index, envs, name) for key, array in arrays.items()}
        for where, record in _episodes(own, is_labelled, f"{name}, env {index}", routing):
            yield where, record | {"env_index": index} if isinstance(record, dict) else record


def _with_flags(arrays: Arrays, name: str) -> Arrays:
    """From the imitation library's layout, whose "terminal" has an entry for each episode."""
    starts, terminal = arrays[_STARTS], arrays["terminal"]
    actions = arrays.get(usual_names(arrays).get("action", ""), np.empty(0))
    count = len(actions) if actions.ndim else 0
    is_index = starts.ndim == 1 and (starts.dtype.kind in "iu" or not len(starts))
    ends = np.append(starts.astype(int), count) if is_index else np.zeros(1, int)
    if terminal.shape != ends.shape or (np.diff(ends, prepend=0) <= 0).any():
        raise McespecError(
            f'{name}: "indices" must be the rising steps at which later episodes begin, below {count}, and "terminal" '
            f"must have one entry more. They are {brief(starts)} and {brief(terminal)}"
        )
    done = np.zeros(count, bool)
    done[ends - 1] = terminal
    others = {key: array for key, array in arrays.items() if key not in (_STARTS, "terminal")}
    return others | {"done": done, "episode": np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))}


def _count_envs(arrays: Arrays, name: str) -> int:
    """Of a vector env, whose arrays go by [step, env]. 0 for other arrays."""
    names = usual_names(arrays)
    flags = [arrays[names[key]] for key in (*ENDS, "first") if key in names]
    if not flags or flags[0].ndim < 2 or not flags[0].size:
        return 0
    steps, envs = flags[0].shape[:2]
    if envs == 1:  # which may be columns as well
        return int(all(array.shape[1] == 1 for array in arrays.values() if array.ndim > 1))
    check_rows(steps * envs, name)
    if steps <= envs or all(row.any() for row in flags[0].astype(bool)):
        raise McespecError(
            f"{name}: its flags have shape {flags[0].shape}, which is not [step, env] as from a vector env. Transpose "
            'arrays that go by [env, step]. Join padded episodes end to end, and mark their last steps in "dones"'
        )
    return envs


def _of_env(key: str, array: np.ndarray, index: int, envs: int, name: str) -> np.ndarray:
    is_shared = bool(usual_names([key]).keys() & set(PER_EPISODE))
    if array.ndim < 2 and is_shared and array.size == envs:
        return array.reshape(envs)[index : index + 1]
    if array.ndim < 2 and (is_shared or "step" in usual_names([key]) or envs == 1):
        return array
    if array.ndim < 2 or array.shape[1] != envs:
        raise McespecError(f"{name}: {key} has shape {array.shape}, and the flags are of a vector env of {envs} envs")
    return array[:, index]


def _by_row(column: str, array: np.ndarray, name: str, is_wide: bool) -> Any:
    if column == "grid" and array.dtype.kind == "U" and array.ndim == 1 and not any("\n" in row for row in array):
        return [array.tolist()]  # the printed rows of one grid
    is_one = array.ndim == 0 or (column == "grid" and array.dtype.kind != "U" and array.ndim == 3)
    array = array[None] if is_one else array[:, 0] if array.shape[1:] == (1,) else array
    if array.ndim > 1 and not is_wide:
        raise McespecError(
            f"{name}: the {column} array has shape {array.shape}, where one entry a step is needed. Join the episodes "
            'end to end, and mark their last steps in "dones". A vector env\'s arrays need "dones" by [step, env]'
        )
    return array.tolist() if array.ndim == 1 else array


def _episodes(arrays: Arrays, is_labelled: bool, name: str, routing: Routing) -> Iterator[Entry]:
    if is_labelled:
        named = vector_names(list(arrays), routing.label_columns, name)
        wide = [key for column in _VECTORS for key in named.get(column, ())]
        columns = {key: _by_row(key, array, name, key in wide) for key, array in arrays.items()}
        return vector_episodes(columns, routing.label_columns, name)
    columns = {own: _by_row(own, arrays[key], name, own in _WIDE) for own, key in usual_names(arrays).items()}
    return episodes_in(columns, len(next(columns[key] for key in ("action", "position", "x") if key in columns)), name)
