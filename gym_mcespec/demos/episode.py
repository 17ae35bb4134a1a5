"""An episode as a log states it, with its fields checked."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief
from gym_mcespec.base.files import check_version
from gym_mcespec.worlds.kind import Layout, State
from gym_mcespec.worlds.modifiers import Modifier, check_modifiers

# An episode is written in the oldest version that holds it, so that older readers refuse only what they would misread.
UNLABELLED_VERSION = 1
LOG_VERSION = 2  # it says whether it does the task
LABELLED_VERSION = 3  # its env has labels and no model
_EXACT_FLOAT = 2**53


@dataclass(frozen=True)
class Episode:
    env: str | None
    actions: list[int | str]
    kwargs: dict[str, Any] = field(default_factory=dict)
    modifiers: list[Modifier] = field(default_factory=list)
    wrapper_names: tuple[str, ...] = ()
    seed: int | None = None
    executed: list[int | str] | None = None
    mission: str | None = None
    # What the log stored, to check a replay against.
    observations: Any = None
    rewards: Sequence[float] | None = None
    terminations: Sequence[bool] | None = None
    truncations: Sequence[bool] | None = None
    terminated: bool | None = None
    truncated: bool = False  # it was cut off by a time limit. A replay adds what the env says
    # In place of a seed, or of the actions.
    grid: Any = None
    positions: list[list[int]] | None = None
    has_actions: bool = True
    frames: Sequence[Any] = ()  # views of the whole grid, from which those two were taken
    does_task: bool | None = None  # its label
    asked: bool = False  # it was made up as a question
    # From the recorder.
    layout: Layout | None = None
    states: list[State] | None = None
    rng: dict[str, Any] | None = None


def as_integer(value: Any) -> int | None:
    """2 for 2, 2.0, "2" and "2,0"; None for anything that is not surely one whole number."""
    if isinstance(value, str):
        # As `numpy.savetxt` writes. "1.2E+11" is left out: it has lost digits.
        full = re.fullmatch(r"\s*[0-9](?:\.([0-9]{1,30}))?[eE]\+?([0-9]{1,2})\s*", value)
        if full and len(full[1] or "") >= int(full[2]):
            return as_integer(float(value))
        # "1.000" is left out: it is a thousand in many countries.
        match = re.fullmatch(r"\s*([+-]?[0-9]{1,200})([.,](?!000\s*$)0+)?\s*", unicodedata.normalize("NFKC", value))
        return int(match[1]) if match and (not match[2] or abs(int(match[1])) < _EXACT_FLOAT) else None
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < _EXACT_FLOAT else None
    return int(value) if isinstance(value, int | np.integer) and not isinstance(value, bool) else None


def as_list(key: str, value: Any, length: int | None = None) -> list[Any]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple):
        raise McespecError(f'"{key}" must be a list, not {brief(value)}')
    if length is not None and len(value) != length:
        raise McespecError(f'"{key}" has {len(value)} entries where the actions call for {length}')
    return list(value)


def too_long() -> TooLargeError:
    return TooLargeError(f"the episode is past the limit of {limits.EPISODE_STEPS:,} steps")


def _actions(key: str, value: Any, length: int | None = None) -> list[int | str]:
    items = as_list(key, value, length)
    if len(items) > limits.EPISODE_STEPS:
        raise too_long()
    for index, item in enumerate(items):
        if type(item) is not int:
            number = as_integer(item)
            if number is None and not isinstance(item, str):
                raise McespecError(f'step {index + 1} of "{key}": {brief(item)} is no number or name of an action')
            items[index] = item if number is None else number
    return items


def _numbers(record: Mapping[str, Any], key: str, length: int) -> list[Any] | None:
    if record.get(key) is None:
        return None
    items = as_list(key, record[key], length)
    for step, item in enumerate(items, 1):
        item = item.item() if isinstance(item, np.generic) else item
        if not isinstance(item, int | float) or not abs(item) < 1e300:
            raise McespecError(f'step {step} of "{key}": {brief(item)} is not a number, true or false')
    return items


def _typed(record: Mapping[str, Any], key: str, kind: type, what: str) -> Any:
    value = record.get(key)
    if value is not None and not isinstance(value, kind):
        raise McespecError(f'"{key}" must be {what}, not {brief(value)}')
    return value


def _is_true(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.bool_) and bool(value == 1)


def _states(value: Any, length: int) -> list[State]:
    states = as_list("states", value, length)
    for step, state in enumerate(states):
        if not isinstance(state, list | tuple) or not all(type(number) is int for number in state):
            raise McespecError(f'step {step} of "states": {brief(state)} is not a list of whole numbers')
    return [tuple(state) for state in states]


def _grid(value: Any) -> Any:
    """Logs also use this key for a grid's name or size."""
    if isinstance(value, str):
        return value if "\n" in value.strip() else None
    is_rows = isinstance(value, list | tuple) and any(isinstance(row, str | list | tuple | np.ndarray) for row in value)
    return value if is_rows or isinstance(value, np.ndarray) else None


def _positions(value: Any) -> list[list[int]]:
    items, positions = as_list("positions", value), []
    if len(items) > limits.EPISODE_STEPS + 1:
        raise too_long()
    for step, item in enumerate(items or [None]):
        numbers = [as_integer(n) for n in item] if isinstance(item, list | tuple | np.ndarray) else []
        if len(numbers) not in (2, 3) or None in numbers:
            raise McespecError(f'step {step} of "positions": {brief(item)} is not x, y and perhaps a direction')
        positions.append([number for number in numbers if number is not None])
    return positions


def _shown_mission(observations: Any) -> str | None:
    """The text in stored observations, which may be by key or by step."""
    if isinstance(observations, Mapping):
        texts = observations.get("mission")
    elif isinstance(observations, list | tuple):
        texts = [own.get("mission") for own in observations if isinstance(own, Mapping)]
    else:
        return None
    if not isinstance(texts, list | tuple | np.ndarray) or not np.iterable(texts):
        return None
    texts = [own.decode(errors="replace") if isinstance(own, bytes) else own for own in texts]
    if not texts or not all(isinstance(own, str) for own in texts):
        return None
    # Some loggers store the next episode's first observation as the last.
    if changes := [step for step, own in enumerate(texts[:-1]) if own != texts[0]]:
        raise McespecError(f"step {changes[0]}: the mission changes to {brief(texts[changes[0]])}. Split the episode")
    return str(texts[0]) or None


def parse_episode(record: Any) -> Episode:
    if not isinstance(record, Mapping):
        raise McespecError(f'an episode is an object with "env", "seed" and "actions", not {brief(record)}')
    record = {str(key).strip().lower(): value for key, value in record.items()} | dict(record)
    recorded = record.get("format_version") is not None
    if recorded:
        check_version(record["format_version"], LABELLED_VERSION, "log")
    has_actions = record.get("actions") is not None
    if not has_actions and record.get("positions") is None:
        raise McespecError('the episode has no "actions", nor "positions"')
    actions = _actions("actions", record["actions"]) if has_actions else []
    steps = len(actions)
    seed = as_integer(record.get("seed"))
    if record.get("seed") is not None and (seed is None or seed < 0):
        raise McespecError(f"the seed must be an exact whole number from 0, not {brief(record['seed'])}")
    wrappers = [] if record.get("wrappers") is None else record["wrappers"]
    modifiers = check_modifiers(wrappers)
    env, mission, ending = (_typed(record, "env", str, "an env id"), record.get("mission"), record.get("terminated"))
    mission = _shown_mission(record.get("observations")) if mission is None else mission
    if isinstance(ending, list | tuple) or (isinstance(ending, np.ndarray) and ending.ndim):
        record["terminations"], ending = ending, None
    elif ending not in (None, True, False):
        raise McespecError(f'"terminated" must be true or false, not {brief(ending)}')
    # Other logs may use the recorder's keys for something else.
    own = record if recorded else {}
    unseeded = record if not recorded and (seed is None or not has_actions) else {}
    if (label := record.get("does_task")) is not None:
        if not isinstance(label, int | float | np.generic) or label not in (0, 1):
            raise McespecError(f'"does_task" must be true or false, not {brief(label)}')
        label = bool(label)
    asked = label is not None and _is_true(record.get("asked"))
    record = record if has_actions else {key: record.get(key) for key in ("kwargs", "observations")}
    return Episode(
        env=env.strip() if env else None,
        actions=actions,
        kwargs=_typed(record, "kwargs", dict, "an object") or {},
        modifiers=modifiers,
        wrapper_names=tuple(entry if isinstance(entry, str) else entry["name"] for entry in wrappers),
        seed=seed,
        executed=None if record.get("executed") is None else _actions("executed", record["executed"], steps),
        mission=" ".join(mission.encode(errors="backslashreplace").decode().split())
        if isinstance(mission, str)
        else None,
        observations=record.get("observations"),
        rewards=_numbers(record, "rewards", steps),
        terminations=_numbers(record, "terminations", steps),
        truncations=_numbers(record, "truncations", steps),
        terminated=ending,
        truncated=_is_true(record.get("truncated")) and not ending,
        grid=_grid(unseeded.get("grid")),
        positions=None if unseeded.get("positions") is None else _positions(unseeded["positions"]),
        has_actions=has_actions,
        does_task=label,
        asked=asked,
        layout=_typed(own, "layout", dict, "an object"),
        states=None if own.get("states") is None else _states(own["states"], steps + 1),
        rng=_typed(own, "rng", dict, "an object"),
    )
