"""The writer of monitors as Graphviz graphs."""

from collections.abc import Iterator

from gym_mcespec.logic.formats.definitions import list_definitions, short_names
from gym_mcespec.logic.formats.monitor import Monitor, guards_of, join_lines, quoted


def write_dot(monitor: Monitor) -> str:
    """Draw a monitor. Accepting states get a double circle, and the state of certain failure a dashed one."""
    return join_lines(_lines(monitor))


def _lines(monitor: Monitor) -> Iterator[str]:
    automaton = monitor.automaton
    renamed = short_names(monitor)
    atoms = [renamed.get(atom, atom) for atom in monitor.atoms]
    caption = list_definitions(monitor, renamed)
    if monitor.formula is not None:
        caption.insert(0, str(monitor.formula.rename(renamed)))
    yield "digraph spec {"
    if caption:
        yield "  label=" + quoted("\n".join(caption)).replace("\n", "\\n")
    yield "  rankdir=LR"
    yield "  node [shape=circle]"
    yield "  start [shape=point]"
    yield "  start -> 0"
    can_accept = automaton.can_accept()
    for state, row in enumerate(automaton.table):
        if automaton.accepting[state]:
            yield f"  {state} [shape=doublecircle]"
        elif not can_accept[state]:
            yield f"  {state} [style=dashed]"
        for condition, target in guards_of(row, atoms):
            yield f"  {state} -> {target} [label={quoted(str(condition))}]"
    yield "}"
