"""The findings of a result: what the logs do and do not tell about the task."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Surprise:
    """An action that is unlikely under the best spec's policy.

    Attributes:
        episode: The episode's number, from 1.
        where: The episode's place in the logs, such as its file and line.
        step: The step's number within the episode, from 1.
        action: The action's name.
        times_less_likely: The action's probability under `true`, divided by its probability under the best spec.
    """

    episode: int
    where: str
    step: int
    action: str
    times_less_likely: float


@dataclass(frozen=True)
class Misfit:
    """An episode that shows a purpose which the best spec does not explain.

    Attributes:
        episode: The episode's number, from 1.
        where: The episode's place in the logs, such as its file and line.
        reason: What the demonstrator does there, in a few words.
    """

    episode: int
    where: str
    reason: str


@dataclass(frozen=True)
class Group:
    """Episodes that seem to share a task which the others do not have.

    Attributes:
        spec: A first guess at the task, as a formula. It is None if they show no task.
        episodes: The episodes' numbers, from 1.
    """

    spec: str | None
    episodes: tuple[int, ...]


@dataclass(frozen=True)
class ClauseSupport:
    """A clause of the best spec, and how sure it is.

    Attributes:
        clause: The clause as a formula.
        english: The clause as an English sentence.
        support: The total posterior of the scored specs that agree with the clause, from 0 to 1.
    """

    clause: str
    english: str
    support: float


class RolloutPath(NamedTuple):
    """What the report needs to draw a rollout of an env without a model.

    Attributes:
        features: The observations at some of the steps, with shape (len(steps), n_features).
        steps: The numbers of those steps, from 0.
        trace: The true atoms in every state, the start included.
    """

    features: np.ndarray
    steps: Sequence[int]
    trace: Sequence[frozenset[str]]


@dataclass(frozen=True)
class Witness:
    """A rival rollout that does the rest of the best spec and breaks one clause, and so tests that clause.

    Attributes:
        clause: The broken clause as a formula.
        english: That clause as an English sentence.
        episode: The number, from 1, of the episode from whose start the rival was played.
        where: That episode's place in the logs, such as its file and line.
        rival: How the rival was made, in a few words.
        path: The rival's observations and atoms, which the report draws.
    """

    clause: str
    english: str
    episode: int
    where: str
    rival: str
    path: RolloutPath = field(repr=False, compare=False)


@dataclass(frozen=True)
class Findings:
    """What the logs do and do not tell about the task. `Result.findings` returns this.

    Attributes:
        milestones: The atoms that every trace passes if it satisfies the best spec, in the order observed.
        violations: The numbers, from 1, of the episodes that violate the best spec.
        surprises: The actions that are least likely under the best spec, the worst first.
        rival: The runner-up, as text, if the logs leave one close to the best spec. It is no rival rollout.
        separating_seed: A seed in whose layout the shortest paths of the best spec and that runner-up differ in
            length, so that an episode from it would tell them apart. It is None if none was found.
        notes: All the findings in sentences: first `headline`, then `caveats`, then those that `--verbose` adds.
        headline: The notes to read before the spec, such as that it does not fit, that the search was cut short, or
            that no task is evident. If there are any, the spec is shown as a best guess.
        caveats: The notes on how sure the result is and on what would make it surer.
        clauses: The support of each clause of the best spec.
        habits: What the fitted demonstrator tends to do whatever the task, in phrases such as "never uses drop".
        misfits: The episodes that show a purpose which the best spec does not explain.
        fit_checked: Whether the episodes could be checked for misfits. If not, `misfits` is empty and says nothing.
        untested: In an env without a model, the clauses that hold in every episode but are not known to be part of
            the task, in the order observed.
        witnesses: In an env without a model, a witness for each clause of the best spec that has one.
        observed: If the best spec is what the likely specs share, the clauses and steps that the likeliest one adds.
            They may only describe this demonstrator.
        confounds: For each atom of the best spec that has any, the other atoms that hold in just the same states, so
            that the logs cannot tell them from it. One of each pair is the user's.
        groups: If several tasks explain the episodes clearly better than any one does, the episodes of each. `clauses`
            is then empty, and `infer_by_task` tells more.
        teacher: The demonstrator model and what was fitted, in a sentence or two.
        precision: A sentence on what approximate scores rest on. It is empty if the scores are exact.
    """

    milestones: tuple[str, ...]
    violations: tuple[int, ...]
    surprises: tuple[Surprise, ...]
    rival: str | None
    separating_seed: int | None
    notes: tuple[str, ...]
    headline: tuple[str, ...]
    caveats: tuple[str, ...]
    clauses: tuple[ClauseSupport, ...]
    habits: tuple[str, ...]
    misfits: tuple[Misfit, ...]
    fit_checked: bool
    untested: tuple[str, ...] = ()
    witnesses: tuple[Witness, ...] = ()
    teacher: str = ""
    precision: str = ""
    observed: tuple[str, ...] = ()
    confounds: dict[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    groups: tuple[Group, ...] = ()
