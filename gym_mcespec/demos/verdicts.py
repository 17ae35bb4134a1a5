"""Whether episodes satisfy specs."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.logs import Logs, as_demos, episodes_of, vocabulary_of
from gym_mcespec.demos.requests import with_atoms
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec, SpecLike, as_spec, check_atoms
from gym_mcespec.worlds.labelling import warn_of_unknown


class Traces:
    """The episodes as words over an alphabet; by default, the letters that they show."""

    def __init__(self, demos: Sequence[Demo], alphabet: Alphabet | None = None) -> None:
        visited: dict[Circuit, dict[int, None]] = {}
        for demo in demos:
            visited.setdefault(demo.circuit, {}).update(dict.fromkeys(demo.states))
        atoms = {circuit: dict(zip(states, circuit.true_atoms(list(states)))) for circuit, states in visited.items()}
        self.alphabet = alphabet or list(dict.fromkeys(held for own in atoms.values() for held in own.values()))
        index = {held: i for i, held in enumerate(self.alphabet)}
        self.words = [tuple([index[atoms[demo.circuit][state]] for state in demo.states]) for demo in demos]

    def verdicts(self, monitor: Automaton) -> np.ndarray:
        table, known = monitor.table.tolist(), {}
        for word in dict.fromkeys(self.words):
            state = 0
            for letter in word:
                state = table[state][letter]
            known[word] = state
        return monitor.accepting[[known[word] for word in self.words]]


def has_form(spec: Spec, form: str) -> bool:
    try:
        spec.for_form(form)
    except McespecError:
        return False
    return True


def spec_for(spec: Spec, demo: Demo) -> Spec:
    """What a spec asks under an episode's mission."""
    if not spec.forms:
        return spec
    form = demo.sentence.form
    try:
        return spec.for_form(form)
    except McespecError as error:
        raise type(error)(f"{demo.where}: {error}") from None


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
    task, demos = as_spec(spec), as_demos(logs)
    check_atoms(task, vocabulary_of(demos, task.atoms))
    warn_of_unknown(task.atoms, vocabulary_of(demos), "the logs")
    return verdicts_of(task, episodes_of(demos))


def verdicts_of(task: Spec, episodes: Sequence[Demo]) -> list[bool]:
    groups, verdicts = dict[str, list[Demo]](), dict[Demo, bool]()
    for demo in episodes:
        groups.setdefault(demo.sentence.form if task.forms else "", []).append(demo)
    for group in groups.values():
        own = spec_for(task, group[0])
        traces = Traces(with_atoms(group, [own.atoms] * len(group)))
        verdicts.update(zip(group, traces.verdicts(monitor_of(own, traces.alphabet)).tolist()))
    return [verdicts[demo] for demo in episodes]
