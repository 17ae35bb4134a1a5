"""HOA automata, read on finite traces as Spot reads them."""

import functools
import operator
from collections.abc import Iterator

from lark import Token

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief, counted, warn
from gym_mcespec.base.names import check_atom_name
from gym_mcespec.logic.automaton import check_atom_count
from gym_mcespec.logic.formats.edges import Edge, Letters, determinise
from gym_mcespec.logic.formats.hoa_syntax import Header, Label, State, error_at, number_of, parse_hoa, string_of
from gym_mcespec.logic.formats.ltlf import has_past, read_spot, write_spot
from gym_mcespec.logic.formats.monitor import Monitor, compact, guards_of, quoted, text_of

_ONCE = ("HOA:", "States:", "AP:", "Acceptance:")
_REPEATED = ("Start:", "Alias:")


def write_hoa(monitor: Monitor) -> str:
    return text_of(_lines(monitor))


def _lines(monitor: Monitor) -> Iterator[str]:
    atoms, automaton, formula = monitor
    yield "HOA: v1"
    yield "/* For finite traces: one is accepted if it ends in a state marked {0}. */"
    if formula and not has_past(formula):
        yield f"name: {quoted(write_spot(monitor))}"
    yield f"States: {len(automaton)}"
    yield "Start: 0"
    yield " ".join([f"AP: {len(atoms)}", *map(quoted, atoms)])
    yield "acc-name: Buchi"
    yield "Acceptance: 1 Inf(0)"
    yield "properties: trans-labels explicit-labels state-acc complete deterministic"
    yield "--BODY--"
    numbers = [str(number) for number in range(len(atoms))]
    for state, row in enumerate(automaton.table):
        yield f"State: {state} {{0}}" if automaton.accepting[state] else f"State: {state}"
        for condition, target in guards_of(row, numbers):
            yield f"[{compact(condition, 't')}] {target}"
    yield "--END--"


def read_hoa(text: str, path: str) -> Monitor:
    file = _File(*parse_hoa(text))
    if "alive W G!alive" in file.name:
        raise McespecError("this automaton is from ltlfilt --from-ltlf. Pass it through autfilt --to-finite first")
    if gap := file.gap():
        warn(f"{path}: {gap}")
    monitor = file.monitor(file.marks_transitions)
    if (named := _named_formula(file)) is None:
        return monitor
    # Spot's autfilt moves marks from transitions to their source states, and only the name shows that it has.
    if named.agrees_with(monitor) or named.agrees_with(file.monitor(marks_transitions=True)):
        return named
    warn(
        f"{path}: on finite traces the automaton differs from the formula in its name, {brief(file.name)}, and "
        "the automaton counts. If it is for infinite words, make it anew with ltlf2dfa or autfilt --to-finite"
    )
    return monitor


def _named_formula(file: "_File") -> Monitor | None:
    """Translators name an automaton after its formula, but a name may be any text."""
    try:
        formula = read_spot(file.name)
        is_meant = formula.args and set(formula.atoms()) <= set(file.letters.atoms)
        return Monitor.of(formula) if is_meant else None
    except McespecError:
        return None


class _File:
    def __init__(self, headers: list[Header], states: list[State]) -> None:
        self._headers, self._states = headers, states
        self._check_headers()
        self._count = next((number_of(_only_value(header)) for header in self._all("States:")), None)
        self._propositions = self._read_propositions()
        self.letters = Letters(self._propositions)
        self._mark_count, self._condition = self._read_acceptance()
        self._aliases: dict[str, int] = {}
        for name, label in (header.values for header in self._all("Alias:")):
            if name in self._aliases:
                raise error_at(name, f"the alias {brief(str(name))} is defined twice")
            self._aliases[name] = self._letters_of(label)
        self._starts = [self._start(header) for header in self._all("Start:")]
        self._marked, self._edges = self._read_body()
        self.name = next((string_of(_only_value(header)) for header in self._all("name:")), "")

    @property
    def marks_transitions(self) -> bool:
        is_declared = any(
            value == "trans-acc" and before != "!"
            for header in self._all("properties:")
            for before, value in zip(("", *header.values), header.values)
        )
        return is_declared or any(arrow.marks for state in self._states for arrow in state.arrows)

    def gap(self) -> str | None:
        """What the format allows, but a lost line would also explain."""
        if not self._starts:
            return "the automaton has no Start:, and so accepts nothing"
        missing = {*self._starts, *(edge.target for own in self._edges.values() for edge in own)} - self._edges.keys()
        return f"the state {min(missing)} is not in the body, so it accepts nothing" if missing else None

    def monitor(self, marks_transitions: bool) -> Monitor:
        """A state's mark counts for the edges that leave it if marks are on transitions, else for those that enter."""
        edges = {
            source: [
                edge._replace(accepts=edge.accepts or (source if marks_transitions else edge.target) in self._marked)
                for edge in leaving
            ]
            for source, leaving in self._edges.items()
        }
        return Monitor(self.letters.atoms, determinise(self._starts, edges, self.letters))

    def _all(self, name: str) -> list[Header]:
        return [header for header in self._headers if header.name == name]

    def _check_headers(self) -> None:
        version = _only_value(self._headers[0])
        if version != "v1" and not version.startswith("v1."):
            raise error_at(version, f"the file is in HOA {brief(str(version))}, and only v1 is read")
        for name, _ in self._headers:
            # By the format's rule, a header in lower case does not change the meaning.
            if name[0].isupper() and name not in (*_ONCE, *_REPEATED):
                raise error_at(name, f"unknown header {brief(str(name))}, which may change what the automaton means")
        for once in _ONCE:
            if len(found := self._all(once)) > 1:
                raise error_at(found[1].name, f"the header {once} appears twice")
        if not self._all("Acceptance:"):
            raise error_at(self._headers[-1].name, "the headers end here without Acceptance:")

    def _read_propositions(self) -> list[str]:
        names: list[str] = []
        for header in self._all("AP:"):
            if not header.values or number_of(header.values[0]) != len(header.values) - 1:
                raise error_at(header.name, "AP: takes the number of propositions, and then that many names")
            check_atom_count(header.values[1:])
            for token in header.values[1:]:
                names.append(string_of(token))
                if names[-1] in names[:-1]:
                    raise error_at(token, f"the proposition {brief(names[-1])} appears twice")
                try:
                    check_atom_name(names[-1])
                except McespecError as error:
                    raise error_at(token, f"{error}. Write the atom that it stands for here") from None
        return names

    def _read_acceptance(self) -> tuple[int, int | bool]:
        """The number of marks; and the mark that accepts, or whether every run does."""
        name, values = self._all("Acceptance:")[0]
        words = [value for value in values[1:] if value not in ("(", ")")]
        if words in (["t"], ["f"]):
            return number_of(values[0]), words == ["t"]
        if len(words) == 2 and words[0] == "Inf" and number_of(words[1]) < number_of(values[0]):
            return number_of(values[0]), number_of(words[1])
        raise error_at(
            name,
            f"the acceptance {brief(' '.join(values[:1]) + ' ' + ''.join(values[1:]))} says nothing about finite "
            "traces. It must be '1 Inf(0)', as from Spot's ltlf2dfa or autfilt --to-finite, or '0 t'",
        )

    def _start(self, header: Header) -> int:
        if "&" in header.values:
            raise _alternating(header.name)
        return self._state(_only_value(header))

    def _state(self, token: Token) -> int:
        if self._count is not None and number_of(token) >= self._count:
            raise error_at(token, f"there is no state {token}: the header gives {counted(self._count, 'state')}")
        return number_of(token)

    def _accepts(self, marks: list[Token] | None) -> bool:
        for mark in marks or ():
            if number_of(mark) >= self._mark_count:
                raise error_at(mark, f"there is no mark {mark}: Acceptance: gives {self._mark_count}")
        if isinstance(self._condition, bool):
            return self._condition
        return self._condition in map(number_of, marks or ())

    def _read_body(self) -> tuple[set[int], dict[int, list[Edge]]]:
        marked: set[int] = set()
        edges: dict[int, list[Edge]] = {}
        for state in self._states:
            if (source := self._state(state.number)) in edges:
                raise error_at(state.number, f"the state {source} is defined twice")
            if self._accepts(state.marks):
                marked.add(source)
            edges[source] = []
            for arrow, letters in zip(state.arrows, self._labels(state)):
                if len(arrow.targets) > 1:
                    raise _alternating(arrow.targets[0])
                edges[source].append(Edge(letters, self._state(arrow.targets[0]), self._accepts(arrow.marks)))
        return marked, edges

    def _labels(self, state: State) -> list[int]:
        """The letters of each of a state's edges."""
        labels = [arrow.label for arrow in state.arrows if arrow.label is not None]
        if state.label is not None and not labels:
            return [self._letters_of(state.label)] * len(state.arrows)
        if state.label is None and len(labels) == len(state.arrows):
            return [self._letters_of(label) for label in labels]
        if labels or len(state.arrows) != self.letters.count:
            raise error_at(
                state.number,
                f"either the state has a label, or each of its edges has, or it has {self.letters.count} edges "
                "without, one for each letter",
            )
        # The file numbers letters by its own order of propositions.
        self.letters.spend(self.letters.count)
        places = [self.letters.atoms.index(name) for name in self._propositions]
        return [
            1 << sum((edge >> i & 1) << place for i, place in enumerate(places)) for edge in range(len(state.arrows))
        ]

    def _letters_of(self, label: Label, depth: int = 0) -> int:
        self.letters.spend()
        if isinstance(label, Token):
            return self._leaf(label)
        if depth > limits.FORMULA_DEPTH:
            raise TooLargeError(f"a label is past the limit of {limits.FORMULA_DEPTH} nested operators")
        operands = (self._letters_of(operand, depth + 1) for operand in label.operands)
        if label.op == "!":
            return self.letters.all ^ next(operands)
        return functools.reduce(operator.and_ if label.op == "&" else operator.or_, operands)

    def _leaf(self, token: Token) -> int:
        if token in ("t", "f"):
            return self.letters.all if token == "t" else 0
        if token.type == "ALIAS":
            if token not in self._aliases:
                raise error_at(token, f"the alias {brief(str(token))} is not defined before this")
            return self._aliases[token]
        if token.type != "INT" or number_of(token) >= len(self._propositions):
            known = counted(len(self._propositions), "proposition")
            raise error_at(token, f"{brief(str(token))} is no proposition's number: AP: gives {known}, counted from 0")
        return self.letters.having[self._propositions[int(token)]]


def _only_value(header: Header) -> Token:
    if len(header.values) != 1:
        raise error_at(header.name, f"{header.name} takes one value, not {len(header.values)}")
    return header.values[0]


def _alternating(token: Token) -> McespecError:
    return error_at(token, "states joined by & make an alternating automaton, which is not read")
