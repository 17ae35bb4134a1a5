"""The readable patterns that formula search fills with atoms and combines."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.literals import atom_of
from gym_mcespec.logic.parser import parse
from gym_mcespec.logic.partial_order import PartialOrder, read_steps
from gym_mcespec.logic.spec import Spec, from_formula
from gym_mcespec.search.config import PatternWeights

SLOTS = ("a", "b", "c")


@dataclass(frozen=True, eq=False)
class Pattern:
    """A formula in which the slots a, b and c stand for different atoms.

    Attributes:
        text: The formula.
        kind: The name of the field of `PatternWeights` that holds its prior weight.
        is_symmetric: Whether swapping its atoms leaves its meaning as it is.
    """

    text: str
    kind: str
    is_symmetric: bool = False

    def weight_in(self, weights: PatternWeights) -> float:
        """Look up its prior weight."""
        return getattr(weights, self.kind)

    @cached_property
    def template(self) -> Formula:
        """The syntax tree, with the slots as its atoms."""
        return parse(self.text)

    @cached_property
    def spec(self) -> Spec:
        """The spec, with the slots as its atoms."""
        return from_formula(self.template, self.text)

    @cached_property
    def slots(self) -> tuple[str, ...]:
        """The slots that it uses. It may also name real atoms."""
        return tuple(name for name in self.spec.atoms if name in SLOTS)

    @cached_property
    def is_recurrence(self) -> bool:
        """Whether it is `G F[0:k] a`, as proposed by the episodes."""
        return self.kind == "recurrence"

    @cached_property
    def is_passive(self) -> bool:
        """Whether doing nothing satisfies it. A recurrence is not passive, though it holds for the first few steps."""
        return self.spec.accepts([()]) and not self.is_recurrence

    @cached_property
    def n_steps(self) -> int:
        """The number of steps that it asks for, or 0 if it asks for anything but steps."""
        order, other_clauses = read_steps(self.template)
        return 0 if other_clauses else len(order.steps)

    def fillings(self, atoms: Sequence[str]) -> Iterator["FilledPattern"]:
        """Yield each distinct choice of these atoms for the slots."""
        choose = itertools.combinations if self.is_symmetric else itertools.permutations
        for chosen in choose(sorted(atoms), len(self.slots)):
            yield FilledPattern(self, chosen)

    def formula(self, atoms: Sequence[str]) -> Formula:
        """Return the formula with these atoms in its slots."""
        return self.template.rename(dict(zip(self.slots, atoms)))


class FilledPattern(NamedTuple):
    """A pattern with an atom, or a negated atom, for each slot."""

    pattern: Pattern
    atoms: tuple[str, ...]

    @property
    def is_passive(self) -> bool:
        """Whether doing nothing satisfies it."""
        return self.pattern.is_passive

    @property
    def is_recurrence(self) -> bool:
        """Whether it asks for its atom to keep coming back."""
        return self.pattern.is_recurrence

    def formula(self) -> Formula:
        """Return its formula, in which a negated atom is still an atom with a name such as `!a`."""
        return self.pattern.formula(self.atoms)

    def monitor(self, alphabet: Alphabet) -> Automaton:
        """Return its monitor over the alphabet, without translating the formula anew."""
        return monitor_of(self.pattern.spec, alphabet, dict(zip(self.pattern.slots, self.atoms)))


REACH = Pattern("F a", "reach")
AVOID = Pattern("G !a", "avoid")
REACH_BOTH = Pattern("F(a & b)", "reach_both", is_symmetric=True)
REACH_EITHER = Pattern("F(a | b)", "reach_either", is_symmetric=True)
_TWO_STEPS = Pattern("F(a & F b)", "two_steps")
_THREE_STEPS = Pattern("F(a & F(b & F c))", "three_steps")
CHAINS_BY_LENGTH = {1: REACH, 2: _TWO_STEPS, 3: _THREE_STEPS}

BUILT_IN = (
    REACH,
    AVOID,
    _TWO_STEPS,
    REACH_BOTH,
    REACH_EITHER,
    Pattern("G(a -> (!c W b))", "remedy_first"),
    _THREE_STEPS,
    Pattern("(!b U a) & F b", "strict_order"),
    Pattern("!b U a", "avoid_until"),
    Pattern("!b W a", "avoid_unless"),
    Pattern("G(a -> F b)", "response"),
    Pattern("G(a -> G !b)", "avoid_after"),
    Pattern("a U b", "keep_until"),
    Pattern("F(a & !b)", "reach_without"),
    Pattern("F(a & F !a)", "reach_and_leave"),
)


def as_patterns(order: PartialOrder) -> list[FilledPattern] | None:
    """Return built-in patterns that together ask for the same steps, or None if there are none."""
    patterns = []
    for component in order.parts():
        atoms = tuple(name for step in component.steps for name in step)
        has_one_new_atom_per_step = len(component.steps) == len(atoms) == len(component.atoms)
        if len(component.steps) == 1 and len(atoms) == 2:
            patterns.append(FilledPattern(REACH_EITHER, atoms))
        elif has_one_new_atom_per_step and len(atoms) in CHAINS_BY_LENGTH and not component.unordered:
            patterns.append(FilledPattern(CHAINS_BY_LENGTH[len(atoms)], atoms))
        else:
            return None
    return patterns


def is_about_facing(literal: str) -> bool:
    """Return whether a literal is about where the agent looks."""
    return atom_of(literal).startswith("facing_")


def action_patterns(atoms: Sequence[str]) -> list[Pattern]:
    """Return the pattern `F(a & did_ACTION)` for each atom that stands for an action.

    An action is mostly asked for at some place. Demonstrations cannot tell that from the action after having been
    there, so the prior has to.
    """
    return [Pattern(f"F(a & {name})", "action") for name in atoms if name.startswith("did_")]


def with_user_patterns(texts: Sequence[str]) -> list[Pattern]:
    """Check the user's patterns, and return them after the built-in ones."""
    for text in texts:
        if not isinstance(text, str):
            raise McespecError(f"in a pattern: a formula is text, not {brief(text)}")

    user_patterns = [Pattern(text, "user") for text in texts]
    for pattern in user_patterns:
        try:
            _ = pattern.spec  # Translate it now, so that an error says where it comes from.
        except McespecError as error:
            raise type(error)(f"in a pattern: {error}") from None
    return [*BUILT_IN, *user_patterns]
