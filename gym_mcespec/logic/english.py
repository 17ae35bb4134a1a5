"""Plain-English readings of specs."""

import functools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from gym_mcespec.base.errors import counted
from gym_mcespec.base.names import role_name
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.counts import read_count
from gym_mcespec.logic.dfa_format import cases_of
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.parser import parse
from gym_mcespec.logic.partial_order import PartialOrder, Step, read_steps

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
_CLAUSES = {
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
_WINDOWS = {
    ("F[]", True): "at some step {window}, {0}",
    ("F[]", False): "at some step {window}, unless the episode ends first, {0}",
    ("G[]", True): "the episode lasts, and at every step {window}, {0}",
    ("G[]", False): "at every step {window}, as far as the episode goes, {0}",
}
_PHRASES = {
    "goal": "reach the goal",
    "lava": "step on lava",
    "hole": "fall into a hole",
    "water": "step in water",
    "dry": "dry off",
    "recharge": "recharge",
    "has_passenger": "carry the passenger",
    "delivered": "deliver the passenger",
}
_VERBS = {
    "has": "hold {}",
    "facing": "face {}",
    "open": "have {} open",
    "opened": "open {}",
    "on": "stand on {}",
    "beside": "stand beside {}",
}
_PLACINGS = {"put_next_to": "put {} next to {}", "next_to": "have {} lie next to {}", "near": "have {} lie near {}"}
_ORDINALS = ("", "second ", "third ", "fourth ", "fifth ", "sixth ", "seventh ", "eighth ")
_ROLES = {role_name(number): f"the {ordinal}target" for number, ordinal in enumerate(_ORDINALS)}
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


def _noun(description: str, article: str = "a ") -> str:
    return _ROLES.get(description, article + description.replace("_", " "))


def phrase(name: str) -> str:
    """What the agent does to make an atom true."""
    if match := re.fullmatch(r"(has|facing|open|opened(?=_target)|on|beside)_(\w+)", name):
        return _VERBS[match[1]].format(_noun(match[2], "" if match[1] == "on" else "a "))
    if match := re.fullmatch(r"(\w+?)_(put_next_to|next_to|near)_(\w+)", name):
        return _PLACINGS[match[2]].format(_noun(match[1]), _noun(match[3]))
    if match := re.fullmatch(r"did_(\w+)", name):
        return f"take the action {match[1]}"
    return _PHRASES.get(name, f"reach {name}")


def _keeping(name: str) -> str:
    """What the agent does to keep an atom true."""
    words = phrase(name)
    return f"keep {name} true" if words.startswith("reach ") else words


def _leaving(name: str) -> str:
    words = phrase(name)
    return f"make {name} false" if words.startswith("reach ") else f"cease to {words}"


def sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def describe_join(meaning: str) -> str:
    return sentence(_JOINS[meaning])


def joined_form(word: str) -> str:
    """A joining word between the letters that its meaning speaks of."""
    return f"A{'' if word.startswith(',') else ' '}{word} B"


def describe_table(forms: Mapping[str, str], joins: Mapping[str, str]) -> str:
    """From each form's reading and each joining word's meaning."""
    readings = dict(forms) | {joined_form(word): describe_join(meaning) for word, meaning in joins.items()}
    return " ".join(f'Told "{form}": {words[0].lower()}{words[1:]}' for form, words in readings.items())


@functools.cache
def _idioms() -> list[tuple[Formula, str]]:
    return [(parse(pattern), words) for pattern, words in _IDIOMS.items()]


def _match(pattern: Formula, formula: Formula, names: dict[str, str]) -> bool:
    if pattern.op != formula.op or len(pattern.args) != len(formula.args):
        return False
    if pattern.op == "atom":
        return names.setdefault(pattern.name, formula.name) == formula.name
    return all(_match(a, b, names) for a, b in zip(pattern.args, formula.args))


def describe_step(step: Step) -> str:
    return " or ".join(map(phrase, step))


def _in_any_order(orders: Sequence[PartialOrder]) -> str:
    *most, last = (_steps(own) if len(own.steps) == 1 else f"({_steps(own)})" for own in orders)
    return f"{', '.join(most)} and {last} in any order"


def _steps(order: PartialOrder) -> str:
    count = len(order.steps)
    if count == 1:
        return describe_step(order.steps[0])
    if len(parts := order.parts()) > 1:
        return _in_any_order(parts)
    for cut in range(1, count):
        if all(needed.issuperset(range(cut)) for needed in order.before[cut:]):
            return f"{_steps(order.only(range(cut)))}, then {_steps(order.only(range(cut, count)))}"
    # Neither "then" nor "in any order" splits it.
    earlier = [" and ".join(str(a + 1) for a, b in order.direct if b == step) for step in range(count)]
    listed = (
        f"[{i + 1}] {describe_step(step)}{earlier[i] and f' after {earlier[i]}'}" for i, step in enumerate(order.steps)
    )
    return ", ".join(listed)


def _achieving(formula: Formula) -> str | None:
    """The words for making an atom true or false. Other formulas have none."""
    if formula.op == "!" and formula.args[0].op == "atom":
        return _leaving(formula.args[0].name)
    return phrase(formula.name) if formula.op == "atom" else None


def _timed(formula: Formula) -> str | None:
    """The reading of a deadline or a recurrence, if the formula is one."""
    inner = formula.args[0] if formula.op == "G" else formula
    if inner.op != "F[]" or inner.bounds is None or inner.bounds.low or not (aim := _achieving(inner.args[0])):
        return None
    steps = inner.bounds.high
    if inner is formula:
        proviso = "" if inner.bounds.is_strong else ", if the episode lasts so long"
        return f"{aim} within {counted(steps, 'step')}{proviso}"
    return None if inner.bounds.is_strong else f"{aim} at least once in every {counted(steps + 1, 'step')}"


def _counting(formula: Formula) -> str | None:
    """The reading of a repeated step, if the formula is one."""
    if (count := read_count(formula)) is None:
        return None
    repeated = f"{phrase(count.atom)} {count.times} times"
    return repeated if count.then is None else f"{repeated}, then {phrase(count.then)}"


def command(formula: Formula) -> str:
    if special := _timed(formula) or _counting(formula):
        return special
    for pattern, words in _idioms():
        names: dict[str, str] = {}
        if _match(pattern, formula, names):
            phrases = {role: phrase(name) for role, name in names.items()}
            return words.format(**phrases, keep_a=_keeping(names.get("a", "")), leave_a=_leaving(names.get("a", "")))
    order, others = read_steps(formula)
    if len(order.parts()) == 1 and len(order.steps) > 1 and order.is_plain and not others:
        return _steps(order)
    if order.is_long:
        return "; and ".join(map(_operand, [*(part.formula() for part in order.parts()), *others]))
    if formula.op in ("&", "|"):
        parts = [f"({command(arg)})" if arg.op in ("&", "|") else command(arg) for arg in formula.args]
        return "; and ".join(parts) if formula.op == "&" else "either " + "; or ".join(parts)
    return f"see to it that {_clause(formula)}"


def _operand(formula: Formula) -> str:
    return f"({command(formula)})" if formula.op == "|" else command(formula)


def _clause(formula: Formula) -> str:
    if formula.op == "atom":
        return f"you {phrase(formula.name)}"
    if formula.op == "!" and formula.args[0].op == "atom":
        return f"you do not {phrase(formula.args[0].name)}"
    parts = [f"({_clause(arg)})" if arg.size() > 2 else _clause(arg) for arg in formula.args]
    if formula.op in ("&", "|"):
        return (" and " if formula.op == "&" else " or ").join(parts)
    if formula.bounds:
        low, high, is_strong = formula.bounds
        return _WINDOWS[formula.op, is_strong].format(*parts, window=f"from {low} to {high} steps ahead")
    return _CLAUSES[formula.op].format(*parts)


def describe_formula(formula: Formula) -> str:
    return sentence(command(formula))


def describe_automaton(automaton: Automaton, atoms: Sequence[str]) -> str:
    alive, safe = automaton.can_accept(), ~(~automaton).can_accept()
    if not alive[0] or safe[0]:
        return "Do anything." if safe[0] else "Nothing satisfies this."
    stages = [state for state in range(len(automaton)) if alive[state] and not safe[state]]

    def outcome(state: int) -> str:
        return "you fail" if not alive[state] else "you succeed" if safe[state] else f"go to stage {state}"

    sentences = ["Start in stage 0."]
    for state in stages:
        cases = cases_of(automaton.table[state], state, atoms, np.ones(1 << len(atoms), bool))
        moves = [f"if {_clause(when)}, {outcome(target)}" for when, target in cases]
        ending = " (you may end here)" if automaton.accepting[state] else ""
        sentences.append(f"In stage {state}{ending}: {'; else '.join(moves) or 'stay'}.")
    return " ".join(sentences)


imperative = command  # SHIM
