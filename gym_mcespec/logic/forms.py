"""Sentence forms made of smaller ones, and the formulas that their joining words can mean."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from gym_mcespec.base.names import event_of, role_name, roles_in, shift_roles
from gym_mcespec.logic.formula import Formula, atom, join

# Only the grammar is given: the words of the first group bind more loosely.
_LOOSE = (", and then ", " and then ", ", then ", " then ", " after you ", " before you ")
_TIGHT = (" and ", " or ")
JOINING_WORDS = tuple(word.strip() for word in (*_LOOSE, *_TIGHT))
_ROLE = re.compile(r"\{\{|\}\}|\{(target\d*)\}")
_ACT = re.compile(r"^(has|open)_|_(next_to|near)_")  # the atoms that handling something brings about


class Part(NamedTuple):
    form: str  # with its roles numbered from the first
    first_role: int  # where they begin in the whole sentence


class Joined(NamedTuple):
    word: str
    left: "Part | Joined"
    right: "Part | Joined"


Tree = Part | Joined


def count_roles(form: str) -> int:
    return sum(map(bool, _ROLE.findall(form)))


def split(form: str) -> Tree:
    """A word joins parts only if each side has a role: "avoid the lava and get to the goal" stays whole."""
    for words in (_LOOSE, _TIGHT):
        for match in re.finditer("|".join(words), form):
            left, right = form[: match.start()], form[match.end() :]
            if count_roles(left) and count_roles(right):
                return Joined(match[0].strip(), split(left), split(right))
    first = min((roles_in(name)[0] for name in _ROLE.findall(form) if name), default=0)
    return Part(_ROLE.sub(lambda m: f"{{{role_name(roles_in(m[1])[0] - first)}}}" if m[1] else m[0], form), first)


def walk(tree: Tree) -> Iterator[Tree]:
    yield tree
    if isinstance(tree, Joined):
        yield from walk(tree.left)
        yield from walk(tree.right)


def _both(first: Formula, second: Formula) -> Formula:
    parts = join("&", [part for part in (first, second) if part.op != "true"])
    return join("&", list(dict.fromkeys(parts.args))) if parts.op == "&" else parts


def _followed_by(first: Formula, second: Formula) -> Formula:
    """`second` is judged from each moment at which `first` achieves something."""

    def at_last(event: Formula) -> Formula:
        parts = event.args if event.op == "&" else (event,)
        if any(part.op == "F" for part in parts):
            return join("&", [_followed_by(part, second) if part.op == "F" else part for part in parts])
        return _both(event, second)

    if first.op in ("&", "|"):
        return join(first.op, [_followed_by(part, second) for part in first.args])
    if first.op in ("F", "U"):
        return first._replace(args=(*first.args[:-1], at_last(first.args[-1])))
    return _both(first, second)


def _afresh(formula: Formula) -> Formula:
    """Its first achievements must come about, and not merely hold already, as a door that was left open does."""
    if formula.op in ("&", "|"):
        return join(formula.op, [_afresh(part) for part in formula.args])
    if formula.op != "F":
        return formula
    parts = list(formula.args[0].args if formula.args[0].op == "&" else formula.args)
    now = [part for part in parts if part.is_propositional()]
    new = [Formula("Y", (Formula("!", (join("&", now),)),))] if now else []
    return Formula("F", (join("&", [*now, *new, *(part for part in parts if part not in now)]),))


def _acts_afresh(formula: Formula) -> Formula:
    """As BabyAI's verifier: taking, opening and putting count when they happen, and being somewhere at any time.

    A role may stand for several doors, so that one is opened shows only in an atom for that event.
    """
    if formula.op in ("&", "|"):
        return join(formula.op, [_acts_afresh(part) for part in formula.args])
    if formula.op != "F":
        return formula
    (aim,) = formula.args
    if aim.op == "atom" and (event := event_of(aim.name)):
        happens, (role, *others) = Formula("F", (atom(event),)), roles_in(event)
        # One drop never serves two parts, so the thing must be in hand first.
        return Formula("F", (join("&", [atom(f"has_{role_name(role)}"), happens]),)) if others else happens
    now = [part for part in (aim.args if aim.op == "&" else (aim,)) if part.is_propositional()]
    return _afresh(formula) if any(_ACT.search(name) for part in now for name in part.atoms()) else formula


def _acted_in_turn(first: Formula, second: Formula) -> Formula:
    return _followed_by(_acts_afresh(first), _acts_afresh(second))


class Meaning(NamedTuple):
    combine: Callable[[Formula, Formula], Formula]
    weight: float  # its prior
    gist: str  # the meaning that it refines, or its own name


# By the names that spec files hold. A is the part before the joining word, and B the part after it.
MEANINGS = {
    "both": Meaning(_both, 0.3, "both"),
    "A then B": Meaning(_followed_by, 0.16, "A then B"),
    "B then A": Meaning(lambda a, b: _followed_by(b, a), 0.16, "B then A"),
    "A then B afresh": Meaning(lambda a, b: _followed_by(a, _afresh(b)), 0.04, "A then B"),
    "B then A afresh": Meaning(lambda a, b: _followed_by(b, _afresh(a)), 0.04, "B then A"),
    "A then B, acts afresh": Meaning(_acted_in_turn, 0.05, "A then B"),
    "B then A, acts afresh": Meaning(lambda a, b: _acted_in_turn(b, a), 0.05, "B then A"),
    "either": Meaning(lambda a, b: join("|", [a, b]), 0.1, "either"),
    "only A": Meaning(lambda a, b: a, 0.05, "only A"),
    "only B": Meaning(lambda a, b: b, 0.05, "only B"),
}


def atoms_for_acts(name: str) -> tuple[str, ...]:
    """The atoms with which "acts afresh" speaks of reaching this one."""
    return _acts_afresh(Formula("F", (atom(name),))).atoms()


def compose(tree: Tree, parts: Mapping[str, Formula], joins: Mapping[str, str]) -> Formula:
    if isinstance(tree, Joined):
        return MEANINGS[joins[tree.word]].combine(compose(tree.left, parts, joins), compose(tree.right, parts, joins))
    formula = parts[tree.form]
    return formula.rename({name: shift_roles(name, tree.first_role) for name in formula.atoms()})
