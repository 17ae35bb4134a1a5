"""The kind of world of any env that has no model. Its rules are unknown, so inference must step it."""

import contextlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.logic.readings import ObservationLayout, Readings, StateReading
from gym_mcespec.worlds.dry_run import dry_run
from gym_mcespec.worlds.dynamics import Dynamics
from gym_mcespec.worlds.labelled.info import KeptInfo, info_numbers, kept_info
from gym_mcespec.worlds.labelled.naming import layout_of, names_for
from gym_mcespec.worlds.labelled.probe import insert_probes
from gym_mcespec.worlds.labelled.spaces import as_vector, check_action_space, check_observation_space
from gym_mcespec.worlds.labelling import (
    call_user_function,
    digest_of,
    labelling_of,
    parse_labels,
    true_atoms,
    with_info,
)
from gym_mcespec.worlds.layouts import Layout, State
from gym_mcespec.worlds.making import copy_env, reset
from gym_mcespec.worlds.missions import Missions
from gym_mcespec.worlds.observing import Observations
from gym_mcespec.worlds.wrapper_specs import WrapperSpec
from gym_mcespec.worlds.wrapper_stack import stack_of

# The key of `info` under which an env may report its labels.
_INFO_KEY = "propositions"
# An env that reports no labels in so many random steps is taken to have none.
_TRIAL_STEPS = 500
# An env with this attribute is known to report labels, and needs no such trial.
_VOUCHED_ATTRIBUTE = "_mcespec_reports_labels"
_MAX_CACHED_LABELS = 10_000
# A longer string of one-letter events is more likely to be one event's name.
_MAX_USUAL_EVENTS = 2


def needs_model(env_name: str, what: str) -> McespecError:
    """Make the error for something that cannot be done without a model."""
    return McespecError(f"{env_name} has no model, and {what} needs a model")


class LabelledKind(Dynamics):
    """Reads an env that has no states or circuit. `atoms` and `observation` speak of its last reset or step.

    Labels come from the first of these that the env has: a user's labelling function, a method `get_events()`, or
    `info["propositions"]`. An env may have none, and is then known only through threshold atoms.

    Attributes:
        title: The env's name in messages.
        labeller: A digest of the user's labelling function, if there is one.
        has_features: Whether a user's feature function stands in for the observations.
        names: The names that the user has registered for the numbers of an observation, if any.
        info_keys: The flags and numbers of `info` that `reading` has met so far.
        mentioned: The atoms that labels have spoken of so far, true or not.
        lists_all: Whether labels name their false atoms too, so that `mentioned` is complete.
        probe: Sees the env's own observations, beneath any wrappers that change them. It is set by `attach`.
    """

    name = "labelled"
    has_model = False
    has_game = False

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.missions = _NoMissions(env)
        self.observations = _LabelledObservations(self.observation, self._feature_space)
        self.log_support.follows_actions = False

        label_function, self._feature_function = labelling_of(env)
        self._label_function = with_info(label_function) if label_function else None
        self.title = env.spec.id if env.spec else type(env).__name__
        self.labeller = digest_of(label_function)
        self.has_features = self._feature_function is not None
        self.names = names_for(env.spec.id if env.spec else None, type(env))
        self.info_keys: set[str] = set()
        self.mentioned: set[str] = set()
        self.lists_all = False
        self._has_warned_of_events = False
        self._reports_in_info = hasattr(env, _VOUCHED_ATTRIBUTE)
        self._atoms_by_label: dict[Hashable, frozenset[str]] = {}

    @classmethod
    def accepts(cls, env: Any) -> bool:
        """Accept any env."""
        return True

    def attach(self, env: gym.Env) -> tuple[gym.Env, list[WrapperSpec]]:
        """Add probes to the wrapped env. Any wrapper will do, since the env is taken as it behaves."""
        self._has_events = env.has_wrapper_attr("get_events")
        self._wrapped_env, self.probe, self._outer_probe = insert_probes(env, self._can_store)
        check_action_space(env.action_space, self.title)
        if not self.has_features:
            check_observation_space(self.probe.observation_space, self.title)

        time_limits: list[WrapperSpec] = []
        for wrapper in stack_of(env):
            if isinstance(wrapper, gym.wrappers.TimeLimit):
                # The wrapper has no public attribute for its limit.
                limit = int(wrapper._max_episode_steps)
                time_limits.append({"name": "TimeLimit", "kwargs": {"max_episode_steps": limit}})
        return self._wrapped_env, time_limits

    def _can_store(self, observation_space: gym.Space) -> bool:
        """Return whether a log can hold observations of this space, or features that stand for them."""
        if self.has_features:
            return True
        try:
            check_observation_space(observation_space, self.title)
        except McespecError:
            return False
        return True

    def vouch_for(self, env: gym.Env) -> None:
        """Spare an env that was made in just the same way the steps that look for labels in its info."""
        if self._reports_in_info:
            setattr(env.unwrapped, _VOUCHED_ATTRIBUTE, True)

    def _latest(self) -> tuple[Any, dict[str, Any]]:
        """Return the env's own last observation, and the last info with all that wrappers have added to it."""
        if self.probe.latest is None:
            raise McespecError(f"{self.title} has not been reset")
        observation, info = self.probe.latest
        if self._outer_probe.latest is not None:
            _, info = self._outer_probe.latest
        return observation, info

    # There is no model.

    def read_layout(self) -> Layout:
        """Return a layout that only names this kind."""
        return {"kind": self.name}

    def state(self) -> State:
        """Return a state without fields."""
        return ()

    def n_actions(self) -> int:
        """Return 0, since actions are not numbered."""
        return 0

    def build_circuit(
        self, layout: Layout, wrapper_specs: Sequence[WrapperSpec], env_id: str | None, epsilon: float
    ) -> Circuit:
        """Refuse, since the rules are unknown."""
        raise needs_model(self.title, "this")

    # Labels.

    @property
    def has_labels(self) -> bool:
        """Whether the env is known to have labels. Those in its info only show once it is played."""
        return bool(self._label_function or self._has_events or self._reports_in_info)

    def may_have_labels(self) -> bool:
        """Return False if the env has no labels. To find out, a copy of it may be played once."""
        return self.has_labels or self._passes_trial

    @cached_property
    def _passes_trial(self) -> bool:
        outcome = _reports_labels_in_info(self._wrapped_env)
        if outcome:
            self._reports_in_info = True
        return outcome is not False

    def vocabulary(self) -> frozenset[str]:
        """Return the atoms that labels have spoken of so far."""
        return frozenset(self.mentioned)

    def knows_atoms(self) -> bool:
        """Return False at the start of an env that reports labels only after steps. The first step's then stand in."""
        if self._label_function or self._has_events or self.probe.has_stepped:
            return True
        _, info = self._latest()
        return _INFO_KEY in info

    def atoms(self) -> frozenset[str]:
        """Return the atoms that are true now."""
        label = self._current_label()
        # Labels say the same few things over and over, and checking them costs more than a step of a simple env.
        key: Hashable
        if type(label) is dict:
            key = (dict, tuple(label.items()))
        elif type(label) is list:
            key = (list, tuple(label))
        else:
            return self._parse(label)
        try:
            atoms = self._atoms_by_label.get(key)
        except TypeError:  # a value may be an array, which cannot be hashed
            return self._parse(label)
        if atoms is None:
            atoms = self._parse(label)
            if len(self._atoms_by_label) < _MAX_CACHED_LABELS:
                self._atoms_by_label[key] = atoms
        return atoms

    def labels_of(self, observation: Any) -> dict[str, bool]:
        """Label an observation that the env may not be in. The result is empty if the env reports its own labels."""
        if not self._label_function:
            return {}
        return parse_labels(call_user_function(self._label_function, "labels", self.env, observation, {}))

    def _current_label(self) -> Any:
        """Return the current label as its source gives it, before any check."""
        observation, info = self._latest()
        if self._label_function:
            return call_user_function(self._label_function, "labels", self.env, observation, info)
        if self._has_events:
            events = self._wrapped_env.get_wrapper_attr("get_events")()
            return self._split_events(events) if isinstance(events, str) else events
        if _INFO_KEY in info:
            self._reports_in_info = True
        return info.get(_INFO_KEY)

    def _parse(self, label: Any) -> frozenset[str]:
        """Check a label, note the atoms that it mentions, and return the true ones."""
        self.lists_all = isinstance(label, Mapping)
        truth_values = parse_labels(label)
        self.mentioned.update(truth_values)
        return true_atoms(truth_values)

    def _split_events(self, events: str) -> list[str]:
        """Read a string as envs for reward machines mean it, with one event for each character."""
        is_malformed = bool(events) and not events.isalpha()
        if is_malformed or len(events) > _MAX_USUAL_EVENTS:
            message = (
                f"{self.title}'s get_events() returned {brief(events)}, which is read as one event for each letter. "
                f"For whole names, return a list, such as [{brief(events)}]"
            )
            if is_malformed:
                raise McespecError(message)
            if not self._has_warned_of_events:
                self._has_warned_of_events = True
                warn(message)
        return list(events)

    # Observations.

    def observation(self) -> Any:
        """Return the env's own current observation, or the features that stand for it."""
        observation, _ = self._latest()
        if self._feature_function is None:
            return observation
        return as_vector(call_user_function(self._feature_function, "features", self.env, observation))

    def info(self) -> KeptInfo:
        """Return the flags and numbers of the current info."""
        _, info = self._latest()
        return kept_info({key: value for key, value in info.items() if key != _INFO_KEY})

    @cached_property
    def layout(self) -> ObservationLayout:
        """The parts of an observation, with their names. The env must have been reset."""
        try:
            return layout_of(self.observation(), self.names)
        except McespecError as error:
            raise McespecError(f"{self.title}: {error}") from None

    def reading(self) -> StateReading:
        """Return what signals can read in the current state."""
        numbers = info_numbers(self.info())
        self.info_keys.update(numbers)
        return StateReading(as_vector(self.observation()), numbers, self._outer_probe.terminated)

    def readings(self) -> Readings:
        """Return the current state as a run of one, on which signals can be evaluated."""
        return Readings.of_states([self.reading()], self.layout)

    def _feature_space(self) -> gym.Space | None:
        """Return the space of the features, if there are any. Their number only shows once the env is reset."""
        if not self.has_features:
            return None
        if self.probe.latest is None:
            reset(self.probe, None)
        return gym.spaces.Box(-np.inf, np.inf, self.observation().shape, np.float32)


class _NoMissions(Missions):
    """Ignores any mission that the env has, since its roles cannot be read without a model."""

    def text(self) -> None:
        return None


class _LabelledObservations(Observations):
    """Offers a `LabelledKind`'s observations through the interface that all kinds of world share."""

    def __init__(self, current: Callable[[], Any], feature_space: Callable[[], gym.Space | None]) -> None:
        self._current = current
        self._feature_space = feature_space

    def current(self) -> Any:
        return self._current()

    def feature_space(self) -> gym.Space | None:
        return self._feature_space()


@dry_run()
def _reports_labels_in_info(env: gym.Env) -> bool | None:
    """Play a copy of an env at random, to tell whether its info has labels. Return None if that cannot be done.

    One step would not do, since some envs leave the key out where nothing holds.
    """
    with contextlib.suppress(Exception):  # an unknown env may fail in any way
        twin = copy_env(env)
        twin.action_space.seed(0)
        is_over = True
        for step in range(_TRIAL_STEPS):
            if is_over:
                _, info = twin.reset(seed=step)
                is_over = False
            else:
                _, _, terminated, truncated, info = twin.step(twin.action_space.sample())
                is_over = terminated or truncated
            if _INFO_KEY in info:
                return True
        return False
    return None
