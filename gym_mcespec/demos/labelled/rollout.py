"""An episode of an env without a model, as a log states it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief
from gym_mcespec.demos.episode import Episode, as_list, parse_episode, too_long
from gym_mcespec.demos.start import Start
from gym_mcespec.worlds.labelled.spaces import NEEDS_FEATURES, numbers
from gym_mcespec.worlds.labelling import truths
from gym_mcespec.worlds.modifiers import CHANGE_OBSERVATIONS, HARMLESS, Modifier, plain
from gym_mcespec.worlds.observations import view_in

LABEL_KEYS = ("labels", "propositions")


@dataclass(frozen=True, eq=False)
class Rollout:
    """Once it is complete, it has an observation and labels for each state, the first and last included."""

    episode: Episode  # the env, the seed and the label of the whole episode
    actions: np.ndarray  # [step, number]
    observations: Sequence[Any]
    labels: Sequence[Mapping[str, bool]] | None
    terminated: bool
    has_features: bool = False  # whether the observations are a feature function's
    view: Sequence[Modifier] = ()  # the wrappers that they have passed through
    other_wrappers: Sequence[str] = ()  # that the log names, and that cannot be put on again
    names: Sequence[str] = ()  # of an observation's numbers, if a table gave them any
    options: Mapping[str, Any] | None = None  # of the reset
    labeller: str | None = None  # a digest of the function that made the labels
    lost_ending: bool = False  # the step that terminated it is left out
    has_actions: bool = True  # if the log has none, each action is a placeholder of 0

    @property
    def start(self) -> Start:
        return Start(self.episode.seed, self.episode.rng, self.options)

    @property
    def is_seeded(self) -> bool:
        return self.episode.seed is not None or self.episode.rng is not None

    @cached_property
    def features(self) -> np.ndarray:
        """By [state, number]."""
        rows = _rows("observations", self.observations, 0)
        if rows.shape[1] > limits.FEATURES:
            raise TooLargeError(f"its observations have {rows.shape[1]:,} numbers. {NEEDS_FEATURES}")
        return rows


def _rows(key: str, values: Sequence[Any], first: int) -> np.ndarray:
    rows: list[np.ndarray] = []
    for step, value in enumerate(values, first):
        try:
            rows.append(numbers(value))
            if not len(rows[-1]) or not np.abs(rows[-1]).max() < 1e30:
                raise McespecError(f"{brief(value)} is empty, not a number, or infinite")
            if len(rows[-1]) != len(rows[0]):
                raise McespecError(f"it has {len(rows[-1])} numbers, and the first has {len(rows[0])}")
        except (ValueError, RecursionError) as error:
            raise McespecError(f'step {step} of "{key}": {error}') from None
    return np.array(rows)


def by_step(key: str, value: Any, by_part: bool = False) -> list[Any]:
    """A dictionary of sequences is a sequence of dictionaries. So it is with a tuple, if that goes `by_part`."""
    if by_part and isinstance(value, tuple):
        return list(zip(*(by_step(key, own, by_part) for own in value)))
    if not isinstance(value, Mapping):
        return list(value) if isinstance(value, np.ndarray) and value.ndim else as_list(key, value)
    columns = {name: by_step(key, own, by_part) for name, own in value.items()}
    if len(set(map(len, columns.values()))) > 1:
        raise McespecError(f'the parts of "{key}" differ in length')
    return [dict(zip(columns, row)) for row in zip(*columns.values())]


def _labels(record: Mapping[str, Any], states: int) -> list[dict[str, bool]] | None:
    key = next((key for key in LABEL_KEYS if record.get(key) is not None), None)
    if key is None:
        return None
    items, labels = by_step(key, record[key]), []
    if len(items) != states:
        raise McespecError(f'"{key}" has {len(items)} entries for {states} states. The start and the end need theirs')
    for step, item in enumerate(items):
        try:
            labels.append(truths(item))
        except McespecError as error:
            raise McespecError(f'step {step} of "{key}": {error}') from None
    if record.get("format_version") is not None and record.get("atoms") is not None:
        labels[0] = dict.fromkeys(truths(as_list("atoms", record["atoms"])), False) | labels[0]
    return labels


def _wrappers(entries: Any) -> tuple[list[Any], list[str]]:
    """Those that can be put on again, and the names of the others that may matter."""
    names = [str(entry.get("name") if isinstance(entry, dict) else entry) for entry in as_list("wrappers", entries)]
    known = [entry for entry, name in zip(entries, names) if name in ("TimeLimit", *CHANGE_OBSERVATIONS)]
    return known, [name for name in names if name not in ("TimeLimit", *HARMLESS)]


def parse_rollout(record: Mapping[str, Any]) -> Rollout:
    """The last observation may be missing, as it is in many tables."""
    observations = [] if record.get("observations") is None else by_step("observations", record["observations"])
    has_actions = record.get("actions") is not None
    if not has_actions and not observations:
        raise McespecError('the episode has no "actions"')
    steps = by_step("actions", record["actions"]) if has_actions else [0] * (len(observations) - 1)
    if len(steps) > limits.EPISODE_STEPS:
        raise too_long()
    if not steps:
        raise McespecError("the episode has no steps")
    actions, (wrappers, others) = _rows("actions", steps, 1), _wrappers(record.get("wrappers") or [])
    unused = dict.fromkeys(("observations", "executed", "grid", "positions", "states", "mission"))
    episode = parse_episode({**record, **unused, "actions": [0] * len(steps), "wrappers": wrappers})
    if observations and len(observations) - len(steps) not in (0, 1):
        raise McespecError(
            f'"observations" has {len(observations)} entries where the actions call for {len(steps) + 1}'
        )
    endings = episode.terminations or [bool(episode.terminated)]
    if any(endings[:-1]):
        ended = next(step for step, flag in enumerate(endings, 1) if flag)
        raise McespecError(f"step {ended + 1} comes after the episode ended at step {ended}")
    if not observations and episode.seed is None:
        raise McespecError(
            'the episode has no "observations" and no seed. In a table, name them obs_0, obs.angle and so on'
        )
    if not isinstance(options := record.get("options"), dict) and plain(options):
        raise McespecError(f'"options" must be an object, not {brief(options)}')
    return Rollout(
        replace(episode, actions=[]),
        actions,
        observations,
        _labels(record, len(observations) or len(steps) + 1),
        bool(endings[-1]),
        has_features=record.get("features") is True,
        view=view_in(wrappers),
        other_wrappers=others,
        names=list(map(str, as_list("observation_names", plain(record.get("observation_names")) or []))),
        options=options if plain(options) else None,
        labeller=str(record.get("labeller")),
        has_actions=has_actions,
    )
