"""Telling whether a Büchi automaton may be meant for infinite words, or for traces with an added ending.

A finite trace has a natural infinite form, in which its last letter repeats for ever. A formula without X holds on the
one exactly if it holds on the other. So if an automaton gives both forms the same verdict, it does not matter which
of them it was made for.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.logic.formats.monitor import Monitor
from gym_mcespec.logic.formats.nfa import Edge, LetterSet, LetterSets

_MAX_EDGE_VISITS = 2_000_000  # This takes a second or two.

Edges = Mapping[int, Sequence[Edge]]  # The edges that leave each state.


def repeating_last_letter(edges: Edges, letter_sets: LetterSets) -> Edges:
    """Return edges that accept a finite trace if these, as a Büchi automaton, accept its infinite form."""
    for_ever = _letters_accepted_for_ever(edges, letter_sets)
    finite_edges: dict[int, list[Edge]] = {}
    for source, leaving in edges.items():
        finite_edges[source] = []
        for letters, target, _ in leaving:
            finite_edges[source].append(Edge(letters, target, accepts=False))
            finite_edges[source].append(Edge(letters & for_ever[target], target, accepts=True))
    return finite_edges


def _letters_accepted_for_ever(edges: Edges, letter_sets: LetterSets) -> dict[int, LetterSet]:
    """Find, for each state, the letters whose endless repetition passes accepting edges infinitely often.

    This is the usual nested fixed point, for all letters at once. Each round keeps the letters that can reach an
    accepting edge into what the round before has kept.
    """
    entering: dict[int, list[tuple[int, Edge]]] = defaultdict(list)
    for source, leaving in edges.items():
        for edge in leaving:
            entering[edge.target].append((source, edge))

    kept = dict.fromkeys([*edges, *entering], letter_sets.all)
    n_visits = 0
    while True:
        reaching = dict.fromkeys(kept, 0)
        pending = list(kept)
        while pending:
            target = pending.pop()
            n_visits += 1 + len(entering[target])
            letter_sets.spend(len(entering[target]))
            if n_visits > _MAX_EDGE_VISITS:
                raise TooLargeError("the automaton is too large to be read on infinite words")
            for source, edge in entering[target]:
                onward = kept[target] if edge.accepts else reaching[target]
                new_letters = edge.letters & onward & ~reaching[source]
                if new_letters:
                    reaching[source] |= new_letters
                    pending.append(source)
        if reaching == kept:
            return kept
        kept = reaching


def accepts_at_dead_end(edges: Edges) -> bool:
    """Return whether an accepting edge leads to a state that reads no letter. That has a use only on finite traces."""
    can_go_on = {state for state, leaving in edges.items() if any(edge.letters for edge in leaving)}
    accepting_edges = (edge for leaving in edges.values() for edge in leaving if edge.accepts and edge.letters)
    return any(edge.target not in can_go_on for edge in accepting_edges)


def find_end_marker(monitor: Monitor) -> str | None:
    """Return an atom that every accepted trace has true at first, and then false to its end, if there is one.

    That is how a finite trace is embedded in an infinite word, as by Spot's "alive".
    """
    table = monitor.automaton.table
    is_useful = monitor.automaton.can_accept()[table]  # of shape (states, letters)
    if not is_useful[0].any():
        return None
    for bit, atom in enumerate(monitor.atoms):
        holds = (np.arange(table.shape[1]) >> bit) % 2 == 1
        if is_useful[0, ~holds].any() or monitor.automaton.accepting[table[:, holds]].any():
            continue
        after_end = table[:, ~holds]
        if not is_useful[np.unique(after_end)][:, holds].any():
            return atom
    return None
