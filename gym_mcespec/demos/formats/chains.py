"""Episodes that follow each other in one env, and how to undo what each autoreset mode does between them.

In Gymnasium's default mode, NEXT_STEP, the step after an ending only resets the env, and its action is ignored. In
SAME_STEP, and in Stable-Baselines3, an episode's last observation is replaced by the next episode's first.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode

from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.formats.records import Note, Record
from gym_mcespec.demos.values import LABEL_KEYS, by_step
from gym_mcespec.worlds.labelled.spaces import as_vector

FLAG_KEYS = ("terminations", "truncations", "dones", "terminated", "truncated")
_STEP_KEYS = ("actions", "executed", "rewards", *FLAG_KEYS)
_STATE_KEYS = ("observations", "positions", *LABEL_KEYS)
_SEQUENCE_KEYS = (*_STEP_KEYS, *_STATE_KEYS)
_OVERWRITTEN = (
    "A vector env's autoreset replaced its last observation by the next episode's first. Log info's "
    '"final_obs" or "terminal_observation" too, under that name'
)


class EpisodePair(NamedTuple):
    """An episode and the next one in the same env."""

    earlier: Record
    later: Record

    def is_reset_by_hand(self) -> bool:
        """Return whether the later episode has a seed or an env id of its own, which autoreset never gives it."""
        seed = self.later.get("seed")
        if seed is not None and repr(seed) != repr(self.earlier.get("seed")):
            return True
        return repr(self.earlier.get("env")) != repr(self.later.get("env"))

    def has_separate_ending(self) -> bool:
        """Return whether the earlier episode has a last observation that is not the later one's first."""
        if not has_last_state(self.earlier):
            return False
        try:
            last = as_rows(self.earlier["observations"][-1:])
            first = as_rows(list_under(self.later, "observations")[:1])
        except (ValueError, TypeError, RecursionError):
            return True
        return not np.array_equal(last, first)


class Chain(NamedTuple):
    """The episodes of a log, linked to their successors.

    Attributes:
        records: The log's records. Those that may be a vector env's have lists under all keys that go by step.
        links: The index of an episode, and that of the next one in the same env.
    """

    records: list[Any]
    links: list[tuple[int, int]]

    @classmethod
    def of(cls, records: Sequence[Any]) -> "Chain":
        """Link each episode to the previous one that has the same "env_index"."""
        chain = cls(list(records), [])
        latest_by_env: dict[str, int] = {}
        for index, record in enumerate(records):
            if not may_have_autoreset(record):
                continue
            try:
                listed = _with_lists(record)
            except (McespecError, RecursionError):  # this is reported when the episode is parsed
                continue
            if not list_under(listed, "actions"):
                continue
            env = repr(record.get("env_index"))
            if env in latest_by_env:
                chain.links.append((latest_by_env[env], index))
            latest_by_env[env] = index
            chain.records[index] = listed
        return chain

    def pairs(self) -> list[EpisodePair]:
        """Return the two records of each link."""
        return [EpisodePair(self.records[earlier], self.records[later]) for earlier, later in self.links]

    def without_resets_by_hand(self) -> "Chain":
        """Keep only the links that autoreset may have made."""
        links = [link for link, pair in zip(self.links, self.pairs()) if not pair.is_reset_by_hand()]
        return Chain(self.records, links)

    def undo(self, mode: AutoresetMode) -> "Chain":
        """Return the episodes as they were played, if this mode made the log. One that has no step left is None."""
        if mode is AutoresetMode.NEXT_STEP:
            return Chain(self._without_reset_steps(), self.links)
        if mode is AutoresetMode.SAME_STEP:
            return Chain(self._without_replaced_states(), self.links)
        return self

    def _without_reset_steps(self) -> list[Any]:
        records = list(self.records)
        for earlier_index, later_index in self.links:
            earlier = dict(records[earlier_index])
            later = dict(records[later_index])
            # The step that only resets starts from the earlier episode's last state.
            for key in _STATE_KEYS:
                if list_under(earlier, key) and not has_last_state(earlier, key):
                    earlier[key] = earlier[key] + list_under(later, key)[:1]
            for key in _SEQUENCE_KEYS:
                if list_under(later, key):
                    later[key] = later[key][1:]
            records[earlier_index] = earlier
            records[later_index] = later

        for _, index in self.links:
            record = records[index]
            if not record["actions"]:
                records[index] = None
            elif lacks_last_observation(record) and not is_over(record):  # the log stops here
                records[index] = without_last_step(record)
        return records

    def _without_replaced_states(self) -> list[Any]:
        records = list(self.records)
        followed = {earlier for earlier, _ in self.links}
        for index, record in enumerate(records):
            if not may_have_autoreset(record) or not list_under(record, "actions"):
                continue
            if index not in followed and not is_over(record):
                continue
            shortened = {key: record[key][:-1] for key in _STATE_KEYS if has_last_state(record, key)}
            records[index] = record | shortened | {Note.CAUSE: _OVERWRITTEN, Note.NEEDS_ENDING: True}
        return records


def may_have_autoreset(record: Any) -> bool:
    """Return whether a record has actions and is not from the recorder, which sees each env's real episodes."""
    return isinstance(record, Mapping) and record.get("format_version") is None and record.get("actions") is not None


def list_under(record: Any, key: str) -> list[Any]:
    """Return the list that a record has under a key, or an empty one if it has anything else."""
    if isinstance(record, dict) and isinstance(record.get(key), list):
        return record[key]
    return []


def as_rows(values: Sequence[Any]) -> np.ndarray:
    """Turn observations or actions into an array of shape (values, numbers)."""
    return np.array([as_vector(value, any_shape=True) for value in values])


def is_set_at_start(record: Record, keys: Sequence[str]) -> bool:
    """Return whether the first step has a nonzero value under one of the keys."""
    return any(_is_nonzero(record[key][0]) for key in keys if list_under(record, key))


def is_set_at_end(record: Record, keys: Sequence[str]) -> bool:
    """Return whether the last step, or the episode as a whole, has a nonzero value under one of the keys."""
    for key in keys:
        values = list_under(record, key)
        if _is_nonzero(values[-1] if values else record.get(key)):
            return True
    return False


def is_over(record: Record) -> bool:
    """Return whether a flag says that the episode ended."""
    return is_set_at_end(record, FLAG_KEYS)


def has_last_state(record: Record, key: str = "observations") -> bool:
    """Return whether the list under a key goes on to the state after the last step."""
    return len(list_under(record, key)) > len(record["actions"])


def lacks_last_observation(record: Any) -> bool:
    """Return whether an episode has observations, but not the one after its last step."""
    return 0 < len(list_under(record, "observations")) <= len(list_under(record, "actions"))


def without_last_step(record: Record) -> Record | None:
    """Cut an episode's last step off. Return None if that was its only one."""
    n_steps = len(record["actions"]) - 1
    if n_steps == 0:
        return None
    shortened = record | dict.fromkeys(FLAG_KEYS)
    for key in _SEQUENCE_KEYS:
        if list_under(record, key):
            length = n_steps + 1 if key in _STATE_KEYS else n_steps
            shortened[key] = record[key][:length]
    if list_under(record, "info"):  # which may go by step or by state
        shortened["info"] = record["info"][:-1]
    return shortened


def _with_lists(record: Mapping[Any, Any]) -> Record:
    listed = dict(record)
    for key in _SEQUENCE_KEYS:
        if isinstance(record.get(key), list | tuple | np.ndarray | Mapping):
            listed[key] = by_step(key, record[key])
    return listed


def _is_nonzero(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.bool_) and bool(value != 0)
