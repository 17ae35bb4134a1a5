"""Episodes of which someone has said whether they do the task."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.requests import with_atoms, within_roles
from gym_mcespec.demos.verdicts import Traces, has_form, verdicts_of
from gym_mcespec.logic.spec import Spec

SLIP = 0.02  # the chance that a label is wrong


def is_demonstration(demo: Demo) -> bool:
    """An episode that was made up as a question, or to show what not to do, says nothing of how the teacher acts."""
    return demo.episode.does_task is not False and not demo.episode.asked


class Labels:
    def __init__(self, demos: Iterable[Demo] = ()) -> None:
        self.demos = [demo for demo in demos if demo.episode.does_task is not None]
        self._said = np.array([demo.episode.does_task for demo in self.demos], bool)

    def __bool__(self) -> bool:
        return bool(self.demos)

    def log_likelihood(self, verdicts: np.ndarray) -> float:
        """Against that of verdicts which agree with every label."""
        return np.count_nonzero(verdicts != self._said) * math.log(SLIP / (1 - SLIP))

    def verdicts(self, spec: Spec) -> np.ndarray:
        """A spec that has no formula for an episode's mission cannot go against its label."""
        known = np.array([not spec.forms or has_form(spec, demo.sentence.form) for demo in self.demos], bool)
        verdicts = self._said.copy()
        verdicts[known] = verdicts_of(spec, list(itertools.compress(self.demos, known)))
        return verdicts

    def weight(self, spec: Spec) -> float:
        return self.log_likelihood(self.verdicts(spec))

    def contradicting(self, spec: Spec) -> list[Demo]:
        return [demo for demo, differs in zip(self.demos, self.verdicts(spec) != self._said) if differs]

    def traces(self, atoms: Sequence[str]) -> Traces:
        return Traces(with_atoms(self.demos, [within_roles(demo, atoms) for demo in self.demos]))
