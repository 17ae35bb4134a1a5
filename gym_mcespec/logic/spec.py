"""Task specifications."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, one_of, warn
from gym_mcespec.base.files import PathLike, check_version, parse_json, read_text, write_text
from gym_mcespec.logic.automaton import Automaton, letter_of, widen
from gym_mcespec.logic.dfa_format import read_dfa, write_dfa
from gym_mcespec.logic.english import describe_automaton, describe_formula, describe_table
from gym_mcespec.logic.formats import choice
from gym_mcespec.logic.formats.monitor import Monitor
from gym_mcespec.logic.forms import compose
from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.monitor_circuit import monitor_aiger
from gym_mcespec.logic.parser import check_depth, parse
from gym_mcespec.logic.pitfalls import pitfall
from gym_mcespec.logic.table import Table, check_entries, check_roles
from gym_mcespec.logic.translate import translate

SPEC_VERSION = 2
_PLAIN_VERSION = 1  # a spec without forms is written as this, so that every release reads it


class Spec:
    """A set of traces, given by a formula or a DFA. Specs are equal if they accept the same traces.

    A spec may instead have a formula for each form of mission: see `by_form`.

    Args:
        formula: LTL on finite traces, with past operators. It is judged at the first state. A warning says if a
            part of it, such as `H !lava` or a bare atom, looks no further, or is always true or always false.

    Raises:
        McespecError: The formula is malformed. The message points at the place.
        TooLargeError: The formula or its monitor is past a limit.

    Example:
        >>> task = Spec("F goal") & ~Spec("F lava")
        >>> task.accepts([set(), {"goal"}]), task.accepts([{"lava"}, {"goal"}])
        (True, False)
        >>> task == Spec("G !lava & F goal"), task.n_states
        (True, 3)
    """

    _table: Table[Spec] | None = None
    _composed: dict[str, Spec]

    def __init__(self, formula: str) -> None:
        if not isinstance(formula, str):
            raise McespecError(f"a formula is text, not {brief(formula)}")
        tree = parse(formula)
        self._text: str | None = formula
        self._formula: Formula | None = tree
        self._atoms = tree.atoms()
        self._monitor: Automaton | None = translate(tree)
        warn_of_pitfalls(self)

    @classmethod
    def dfa(cls, start: str | int, accepting: Iterable[str | int], transitions: Sequence[Sequence[Any]]) -> Spec:
        """A spec from a DFA, which reads the start state's atoms first.

        Args:
            start: The first state.
            accepting: The states in which a trace satisfies the spec.
            transitions: `(from, guard, to)` triples. A guard is a formula without temporal operators. Where none
                matches, the state stays.

        Returns:
            The spec, with its monitor minimised.

        Raises:
            McespecError: A state or guard is malformed, or guards that lead to different states overlap.
            TooLargeError: The monitor is past a limit.

        Example:
            >>> Spec.dfa("away", ["home"], [("away", "goal", "home")]) == Spec("F goal")
            True
        """
        return from_automaton(*read_dfa(start, accepting, transitions))

    @classmethod
    def by_form(cls, forms: Mapping[str, Spec | str], joins: Mapping[str, str] | None = None) -> Spec:
        """A spec that depends on the mission. If all forms have the same formula, it also acts as that formula.

        Args:
            forms: A spec or formula for each sentence form, in which {target}, {target2} and so on are noun phrases.
            joins: What each joining word means: "both", "either", "only A", "only B", "A then B", "B then A",
                "A then B afresh", "B then A afresh", "A then B, acts afresh" or "B then A, acts afresh".

        Returns:
            The spec.

        Raises:
            McespecError: An entry is malformed, or speaks of a role that its form lacks.
            TooLargeError: There are too many forms, or a monitor is past a limit.

        Example:
            >>> task = Spec.by_form({"get {target}": "F has_target"}, {", then": "A then B"})
            >>> task.for_form("get {target}, then get {target2}")
            Spec('F(has_target & F has_target2)')
        """
        joins = {} if joins is None else joins
        check_entries(forms, joins)
        table = Table({form: _entry(form, own, bool(joins)) for form, own in forms.items()}, dict(joins))
        spec = cls.__new__(cls)
        if len(table.distinct) == 1 and not joins:
            vars(spec).update(vars(table.distinct[0]))
        else:
            spec._text = spec._formula = spec._monitor = None
            names = {name for own in table.distinct for name in own.atoms}
            spec._atoms = tuple(sorted(names | table.atoms_of_joins(names)))
        spec._table, spec._composed = table, {}
        return spec

    @property
    def forms(self) -> dict[str, Spec]:
        """The spec of each sentence form; empty if the spec does not depend on the mission."""
        return dict(self._table.forms) if self._table else {}

    @property
    def joins(self) -> dict[str, str]:
        """The meaning of each joining word."""
        return dict(self._table.joins) if self._table else {}

    def for_form(self, form: str) -> Spec:
        """What the spec asks under one form of mission.

        Args:
            form: A mission with roles for its noun phrases, such as "pick up {target}".

        Returns:
            A spec that does not depend on the mission.

        Raises:
            McespecError: The spec has never seen the form, or one of its parts or joining words.
        """
        if (table := self._table) is None:
            return self
        if form in table.forms:
            return table.forms[form]
        if form not in self._composed:
            formulas = {part: own._formula for part, own in table.forms.items() if own._formula}
            self._composed[form] = from_formula(compose(table.tree_for(form), formulas, table.joins))
        return self._composed[form]

    @property
    def _automaton(self) -> Automaton:
        if self._monitor is None:
            raise McespecError("this spec has a formula for each form of mission. Choose one with for_form")
        return self._monitor

    @classmethod
    def load(cls, path: PathLike, *, events: Mapping[str, str] | None = None) -> Spec:
        """Read a spec file: our JSON, a reward machine, or HOA. The content tells which.

        Args:
            path: The file.
            events: For a reward machine, each event's atom, as in `{"f": "coffee"}`. Other events have the atom that
                the file's `# events:` comment gives them, or else the one of their own name.

        Returns:
            Its spec.

        Raises:
            McespecError: The file cannot be read, is no spec file, is of a later version, or holds what no spec can
                say, such as graded rewards.
            TooLargeError: The file or its monitor is past a limit.
        """
        text = read_text(path, limits.SPEC_FILE_BYTES)
        format = choice.format_of_text(text, path)
        data = parse_json(text, str(path)) if format == "json" else None
        if isinstance(data, dict) and data.get("complete") is False:
            warn(f"{path}: this is only the best spec so far of a search that was interrupted")
        try:
            choice.check_format_has_events(format, events)
            if format == "json":
                return cls.from_dict(data)
            atoms, automaton, formula = choice.read_monitor(text, format, str(path), events)
            return warn_of_pitfalls(from_formula(formula)) if formula else from_automaton(atoms, automaton)
        except McespecError as error:
            raise type(error)(f"{path}: {error}") from None

    @classmethod
    def from_dict(cls, data: Any) -> Spec:
        """Read the content of a spec file.

        Args:
            data: What `to_dict` returns.

        Returns:
            The spec that it describes.

        Raises:
            McespecError: It describes no spec, or is of a later version.
            TooLargeError: The monitor is past a limit.
        """
        if isinstance(data, dict):
            check_version(data.get("version", 1), SPEC_VERSION, "spec")
        if not isinstance(data, dict) or sum(key in data for key in ("formula", "dfa", "forms")) != 1:
            raise McespecError('a spec file is a JSON object with either "formula" or "dfa", or else "forms"')
        if "forms" in data:
            return cls.by_form(data["forms"], data.get("joins"))
        if "formula" in data:
            return cls(data["formula"])
        dfa = data["dfa"]
        if not isinstance(dfa, dict) or not {"start", "accepting", "transitions"} <= dfa.keys():
            raise McespecError('"dfa" must be an object with "start", "accepting" and "transitions"')
        return cls.dfa(dfa["start"], dfa["accepting"], dfa["transitions"])

    def to_dict(self) -> dict[str, Any]:
        """The spec as plain data.

        Returns:
            The content of its file: `version`, and `formula`, `dfa`, or `forms` with any `joins`.
        """
        if self._table:
            forms = {form: own._text or {"dfa": dfa_of(own)} for form, own in self.forms.items()}
            return {"version": SPEC_VERSION, "forms": forms} | ({"joins": self.joins} if self.joins else {})
        if self._text is not None:
            return {"version": _PLAIN_VERSION, "formula": self._text}
        return {"version": _PLAIN_VERSION, "dfa": dfa_of(self)}

    def to_text(self, format: str, *, events: Mapping[str, str] | None = None) -> str:
        """The spec in a format that other tools read.

        Args:
            format: "rm" for a reward machine, "hoa", "dot" for Graphviz, or "json", each as a file's whole text; or
                "spot" or "ltlf2dfa" for a formula in that tool's LTLf.
            events: For a reward machine, each event's atom, as in `{"f": "coffee"}`. Other atoms get a free letter.

        Returns:
            The text. A warning says where a reward machine differs from the spec.

        Raises:
            McespecError: The format cannot express the spec. The message gives the reason.
            TooLargeError: The text is too large to be read back.

        Example:
            >>> Spec("F(key & X door) & WX !lava").to_text("spot")
            'F(key & X[!] door) & X !lava'
        """
        one_of("format", format, choice.FORMATS)
        choice.check_format_has_events(format, events)
        if format == "json":
            data = self.to_dict()
            if "formula" not in data:
                self.from_dict(data)  # never write a file that is past the reader's limits
            return json.dumps(data, indent=1) + "\n"
        if self._monitor is None:
            raise McespecError(
                "this spec has a formula for each form of mission, and only JSON holds those. "
                "Choose one with for_form, or with mcespec convert --form"
            )
        return choice.write_monitor(Monitor(self._atoms, self._monitor, self._formula), format, events)

    def save(self, path: PathLike, *, events: Mapping[str, str] | None = None) -> None:
        """Write a spec file, atomically.

        Args:
            path: The file, which is replaced if it exists. With .rm or .txt it is a reward machine, with .hoa HOA,
                with .dot or .gv Graphviz, and with any other name JSON.
            events: For a reward machine, each event's atom, as in `{"f": "coffee"}`. Other atoms get a free letter.

        Raises:
            McespecError: The file cannot be written, or its format cannot express the spec.
            TooLargeError: The DFA is too large to be read back.
        """
        try:
            text = self.to_text(choice.format_of_name(path), events=events)
        except McespecError as error:
            raise type(error)(f"{path}: {error}") from None
        write_text(path, text)

    @property
    def atoms(self) -> tuple[str, ...]:
        """The atoms that the spec mentions, sorted."""
        return self._atoms

    @property
    def n_states(self) -> int:
        """The number of states of the minimal monitor; with several forms, of the largest."""
        return max(own.n_states for own in self._table.distinct) if self._table else len(self._automaton)

    def accepts(self, trace: Iterable[Iterable[str]]) -> bool:
        """Judge a trace.

        Args:
            trace: The true atoms of each state, from the start on.

        Returns:
            Whether it satisfies the spec.

        Raises:
            McespecError: The trace is empty, or the formula depends on the mission.
        """
        state, empty = 0, True
        for true_atoms in trace:
            state, empty = self._automaton.table[state, letter_of(self._atoms, true_atoms)], False
        if empty:
            raise McespecError("a trace holds at least the start state")
        return bool(self._automaton.accepting[state])

    def english(self) -> str:
        """Read the spec aloud.

        Returns:
            Its meaning in plain English.
        """
        if self._monitor is None:
            return describe_table({form: own.english() for form, own in self.forms.items()}, self.joins)
        if self._formula is None:
            return describe_automaton(self._automaton, self._atoms)
        return describe_formula(self._formula)

    def to_aiger(self) -> Any:
        """The monitor as a py-aiger circuit.

        Returns:
            An `aiger.AIG` with an input for each atom, and the output `satisfied`.
        """
        return monitor_aiger(self._automaton, self._atoms)

    def __and__(self, other: Spec | str) -> Spec:
        return self._combine("&", as_spec(other))

    def __or__(self, other: Spec | str) -> Spec:
        return self._combine("|", as_spec(other))

    def __invert__(self) -> Spec:
        if self._table:
            return self._map("~", lambda form, own: ~own)
        if self._formula is None:
            return from_automaton(self._atoms, (~self._automaton).minimal())
        return from_formula(Formula("!", (self._formula,)))

    def _map(self, op: str, change: Callable[[str, Spec], Spec]) -> Spec:
        if self.joins and op != "&":
            raise McespecError(f"{op} does not go with a spec that joins sentences. Choose a formula with for_form")
        return Spec.by_form({form: change(form, own) for form, own in self.forms.items()}, self.joins)

    def _combine(self, op: str, other: Spec) -> Spec:
        if self._table:
            return self._map(op, lambda form, own: own._combine(op, other.for_form(form)))
        if other._table:
            return other._map(op, lambda form, own: self._combine(op, own))
        if self._formula is not None and other._formula is not None:
            return from_formula(join(op, [self._formula, other._formula]))
        atoms, mine, theirs = self._aligned(other)
        return from_automaton(atoms, mine.product(theirs, np.logical_and if op == "&" else np.logical_or))

    def _aligned(self, other: Spec) -> tuple[tuple[str, ...], Automaton, Automaton]:
        atoms = tuple(sorted({*self._atoms, *other._atoms}))
        return atoms, widen(self._automaton, self._atoms, atoms), widen(other._automaton, other._atoms, atoms)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Spec):
            return NotImplemented
        if self._monitor is None or other._monitor is None:
            return self._table == other._table
        _, mine, theirs = self._aligned(other)
        return mine.minimal().key() == theirs.minimal().key()

    def __hash__(self) -> int:
        return self.n_states

    def __str__(self) -> str:
        if self._monitor is None:
            return "; ".join(f'"{key}" means {value}' for key, value in (self.forms | self.joins).items())
        return f"DFA({self.n_states} states; {', '.join(self._atoms)})" if self._text is None else self._text

    def __repr__(self) -> str:
        return f"<Spec {self}>" if self._text is None else f"Spec({self._text!r})"


SpecLike = Spec | str | os.PathLike[str] | dict[str, Any]


def _entry(form: str, given: Any, is_joined: bool) -> Spec:
    """A form's spec. A file's text is only ever a formula here, never the name of another file."""
    try:
        is_dfa = isinstance(given, dict) and "forms" not in given
        spec = given if isinstance(given, Spec) else Spec.from_dict(given) if is_dfa else Spec(given)
        spec = spec.for_form(form)
        check_roles(form, spec.atoms)
        if is_joined and spec._formula is None:
            raise McespecError("joining words combine formulas, not DFAs")
    except McespecError as error:
        raise type(error)(f"the form {brief(form)}: {error}") from None
    return spec


def from_automaton(atoms: tuple[str, ...], automaton: Automaton) -> Spec:
    spec = Spec.__new__(Spec)
    spec._text, spec._formula, spec._atoms, spec._monitor = None, None, atoms, automaton
    return spec


def from_formula(formula: Formula, text: str | None = None) -> Spec:
    """Unlike `Spec(text)`, this never warns."""
    check_depth(formula)
    spec = from_automaton(formula.atoms(), translate(formula))
    spec._text, spec._formula = text or str(formula), formula
    return spec


def warn_of_pitfalls(spec: Spec) -> Spec:
    """For a formula that a user gave."""
    if spec._formula is not None and (message := pitfall(spec._formula, spec._automaton)):
        warn(f"check the formula: {message}")
    return spec


def automaton_of(spec: Spec) -> Automaton:
    """The monitor's table, over the letters of `spec.atoms`."""
    return spec._automaton


def dfa_of(spec: Spec) -> dict[str, Any]:
    """The monitor as files hold it."""
    return write_dfa(spec._automaton, spec.atoms)


def has_one_formula(spec: Spec) -> bool:
    """Whether one monitor serves every mission that it knows."""
    return spec._monitor is not None


def formula_of(spec: Spec) -> Formula | None:
    return spec._formula


def clauses_of(spec: Spec) -> tuple[Formula, ...]:
    """Return the conjuncts of the spec's formula. A DFA has none."""
    return () if spec._formula is None else spec._formula.conjuncts()


def as_spec(spec: SpecLike) -> Spec:
    """A spec from a formula, a spec file or its content."""
    if isinstance(spec, Spec):
        return spec
    if isinstance(spec, dict):
        return Spec.from_dict(spec)
    if isinstance(spec, os.PathLike) or (isinstance(spec, str) and choice.names_a_file(spec)):
        return Spec.load(spec)
    return Spec(spec)


is_machine_file = choice.is_machine_file  # SHIM: logic.spec.is_machine_file -> logic.formats.choice.is_machine_file


def check_atoms(spec: Spec, known: Any) -> None:  # SHIM: logic.spec.check_atoms -> logic.vocabulary.check_atoms
    __import__("gym_mcespec.logic.vocabulary", fromlist=["_"]).check_atoms(spec, known)
