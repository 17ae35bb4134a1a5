"""Turning what happens in a live env without a model into a log's records."""

from typing import Any

import numpy as np

from gym_mcespec.demos.episode import LABELLED_VERSION
from gym_mcespec.worlds.labelled.kind import LabelledKind
from gym_mcespec.worlds.labelled.spaces import restored
from gym_mcespec.worlds.modifiers import plain
from gym_mcespec.worlds.world import World


class RolloutRecorder:
    """Collects one episode. `note` is called before each step, and `add` after it."""

    def __init__(self, world: World, head: dict[str, Any]) -> None:
        assert isinstance(world.kind, LabelledKind)
        self._kind, self._space, self._head = world.kind, world.env.action_space, head
        self.actions: list[Any] = []
        self._observations: list[Any] = []
        self._labels: list[list[str]] = []
        self._knows_start = self._kind.knows_atoms()
        self._observe()

    def _observe(self) -> None:
        observation, labels = plain(self._kind.observation()), sorted(self._kind.atoms())
        self._observations.append(observation)
        self._labels.append(labels)

    def note(self, action: Any) -> Any:
        """A copy, since an env may clip the action in place."""
        return plain(restored(self._space, np.asarray(plain(action))))

    def add(self, noted: Any) -> None:
        self._observe()
        if not self.actions and not self._knows_start:
            self._labels[0] = self._labels[1]
        self.actions.append(noted)

    def record(self, terminated: bool, truncated: bool) -> dict[str, Any]:
        return {
            "format_version": LABELLED_VERSION,
            **self._head,
            "terminated": terminated,
            "truncated": truncated,
            "atoms": sorted(self._kind.mentioned),
            **({"labeller": self._kind.labeller} if self._kind.labeller else {}),
            **({"features": True} if self._kind.has_features else {}),
            "actions": self.actions,
            "labels": self._labels,
            "observations": self._observations,
        }
