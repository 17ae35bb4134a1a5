"""Plain-English readings of formulas, of DFAs, and of specs that depend on the mission.

A formula is read as an instruction if it has a familiar shape. Any other is read operator by operator, as a statement.
"""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from gym_mcespec.base.errors import counted
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.counts import read_count
from gym_mcespec.logic.dfa_format import cases_of
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.parser import parse
from gym_mcespec.logic.partial_order import PartialOrder, Step, read_steps
from gym_mcespec.logic.phrases import keeping_phrase, leaving_phrase, phrase

# The instructions for familiar formulas, in which a, b and c stand for atoms.
_IDIOMS = {
    "true": "do anything",
    "F a": "eventually {a}",
    "G !a": "never {a}",
    "G a": "always {keep_a}",
    "F !a": "eventually {leave_a}",
    "F G a": "eventually {a}, and stay that way to the end",
    "F G !a": "eventually {leave_a}, and stay that way to the end",
    "F(a & b)": "eventually {a} and {b} at the same time",
    "F(a & !b)": "eventually {a} while you do not {b}",
    "F(a & Y !a)": "eventually come to {a}",
    "F(a | b)": "eventually {a} or {b}",
    "F(a & F b)": "{a}, then {b}",
    "F(a & F !a)": "{a}, then stop doing so",
    "!b U a": "{a}, and do not {b} before that",
    "!b W a": "do not {b} until you {a}",
    "(!b U a) & F b": "{a} before you first {b}, and do both",
    "a U b": "{a} at every step until you {b}",
    "G(a -> F b)": "whenever you {a}, go on to {b}",
    "G(a -> G !b)": "once you {a}, never {b}",
    "G(a -> (!c W b))": "after you {a}, {b} before you {c}",
    "G(c & O a -> (!a S b))": "after you {a}, {b} before you {c}",
}
# The statement for each operator, with those of its operands in the gaps.
_STATEMENTS = {
    "!": "it is not so that {0}",
    "X": "at the next step, {0}",
    "WX": "at the next step if there is one, {0}",
    "F": "now or later, {0}",
    "G": "from now on, {0}",
    "Y": "at the previous step, {0}",
    "O": "now or earlier, {0}",
    "H": "at every step so far, {0}",
    "U": "{0} until {1}, which does happen",
    "W": "{0} unless and until {1}",
    "R": "{1} up to and including any step at which {0}",
    "S": "at some step {1}, and since then {0}",
    "->": "if {0}, then {1}",
    "<->": "{0} exactly if {1}",
    "true": "anything holds",
    "false": "the impossible holds",
    "last": "this is the last step",
}
# The same for the bounded operators, by whether their bounds are strong.
_BOUNDED_STATEMENTS = {
    ("F[]", True): "at some step {window}, {0}",
    ("F[]", False): "at some step {window}, unless the episode ends first, {0}",
    ("G[]", True): "the episode lasts, and at every step {window}, {0}",
    ("G[]", False): "at every step {window}, as far as the episode goes, {0}",
}
# The instruction for each meaning of a joining word.
_JOINS = {
    "both": "do A and B, in any order",
    "A then B": "do A, then B",
    "B then A": "do B, then A",
    "A then B afresh": "do A, then B, even if B holds already",
    "B then A afresh": "do B, then A, even if A holds already",
    "A then B, acts afresh": "do A, then B; what B opens, takes or puts down before then does not count",
    "B then A, acts afresh": "do B, then A; what A opens, takes or puts down before then does not count",
    "either": "do A or B",
    "only A": "do A, and ignore B",
    "only B": "do B, and ignore A",
}


def sentence(words: str) -> str:
    """Give the words a capital letter and a full stop."""
    return f"{words[0].upper()}{words[1:]}."


def describe_formula(formula: Formula) -> str:
    """Read a formula as one sentence."""
    return sentence(imperative(formula))


def imperative(formula: Formula) -> str:
    """Read a formula as an instruction to the agent, without a capital letter or a full stop."""
    familiar = _read_timed(formula) or _read_count(formula) or _read_idiom(formula)
    if familiar:
        return familiar

    order, other_clauses = read_steps(formula)
    is_linked = len(order.steps) > 1 and len(order.parts()) == 1
    if is_linked and order.is_plain and not other_clauses:
        return _read_order(order)
    if order.is_long:
        clauses = [part.formula() for part in order.parts()] + other_clauses
        return "; and ".join(_read_operand(clause, bracketed=("|",)) for clause in clauses)

    if formula.op not in ("&", "|"):
        return f"see to it that {_statement(formula)}"
    operands = [_read_operand(arg, bracketed=("&", "|")) for arg in formula.args]
    if formula.op == "&":
        return "; and ".join(operands)
    return "either " + "; or ".join(operands)


def _read_operand(formula: Formula, bracketed: tuple[str, ...]) -> str:
    """Read a formula as an instruction, in brackets if its operator is one of those given."""
    words = imperative(formula)
    return f"({words})" if formula.op in bracketed else words


def _read_timed(formula: Formula) -> str | None:
    """Read a deadline, `F[0:k] a`, or a recurrence, `G F[0:k] a`. Return None for any other formula."""
    is_recurrence = formula.op == "G"
    bounded = formula.args[0] if is_recurrence else formula
    bounds = bounded.bounds
    if bounded.op != "F[]" or bounds is None or bounds.low > 0:
        return None
    aim = _read_literal(bounded.args[0])
    if aim is None:
        return None

    if is_recurrence:
        if bounds.is_strong:
            return None
        return f"{aim} at least once in every {counted(bounds.high + 1, 'step')}"
    proviso = "" if bounds.is_strong else ", if the episode lasts so long"
    return f"{aim} within {counted(bounds.high, 'step')}{proviso}"


def _read_literal(formula: Formula) -> str | None:
    """Say how to bring about an atom or its negation. Return None for any other formula."""
    if formula.op == "atom":
        return phrase(formula.name)
    if formula.op == "!" and formula.args[0].op == "atom":
        return leaving_phrase(formula.args[0].name)
    return None


def _read_count(formula: Formula) -> str | None:
    """Read a repeated step. Return None for any other formula."""
    count = read_count(formula)
    if count is None:
        return None
    words = f"{phrase(count.atom)} {count.times} times"
    if count.then is None:
        return words
    return f"{words}, then {phrase(count.then)}"


def _read_idiom(formula: Formula) -> str | None:
    """Read a formula that has the shape of one of the idioms. Return None for any other."""
    for pattern, template in _parsed_idioms():
        atom_of_slot: dict[str, str] = {}
        if _match(pattern, formula, atom_of_slot):
            phrases = {slot: phrase(name) for slot, name in atom_of_slot.items()}
            first_atom = atom_of_slot.get("a", "")
            return template.format(**phrases, keep_a=keeping_phrase(first_atom), leave_a=leaving_phrase(first_atom))
    return None


@functools.cache
def _parsed_idioms() -> list[tuple[Formula, str]]:
    return [(parse(pattern), template) for pattern, template in _IDIOMS.items()]


def _match(pattern: Formula, formula: Formula, atom_of_slot: dict[str, str]) -> bool:
    """Return whether the formula is the pattern with an atom in each slot, and record those atoms."""
    if pattern.op != formula.op or len(pattern.args) != len(formula.args):
        return False
    if pattern.op == "atom":
        return atom_of_slot.setdefault(pattern.name, formula.name) == formula.name
    return all(_match(pattern_arg, arg, atom_of_slot) for pattern_arg, arg in zip(pattern.args, formula.args))


def describe_step(step: Step) -> str:
    """Read one step of a partial order, with its alternatives."""
    return " or ".join(phrase(name) for name in step)


def _read_order(order: PartialOrder) -> str:
    """Read steps with "then" and "in any order" where those can say it, and otherwise as a numbered list."""
    n_steps = len(order.steps)
    if n_steps == 1:
        return describe_step(order.steps[0])

    parts = order.parts()
    if len(parts) > 1:
        readings = []
        for part in parts:
            words = _read_order(part)
            readings.append(words if len(part.steps) == 1 else f"({words})")
        return f"{', '.join(readings[:-1])} and {readings[-1]} in any order"

    for cut in range(1, n_steps):
        earlier = range(cut)
        later = range(cut, n_steps)
        if all(order.before[index].issuperset(earlier) for index in later):
            return f"{_read_order(order.only(earlier))}, then {_read_order(order.only(later))}"
    return _list_steps(order)


def _list_steps(order: PartialOrder) -> str:
    """Number the steps, and say which ones each must directly follow."""
    items = []
    for index, step in enumerate(order.steps):
        item = f"[{index + 1}] {describe_step(step)}"
        predecessors = [str(first + 1) for first, second in order.direct if second == index]
        if predecessors:
            item += " after " + " and ".join(predecessors)
        items.append(item)
    return ", ".join(items)


def _statement(formula: Formula) -> str:
    """Read any formula as a statement about the agent, operator by operator."""
    if formula.op == "atom":
        return f"you {phrase(formula.name)}"
    if formula.op == "!" and formula.args[0].op == "atom":
        return f"you do not {phrase(formula.args[0].name)}"

    operands = []
    for arg in formula.args:
        words = _statement(arg)
        operands.append(f"({words})" if arg.size() > 2 else words)
    if formula.op == "&":
        return " and ".join(operands)
    if formula.op == "|":
        return " or ".join(operands)
    if formula.bounds:
        low, high, is_strong = formula.bounds
        return _BOUNDED_STATEMENTS[formula.op, is_strong].format(*operands, window=f"from {low} to {high} steps ahead")
    return _STATEMENTS[formula.op].format(*operands)


def describe_automaton(automaton: Automaton, atoms: Sequence[str]) -> str:
    """Read a monitor as stages, one for each state in which the verdict is still open."""
    can_accept = automaton.can_accept()
    can_reject = (~automaton).can_accept()
    if not can_reject[0]:
        return "Do anything."
    if not can_accept[0]:
        return "Nothing satisfies this."

    def describe_target(state: int) -> str:
        if not can_accept[state]:
            return "you fail"
        if not can_reject[state]:
            return "you succeed"
        return f"go to stage {state}"

    all_letters = np.ones(2 ** len(atoms), bool)
    sentences = ["Start in stage 0."]
    for state in np.flatnonzero(can_accept & can_reject).tolist():
        cases = cases_of(automaton.table[state], state, atoms, all_letters)
        moves = [f"if {_statement(condition)}, {describe_target(target)}" for condition, target in cases]
        ending = " (you may end here)" if automaton.accepting[state] else ""
        sentences.append(f"In stage {state}{ending}: {'; else '.join(moves) or 'stay'}.")
    return " ".join(sentences)


def describe_join(meaning: str) -> str:
    """Read the meaning of a joining word as one sentence about the parts A and B."""
    return sentence(_JOINS[meaning])


def joined_form(word: str) -> str:
    """Put a joining word between the parts A and B, as in "A, then B"."""
    space = "" if word.startswith(",") else " "
    return f"A{space}{word} B"


def describe_table(forms: Mapping[str, str], joins: Mapping[str, str]) -> str:
    """Read a spec that depends on the mission, given each form's reading and each joining word's meaning."""
    readings = dict(forms)
    for word, meaning in joins.items():
        readings[joined_form(word)] = describe_join(meaning)
    return " ".join(f'Told "{form}": {words[0].lower()}{words[1:]}' for form, words in readings.items())
