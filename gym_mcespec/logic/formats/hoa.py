"""Specs in the Hanoi Omega-Automata format (HOA), whose automata are read on finite traces as Spot reads them."""

from collections.abc import Iterator

from gym_mcespec.base.errors import McespecError, TooLargeError, brief, warn
from gym_mcespec.logic.formats.hoa_automaton import HoaAutomaton
from gym_mcespec.logic.formats.hoa_syntax import Header, error_at, parse_hoa, string_of
from gym_mcespec.logic.formats.infinite_words import find_end_marker
from gym_mcespec.logic.formats.ltlf import read_spot, write_spot
from gym_mcespec.logic.formats.monitor import Monitor, compact, guards_of, join_lines, quoted
from gym_mcespec.logic.observation_names import read_names, write_names
from gym_mcespec.logic.readings import Parts

_FINITE_COMMENT = "/* For finite traces"  # The format has no header that says so.
_CONFIRM = f"add the comment {_FINITE_COMMENT} */"
_NAME_HEADER = "observation-name:"  # Other tools skip a header in lower case.
_OWL_NAME_PREFIX = "Automaton for "


def write_hoa(monitor: Monitor) -> str:
    """Write a monitor as a Büchi automaton, which is named after its formula if Spot can read that."""
    return join_lines(_lines(monitor))


def _lines(monitor: Monitor) -> Iterator[str]:
    atoms, automaton, formula, names = monitor
    yield "HOA: v1"
    yield _FINITE_COMMENT + ": one is accepted if it ends in a state marked {0}. */"
    if formula is not None and not formula.has_past():
        yield f"name: {quoted(write_spot(Monitor(atoms, automaton, formula)))}"
    yield f"States: {len(automaton)}"
    yield "Start: 0"
    yield " ".join([f"AP: {len(atoms)}", *map(quoted, atoms)])
    for name, columns in write_names(names).items():
        yield f"{_NAME_HEADER} {quoted(name)} {quoted(columns)}"
    yield "acc-name: Buchi"
    yield "Acceptance: 1 Inf(0)"
    yield "properties: trans-labels explicit-labels state-acc complete deterministic"
    yield "--BODY--"
    atom_numbers = [str(number) for number in range(len(atoms))]
    for state, row in enumerate(automaton.table):
        mark = " {0}" if automaton.accepting[state] else ""
        yield f"State: {state}{mark}"
        for condition, target in guards_of(row, atom_numbers):
            yield f"[{compact(condition, 't')}] {target}"
    yield "--END--"


def read_hoa(text: str, path: str) -> Monitor:
    """Read an HOA file. If its name is a formula that agrees with the automaton, then the monitor has that formula."""
    headers, states = parse_hoa(text)
    return _read_monitor(HoaAutomaton(headers, states), text, path)._replace(names=_read_names(headers))


def _read_names(headers: list[Header]) -> Parts:
    names: dict[str, range] = {}
    for header in headers:
        if header.name != _NAME_HEADER:
            continue
        strings = [string_of(value) for value in header.values]
        if len(strings) != 2:
            raise error_at(header.name, f'expected a name and its numbers, as in {_NAME_HEADER} "angle" "obs[2]"')
        try:
            names.update(read_names({strings[0]: strings[1]}))
        except McespecError as error:
            raise error_at(header.name, str(error)) from None
    return names


def _read_monitor(hoa: HoaAutomaton, text: str, path: str) -> Monitor:
    if "alive W G!alive" in hoa.name:
        raise McespecError("this automaton is from ltlfilt --from-ltlf. Pass it through autfilt --to-finite first")
    omission = hoa.find_omission()
    if omission:
        warn(f"{path}: {omission}")

    monitor = hoa.monitor(hoa.marks_transitions)
    named = _monitor_of_name(hoa)
    # Spot's autfilt moves marks from transitions to their source states, and only the name shows that it has.
    if named is not None and (named.agrees_with(monitor) or named.agrees_with(hoa.monitor(marks_transitions=True))):
        return named

    is_finite = _FINITE_COMMENT in text or hoa.is_only_for_finite_traces()
    infinite = None if is_finite else _monitor_of_infinite_words(hoa)
    if named is not None and infinite is not None and named.agrees_with(infinite):
        return named  # It is that formula's automaton for infinite words.
    if named is not None:
        warn(
            f"{path}: on finite traces the automaton differs from the formula in its name, {brief(hoa.name)}, and "
            "the automaton counts. If it is for infinite words, make it anew with ltlf2dfa or autfilt --to-finite"
        )
    elif not is_finite:
        _warn_if_not_for_finite_traces(monitor, infinite, path)
    return monitor


def _monitor_of_infinite_words(hoa: HoaAutomaton) -> Monitor | None:
    try:
        return hoa.monitor_of_infinite_words()
    except TooLargeError:
        return None


def _warn_if_not_for_finite_traces(monitor: Monitor, infinite: Monitor | None, path: str) -> None:
    """Warn unless the automaton means the same whatever it was made for. `infinite` is None if that is not known."""
    marker = find_end_marker(monitor)
    if marker is not None:
        warn(
            f"{path}: the automaton accepts only after {marker} has turned false for good. If that marks the end of a "
            f"trace, as with ltlfilt --from-ltlf, pass it through autfilt --to-finite first. Otherwise {_CONFIRM}"
        )
    elif infinite is None or not infinite.agrees_with(monitor):
        warn(
            f"{path}: the file does not say whether it is for finite traces, and its verdicts depend on that. It is "
            "read on finite traces, with the start state as the first letter. An automaton for infinite words or "
            "shifted traces may then accept a step late, or too soon. Give its formula instead, or put that in its "
            f"name: header. If it is for finite traces, {_CONFIRM}"
        )


def _monitor_of_name(hoa: HoaAutomaton) -> Monitor | None:
    """Translate the automaton's name, if it is a formula. Translators write theirs there, but it may be any text."""
    try:
        formula = read_spot(hoa.name.removeprefix(_OWL_NAME_PREFIX))
        if formula.args and set(formula.atoms()) <= set(hoa.atoms):
            return Monitor.of(formula)
    except McespecError:
        pass
    return None
