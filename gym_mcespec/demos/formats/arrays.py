"""Turning named arrays, as .npz files, data frames and dictionaries hold them, into tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, listing
from gym_mcespec.demos.formats.columns import FLAGS, PER_EPISODE, Header, find_columns, has_steps
from gym_mcespec.demos.formats.env_index import refuse_num_envs
from gym_mcespec.demos.formats.options import how_to_state
from gym_mcespec.demos.formats.records import Entry
from gym_mcespec.demos.formats.row_limit import check_table_rows
from gym_mcespec.demos.formats.tables import Table, read_table
from gym_mcespec.demos.labelled.routing import Routing

Arrays = Mapping[str, np.ndarray]

# The columns whose cells may hold several numbers.
_WIDE_WITH_MODEL = ("state", "next_state", "final_state", "position", "grid")
_WIDE_WITHOUT_MODEL = ("state", "next_state", "final_state", "action", "labels")
# The imitation library stores the steps at which the second and later episodes begin, and a flag for each episode.
_IMITATION_STARTS = "indices"
_IMITATION_FLAGS = "terminal"
# The first version of d3rlpy flags every ending there, and those that are terminations under "terminals" too.
_D3RLPY_ENDINGS = "episode_terminals"
# These arrays say where episodes end, and are turned into columns.
BOUNDARY_TITLES = (_IMITATION_STARTS, _IMITATION_FLAGS, _D3RLPY_ENDINGS)
_NEEDS_DONES = 'A vector env\'s arrays need "dones" by [step, env]'


def choose_arrays(titles: Sequence[str], env: Any, name: str, routing: Routing) -> tuple[Header, list[str]]:
    """Return the header of some arrays and the titles of those that are needed, so that no others need be loaded."""
    header = Header.if_model_free(titles, env, name, routing)
    if header is None:
        header = Header.with_model(find_columns(titles), names_env=env is not None or bool(routing.env))
        if not has_steps(header.titles):
            raise McespecError(f'{name}: it has no array "actions" or "positions", only {listing(titles, 8)}')
    needed = list(header.column_by_title())
    if _IMITATION_STARTS in titles and _IMITATION_FLAGS in titles:
        needed += [_IMITATION_STARTS, _IMITATION_FLAGS]
    if _D3RLPY_ENDINGS in titles and "done" in header.titles:
        needed.append(_D3RLPY_ENDINGS)
    return header, needed


def read_arrays(arrays: Arrays, header: Header, name: str, num_envs: int | None) -> Iterator[Entry]:
    """Yield the episodes in the arrays that `choose_arrays` asked for. `num_envs` is what the user stated."""
    for array in arrays.values():
        check_table_rows(len(array) if array.ndim else 1, name)
    header = header.checked_against(arrays, name)
    if _IMITATION_STARTS in arrays and _IMITATION_FLAGS in arrays:
        arrays = _from_imitation(arrays, name)
        header = header._replace(titles=header.titles | {"done": ["done"], "episode": ["episode"]})
    if _D3RLPY_ENDINGS in arrays:
        arrays = {"done" if title == _D3RLPY_ENDINGS else title: array for title, array in arrays.items()}
        header = header._replace(titles=header.titles | {"done": ["done"], "terminated": header.titles["done"]})

    width = _env_axis_length(arrays, num_envs, name)
    if width is None:
        yield from read_table(_make_table(arrays, header, name), num_envs)
        return
    for index in range(width):
        env_arrays = {title: _select_env(title, array, index, width, name) for title, array in arrays.items()}
        table = _make_table(env_arrays, header, f"{name}, env {index}")
        # Arrays of shape (rows, 1) may also be plain columns, in which the rows of several envs take turns.
        for where, record in read_table(table, num_envs if width == 1 else 1):
            if isinstance(record, dict) and (width > 1 or record.get("env_index") is None):
                record = record | {"env_index": index}
            yield where, record


def _from_imitation(arrays: Arrays, name: str) -> Arrays:
    """Replace the imitation library's episode starts and flags by the columns "episode" and "done"."""
    starts = arrays[_IMITATION_STARTS]
    terminal = arrays[_IMITATION_FLAGS]
    actions = arrays.get(find_columns(arrays).get("action", ""), np.empty(0))
    n_steps = len(actions) if actions.ndim else 0
    are_indices = starts.ndim == 1 and (starts.dtype.kind in "iu" or len(starts) == 0)
    ends = np.append(starts.astype(int), n_steps) if are_indices else np.zeros(1, int)
    lengths = np.diff(ends, prepend=0)
    if terminal.shape != ends.shape or (lengths <= 0).any():
        raise McespecError(
            f'{name}: "indices" must be the rising steps at which later episodes begin, below {n_steps}, and '
            f'"terminal" must have one entry more. They are {brief(starts)} and {brief(terminal)}'
        )
    done = np.zeros(n_steps, bool)
    done[ends - 1] = terminal
    others = {title: array for title, array in arrays.items() if title not in (_IMITATION_STARTS, _IMITATION_FLAGS)}
    return others | {"done": done, "episode": np.repeat(np.arange(len(ends)), lengths)}


def _env_axis_length(arrays: Arrays, num_envs: int | None, name: str) -> int | None:
    """Return the number of envs if the flags show that the arrays go by [step, env], and otherwise None."""
    titles = find_columns(arrays)
    flags = next((arrays[titles[column]] for column in FLAGS if column in titles), None)
    if flags is None:
        step_arrays = [array for title, array in arrays.items() if not _is_per_episode(title)]
        if num_envs not in (None, 1) and all(array.shape[1:2] == (num_envs,) for array in step_arrays):
            raise McespecError(f"{name}: it has no flags. {_NEEDS_DONES}")
        return None
    if flags.ndim < 2 or flags.size == 0:
        return None
    n_steps, width = flags.shape[:2]
    if width == 1:
        return 1 if all(array.shape[1] == 1 for array in arrays.values() if array.ndim > 1) else None

    check_table_rows(n_steps * width, name)
    if num_envs == width:
        return width
    if num_envs is not None:
        raise refuse_num_envs(name, num_envs, f"its flags have shape {flags.shape}, which is read as [step, env]")
    if n_steps <= width or all(row.any() for row in flags.astype(bool)):
        raise McespecError(
            f"{name}: its flags have shape {flags.shape}, which is not [step, env] as from a vector env. Transpose "
            'arrays that go by [env, step]. Join padded episodes end to end, and mark their last steps in "dones". '
            f"If they do go by [step, env], give {how_to_state('num_envs', width)}"
        )
    return width


def _is_per_episode(title: str) -> bool:
    return any(column in PER_EPISODE for column in find_columns([title]))


def _select_env(title: str, array: np.ndarray, index: int, num_envs: int, name: str) -> np.ndarray:
    """Return one env's part of an array. A seed, a step counter or the like may be shared by all envs."""
    if array.ndim >= 2 and array.shape[1] == num_envs:
        return array[:, index]
    if array.ndim < 2:
        if _is_per_episode(title) and array.size == num_envs:
            return array.reshape(num_envs)[index : index + 1]
        if _is_per_episode(title) or "step" in find_columns([title]) or num_envs == 1:
            return array
    raise McespecError(f"{name}: {title} has shape {array.shape}, and the flags are of a vector env of {num_envs} envs")


def _make_table(arrays: Arrays, header: Header, name: str) -> Table:
    wide_columns = _WIDE_WITH_MODEL if header.has_model else _WIDE_WITHOUT_MODEL
    values: dict[str, Any] = {}
    for title, column in header.column_by_title().items():
        if column == "grid" and _is_one_printed_grid(arrays[title]):
            values[title] = [arrays[title].tolist()]
            continue
        rows = _with_row_axis(column, arrays[title])
        if rows.ndim > 1 and column not in wide_columns:
            raise McespecError(
                f"{name}: the {column if header.has_model else title} array has shape {rows.shape}, where one entry a "
                f'step is needed. Join the episodes end to end, and mark their last steps in "dones". {_NEEDS_DONES}'
            )
        values[title] = rows.tolist() if rows.ndim == 1 else rows
    return Table(name, header, values)


def _is_one_printed_grid(array: np.ndarray) -> bool:
    """Return whether an array holds the lines of one grid, as opposed to a whole printed grid in each entry."""
    return array.dtype.kind == "U" and array.ndim == 1 and not any("\n" in line for line in array)


def _with_row_axis(column: str, array: np.ndarray) -> np.ndarray:
    """Give a lone value or a lone encoded grid a first axis, and flatten the shape (rows, 1)."""
    is_one_encoded_grid = column == "grid" and array.dtype.kind != "U" and array.ndim == 3
    if array.ndim == 0 or is_one_encoded_grid:
        return array[None]
    if array.shape[1:] == (1,):
        return array[:, 0]
    return array
