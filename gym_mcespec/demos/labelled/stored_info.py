"""Reading the flags and numbers of `info` that the record of an episode holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.demos.values import by_step
from gym_mcespec.worlds.labelled.info import KeptInfo, info_numbers, kept_info


def stored_infos(record: Mapping[str, Any], n_steps: int, is_recorded: bool) -> list[KeptInfo] | None:
    """Return the info of each state, or None if the record has none.

    The record has a list for each key, or a dictionary for each state. Other people's logs may leave out the start.
    They may also use the key for something else, so only our own recorder's info is refused if it is malformed.
    """
    stored = record.get("info", record.get("infos"))
    if stored is None:
        return None
    try:
        infos = _by_state(stored, n_steps, is_recorded)
    except McespecError:
        if is_recorded:
            raise
        return None
    if len({key for info in infos for key in info_numbers(info)}) > limits.FEATURES:
        warn(f"the info of some episodes is left out, since it has more than {limits.FEATURES:,} flags and numbers")
        return None
    return infos


def _by_state(stored: Any, n_steps: int, is_recorded: bool) -> list[KeptInfo]:
    n_states = n_steps + 1
    if isinstance(stored, Mapping) and not stored:
        return [{}] * n_states
    entries = by_step("info", stored)
    if not is_recorded and len(entries) == n_steps:
        entries = [{}, *entries]
    if len(entries) != n_states:
        raise McespecError(f'"info" has {len(entries)} entries for {n_states} states')
    for step, entry in enumerate(entries):
        if not isinstance(entry, Mapping):
            raise McespecError(f'step {step} of "info": expected flags and numbers by name, not {brief(entry)}')
        if is_recorded:
            _check_numbers(entry, step)
    return [kept_info(entry) for entry in entries]


def _check_numbers(info: Mapping[str, Any], step: int) -> None:
    for key, value in info.items():
        if isinstance(value, Mapping):
            _check_numbers(value, step)
        elif not isinstance(value, int | float | np.number | np.bool_ | None):
            raise McespecError(f'step {step} of "info": {brief(key)} must be a flag or a number, not {brief(value)}')
