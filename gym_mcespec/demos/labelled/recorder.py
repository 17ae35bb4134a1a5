"""Turning what happens in a live env without a model into the records of a log."""

from typing import Any

import numpy as np

from gym_mcespec.demos.versions import MODEL_FREE_VERSION
from gym_mcespec.worlds.labelled.spaces import restore
from gym_mcespec.worlds.plain_data import as_plain_data
from gym_mcespec.worlds.world import World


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
        self._first_observation, self._first_label = self._observe()
        # Each step's action, next observation and next label. Ctrl-C cannot leave half an entry.
        self._steps: list[tuple[Any, Any, list[str]]] = []

    @property
    def n_steps(self) -> int:
        """The number of steps so far."""
        return len(self._steps)

    def _observe(self) -> tuple[Any, list[str]]:
        return as_plain_data(self._kind.observation()), sorted(self._kind.atoms())

    def copy_action(self, action: Any) -> Any:
        """Copy an action as plain data, since the env may clip it in place. Hand the result to `add`."""
        array = np.asarray(as_plain_data(action))
        return as_plain_data(restore(self._action_space, array))

    def add(self, action: Any) -> None:
        """Note the step that the env has just made."""
        observation, label = self._observe()
        if not self._steps and not self._knows_first_label:
            self._first_label = label
        self._steps.append((action, observation, label))

    def record(self, terminated: bool, truncated: bool) -> dict[str, Any]:
        """Return the episode as a log's record."""
        record = {
            "format_version": MODEL_FREE_VERSION,
            **self._head,
            "terminated": terminated,
            "truncated": truncated,
            "atoms": sorted(self._kind.mentioned),
        }
        if self._kind.labeller:
            record["labeller"] = self._kind.labeller
        if self._kind.has_features:
            record["features"] = True
        record["actions"] = [action for action, _, _ in self._steps]
        record["labels"] = [self._first_label] + [label for _, _, label in self._steps]
        record["observations"] = [self._first_observation] + [observation for _, observation, _ in self._steps]
        return record
