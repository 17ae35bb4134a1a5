"""Judging threshold atoms in the current episode of a live env."""

from collections.abc import Mapping

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.logic.readings import Parts, Readings
from gym_mcespec.logic.signals import Threshold
from gym_mcespec.worlds.labelled.kind import LabelledKind


class LiveThresholds:
    """Some threshold atoms, in an env that has just been reset. `names` are those that their spec carries."""

    def __init__(self, kind: LabelledKind, thresholds: Mapping[str, Threshold], names: Parts) -> None:
        self._kind = kind
        self._thresholds = thresholds
        self._layout = kind.layout.with_names(names)
        self._start = kind.reading()

    def knows_start(self) -> bool:
        """Return False if the reset's info lacks a key that is read. The first step's value then stands in."""
        keys = [threshold.info_key for threshold in self._thresholds.values()]
        return all(key is None or key in self._start.info for key in keys)

    def readings(self) -> Readings:
        """Return the readings of the current state."""
        return Readings.of_states([self._kind.reading()], self._layout)

    def true_now(self) -> list[str]:
        """Return the atoms that hold in the current state."""
        return self._true_in(self.readings())

    def true_at_start(self) -> list[str]:
        """Return the atoms that held at the start. Call this right after the first step."""
        return self._true_in(Readings.of_states([self._start, self._kind.reading()], self._layout)[:1])

    def _true_in(self, readings: Readings) -> list[str]:
        true_atoms = []
        for name, threshold in self._thresholds.items():
            if name in self._kind.mentioned:  # a label may be called `terminated`
                continue
            try:
                values = threshold.signal.values(readings)
            except McespecError as error:
                raise McespecError(f"{self._kind.title}: {name}: {error}") from None
            # A comparison with NaN is false, and so `G !(obs[0] > 1)` would pay for a simulation that has blown up.
            if threshold.info_key is None and np.isnan(values[0]):
                raise McespecError(f"{self._kind.title}: {name} cannot be judged, since the observation holds NaN")
            if threshold.compare(values)[0]:
                true_atoms.append(name)
        return true_atoms
