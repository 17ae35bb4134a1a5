"""The likelihood of annotations, by which someone has said whether episodes do the task."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from gym_mcespec.demos.requests import with_atoms, within_roles
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.demos.verdicts import Traces, has_form, verdicts_of
from gym_mcespec.logic.spec import Spec

# The probability that an annotation is wrong. It is above 0 so that one mistake cannot rule out the real task.
ERROR_PROBABILITY = 0.02


class Annotations:
    """The annotated episodes among some trajectories. It is false if there are none.

    Attributes:
        trajectories: Those that have an annotation, in their order.
    """

    def __init__(self, trajectories: Iterable[Trajectory] = ()) -> None:
        self.trajectories = [trajectory for trajectory in trajectories if trajectory.does_task is not None]
        self._does_task = np.array([trajectory.does_task for trajectory in self.trajectories], dtype=bool)

    def __bool__(self) -> bool:
        return bool(self.trajectories)

    def log_likelihood(self, verdicts: np.ndarray) -> float:
        """Return the log likelihood of the annotations given these verdicts, relative to verdicts that all agree.

        With k disagreements and the error probability e, this is k log(e / (1 - e)).
        """
        disagreements = np.count_nonzero(verdicts != self._does_task)
        return disagreements * math.log(ERROR_PROBABILITY / (1 - ERROR_PROBABILITY))

    def verdicts(self, spec: Spec) -> np.ndarray:
        """Judge each annotated episode by a spec. One that has no formula for a mission agrees with the annotation."""
        can_judge = np.ones(len(self.trajectories), dtype=bool)
        if spec.forms:
            can_judge[:] = [has_form(spec, trajectory.sentence.form) for trajectory in self.trajectories]
        verdicts = self._does_task.copy()
        verdicts[can_judge] = verdicts_of(spec, list(itertools.compress(self.trajectories, can_judge)))
        return verdicts

    def log_weight(self, spec: Spec) -> float:
        """Return what the annotations add to a spec's log posterior. It is 0 if the spec agrees with them all."""
        return self.log_likelihood(self.verdicts(spec))

    def contradicting(self, spec: Spec) -> list[Trajectory]:
        """Return the episodes whose annotation goes against a spec."""
        disagrees = self.verdicts(spec) != self._does_task
        return list(itertools.compress(self.trajectories, disagrees))

    def traces(self, atoms: Sequence[str]) -> Traces:
        """Return the traces of the annotated episodes, with any of these atoms that exist only on request."""
        names = [within_roles(trajectory, atoms) for trajectory in self.trajectories]
        return Traces(with_atoms(self.trajectories, names))
