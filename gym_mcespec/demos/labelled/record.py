"""Checking the fields of one episode in the log of an env without a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief
from gym_mcespec.demos.labelled.stored_info import stored_infos
from gym_mcespec.demos.outcomes import Outcomes
from gym_mcespec.demos.record import check_record
from gym_mcespec.demos.start import Start
from gym_mcespec.demos.values import LABEL_KEYS, as_list, by_step, too_long
from gym_mcespec.demos.versions import MODEL_FREE_VERSION, UNLABELLED_VERSION
from gym_mcespec.logic.observation_names import check_names
from gym_mcespec.worlds.labelled.info import KeptInfo
from gym_mcespec.worlds.labelled.spaces import NEEDS_FEATURES, as_vector
from gym_mcespec.worlds.labelling import parse_labels
from gym_mcespec.worlds.observation_wrappers import observation_wrappers_in
from gym_mcespec.worlds.plain_data import as_plain_data
from gym_mcespec.worlds.wrapper_specs import WrapperSpec
from gym_mcespec.worlds.wrapper_stack import CHANGE_OBSERVATIONS, HARMLESS

# Comparing with this also refuses infinities and NaN.
_MAX_MAGNITUDE = 1e30
# `check_record` would read these keys as an env with a model uses them.
_MODEL_KEYS = ("observations", "executed", "grid", "positions", "states", "mission")


@dataclass(frozen=True, eq=False)
class LabelledRecord:
    """What a log says of an episode without a model. It is used only while reading.

    Observations may be missing, until `completion` has supplied one for every state, with its label if there are any.

    Attributes:
        env_id: The env's id.
        kwargs: The env's arguments.
        start: How the env was reset.
        actions: The actions, of shape `(n_steps, action_size)`.
        has_actions: False if the log has no actions. Each is then a placeholder of 0.
        observations: The observation of each state. The last may be missing, as it is in many tables.
        labels: For each of those states, whether each atom that its label mentions holds.
        infos: For each state, the last included, the flags and numbers of its info, if the log has them.
        terminated: Whether the last step terminated the episode.
        truncated: Whether the log says that a time limit cut it off.
        does_task: The episode's annotation.
        is_question: Whether the episode was made up to ask for an annotation.
        uses_feature_function: Whether the observations are the results of a user's feature function.
        feature_names: A name for each number of an observation, if a table gave them any.
        names: A name for each such number, if the user gave any when recording.
        observation_wrappers: The wrappers that the observations have passed through.
        unknown_wrappers: The names of other listed wrappers, which cannot be applied again.
        is_recorded: Whether our own recorder wrote it, so that its labels and its ending are those of the live env.
        labeller: A digest of the function that made the labels.
        lost_ending: Whether the step that terminated the episode has been left out.
    """

    env_id: str | None
    kwargs: dict[str, Any]
    start: Start
    actions: np.ndarray
    has_actions: bool
    observations: Sequence[Any]
    labels: Sequence[Mapping[str, bool]] | None
    infos: Sequence[KeptInfo] | None
    terminated: bool
    truncated: bool
    does_task: bool | None
    is_question: bool
    uses_feature_function: bool
    feature_names: Sequence[str]
    names: Sequence[str]
    observation_wrappers: Sequence[WrapperSpec]
    unknown_wrappers: Sequence[str]
    is_recorded: bool
    labeller: str
    lost_ending: bool = False

    @cached_property
    def features(self) -> np.ndarray:
        """The observations as numbers, of shape `(n_observations, n_features)`."""
        features = _as_rows("observations", self.observations, first_step=0)
        if features.shape[1] > limits.FEATURES:
            raise TooLargeError(f"its observations have {features.shape[1]:,} numbers. {NEEDS_FEATURES}")
        return features


def check_labelled_record(record: Mapping[str, Any]) -> LabelledRecord:
    """Validate the record of an episode whose env has no model."""
    observations = []
    if record.get("observations") is not None:
        observations = by_step("observations", record["observations"])
    actions = _actions(record, len(observations))
    n_steps = len(actions)
    known_wrappers, unknown_wrappers = _split_wrappers(record.get("wrappers") or [])

    # The fields that all logs share are checked in one place. Of the actions, only their number matters there.
    shared_fields = {key: value for key, value in record.items() if key not in _MODEL_KEYS}
    shared_fields["actions"] = [0] * n_steps
    shared_fields["wrappers"] = known_wrappers
    shared = check_record(shared_fields)
    if observations and len(observations) not in (n_steps, n_steps + 1):
        raise McespecError(f'"observations" has {len(observations)} entries where the actions call for {n_steps + 1}')
    terminated = _terminates(shared.outcomes)
    if not observations and shared.start.seed is None:
        raise McespecError(
            'the episode has no "observations" and no seed. In a table, name them obs_0, obs.angle and so on, '
            "or list their columns with --names"
        )
    options = _reset_options(record)
    n_states = len(observations) or n_steps + 1
    labels = _labels(record, n_states)
    version = record.get("format_version")
    is_recorded = version == UNLABELLED_VERSION or (version == MODEL_FREE_VERSION and labels is not None)
    # Other logs may use our recorder's key for something else.
    names = check_names(record["names"]) if is_recorded and record.get("names") is not None else ()
    observation_wrappers = observation_wrappers_in(known_wrappers)
    feature_names = as_list("observation_names", as_plain_data(record.get("observation_names")) or [])

    return LabelledRecord(
        env_id=shared.env_id,
        kwargs=shared.kwargs,
        start=Start(shared.start.seed, shared.start.rng_state, options),
        actions=actions,
        has_actions=record.get("actions") is not None,
        observations=observations,
        labels=labels,
        infos=stored_infos(record, n_steps, is_recorded),
        terminated=terminated,
        truncated=shared.outcomes.truncated,
        does_task=shared.does_task,
        is_question=shared.is_question,
        uses_feature_function=record.get("features") is True,
        feature_names=[str(name) for name in feature_names],
        names=names,
        observation_wrappers=observation_wrappers,
        unknown_wrappers=unknown_wrappers,
        is_recorded=is_recorded,
        labeller=str(record.get("labeller")),
    )


def _as_rows(key: str, values: Sequence[Any], first_step: int) -> np.ndarray:
    """Turn the values under a log's `key` into equally long rows of finite numbers."""
    rows: list[np.ndarray] = []
    for step, value in enumerate(values, first_step):
        try:
            row = as_vector(value)
            if len(row) == 0 or not np.abs(row).max() < _MAX_MAGNITUDE:
                raise McespecError(f"{brief(value)} is empty, not a number, or infinite")
            if rows and len(row) != len(rows[0]):
                raise McespecError(f"it has {len(row)} numbers, and the first has {len(rows[0])}")
        except (ValueError, RecursionError) as error:
            raise McespecError(f'step {step} of "{key}": {error}') from None
        rows.append(row)
    return np.array(rows)


def _actions(record: Mapping[str, Any], n_observations: int) -> np.ndarray:
    """Return the record's actions, or else a placeholder for each step between its observations."""
    if record.get("actions") is not None:
        actions = by_step("actions", record["actions"])
    elif n_observations > 0:
        actions = [0] * (n_observations - 1)
    else:
        raise McespecError('the episode has no "actions"')
    if len(actions) > limits.EPISODE_STEPS:
        raise too_long()
    if not actions:
        raise McespecError("the episode has no steps")
    return _as_rows("actions", actions, first_step=1)


def _split_wrappers(entries: Any) -> tuple[list[Any], list[str]]:
    """Return the listed wrappers that can be applied again, and the names of the others that may matter."""
    known = []
    unknown = []
    for entry in as_list("wrappers", entries):
        name = str(entry.get("name") if isinstance(entry, dict) else entry)
        if name == "TimeLimit" or name in CHANGE_OBSERVATIONS:
            known.append(entry)
        if name != "TimeLimit" and name not in HARMLESS:
            unknown.append(name)
    return known, unknown


def _terminates(outcomes: Outcomes) -> bool:
    """Return whether the last step terminated the episode, and check that no earlier one did."""
    if not outcomes.terminations:
        return bool(outcomes.terminated)
    for step, terminated in enumerate(outcomes.terminations[:-1], 1):
        if terminated:
            raise McespecError(f"step {step + 1} comes after the episode ended at step {step}")
    return bool(outcomes.terminations[-1])


def _reset_options(record: Mapping[str, Any]) -> dict[str, Any] | None:
    options = record.get("options")
    if not as_plain_data(options):
        return None
    if not isinstance(options, dict):
        raise McespecError(f'"options" must be an object, not {brief(options)}')
    return options


def _labels(record: Mapping[str, Any], n_states: int) -> list[dict[str, bool]] | None:
    key = next((key for key in LABEL_KEYS if record.get(key) is not None), None)
    if key is None:
        return None
    entries = by_step(key, record[key])
    if len(entries) != n_states:
        raise McespecError(
            f'"{key}" has {len(entries)} entries for {n_states} states. The start and the end need theirs'
        )
    labels = []
    for step, entry in enumerate(entries):
        try:
            labels.append(parse_labels(entry))
        except McespecError as error:
            raise McespecError(f'step {step} of "{key}": {error}') from None
    # Our own recorder lists only the true atoms in a label, and all that it knows of under "atoms".
    if record.get("format_version") is not None and record.get("atoms") is not None:
        known_atoms = parse_labels(as_list("atoms", record["atoms"]))
        labels[0] = dict.fromkeys(known_atoms, False) | labels[0]
    return labels
