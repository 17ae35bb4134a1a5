"""Undoing what a vector env's autoreset does to a log.

In Gymnasium's default mode, NEXT_STEP, the step after an ending only resets the env, and its action is ignored. In
SAME_STEP, and in Stable-Baselines3, an episode's last observation is replaced by the next one's first. No log says
which it met. An env with a model tells, by the reading that replays. In others a reset shows as a jump.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.demos.episode import as_integer
from gym_mcespec.demos.formats.json_logs import Entry, Note
from gym_mcespec.demos.formats.jumps import Steps, count_jumps
from gym_mcespec.demos.labelled.rollout import LABEL_KEYS, by_step
from gym_mcespec.demos.labelled.routing import Routing
from gym_mcespec.worlds.labelled.spaces import numbers

Record = dict[Any, Any]
Trial = Callable[[Record], bool | None]  # whether an episode's replay terminates; None if it does not replay
_FLAGS = ("terminations", "truncations", "dones", "terminated", "truncated")
_BY_STEP = ("actions", "executed", "rewards", *_FLAGS)
_BY_STATE = ("observations", "positions", *LABEL_KEYS)
_SAMPLE = 50  # episodes
_GIVEN_UP = 2  # so many episodes may well have been marked as done by a player who gave up
_PAYING_STEPS = 10  # fewer may all pay by chance
_USE_RECORDER = "RecordDemos around each env avoids this"
_UNCLEAR = (
    "If this log is from a vector env, autoreset may be the cause: it adds a step that only resets, or replaces the "
    f"last observation, and it gives the seed to each env's first episode only. {_USE_RECORDER}"
)
_OVERWRITTEN = (
    "A vector env's autoreset replaced its last observation by the next episode's first. Log info's "
    '"final_obs" or "terminal_observation" too, under that name'
)


class _Run(NamedTuple):
    """A log's episodes, with lists for all that goes by step."""

    records: list[Any]
    pairs: list[tuple[int, int]]  # each episode's number, and that of the next in the same env


Reading = Callable[[_Run], list[Any]]  # the episodes, if the log was made in a certain way


def without_autoreset(entries: Iterator[Entry], name: str, routing: Routing, trial: Trial) -> Iterator[Entry]:
    """The episodes of one log, as they were played."""
    sample = list(itertools.islice(entries, 1))
    if sample and _may_be_autoreset(sample[0][1]):
        sample += itertools.islice(entries, _SAMPLE - 1)
    reading = _reading(_run_of([record for _, record in sample]), name, routing, trial)
    if reading is None:
        yield from itertools.chain(sample, entries)
        return
    places, records = zip(*sample, *entries)
    if reading is _next_step:
        warn(f"{name}: the step after each ending is left out, since it was a vector env's autoreset")
    elif reading is _same_step:
        warn(f"{name}: the observation at each ending is left out, since a vector env's autoreset replaced it")
    yield from (entry for entry in zip(places, reading(_run_of(records))) if entry[1] is not None)


def _may_be_autoreset(record: Any) -> bool:
    return isinstance(record, Mapping) and record.get("format_version") is None and record.get("actions") is not None


def _run_of(records: Sequence[Any]) -> _Run:
    run, latest = _Run(list(records), []), dict[str, int]()
    for number, record in enumerate(records):
        if not _may_be_autoreset(record):
            continue
        keys = [k for k in (*_BY_STEP, *_BY_STATE) if isinstance(record.get(k), list | tuple | np.ndarray | Mapping)]
        try:
            own = {**record, **{key: by_step(key, record[key]) for key in keys}}
        except (McespecError, RecursionError):  # which its reader will report
            continue
        if _list(own, "actions"):
            if (env := repr(record.get("env_index"))) in latest:
                run.pairs.append((latest[env], number))
            run.records[number], latest[env] = own, number
    return run


def _list(record: Any, key: str) -> list[Any]:
    return record[key] if isinstance(record, dict) and isinstance(record.get(key), list) else []


def _is_set(record: Record, keys: Sequence[str], step: int) -> bool:
    flags = [own[step] if (own := _list(record, key)) else record.get(key) if step else None for key in keys]
    return any(isinstance(flag, int | float | np.number | np.bool_) and flag != 0 for flag in flags)


def _is_over(record: Record) -> bool:
    return _is_set(record, _FLAGS, -1)


def _has_last(record: Record, key: str = "observations") -> bool:
    return len(_list(record, key)) > len(record["actions"])


def _without_last_step(record: Record) -> Record | None:
    steps = len(record["actions"]) - 1
    kept = {key: record[key][: steps + (key in _BY_STATE)] for key in (*_BY_STEP, *_BY_STATE) if _list(record, key)}
    return record | dict.fromkeys(_FLAGS) | kept if steps else None


def _lacks_last(record: Any) -> bool:
    return 0 < len(_list(record, "observations")) <= len(_list(record, "actions"))


def _next_step(run: _Run) -> list[Any]:
    """None stands for an episode of which nothing is left."""
    records = list(run.records)
    for before, after in run.pairs:
        earlier, later = records[before], records[after]
        lacking = [key for key in _BY_STATE if _list(earlier, key) and not _has_last(earlier, key)]
        records[before] = earlier | {key: earlier[key] + _list(later, key)[:1] for key in lacking}
        records[after] = later | {key: later[key][1:] for key in (*_BY_STEP, *_BY_STATE) if _list(later, key)}
    for _, after in run.pairs:
        if not (record := records[after])["actions"]:
            records[after] = None
        elif _lacks_last(record) and not _is_over(record):  # the log stops here
            records[after] = _without_last_step(record)
    return records


def _same_step(run: _Run) -> list[Any]:
    records, followed = list(run.records), {before for before, _ in run.pairs}
    for number, record in enumerate(records):
        if _list(record, "actions") and (number in followed or _is_over(record)):
            kept = {key: record[key][:-1] for key in _BY_STATE if _has_last(record, key)}
            records[number] = record | kept | {Note.CAUSE: _OVERWRITTEN, Note.NEEDS_ENDING: True}
    return records


def _doubted(run: _Run) -> list[Any]:
    return [record | {Note.CAUSE: _UNCLEAR} if isinstance(record, dict) else record for record in run.records]


def _reading(run: _Run, name: str, routing: Routing, trial: Trial) -> Reading | None:
    """None if the log is to be read as it stands."""
    pairs = [(run.records[before], run.records[after]) for before, after in run.pairs]
    if not pairs or any(_is_reset_by_hand(*pair) for pair in pairs):
        return None
    first = pairs[0][0]
    if any(_has_last(earlier) and not _runs_on(earlier, later) for earlier, later in pairs):
        return _doubted if first.get("seed") is not None and _is_over(first) else None
    readings: list[Reading] = []
    if not any(_is_set(later, ("rewards", *_FLAGS), 0) for _, later in pairs):
        readings.append(_next_step)
    if all(_has_last(earlier) for earlier, _ in pairs):
        readings.append(_same_step)
    has_labels = any(first.get(key) is not None for key in LABEL_KEYS)
    if _list(first, "observations") and routing.is_labelled(first.get("env"), has_labels):
        return _by_jumps(pairs, readings, name)
    if all(_is_over(earlier) or _list(earlier, "observations") for earlier, _ in pairs):
        return _by_replay(run, readings, name, trial)
    return None


def _is_reset_by_hand(earlier: Record, later: Record) -> bool:
    has_own_seed = later.get("seed") is not None and repr(later["seed"]) != repr(earlier.get("seed"))
    return has_own_seed or repr(earlier.get("env")) != repr(later.get("env"))


def _runs_on(earlier: Record, later: Record) -> bool:
    """Whether one episode's last observation is the next one's first."""
    try:
        return np.array_equal(_points(earlier["observations"][-1:]), _points(_list(later, "observations")[:1]))
    except (ValueError, TypeError, RecursionError):
        return False


def _points(observations: Sequence[Any]) -> np.ndarray:
    return np.array([numbers(own, any_shape=True) for own in observations])


def _by_replay(run: _Run, readings: Sequence[Reading], name: str, trial: Trial) -> Reading | None:
    outcomes = []
    for reading in (None, *readings):
        records = reading(run) if reading else run.records
        outcomes.append(own := _outcomes(records, trial))
        if None not in own and not _going_on_when_done(_Run(records, run.pairs), own):
            _check_shared_seeds(_Run(records, run.pairs), own, name, trial)
            return reading
    if None not in outcomes[0]:
        _check_shared_seeds(run, outcomes[0], name, trial)
    return _doubted


def _check_shared_seeds(run: _Run, outcomes: Sequence[bool | None], name: str, trial: Trial) -> None:
    """Actions alone replay from any start, and each later episode has the seed of the one before."""
    for _, after in run.pairs:
        if not (record := run.records[after]) or record.get("seed") is None or _list(record, "observations"):
            continue
        if _is_over(record) and not outcomes[after] and trial(record | {"seed": None}) is None:
            if _going_on_when_done(run, outcomes) > max(_GIVEN_UP, len(run.pairs) / 2):
                raise McespecError(
                    f"{name}: most episodes after each seed's first go on where they are done. {_UNCLEAR}"
                )
            doubt = f"{name}: its episodes share a seed, and nothing in the log confirms their starts"
            if as_integer(record.get("env_index")) is not None:  # a worker with a name may be a person
                raise McespecError(f"{doubt}. {_UNCLEAR}")
            warn(f"{doubt}. A vector env gives it to the first only")
            return


def _outcomes(records: Sequence[Any], trial: Trial) -> list[bool | None]:
    """A last step that led to no stated observation cannot speak against a reading."""
    tried = [_without_last_step(own) if _lacks_last(own) else own for own in records]
    return [trial(own) if isinstance(own, dict) else False for own in tried]


def _going_on_when_done(run: _Run, outcomes: Sequence[bool | None]) -> int:
    """For logs of actions alone, in which a wrong reading can replay: how many episodes do not terminate where they
    are done, though too short to have met a time limit. None count unless each env's first does terminate there.
    """
    unended = {
        number: len(own["actions"])
        for number, own in enumerate(run.records)
        if _list(own, "actions") and not _list(own, "observations") and not outcomes[number]
        if _is_set(own, ("dones", "terminations"), -1) and not _is_set(own, ("truncations",), -1)
    }
    longest = max(len(_list(own, "actions")) for own in run.records)
    are_later = unended.keys() <= {after for _, after in run.pairs}
    return sum(steps < longest for steps in unended.values()) if are_later else 0


def _by_jumps(pairs: Sequence[tuple[Record, Record]], readings: Sequence[Reading], name: str) -> Reading | None:
    runs_on = _same_step in readings
    into, out_of = _jumps(pairs, beyond_rule=False)
    if 4 * max(into, out_of) <= len(pairs):
        into, out_of = max((into, out_of), _jumps(pairs, beyond_rule=True), key=max)
    jumps_late = out_of > 2 * into and (runs_on or 4 * out_of > len(pairs))
    if _next_step in readings and (jumps_late or _steps_always_pay(pairs)):
        return _next_step
    if runs_on and into > 2 * out_of:
        return _same_step
    doubt = f"{name}: each episode starts where the last one ended, as under a vector env's autoreset"
    if runs_on and into:
        raise McespecError(f"{doubt}, and the log does not show which step is the reset. {_USE_RECORDER}")
    if runs_on and len(pairs) > 1:
        warn(f"{doubt}. No step looks like a reset, so all are kept. That is wrong if there was one")
    return None


def _jumps(pairs: Sequence[tuple[Record, Record]], beyond_rule: bool) -> tuple[int, int]:
    """Among the steps into an episode's first observation, and among those out of it."""

    def steps_of(record: Record, following: Sequence[Any]) -> Steps:
        points = _points([*record["observations"], *following][: len(record["actions"]) + 1])
        return Steps(points[:-1], _points(record["actions"][: len(points) - 1]), points[1:])

    def joined(lots: Sequence[Steps], which: slice) -> Steps:
        return Steps(*(np.concatenate([own[which] for own in part if len(own)]) for part in zip(*lots)))

    try:
        earlier = [steps_of(own, _list(following, "observations")[:1]) for own, following in pairs]
        later = [steps_of(own, ()) for _, own in pairs]
        doubted = joined(earlier, slice(-1, None)), joined(later, slice(1))
        # No reset comes before the log's very first step, so that shows what a first step can do.
        opening = joined(earlier[:1], slice(min(1, len(earlier[0].before) - 1)))
        usual = joined([opening, joined(earlier, slice(1, -1))], slice(None))
        into, out_of = count_jumps(usual, doubted, beyond_rule)
    except (ValueError, TypeError, KeyError, RecursionError):  # too short to tell, or for its reader to refuse
        return 0, 0
    return into, out_of


def _steps_always_pay(pairs: Sequence[tuple[Record, Record]]) -> bool:
    """A reward of 0 then marks a step that only resets."""
    rewards = _list(pairs[0][0], "rewards") + [own for _, later in pairs for own in _list(later, "rewards")[1:]]
    return len(rewards) >= _PAYING_STEPS and all(isinstance(own, int | float | np.number) and own for own in rewards)
