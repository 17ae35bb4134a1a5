"""Judging whether episodes satisfy specs."""

import itertools
from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.demos.logs import Logs, as_demos, trajectories_of, vocabulary_of
from gym_mcespec.demos.requests import with_atoms
from gym_mcespec.demos.thresholds import with_names
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec, SpecLike, as_spec, names_of
from gym_mcespec.logic.vocabulary import check_atoms
from gym_mcespec.worlds.labelling import warn_of_unknown


class Traces:
    """Trajectories as the sequences of letters that a monitor reads.

    Attributes:
        alphabet: The set of true atoms that each letter stands for. By default, these are the sets that occur.
        letters: For each trajectory, the letter of each of its states, as an index into the alphabet.
    """

    def __init__(self, trajectories: Sequence[Trajectory], alphabet: Alphabet | None = None) -> None:
        state_labels = _label_visited_states(trajectories)
        traces: list[Sequence[frozenset[str]]] = []
        for trajectory in trajectories:
            if trajectory.replay is None:
                traces.append(trajectory.trace())
            else:
                labels = state_labels[trajectory.replay.circuit]
                traces.append([labels[state] for state in trajectory.replay.states])

        if not alphabet:
            # Letters are numbered layout by layout.
            by_layout = [labels.values() for labels in state_labels.values()]
            alphabet = list(dict.fromkeys(itertools.chain(*by_layout, *traces)))
        self.alphabet = alphabet
        letter_of = {label: letter for letter, label in enumerate(alphabet)}
        self.letters = [tuple(map(letter_of.__getitem__, trace)) for trace in traces]

    def verdicts(self, monitor: Automaton) -> np.ndarray:
        """Return whether a monitor over this alphabet accepts each trace, as an array of shape `(n_trajectories,)`."""
        transitions = monitor.table.tolist()
        final_states = {}
        for letters in dict.fromkeys(self.letters):
            state = 0
            for letter in letters:
                state = transitions[state][letter]
            final_states[letters] = state
        return monitor.accepting[[final_states[letters] for letters in self.letters]]


def _label_visited_states(trajectories: Sequence[Trajectory]) -> dict[Circuit, dict[int, frozenset[str]]]:
    """Find the true atoms of each state that a replay visits, with one run of each circuit."""
    visited: dict[Circuit, list[int]] = {}
    for trajectory in trajectories:
        if trajectory.replay is not None:
            visited.setdefault(trajectory.replay.circuit, []).extend(trajectory.replay.states)
    labels = {}
    for circuit, states in visited.items():
        distinct = list(dict.fromkeys(states))
        labels[circuit] = dict(zip(distinct, circuit.true_atoms(distinct)))
    return labels


def has_form(spec: Spec, form: str) -> bool:
    """Return whether a spec has a formula for missions of this sentence form."""
    try:
        spec.for_form(form)
    except McespecError:
        return False
    return True


def spec_for(spec: Spec, trajectory: Trajectory) -> Spec:
    """Return what a spec asks under a trajectory's mission."""
    if not spec.forms:
        return spec
    form = trajectory.sentence.form
    try:
        return spec.for_form(form)
    except McespecError as error:
        raise type(error)(f"{trajectory.source}: {error}") from None


def check(spec: SpecLike, logs: Logs) -> list[bool]:
    """Judge episodes by a spec.

    Args:
        spec: A `Spec`, a formula, or a spec file.
        logs: `Demos`, or anything that `read_logs` takes.

    Returns:
        Whether each episode satisfies it, in the order read.

    Raises:
        McespecError: The spec is malformed or names an unknown atom, it has no formula for an episode's mission,
            or a log cannot be read.

    Example:
        >>> check("F has_key", {"env": "MiniGrid-DoorKey-5x5-v0", "seed": 1, "actions": [3, 0, 5]})
        [True]
    """
    task = as_spec(spec)
    demos = as_demos(logs)
    check_atoms(task, vocabulary_of(demos, task.atoms))
    places = trajectories_of(demos)[0].requested(task.atoms)
    warn_of_unknown(task.atoms, vocabulary_of(demos) | places, "the logs")
    return verdicts_of(task, trajectories_of(demos))


def verdicts_of(spec: Spec, trajectories: Sequence[Trajectory]) -> list[bool]:
    """Return whether each trajectory satisfies a spec, under its own mission."""
    by_form: dict[str, list[Trajectory]] = {}
    for trajectory in trajectories:
        form = trajectory.sentence.form if spec.forms else ""
        by_form.setdefault(form, []).append(trajectory)

    verdicts: dict[Trajectory, bool] = {}
    for group in by_form.values():
        group_spec = spec_for(spec, group[0])
        traces = Traces(with_atoms(with_names(group, names_of(group_spec)), [group_spec.atoms] * len(group)))
        accepted = traces.verdicts(monitor_of(group_spec, traces.alphabet))
        verdicts.update(zip(group, accepted.tolist()))
    return [verdicts[trajectory] for trajectory in trajectories]
