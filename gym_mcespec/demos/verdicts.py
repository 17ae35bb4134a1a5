"""Whether episodes satisfy specs."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.logs import Logs, as_demos, episodes_of, vocabulary_of
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import SpecLike, as_spec, check_atoms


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


def check(spec: SpecLike, logs: Logs) -> list[bool]:
    """Judge episodes by a spec.

    Args:
        spec: A `Spec`, a formula, or a spec file.
        logs: `Demos`, or anything that `read_logs` takes.

    Returns:
        Whether each episode satisfies it, in the order read.

    Raises:
        McespecError: The spec is malformed or names an unknown atom, or a log cannot be read.

    Example:
        >>> check("F has_key", {"env": "MiniGrid-DoorKey-5x5-v0", "seed": 1, "actions": [3, 0, 5]})
        [True]
    """
    task, demos = as_spec(spec), as_demos(logs)
    check_atoms(task, vocabulary_of(demos))
    traces = Traces(episodes_of(demos))
    return traces.verdicts(monitor_of(task, traces.alphabet)).tolist()
