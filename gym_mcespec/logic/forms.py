"""Sentence forms that are made of smaller ones, and the formulas that their joining words can mean.

A *form* is a mission with a role in place of each noun phrase, such as "open {target}, then pick up {target2}". It
splits at its joining words into *parts*. Only that grammar is given. What each word means is inferred.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from gym_mcespec.base.names import event_of, role_name, roles_in, shift_roles
from gym_mcespec.logic.formula import Formula, atom, eventually, join, negation

_LOOSELY_BINDING = (", and then ", " and then ", ", then ", " then ", " after you ", " before you ")
_TIGHTLY_BINDING = (" and ", " or ")
JOINING_WORDS = tuple(word.strip() for word in (*_LOOSELY_BINDING, *_TIGHTLY_BINDING))
_ROLE = re.compile(r"\{\{|\}\}|\{(target\d*)\}")  # It also matches doubled braces, which escape a mission's own.
_RESULT_OF_ACT = re.compile(r"^(has|open)_|_(next_to|near)_")  # It finds the atoms that handling a thing brings about.


class Part(NamedTuple):
    """A part of a sentence that has no joining word.

    Attributes:
        form: Its form, with its roles numbered as if it stood alone.
        first_role: The number that its first role has in the whole sentence.
    """

    form: str
    first_role: int


class Joined(NamedTuple):
    """Two pieces of a sentence, with the joining word between them."""

    word: str
    left: "Part | Joined"
    right: "Part | Joined"


Tree = Part | Joined


def _role_names(form: str) -> list[str]:
    return [name for name in _ROLE.findall(form) if name]


def count_roles(form: str) -> int:
    """Count the noun phrases of a form."""
    return len(_role_names(form))


def split(form: str) -> Tree:
    """Parse a form into its parts.

    A word joins parts only if each side has a role, so "avoid the lava and get to the goal" stays whole.
    """
    for words in (_LOOSELY_BINDING, _TIGHTLY_BINDING):
        for match in re.finditer("|".join(words), form):
            left = form[: match.start()]
            right = form[match.end() :]
            if count_roles(left) and count_roles(right):
                return Joined(match[0].strip(), split(left), split(right))
    return _as_part(form)


def _as_part(form: str) -> Part:
    """Renumber the roles of a piece of a sentence, so that they begin with the first."""
    first_role = min((roles_in(name)[0] for name in _role_names(form)), default=0)

    def renumber(match: re.Match[str]) -> str:
        if not match[1]:
            return match[0]
        return "{" + role_name(roles_in(match[1])[0] - first_role) + "}"

    return Part(_ROLE.sub(renumber, form), first_role)


def walk(tree: Tree) -> Iterator[Tree]:
    """Yield every node of a sentence's tree, each before its left and its right side."""
    yield tree
    if isinstance(tree, Joined):
        yield from walk(tree.left)
        yield from walk(tree.right)


def _both(first: Formula, second: Formula) -> Formula:
    """Return the conjunction, without `true` and without repeated conjuncts."""
    conjunction = join("&", [part for part in (first, second) if part.op != "true"])
    return join("&", list(dict.fromkeys(conjunction.conjuncts())))


def _followed_by(first: Formula, second: Formula) -> Formula:
    """Return `first`, with `second` judged from each moment at which one of its last achievements happens."""
    if first.op in ("&", "|"):
        return join(first.op, [_followed_by(part, second) for part in first.args])
    if first.op not in ("F", "U"):
        return _both(first, second)

    *other_args, aim = first.args
    if any(part.op == "F" for part in aim.conjuncts()):
        # More is to be achieved after this aim, so `second` must wait for that.
        aim = join("&", [_followed_by(part, second) if part.op == "F" else part for part in aim.conjuncts()])
    else:
        aim = _both(aim, second)
    return first._replace(args=(*other_args, aim))


def _afresh(formula: Formula) -> Formula:
    """Ask that the first achievements come about, and do not merely hold already, as a door that was left open does."""
    if formula.op in ("&", "|"):
        return join(formula.op, [_afresh(part) for part in formula.args])
    if formula.op != "F":
        return formula

    conjuncts = formula.args[0].conjuncts()
    present = [part for part in conjuncts if part.is_propositional()]
    temporal = [part for part in conjuncts if not part.is_propositional()]
    if not present:
        return eventually(*temporal)
    did_not_hold_before = Formula("Y", (negation(join("&", present)),))
    return eventually(*present, did_not_hold_before, *temporal)


def _acts_afresh(formula: Formula) -> Formula:
    """Judge as BabyAI's verifier does: taking, opening and putting count when they happen, and being somewhere always.

    A role may stand for several doors, so that one of them is opened shows only in an atom for that event.
    """
    if formula.op in ("&", "|"):
        return join(formula.op, [_acts_afresh(part) for part in formula.args])
    if formula.op != "F":
        return formula

    (aim,) = formula.args
    event = event_of(aim.name) if aim.op == "atom" else None
    if event:
        happens = eventually(atom(event))
        handled_role, *other_roles = roles_in(event)
        if not other_roles:
            return happens
        # One drop never serves two parts, so the thing must be in hand first.
        return eventually(atom(f"has_{role_name(handled_role)}"), happens)

    present = [part for part in aim.conjuncts() if part.is_propositional()]
    if any(_RESULT_OF_ACT.search(name) for part in present for name in part.atoms()):
        return _afresh(formula)
    return formula


def _acted_in_turn(first: Formula, second: Formula) -> Formula:
    return _followed_by(_acts_afresh(first), _acts_afresh(second))


class Meaning(NamedTuple):
    """What a joining word can mean.

    Attributes:
        combine: Makes the sentence's formula from that of the part before the word, A, and that of the part after, B.
        kind: The name that it shares with its mirror image, by which search looks up its prior.
        gist: The name of the meaning that it refines, or else its own name.
    """

    combine: Callable[[Formula, Formula], Formula]
    kind: str
    gist: str


# The keys are the names that spec files hold.
MEANINGS = {
    "both": Meaning(_both, "both", "both"),
    "A then B": Meaning(_followed_by, "then", "A then B"),
    "B then A": Meaning(lambda a, b: _followed_by(b, a), "then", "B then A"),
    "A then B afresh": Meaning(lambda a, b: _followed_by(a, _afresh(b)), "then_afresh", "A then B"),
    "B then A afresh": Meaning(lambda a, b: _followed_by(b, _afresh(a)), "then_afresh", "B then A"),
    "A then B, acts afresh": Meaning(_acted_in_turn, "then_acts_afresh", "A then B"),
    "B then A, acts afresh": Meaning(lambda a, b: _acted_in_turn(b, a), "then_acts_afresh", "B then A"),
    "either": Meaning(lambda a, b: join("|", [a, b]), "either", "either"),
    "only A": Meaning(lambda a, b: a, "only", "only A"),
    "only B": Meaning(lambda a, b: b, "only", "only B"),
}


def atoms_for_acts(name: str) -> tuple[str, ...]:
    """Return the atoms with which the meanings "acts afresh" speak of reaching this atom."""
    return _acts_afresh(eventually(atom(name))).atoms()


def compose(tree: Tree, parts: Mapping[str, Formula], joins: Mapping[str, str]) -> Formula:
    """Return a sentence's formula, given the formula of each part and the meaning of each joining word."""
    if isinstance(tree, Joined):
        left = compose(tree.left, parts, joins)
        right = compose(tree.right, parts, joins)
        return MEANINGS[joins[tree.word]].combine(left, right)
    formula = parts[tree.form]
    return formula.rename({name: shift_roles(name, tree.first_role) for name in formula.atoms()})
