"""All the guesses at how a vector env made a log, for when the user does not say and no replay can show it.

Each `guess_` function returns a `Guess`, or None if the log looks like that of one ordinary env. Whoever acts on a
guess gives its `warning`, which names the option that settles the matter.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from gymnasium.vector import AutoresetMode

from gym_mcespec.demos.formats.chains import EpisodePair, list_under
from gym_mcespec.demos.formats.columns import Cells, ends_episode, is_same_state
from gym_mcespec.demos.formats.jumps import JumpCounts
from gym_mcespec.demos.formats.options import how_to_state, name_of_mode
from gym_mcespec.demos.values import as_integer

# These two bound the work of guessing the number of envs.
_MAX_ENVS = 256
_MAX_ROWS_COMPARED = 4096
_MIN_PAYING_STEPS = 10  # fewer may all pay by coincidence

# What reading a log under each mode does to it.
EFFECTS = {
    AutoresetMode.NEXT_STEP: "the step after each ending is left out, since it was a vector env's autoreset",
    AutoresetMode.SAME_STEP: "the observation at each ending is left out, since a vector env's autoreset replaced it",
}

T = TypeVar("T", int, AutoresetMode)


@dataclass(frozen=True)
class Guess(Generic[T]):
    """A number of envs or an autoreset mode that a log suggests and does not prove.

    Attributes:
        value: The number or the mode.
        reason: What suggests it, as a clause for messages.
    """

    value: T
    reason: str

    def warning(self) -> str:
        """Say how the log is read and why, and how to state the option instead."""
        if isinstance(self.value, AutoresetMode):
            effect = EFFECTS[self.value]
            option = how_to_state("autoreset", name_of_mode(self.value))
        else:
            effect = f"it is read as the steps of {self.value} envs of a vector env"
            option = how_to_state("num_envs", self.value)
        return f"{effect}. That is a guess: {self.reason}. Confirm it with {option}, or state the right value"


class StateLinks:
    """Tests whether the rows of a table follow on from each other, by their states and next states."""

    def __init__(self, cells: Cells, n_rows: int) -> None:
        self._states = cells["state"]
        self._next_states = cells["next_state"]
        self._n_rows = min(n_rows, _MAX_ROWS_COMPARED)
        self.continuing_rows = [row for row in range(self._n_rows) if not ends_episode(cells, row)]

    def count_breaks(self, lag: int, limit: int | None = None) -> int:
        """Count, up to `limit`, the rows whose episode goes on and whose next state is not the state `lag` rows on."""
        return len(list(itertools.islice(self._breaks(lag), limit)))

    def _breaks(self, lag: int) -> Iterator[int]:
        for row in self.continuing_rows:
            if row + lag < self._n_rows and not is_same_state(self._next_states[row], self._states[row + lag]):
                yield row


def guess_num_envs(cells: Cells, n_rows: int) -> Guess[int] | None:
    """Guess whether the rows of a table without an env index are those of several envs that take turns."""
    return _guess_by_states(cells, n_rows) or _guess_by_steps(cells, n_rows) or _guess_by_seeds(cells, n_rows)


def guess_batch_size(width: int, n_records: int, has_states: bool) -> Guess[int] | None:
    """Guess whether dictionaries whose lists all have this width are steps of a vector env, or unfinished episodes."""
    if has_states and n_records > width:
        return Guess(width, f"each of its lists has {width} entries, and there are more such objects than that")
    return None


def guess_autoreset(
    pairs: Sequence[EpisodePair], possible: Sequence[AutoresetMode], jumps: JumpCounts
) -> Guess[AutoresetMode] | None:
    """Guess which of the `possible` modes made the log of an env without a model, by where its resets show."""
    runs_on = AutoresetMode.SAME_STEP in possible
    if AutoresetMode.NEXT_STEP in possible:
        # Where episodes do not run on into each other, there may be no autoreset at all, so more jumps are needed.
        has_enough_jumps = runs_on or 4 * jumps.out_of_start > len(pairs)
        if has_enough_jumps and jumps.out_of_start > 2 * jumps.into_start:
            return Guess(AutoresetMode.NEXT_STEP, "the observation jumps in the step after an ending")
        if _other_steps_all_pay(pairs):
            return Guess(AutoresetMode.NEXT_STEP, "only the steps after an ending have no reward")
    if runs_on and jumps.into_start > 2 * jumps.out_of_start:
        return Guess(AutoresetMode.SAME_STEP, "the observation jumps in an episode's last step")
    return None


def _guess_by_states(cells: Cells, n_rows: int) -> Guess[int] | None:
    """Look for a lag at which rows follow on, where over a quarter of them do not follow on from the row before."""
    if "state" not in cells or "next_state" not in cells:
        return None
    links = StateLinks(cells, n_rows)
    n_continuing = len(links.continuing_rows)
    breaks = links.count_breaks(1)
    if 4 * breaks <= n_continuing:
        return None
    # Without episode ids, some breaks may be resets that no flag marks.
    allowed_breaks = 0 if "episode" in cells else breaks // 4
    for lag in range(2, min(_MAX_ENVS, n_continuing // 4) + 1):
        if links.count_breaks(lag, allowed_breaks + 1) <= allowed_breaks:
            return Guess(lag, f"a row's next state is the state {lag} rows on")
    return None


def _guess_by_steps(cells: Cells, n_rows: int) -> Guess[int] | None:
    """Look for one counter that runs through the table, and gives each of its numbers to equally many rows."""
    if "step" not in cells or "episode" in cells:
        return None
    steps = cells["step"]
    first_step = as_integer(steps[0])
    if first_step is None:
        return None
    num_envs = next((row for row in range(n_rows) if steps[row] != steps[0]), 0)
    if num_envs < 2 or n_rows % num_envs:
        return None
    if any(as_integer(steps[row]) != first_step + row // num_envs for row in range(n_rows)):
        return None
    return Guess(num_envs, f"each step has {num_envs} rows")


def _guess_by_seeds(cells: Cells, n_rows: int) -> Guess[int] | None:
    """Look for a few seeds that come round again and again. Each row would otherwise be an episode."""
    if "seed" not in cells or "episode" in cells:
        return None
    if all(ends_episode(cells, row) for row in range(n_rows)):
        return None
    seeds = cells["seed"]
    num_envs = next((row for row in range(1, min(n_rows, _MAX_ENVS + 1)) if seeds[row] == seeds[0]), 0)
    distinct_seeds = {as_integer(seed) for seed in seeds[:num_envs]} - {None}
    if num_envs < 2 or len(distinct_seeds) < num_envs or n_rows < 2 * num_envs:
        return None
    if any(seeds[row] != seeds[row % num_envs] for row in range(n_rows)):
        return None
    return Guess(num_envs, f"its rows go round {num_envs} seeds")


def _other_steps_all_pay(pairs: Sequence[EpisodePair]) -> bool:
    """Return whether all steps but those after an ending have a reward. A step that only resets has none."""
    rewards = list(list_under(pairs[0].earlier, "rewards"))
    for pair in pairs:
        rewards += list_under(pair.later, "rewards")[1:]
    if len(rewards) < _MIN_PAYING_STEPS:
        return False
    return all(isinstance(reward, int | float | np.number) and reward != 0 for reward in rewards)
