"""Turning what happens in a live env without a model into the records of a log."""

from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.demos.versions import MODEL_FREE_VERSION, UNLABELLED_VERSION
from gym_mcespec.worlds.labelled.info import KeptInfo, info_columns
from gym_mcespec.worlds.labelled.spaces import restore
from gym_mcespec.worlds.plain_data import as_plain_data
from gym_mcespec.worlds.world import World


class _State(NamedTuple):
    observation: Any
    label: list[str]
    info: KeptInfo


class LabelledRecorder:
    """Collects one episode of an env that has just been reset.

    Call `copy_action` before each step, and `add` after it. `head` holds the record's first keys: the env's setup,
    and how it was reset.
    """

    def __init__(self, world: World, head: dict[str, Any]) -> None:
        assert world.labelled is not None
        self._kind = world.labelled
        self._action_space = world.env.action_space
        self._head = head
        self._knows_first_label = self._kind.knows_atoms()
        self._start = self._observe()
        # Each step's action and next state. Ctrl-C cannot leave half an entry.
        self._steps: list[tuple[Any, _State]] = []
        if self._kind.names:
            _ = self._kind.layout  # which refuses a wrong number of names before anything is played

    @property
    def n_steps(self) -> int:
        """The number of steps so far."""
        return len(self._steps)

    def _observe(self) -> _State:
        return _State(as_plain_data(self._kind.observation()), sorted(self._kind.atoms()), self._kind.info())

    def copy_action(self, action: Any) -> Any:
        """Copy an action as plain data, since the env may clip it in place. Hand the result to `add`."""
        array = np.asarray(as_plain_data(action))
        return as_plain_data(restore(self._action_space, array))

    def add(self, action: Any) -> None:
        """Note the step that the env has just made."""
        state = self._observe()
        if not self._steps and not self._knows_first_label:
            self._start = self._start._replace(label=state.label)
        self._steps.append((action, state))

    def record(self, terminated: bool, truncated: bool) -> dict[str, Any]:
        """Return the episode as a log's record."""
        has_labels = self._kind.has_labels
        states = [self._start] + [state for _, state in self._steps]
        record = {
            "format_version": MODEL_FREE_VERSION if has_labels else UNLABELLED_VERSION,
            **self._head,
            "terminated": terminated,
            "truncated": truncated,
        }
        if has_labels:
            record["atoms"] = sorted(self._kind.mentioned)
        if self._kind.labeller:
            record["labeller"] = self._kind.labeller
        if self._kind.has_features:
            record["features"] = True
        if self._kind.names:
            record["names"] = list(self._kind.names)
        record["actions"] = [action for action, _ in self._steps]
        if has_labels:
            record["labels"] = [state.label for state in states]
        record["observations"] = [state.observation for state in states]
        record["info"] = info_columns([state.info for state in states])
        return record
