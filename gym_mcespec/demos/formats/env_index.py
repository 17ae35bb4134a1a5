"""Telling which of a vector env's envs each row of a table is from."""

from collections.abc import Sequence
from typing import Any

from gym_mcespec.base.errors import McespecError, counted
from gym_mcespec.demos.formats.columns import Cells
from gym_mcespec.demos.formats.guesses import Guess, StateLinks, guess_num_envs
from gym_mcespec.demos.formats.options import how_to_state
from gym_mcespec.demos.formats.splitting import group_rows
from gym_mcespec.demos.values import as_integer


def add_env_index(
    cells: Cells, n_rows: int, num_envs: int | None, name: str
) -> tuple[dict[str, Sequence[Any]], Guess[int] | None]:
    """Return the cells with an "env_index" if they are of several envs, and the guess that this rests on, if any.

    An index in the table comes first. Otherwise the rows of `num_envs` envs take turns. If the user did not state that
    number, it is guessed.
    """
    cells = dict(cells)
    if all(cell is None for cell in cells.get("env_index", ())):
        cells.pop("env_index", None)
    if n_rows == 0:
        return cells, None
    if "env_index" not in cells and "env" in cells and as_integer(cells["env"][0]) is not None:
        cells["env_index"] = cells.pop("env")  # a number is no env id

    if "env_index" in cells:
        if num_envs is not None:
            _check_against_index(cells, n_rows, num_envs, name)
        return cells, None

    guess = guess_num_envs(cells, n_rows)
    if num_envs is not None:
        _check_turns(cells, n_rows, num_envs, guess, name)
        guess = None
    elif guess is not None:
        num_envs = guess.value
    if num_envs is not None and num_envs > 1:
        cells["env_index"] = [row % num_envs for row in range(n_rows)]
    return cells, guess


def refuse_num_envs(name: str, num_envs: int, reason: str) -> McespecError:
    """Return the error for a stated number of envs that the log contradicts."""
    return McespecError(f"{name}: {how_to_state('num_envs', num_envs)} does not fit, since {reason}")


def _check_against_index(cells: Cells, n_rows: int, num_envs: int, name: str) -> None:
    found = len(group_rows(cells, "env_index", range(n_rows), name))
    if found != num_envs:
        raise refuse_num_envs(name, num_envs, f"its rows name {counted(found, 'env')}")


def _check_turns(cells: Cells, n_rows: int, num_envs: int, guess: Guess[int] | None, name: str) -> None:
    """Refuse a stated number of envs whose rows plainly do not take turns. A mere guess does not overrule the user."""
    likeliest = guess.value if guess else 1
    if likeliest == num_envs:
        return
    if "state" in cells and "next_state" in cells:
        links = StateLinks(cells, n_rows)
        if links.count_breaks(num_envs) > 2 * links.count_breaks(likeliest):
            raise refuse_num_envs(name, num_envs, f"its states follow on as those of {counted(likeliest, 'env')} do")
    if num_envs == 1:
        return
    # Envs may share a seed, so a guess can be a divisor of the true number.
    if guess and num_envs % guess.value:
        raise refuse_num_envs(name, num_envs, guess.reason)
    if n_rows % num_envs:
        raise refuse_num_envs(name, num_envs, f"its {n_rows} rows are not one for each env at each step")
