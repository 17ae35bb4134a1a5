"""From the records of envs without a model to demos."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.episode import LABELLED_VERSION
from gym_mcespec.demos.labelled.action_kinds import action_kinds
from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.demos.labelled.rollout import LABEL_KEYS, Rollout, parse_rollout
from gym_mcespec.demos.labelled.routing import Routing
from gym_mcespec.demos.trajectory import Observed
from gym_mcespec.worlds.labelling import true_names
from gym_mcespec.worlds.modifiers import Modifier, plain


class Pending(NamedTuple):
    """A demo's atoms and kinds of action depend on all the episodes of its env."""

    where: str
    rollout: Rollout
    origin: Origin


class RolloutReader:
    def __init__(self, routing: Routing, kwargs: Mapping[str, Any], wrappers: Sequence[Modifier | str]) -> None:
        self._routing, self._kwargs, self._wrappers = routing, kwargs, wrappers
        self._origins: dict[str, Origin] = {}
        self._firsts: dict[Origin, Pending] = {}

    def close(self) -> None:
        """Close the envs that were made for replays."""
        for origin in self._origins.values():
            origin.close()

    def read(self, record: Any, where: str) -> Pending | None:
        """None if the episode is not of such an env."""
        if not isinstance(record, Mapping):
            return None
        record = {str(key).strip().lower(): value for key, value in record.items()}
        has_labels = any(record.get(key) is not None for key in LABEL_KEYS)
        is_ours = has_labels and record.get("format_version") == LABELLED_VERSION
        had_model = record.get("format_version") is not None and record.get("layout") is not None
        is_labelled = is_ours or self._routing.is_labelled(record.get("env"), has_labels, had_model)
        if (chosen := self._routing.label_columns) and not (is_labelled and record.get("label_columns")):
            raise McespecError(
                f"labels are asked from the column {brief(chosen[0])}, but this is no table of an env without a model. "
                "A function is named as module:function"
            )
        if not is_labelled or not record:
            return None
        rollout = parse_rollout(record | {"wrappers": plain(record.get("wrappers")) or list(self._wrappers)})
        episode = rollout.episode
        episode = replace(episode, env=episode.env or self._routing.env, kwargs={**self._kwargs, **episode.kwargs})
        setup = (episode.env, episode.kwargs, rollout.view)
        origin = self._origins.setdefault(json.dumps(setup, sort_keys=True, default=repr), Origin(*setup))
        rollout = origin.completed(replace(rollout, episode=episode), bool(chosen))
        first = self._firsts.get(origin)
        rollout = _in_order_of(first, rollout) if first else rollout
        if first and first.rollout.has_actions != rollout.has_actions:
            raise McespecError(f'of this episode and {first.where}, only one has "actions"')
        for what in ("features", "actions"):
            size = getattr(rollout, what).shape[1]
            if first and size != (usual := getattr(first.rollout, what).shape[1]):
                what = what.replace("features", "observations")
                raise McespecError(f"its {what} have {size} numbers, and those of {first.where} have {usual}")
        self._firsts.setdefault(origin, pending := Pending(where, rollout, origin))
        return pending


def _in_order_of(first: Pending, rollout: Rollout) -> Rollout:
    """Tables may have the named parts of their observations in different orders."""
    names, usual = list(rollout.names), list(first.rollout.names)
    if not names or not usual or names == usual or len(names) != rollout.features.shape[1]:
        return rollout
    if sorted(names) != sorted(usual):
        raise McespecError(f"its observations have the parts {brief(names)}, and those of {first.where} {brief(usual)}")
    return replace(rollout, observations=list(rollout.features[:, list(map(names.index, usual))]), names=usual)


def _demos(pending: Sequence[Pending]) -> list[Demo]:
    rollouts = [own.rollout for own in pending]
    atoms = sorted({name for rollout in rollouts for said in rollout.labels or () for name in said})
    if len(atoms) > limits.LABELS:
        raise TooLargeError(f"{pending[0].where} and the rest have {len(atoms):,} atoms, past {limits.LABELS}")
    kinds = action_kinds(np.concatenate([rollout.actions for rollout in rollouts]))
    demos, at = [], 0
    for where, r, origin in pending:
        actions, at = kinds.of_step[at : at + len(r.actions)].tolist(), at + len(r.actions)
        observed = Observed(
            origin,
            r.observations,
            r.features,
            [true_names(said) for said in r.labels or ()],
            r.actions,
            tuple(atoms),
            tuple(kinds.names()),
            r.names,
            r.has_features,
            r.has_actions,
            r.lost_ending,
        )
        e = r.episode
        demos.append(
            Demo(
                where,
                e.env,
                r.start,
                actions,
                r.terminated,
                e.truncated and not r.terminated,
                None,
                e.does_task,
                e.asked,
                None,
                observed,
            )
        )
    return demos


def finished(items: Sequence[Demo | Pending]) -> list[Demo]:
    """In the same order."""
    groups: dict[Origin, list[Pending]] = {}
    for item in items:
        if isinstance(item, Pending):
            groups.setdefault(item.origin, []).append(item)
    demos = {origin: iter(_demos(group)) for origin, group in groups.items()}
    return [next(demos[item.origin]) if isinstance(item, Pending) else item for item in items]
