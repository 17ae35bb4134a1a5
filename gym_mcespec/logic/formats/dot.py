"""A monitor as a Graphviz graph."""

from collections.abc import Iterator

from gym_mcespec.logic.formats.monitor import Monitor, guards_of, quoted, text_of


def write_dot(monitor: Monitor) -> str:
    return text_of(_lines(monitor))


def _lines(monitor: Monitor) -> Iterator[str]:
    atoms, automaton, formula = monitor
    yield "digraph spec {"
    if formula:
        yield f"  label={quoted(str(formula))}"
    yield "  rankdir=LR"
    yield "  node [shape=circle]"
    yield "  start [shape=point]"
    yield "  start -> 0"
    alive = automaton.can_accept()
    for state, row in enumerate(automaton.table):
        if automaton.accepting[state]:
            yield f"  {state} [shape=doublecircle]"
        elif not alive[state]:
            yield f"  {state} [style=dashed]"
        for condition, target in guards_of(row, atoms):
            yield f"  {state} -> {target} [label={quoted(str(condition))}]"
    yield "}"
