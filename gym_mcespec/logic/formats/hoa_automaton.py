"""The meaning of a parsed HOA file: its headers and states are checked, and made into a monitor.

What HOA calls a label is a *guard* here. A *mark* is the number of an acceptance set.
"""

import functools
import itertools
import operator

from lark import Token

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief, counted
from gym_mcespec.logic.automaton import check_atom_count
from gym_mcespec.logic.formats.hoa_syntax import Guard, Header, State, error_at, number_of, string_of
from gym_mcespec.logic.formats.infinite_words import Edges, accepts_at_dead_end, repeating_last_letter
from gym_mcespec.logic.formats.monitor import Monitor
from gym_mcespec.logic.formats.nfa import Edge, LetterSet, LetterSets, determinise
from gym_mcespec.logic.signal_parser import canonical_atom

_SINGLE_HEADERS = ("HOA:", "States:", "AP:", "Acceptance:")
_REPEATABLE_HEADERS = ("Start:", "Alias:")


class HoaAutomaton:
    """The automaton of an HOA file. Making one checks the file, and raises an error at the first mistake.

    Attributes:
        atoms: The file's propositions, sorted.
        name: The value of its `name:` header, or else an empty string.
    """

    def __init__(self, headers: list[Header], states: list[State]) -> None:
        self._headers = headers
        self._states = states
        self._check_headers()

        count_header = self._first_header("States:")
        self._n_states = None if count_header is None else number_of(_only_value(count_header))
        self._propositions = self._read_propositions()  # They are in the file's order.
        self._letter_sets = LetterSets(self._propositions)
        self.atoms = self._letter_sets.atoms
        self._n_marks, self._acceptance = self._read_acceptance()
        self._aliases: dict[str, LetterSet] = {}
        self._read_aliases()
        self._starts = [self._read_start(header) for header in self._headers_named("Start:")]
        self._marked_states, self._edges = self._read_body()
        name_header = self._first_header("name:")
        self.name = "" if name_header is None else string_of(_only_value(name_header))

    @property
    def marks_transitions(self) -> bool:
        """Whether the file declares that its marks are on transitions, or has a mark on one."""
        for header in self._headers_named("properties:"):
            for previous, value in itertools.pairwise(("", *header.values)):
                if value == "trans-acc" and previous != "!":
                    return True
        return any(arrow.marks for state in self._states for arrow in state.arrows)

    def find_omission(self) -> str | None:
        """Describe something that the file lacks, if the format allows that but a lost line would also explain it."""
        if not self._starts:
            return "the automaton has no Start:, and so accepts nothing"
        mentioned = set(self._starts)
        for leaving in self._edges.values():
            mentioned.update(edge.target for edge in leaving)
        missing = mentioned - self._edges.keys()
        if missing:
            return f"the state {min(missing)} is not in the body, so it accepts nothing"
        return None

    def monitor(self, marks_transitions: bool) -> Monitor:
        """Return the monitor.

        If marks are on transitions, then a state's mark counts for the edges that leave it. Otherwise it counts for
        those that enter it.
        """
        return self._determinised(self._edges_with_marks(marks_transitions))

    def monitor_of_infinite_words(self) -> Monitor:
        """Return the monitor of the traces that the Büchi automaton accepts if their last letter repeats for ever."""
        edges = self._edges_with_marks(marks_transitions=True)
        return self._determinised(repeating_last_letter(edges, self._letter_sets))

    def is_only_for_finite_traces(self) -> bool:
        """Return whether the automaton accepts where no infinite word could go on."""
        return accepts_at_dead_end(self._edges_with_marks(self.marks_transitions))

    def _determinised(self, edges: Edges) -> Monitor:
        return Monitor(self.atoms, determinise(self._starts, edges, self._letter_sets))

    def _edges_with_marks(self, marks_transitions: bool) -> Edges:
        edges: dict[int, list[Edge]] = {}
        for source, leaving in self._edges.items():
            edges[source] = []
            for edge in leaving:
                deciding_state = source if marks_transitions else edge.target
                accepts = edge.accepts or deciding_state in self._marked_states
                edges[source].append(edge._replace(accepts=accepts))
        return edges

    def _headers_named(self, name: str) -> list[Header]:
        return [header for header in self._headers if header.name == name]

    def _first_header(self, name: str) -> Header | None:
        headers = self._headers_named(name)
        return headers[0] if headers else None

    def _check_headers(self) -> None:
        version = _only_value(self._headers[0])
        if version != "v1" and not version.startswith("v1."):
            raise error_at(version, f"the file is in HOA {brief(str(version))}, and only v1 is read")
        for name, _ in self._headers:
            # By the format's rule, a header in lower case does not change the meaning.
            if name[0].isupper() and name not in (*_SINGLE_HEADERS, *_REPEATABLE_HEADERS):
                raise error_at(name, f"unknown header {brief(str(name))}, which may change what the automaton means")
        for single in _SINGLE_HEADERS:
            headers = self._headers_named(single)
            if len(headers) > 1:
                raise error_at(headers[1].name, f"the header {single} appears twice")
        if not self._headers_named("Acceptance:"):
            raise error_at(self._headers[-1].name, "the headers end here without Acceptance:")

    def _read_propositions(self) -> list[str]:
        header = self._first_header("AP:")
        if header is None:
            return []
        tokens = header.values[1:]
        if not header.values or number_of(header.values[0]) != len(tokens):
            raise error_at(header.name, "AP: takes the number of propositions, and then that many names")
        check_atom_count(tokens)

        names: list[str] = []
        for token in tokens:
            name = string_of(token)
            try:
                name = canonical_atom(name)
            except McespecError as error:
                raise error_at(token, f"{error}. Write the atom that it stands for here") from None
            if name in names:
                raise error_at(token, f"the proposition {brief(name)} appears twice")
            names.append(name)
        return names

    def _read_acceptance(self) -> tuple[int, int | bool]:
        """Return the number of marks, and the condition: either the mark that accepts, or a verdict on every run."""
        name, values = self._headers_named("Acceptance:")[0]
        condition = [value for value in values[1:] if value not in ("(", ")")]
        if condition in (["t"], ["f"]):
            return number_of(values[0]), condition == ["t"]
        if len(condition) == 2 and condition[0] == "Inf":
            mark = number_of(condition[1])
            n_marks = number_of(values[0])
            if mark < n_marks:
                return n_marks, mark
        written = "".join(values[:1]) + " " + "".join(values[1:])
        raise error_at(
            name,
            f"the acceptance {brief(written)} says nothing about finite "
            "traces. It must be '1 Inf(0)', as from Spot's ltlf2dfa or autfilt --to-finite, or '0 t'",
        )

    def _read_aliases(self) -> None:
        """Evaluate the aliases in turn, since each may use those before it."""
        for header in self._headers_named("Alias:"):
            name, guard = header.values
            if name in self._aliases:
                raise error_at(name, f"the alias {brief(str(name))} is defined twice")
            self._aliases[name] = self._letters_of(guard)

    def _read_start(self, header: Header) -> int:
        if "&" in header.values:
            raise _alternation_error(header.name)
        return self._read_state_id(_only_value(header))

    def _read_state_id(self, token: Token) -> int:
        state = number_of(token)
        if self._n_states is not None and state >= self._n_states:
            raise error_at(token, f"there is no state {token}: the header gives {counted(self._n_states, 'state')}")
        return state

    def _accepts(self, tokens: list[Token] | None) -> bool:
        """Check the marks of a state or an edge, and say whether they meet the acceptance condition."""
        marks = []
        for token in tokens or ():
            mark = number_of(token)
            if mark >= self._n_marks:
                raise error_at(token, f"there is no mark {token}: Acceptance: gives {self._n_marks}")
            marks.append(mark)
        if isinstance(self._acceptance, bool):
            return self._acceptance
        return self._acceptance in marks

    def _read_body(self) -> tuple[set[int], dict[int, list[Edge]]]:
        """Return the states that have an accepting mark, and the edges that leave each state."""
        marked_states: set[int] = set()
        edges: dict[int, list[Edge]] = {}
        for state in self._states:
            source = self._read_state_id(state.number)
            if source in edges:
                raise error_at(state.number, f"the state {source} is defined twice")
            if self._accepts(state.marks):
                marked_states.add(source)
            edges[source] = []
            for arrow, letters in zip(state.arrows, self._letters_of_edges(state)):
                if len(arrow.targets) > 1:
                    raise _alternation_error(arrow.targets[0])
                target = self._read_state_id(arrow.targets[0])
                edges[source].append(Edge(letters, target, self._accepts(arrow.marks)))
        return marked_states, edges

    def _letters_of_edges(self, state: State) -> list[LetterSet]:
        """Return the letters of each of a state's edges, whether the guard is on the state, on the edge, or implied."""
        n_edges = len(state.arrows)
        n_letters = self._letter_sets.n_letters
        edge_guards = [arrow.guard for arrow in state.arrows if arrow.guard is not None]
        if state.guard is not None and not edge_guards:
            return [self._letters_of(state.guard)] * n_edges
        if state.guard is None and len(edge_guards) == n_edges:
            return [self._letters_of(guard) for guard in edge_guards]
        if edge_guards or n_edges != n_letters:
            raise error_at(
                state.number,
                f"either the state has a label, or each of its edges has, or it has {n_letters} edges "
                "without, one for each letter",
            )
        return self._implied_letters()

    def _implied_letters(self) -> list[LetterSet]:
        """Return the one letter of each edge without a guard. The file numbers them by its own order of the atoms."""
        n_letters = self._letter_sets.n_letters
        self._letter_sets.spend(n_letters)
        bits = [self.atoms.index(name) for name in self._propositions]
        sets = []
        for file_letter in range(n_letters):
            letter = sum(1 << bit for file_bit, bit in enumerate(bits) if (file_letter >> file_bit) & 1)
            sets.append(1 << letter)
        return sets

    def _letters_of(self, guard: Guard, depth: int = 0) -> LetterSet:
        self._letter_sets.spend()
        if isinstance(guard, Token):
            return self._letters_of_token(guard)
        if depth > limits.FORMULA_DEPTH:
            raise TooLargeError(f"a label is past the limit of {limits.FORMULA_DEPTH} nested operators")
        operands = (self._letters_of(operand, depth + 1) for operand in guard.operands)
        if guard.op == "!":
            return self._letter_sets.complement(next(operands))
        return functools.reduce(operator.and_ if guard.op == "&" else operator.or_, operands)

    def _letters_of_token(self, token: Token) -> LetterSet:
        """Return the letters of a constant, an alias, or a proposition's number."""
        if token == "t":
            return self._letter_sets.all
        if token == "f":
            return 0
        if token.type == "ALIAS":
            if token not in self._aliases:
                raise error_at(token, f"the alias {brief(str(token))} is not defined before this")
            return self._aliases[token]
        if token.type != "INT" or number_of(token) >= len(self._propositions):
            known = counted(len(self._propositions), "proposition")
            raise error_at(token, f"{brief(str(token))} is no proposition's number: AP: gives {known}, counted from 0")
        return self._letter_sets.having[self._propositions[int(token)]]


def _only_value(header: Header) -> Token:
    if len(header.values) != 1:
        raise error_at(header.name, f"{header.name} takes one value, not {len(header.values)}")
    return header.values[0]


def _alternation_error(token: Token) -> McespecError:
    return error_at(token, "states joined by & make an alternating automaton, which is not read")
