"""Checking the fields of one episode in a log.

The readers in `formats` yield a *record* for each episode: a plain mapping with the keys of the JSON Lines format.
`check_record` validates it. The result is used only while reading, which ends with a `Trajectory`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.base.files import check_version
from gym_mcespec.demos.outcomes import Outcomes
from gym_mcespec.demos.start import Start
from gym_mcespec.demos.values import as_integer, as_list, too_long
from gym_mcespec.demos.versions import LATEST_VERSION
from gym_mcespec.worlds.layouts import Layout, State
from gym_mcespec.worlds.wrapper_specs import WrapperSpec, check_wrapper_specs
from gym_mcespec.worlds.wrapper_stack import CHANGE_REWARDS

# Comparing with this also refuses infinities and NaN.
_MAX_MAGNITUDE = 1e300


@dataclass(frozen=True)
class CheckedRecord:
    """What a log says of an episode. Each field has the right type and length, but nothing has been replayed.

    Attributes:
        env_id: The env's id, or the file of a circuit.
        kwargs: The env's arguments.
        wrapper_specs: The listed wrappers that the model covers.
        wrapper_names: The names of all listed wrappers.
        start: How the env was reset.
        actions: The chosen actions, by number or by name. It is empty if the log has only positions.
        has_actions: False if the log has only positions.
        executed: The actions that were carried out, where the env can slip.
        mission: The text of the mission.
        does_task: The episode's annotation.
        is_question: Whether the episode was made up to ask for an annotation.
        outcomes: The stored rewards and endings, which a replay is checked against.
        observations: The stored observations, likewise. They may be listed by step or by key.
        layout: The layout, as our own recorder stores it.
        states: The state at the start and after each step, as our own recorder stores them.
        grid: The grid at the start, which may stand in for a seed.
        positions: The agent's x, y and perhaps direction at each step, which may stand in for the actions.
        frames: Observations of the whole grid, if `grid` and `positions` were taken from those.
    """

    env_id: str | None
    kwargs: dict[str, Any]
    wrapper_specs: list[WrapperSpec]
    wrapper_names: tuple[str, ...]
    start: Start
    actions: list[int | str]
    has_actions: bool
    executed: list[int | str] | None
    mission: str | None
    does_task: bool | None
    is_question: bool
    outcomes: Outcomes
    observations: Any
    layout: Layout | None
    states: list[State] | None
    grid: Any
    positions: list[list[int]] | None
    frames: Sequence[Any] = ()


def with_plain_keys(record: Mapping[Any, Any]) -> dict[str, Any]:
    """Copy a record, with its keys in lower case and without the spaces around them."""
    return {str(key).strip().lower(): value for key, value in record.items()}


def check_record(record: Any) -> CheckedRecord:
    """Validate a record. The error names the key, and the step if there is one."""
    if not isinstance(record, Mapping):
        raise McespecError(f'an episode is an object with "env", "seed" and "actions", not {brief(record)}')
    # Where two keys differ only in case, the one that is already plain counts.
    record = with_plain_keys(record) | dict(record)
    is_ours = record.get("format_version") is not None
    if is_ours:
        check_version(record["format_version"], LATEST_VERSION, "log")

    has_actions = record.get("actions") is not None
    if not has_actions and record.get("positions") is None:
        raise McespecError('the episode has no "actions", nor "positions"')
    actions = _actions(record, "actions") or []
    seed = _seed(record)
    wrappers = [] if record.get("wrappers") is None else record["wrappers"]
    wrapper_specs = check_wrapper_specs(wrappers)
    wrapper_names = tuple(entry if isinstance(entry, str) else entry["name"] for entry in wrappers)
    env_id = _typed(record, "env", str, "an env id")
    mission = _mission(record)

    terminated = record.get("terminated")
    if _is_sequence(terminated):
        record["terminations"] = terminated
        terminated = None
    elif terminated not in (None, True, False):
        raise McespecError(f'"terminated" must be true or false, not {brief(terminated)}')
    does_task = _annotation(record)
    kwargs = _typed(record, "kwargs", dict, "an object")

    # Without actions there is no telling which step a reward or a flag belongs to.
    step_fields = record if has_actions else {}
    executed = _actions(step_fields, "executed", len(actions))
    outcomes = Outcomes(
        n_steps=len(actions),
        rewards=_numbers(step_fields, "rewards", len(actions)),
        terminations=_numbers(step_fields, "terminations", len(actions)),
        truncations=_numbers(step_fields, "truncations", len(actions)),
        terminated=terminated,
        truncated=_is_true(step_fields.get("truncated")) and not terminated,
        reward_wrapper=min(CHANGE_REWARDS.intersection(wrapper_names), default=None),
    )

    grid = None
    positions = None
    if not is_ours and (seed is None or not has_actions):
        grid = _grid(record.get("grid"))
        positions = _positions(record.get("positions"))

    # Other logs may use our recorder's keys for something else.
    layout = None
    states = None
    rng_state = None
    if is_ours:
        layout = _typed(record, "layout", dict, "an object")
        states = _states(record.get("states"), len(actions) + 1)
        rng_state = _typed(record, "rng", dict, "an object")

    return CheckedRecord(
        env_id=env_id.strip() if env_id else None,
        kwargs=kwargs or {},
        wrapper_specs=wrapper_specs,
        wrapper_names=wrapper_names,
        start=Start(seed, rng_state),
        actions=actions,
        has_actions=has_actions,
        executed=executed,
        mission=mission,
        does_task=does_task,
        is_question=does_task is not None and _is_true(record.get("asked")),
        outcomes=outcomes,
        observations=record.get("observations"),
        layout=layout,
        states=states,
        grid=grid,
        positions=positions,
    )


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_true(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.bool_) and bool(value == 1)


def _typed(record: Mapping[str, Any], key: str, expected_type: type, description: str) -> Any:
    """Return an optional field, after checking its type."""
    value = record.get(key)
    if value is not None and not isinstance(value, expected_type):
        raise McespecError(f'"{key}" must be {description}, not {brief(value)}')
    return value


def _seed(record: Mapping[str, Any]) -> int | None:
    if record.get("seed") is None:
        return None
    seed = as_integer(record["seed"])
    if seed is None or seed < 0:
        raise McespecError(f"the seed must be an exact whole number from 0, not {brief(record['seed'])}")
    return seed


def _annotation(record: Mapping[str, Any]) -> bool | None:
    does_task = record.get("does_task")
    if does_task is None:
        return None
    if not isinstance(does_task, int | float | np.generic) or does_task not in (0, 1):
        raise McespecError(f'"does_task" must be true or false, not {brief(does_task)}')
    return bool(does_task)


def _actions(record: Mapping[str, Any], key: str, length: int | None = None) -> list[int | str] | None:
    """Return an optional list of actions, in which each is a whole number or a name."""
    if record.get(key) is None:
        return None
    actions = as_list(key, record[key], length)
    if len(actions) > limits.EPISODE_STEPS:
        raise too_long()
    for index, action in enumerate(actions):
        if type(action) is int:
            continue
        number = as_integer(action)
        if number is not None:
            actions[index] = number
        elif not isinstance(action, str):
            raise McespecError(f'step {index + 1} of "{key}": {brief(action)} is no number or name of an action')
    return actions


def _numbers(record: Mapping[str, Any], key: str, length: int) -> list[Any] | None:
    """Return an optional list with a finite number or a flag for each step."""
    if record.get(key) is None:
        return None
    values = as_list(key, record[key], length)
    for step, value in enumerate(values, 1):
        if isinstance(value, np.generic):
            value = value.item()
        if not isinstance(value, int | float) or not abs(value) < _MAX_MAGNITUDE:
            raise McespecError(f'step {step} of "{key}": {brief(value)} is not a number, true or false')
    return values


def _states(value: Any, length: int) -> list[State] | None:
    if value is None:
        return None
    states = as_list("states", value, length)
    for step, state in enumerate(states):
        if not isinstance(state, list | tuple) or not all(type(number) is int for number in state):
            raise McespecError(f'step {step} of "states": {brief(state)} is not a list of whole numbers')
    return [tuple(state) for state in states]


def _grid(value: Any) -> Any:
    """Return the value of "grid" if it has rows. Logs also use this key for a grid's name or size."""
    if isinstance(value, str):
        has_rows = "\n" in value.strip()
    elif isinstance(value, list | tuple):
        has_rows = any(isinstance(row, str | list | tuple | np.ndarray) for row in value)
    else:
        has_rows = isinstance(value, np.ndarray)
    return value if has_rows else None


def _positions(value: Any) -> list[list[int]] | None:
    if value is None:
        return None
    entries = as_list("positions", value)
    if len(entries) > limits.EPISODE_STEPS + 1:
        raise too_long()
    if not entries:
        entries = [None]  # so that the error names the missing start
    return [_position(step, entry) for step, entry in enumerate(entries)]


def _position(step: int, entry: Any) -> list[int]:
    coordinates: list[Any] = []
    if isinstance(entry, list | tuple | np.ndarray):
        coordinates = [as_integer(coordinate) for coordinate in entry]
    if len(coordinates) not in (2, 3) or None in coordinates:
        raise McespecError(f'step {step} of "positions": {brief(entry)} is not x, y and perhaps a direction')
    return coordinates


def _mission(record: Mapping[str, Any]) -> str | None:
    """Return the mission that the record or its observations state, as one line that can be printed."""
    mission = record.get("mission")
    if mission is None:
        mission = _observed_mission(record.get("observations"))
    if not isinstance(mission, str):
        return None
    without_surrogates = mission.encode(errors="backslashreplace").decode()
    return " ".join(without_surrogates.split())


def _observed_mission(observations: Any) -> str | None:
    """Return the mission in stored observations, which may be listed by key or by step."""
    if isinstance(observations, Mapping):
        stored = observations.get("mission")
    elif isinstance(observations, list | tuple):
        stored = [observation.get("mission") for observation in observations if isinstance(observation, Mapping)]
    else:
        return None
    if stored is None or not _is_sequence(stored):
        return None
    texts = [text.decode(errors="replace") if isinstance(text, bytes) else text for text in stored]
    if not texts or not all(isinstance(text, str) for text in texts):
        return None
    # The last is not compared, since some loggers store the next episode's first observation there.
    for step, text in enumerate(texts[:-1]):
        if text != texts[0]:
            raise McespecError(f"step {step}: the mission changes to {brief(text)}. Split the episode")
    return str(texts[0]) or None
