"""The public class `Spec`, and the functions through which the rest of the package looks inside one.

Those functions are not methods, so that formulas' trees and monitors' tables stay out of the public interface.
"""

from __future__ import annotations

import copy
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, one_of, warn
from gym_mcespec.base.files import PathLike, parse_json, read_text, write_text
from gym_mcespec.logic.automaton import Automaton, letter_of
from gym_mcespec.logic.dfa_format import read_dfa, write_dfa
from gym_mcespec.logic.english import describe_automaton, describe_formula, describe_table
from gym_mcespec.logic.formats import choice
from gym_mcespec.logic.formats.monitor import Monitor
from gym_mcespec.logic.formats.spec_json import FORMS_VERSION, PLAIN_VERSION, SPEC_VERSION, check_spec_data
from gym_mcespec.logic.forms import compose
from gym_mcespec.logic.formula import Formula, join, negation
from gym_mcespec.logic.monitor_circuit import monitor_aiger
from gym_mcespec.logic.observation_names import (
    check_names,
    find_clash,
    named_parts,
    names_in_use,
    read_names,
    write_names,
)
from gym_mcespec.logic.parser import check_depth, parse
from gym_mcespec.logic.pitfalls import find_pitfall
from gym_mcespec.logic.readings import Parts
from gym_mcespec.logic.signal_parser import thresholds_among
from gym_mcespec.logic.table import Table, check_entries, check_roles
from gym_mcespec.logic.translate import translate


class Spec:
    """A set of traces, given by a formula or a DFA. Specs are equal if they accept the same traces.

    A spec may instead have a formula for each form of mission: see `by_form`.

    Args:
        formula: LTL on finite traces, with past operators. It is judged at the first state. A warning says if a
            part of it, such as `H !lava` or a bare atom, looks no further, or is always true or always false.
        names: A name for each number of the observation, as for `register_names`. The spec keeps those that its
            threshold atoms use, so that it can be judged where they are not registered.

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

    # A spec from a formula has the first four, and one from a DFA has the atoms and the monitor. A spec by form has the
    # atoms and the last two. If all its forms have the same spec, then it has that spec's fields as well.
    _atoms: tuple[str, ...]
    _text: str | None = None
    _formula: Formula | None = None
    _monitor: Automaton | None = None
    _table: Table[Spec] | None = None
    _composed: dict[str, Spec]  # The specs of the joined sentences that have been asked for so far.
    _names: Parts = MappingProxyType({})  # The columns of the observation that the names in its thresholds stand for.

    def __init__(self, formula: str, *, names: Sequence[str] = ()) -> None:
        if not isinstance(formula, str):
            raise McespecError(f"a formula is text, not {brief(formula)}")
        self._text = formula
        self._formula = parse(formula)
        self._atoms = self._formula.atoms()
        self._names = names_in_use(named_parts(check_names(names)), self._atoms)
        self._monitor = translate(self._formula)
        warn_of_pitfalls(self)

    @classmethod
    def dfa(cls, start: str | int, accepting: Iterable[str | int], transitions: Sequence[Sequence[Any]]) -> Spec:
        """Make a spec from a DFA, which reads the start state's atoms first.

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
        atoms, automaton = read_dfa(start, accepting, transitions)
        return from_automaton(atoms, automaton)

    @classmethod
    def by_form(cls, forms: Mapping[str, Spec | str], joins: Mapping[str, str] | None = None) -> Spec:
        """Make a spec that depends on the mission. If all forms have the same formula, it also acts as that formula.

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
        if joins is None:
            joins = {}
        check_entries(forms, joins)
        specs = {form: _read_form_entry(form, entry, bool(joins)) for form, entry in forms.items()}
        table = Table(specs, dict(joins))

        spec = cls.__new__(cls)
        if len(table.distinct) == 1 and not joins:
            vars(spec).update(vars(table.distinct[0]))
        else:
            names = {name for form_spec in table.distinct for name in form_spec.atoms}
            spec._atoms = tuple(sorted(names | table.atoms_of_joins(names)))
        spec._table = table
        spec._composed = {}
        return spec

    @property
    def forms(self) -> dict[str, Spec]:
        """The spec of each sentence form. It is empty if the spec does not depend on the mission."""
        return dict(self._table.forms) if self._table else {}

    @property
    def joins(self) -> dict[str, str]:
        """The meaning of each joining word."""
        return dict(self._table.joins) if self._table else {}

    def for_form(self, form: str) -> Spec:
        """Return what the spec asks under one form of mission.

        Args:
            form: A mission with roles for its noun phrases, such as "pick up {target}".

        Returns:
            A spec that does not depend on the mission.

        Raises:
            McespecError: The spec has never seen the form, or one of its parts or joining words.
        """
        table = self._table
        if table is None:
            return self
        if form in table.forms:
            return table.forms[form]
        if form not in self._composed:
            formulas = {part: spec._formula for part, spec in table.forms.items() if spec._formula is not None}
            self._composed[form] = from_formula(compose(table.tree_for(form), formulas, table.joins))
        return self._composed[form]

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
            return _from_file_monitor(choice.read_monitor(text, format, str(path), events))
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
        check_spec_data(data)
        if "forms" in data:
            return cls.by_form(data["forms"], data.get("joins"))
        if "formula" in data:
            spec = cls(data["formula"])
        else:
            dfa = data["dfa"]
            spec = cls.dfa(dfa["start"], dfa["accepting"], dfa["transitions"])
        return carrying_names(spec, read_names(data.get("names", {})))

    def to_dict(self) -> dict[str, Any]:
        """Return the spec as plain data.

        Returns:
            The content of its file: `version`, and `formula` or `dfa` with any `names`, or `forms` with any `joins`.
        """
        data: dict[str, Any]
        if self._table:
            forms = {form: spec._text or {"dfa": dfa_of(spec)} for form, spec in self.forms.items()}
            data = {"version": FORMS_VERSION, "forms": forms}
            if self.joins:
                data["joins"] = self.joins
            return data
        data = {"version": SPEC_VERSION if thresholds_among(self._atoms) else PLAIN_VERSION}
        if self._text is not None:
            data["formula"] = self._text
        else:
            data["dfa"] = dfa_of(self)
        if self._names:
            data["names"] = write_names(self._names)
        return data

    def to_text(self, format: str, *, events: Mapping[str, str] | None = None) -> str:
        """Write the spec in a format that other tools read.

        Args:
            format: "rm" for a reward machine, "hoa", "dot" for Graphviz, or "json", each as a file's whole text; or
                "spot" or "ltlf2dfa" for a formula in that tool's LTLf.
            events: For a reward machine, each event's atom, as in `{"f": "coffee"}`. Other atoms get a free letter.

        Returns:
            The text. A warning says where a reward machine differs from the spec, and lists any definitions that a bare
            formula has no room for.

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
                self.from_dict(data)  # Never write a file that is past the reader's limits.
            return json.dumps(data, indent=1) + "\n"
        if self._monitor is None:
            raise McespecError(
                "this spec has a formula for each form of mission, and only JSON holds those. "
                "Choose one with for_form, or with mcespec convert --form"
            )
        return choice.write_monitor(_as_monitor(self), format, events)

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
        """The number of states of the minimal monitor. With several forms, it is that of the largest."""
        if self._table:
            return max(spec.n_states for spec in self._table.distinct)
        return len(automaton_of(self))

    def accepts(self, trace: Iterable[Iterable[str]]) -> bool:
        """Judge a trace.

        Args:
            trace: The true atoms of each state, from the start on. A threshold is written as it is in `atoms`.

        Returns:
            Whether it satisfies the spec.

        Raises:
            McespecError: The trace is empty, or the formula depends on the mission.
        """
        letters = [letter_of(self._atoms, true_atoms) for true_atoms in trace]
        if not letters:
            raise McespecError("a trace holds at least the start state")
        monitor = automaton_of(self)
        state = 0
        for letter in letters:
            state = monitor.table[state, letter]
        return bool(monitor.accepting[state])

    def english(self) -> str:
        """Read the spec aloud.

        Returns:
            Its meaning in plain English.
        """
        if self._monitor is None:
            return describe_table({form: spec.english() for form, spec in self.forms.items()}, self.joins)
        if self._formula is None:
            return describe_automaton(self._monitor, self._atoms)
        return describe_formula(self._formula)

    def to_aiger(self) -> Any:
        """Return the monitor as a py-aiger circuit.

        Returns:
            An `aiger.AIG` with an input for each atom, and the output `satisfied`.
        """
        return monitor_aiger(automaton_of(self), self._atoms)

    def __and__(self, other: Spec | str) -> Spec:
        return self._combine("&", as_spec(other))

    def __or__(self, other: Spec | str) -> Spec:
        return self._combine("|", as_spec(other))

    def __invert__(self) -> Spec:
        if self._table:
            return self._change_each_form("~", lambda form, spec: ~spec)
        if self._formula is None:
            opposite = from_automaton(self._atoms, (~automaton_of(self)).minimal())
        else:
            opposite = from_formula(negation(self._formula))
        return carrying_names(opposite, self._names)

    def _combine(self, op: str, other: Spec) -> Spec:
        """Return the conjunction ("&") or disjunction ("|"). It has a formula if both specs have one."""
        if self._table:
            return self._change_each_form(op, lambda form, spec: spec._combine(op, other.for_form(form)))
        if other._table:
            return other._change_each_form(op, lambda form, spec: self._combine(op, spec))
        clash = find_clash(self._names, other._names)
        if clash:
            raise McespecError(f"in the two specs, {brief(clash)} names different numbers of the observation")
        if self._formula is not None and other._formula is not None:
            combined = from_formula(join(op, [self._formula, other._formula]))
        else:
            atoms, left, right = _as_monitor(self).align_with(_as_monitor(other))
            combined = from_automaton(atoms, left.product(right, np.logical_and if op == "&" else np.logical_or))
        return carrying_names(combined, {**self._names, **other._names})

    def _change_each_form(self, op: str, change: Callable[[str, Spec], Spec]) -> Spec:
        """Apply the operator `op` to a spec by form, by calling `change` on each form and its spec."""
        if self.joins and op != "&":
            raise McespecError(f"{op} does not go with a spec that joins sentences. Choose a formula with for_form")
        return Spec.by_form({form: change(form, spec) for form, spec in self.forms.items()}, self.joins)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Spec):
            return NotImplemented
        if self._monitor is None or other._monitor is None:
            return self._table == other._table
        if find_clash(self._names, other._names):
            return False
        return _as_monitor(self).agrees_with(_as_monitor(other))

    def __hash__(self) -> int:
        return self.n_states  # Equal specs may differ in their text and their atoms, but not in this.

    def __str__(self) -> str:
        if self._monitor is None:
            entries = self.forms | self.joins
            return "; ".join(f'"{key}" means {value}' for key, value in entries.items())
        if self._text is None:
            return f"DFA({self.n_states} states; {', '.join(self._atoms)})"
        return self._text

    def __repr__(self) -> str:
        return f"<Spec {self}>" if self._text is None else f"Spec({self._text!r})"


SpecLike = Spec | str | os.PathLike[str] | dict[str, Any]


def as_spec(spec: SpecLike) -> Spec:
    """Make a spec from a formula, the path of a spec file, or such a file's content."""
    if isinstance(spec, Spec):
        return spec
    if isinstance(spec, dict):
        return Spec.from_dict(spec)
    if isinstance(spec, os.PathLike) or (isinstance(spec, str) and choice.names_a_file(spec)):
        return Spec.load(spec)
    return Spec(spec)


def from_automaton(atoms: tuple[str, ...], automaton: Automaton) -> Spec:
    """Make a spec from a minimal automaton over the letters of some sorted atoms."""
    spec = Spec.__new__(Spec)
    spec._atoms = atoms
    spec._monitor = automaton
    return spec


def from_formula(formula: Formula, text: str | None = None) -> Spec:
    """Make a spec from a syntax tree. Unlike `Spec(text)`, this never warns."""
    check_depth(formula)
    spec = from_automaton(formula.atoms(), translate(formula))
    spec._text = text or str(formula)
    spec._formula = formula
    return spec


def _from_file_monitor(monitor: Monitor) -> Spec:
    if monitor.formula is None:
        spec = from_automaton(monitor.atoms, monitor.automaton)
    else:
        spec = from_formula(monitor.formula)
        warn_of_pitfalls(spec)
    return carrying_names(spec, monitor.names)


def _read_form_entry(form: str, entry: Any, has_joins: bool) -> Spec:
    """Make and check one form's spec. Text is only ever a formula here, so a file can never name another file."""
    try:
        if isinstance(entry, Spec):
            spec = entry.for_form(form)
        elif isinstance(entry, dict) and "forms" not in entry:
            spec = Spec.from_dict(entry)
        else:
            spec = Spec(entry)
        check_roles(form, spec.atoms)
        if has_joins and spec._formula is None:
            raise McespecError("joining words combine formulas, not DFAs")
    except McespecError as error:
        raise type(error)(f"the form {brief(form)}: {error}") from None
    return spec


def _as_monitor(spec: Spec) -> Monitor:
    return Monitor(spec._atoms, automaton_of(spec), spec._formula, spec._names)


def warn_of_pitfalls(spec: Spec) -> None:
    """Warn if a formula that a user gave says less than it seems to."""
    if spec._formula is None:
        return
    message = find_pitfall(spec._formula, automaton_of(spec))
    if message:
        warn(f"check the formula: {message}")


def names_of(spec: Spec) -> Parts:
    """Return the columns of the observation for each name that the spec carries."""
    return spec._names


def carrying_names(spec: Spec, names: Parts) -> Spec:
    """Return the spec with those of these names that it uses. Any that it carries already stay as they are."""
    used = names_in_use(names, spec.atoms) if names else {}
    if not used:
        return spec
    named = copy.copy(spec)
    named._names = {**used, **spec._names}
    return named


def has_one_formula(spec: Spec) -> bool:
    """Return whether one monitor serves every mission that the spec knows."""
    return spec._monitor is not None


def automaton_of(spec: Spec) -> Automaton:
    """Return the monitor of a spec that has only one. Bit i of its letters says whether `spec.atoms[i]` is true."""
    if spec._monitor is None:
        raise McespecError("this spec has a formula for each form of mission. Choose one with for_form")
    return spec._monitor


def dfa_of(spec: Spec) -> dict[str, Any]:
    """Return the monitor as a spec file holds it."""
    return write_dfa(automaton_of(spec), spec.atoms)


def is_constant(spec: Spec) -> bool:
    """Return whether a spec accepts every trace or none. Such a spec is no task."""
    return spec.n_states == 1


def formula_of(spec: Spec) -> Formula | None:
    """Return the syntax tree, or None for a DFA or a spec with several formulas."""
    return spec._formula


def clauses_of(spec: Spec) -> tuple[Formula, ...]:
    """Return the conjuncts of the spec's formula. A DFA has none."""
    return () if spec._formula is None else spec._formula.conjuncts()
