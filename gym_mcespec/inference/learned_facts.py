"""What a result keeps of a learned model."""

from typing import Any, NamedTuple

import numpy as np


class ModelFacts(NamedTuple):
    env_steps: int
    obstacle: str | None  # why the env was not stepped
    is_finite: bool
    accuracy: float
    steps_weight: float  # what single steps count for in a score, against outcomes
    unreached: tuple[str, ...]
    features: np.ndarray  # of some states that were met, for pictures
    letters: list[frozenset[str]]

    def to_dict(self) -> dict[str, Any]:
        return {
            "kind": "table" if self.is_finite else "mesh",
            "env_steps": self.env_steps,
            "not_stepped": self.obstacle,
            "held_out_accuracy": self.accuracy,
            "steps_weight": self.steps_weight,
            "unreached_atoms": list(self.unreached),
        }
