"""The readable patterns that formula search combines, and their share of the prior."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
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
from gym_mcespec.logic.spec import Spec, formula_of, from_formula
from gym_mcespec.search.step_prior import StepPrior

SLOTS = ("a", "b", "c")
_LAYOUTS_SAMPLED = 8
_ACTION_WEIGHT = 0.3
_GLANCE = 0.25  # for each atom of a constraint that is about where the agent looks, which few rules are
_USER_WEIGHT = 0.05  # as likely as a middling built-in pattern
STEPS_WEIGHT = 0.1  # of a partial order of two or more steps, beside the patterns' weights


@dataclass(frozen=True, eq=False)
class Pattern:
    """A formula in which a, b and c stand for different atoms."""

    text: str
    weight: float
    symmetric: bool = False
    is_bounded: bool = False  # it then holds for a few steps whatever happens, which does not make it passive

    @cached_property
    def spec(self) -> Spec:
        return from_formula(parse(self.text), self.text)

    @cached_property
    def slots(self) -> tuple[str, ...]:
        return tuple(name for name in self.spec.atoms if name in SLOTS)

    @cached_property
    def is_passive(self) -> bool:
        """Whether it holds if nothing happens."""
        return self.spec.accepts([()]) and not self.is_bounded

    @cached_property
    def n_steps(self) -> int:
        """0 if it asks for anything but steps."""
        order, others = read_steps(self.formula(self.slots))
        return 0 if others else len(order.steps)

    def fillings(self, atoms: Sequence[str]) -> Iterator["Filled"]:
        choose = itertools.combinations if self.symmetric else itertools.permutations
        return (Filled(self, own) for own in choose(sorted(atoms), len(self.slots)))

    def formula(self, atoms: Sequence[str]) -> Formula:
        template = formula_of(self.spec)
        assert template is not None
        return template.rename(dict(zip(self.slots, atoms)))


class Filled(NamedTuple):
    """A pattern with an atom for each slot."""

    pattern: Pattern
    atoms: tuple[str, ...]

    @property
    def is_passive(self) -> bool:
        return self.pattern.is_passive

    def formula(self) -> Formula:
        return self.pattern.formula(self.atoms)

    def monitor(self, alphabet: Alphabet) -> Automaton:
        return monitor_of(self.pattern.spec, alphabet, dict(zip(self.pattern.slots, self.atoms)))


# Demonstrations stop when the task is done, so they cannot tell `F a & G !b` from `!b U a`. The weights
# settle such ties for the plainer reading.
BUILT_IN = (
    Pattern("F a", 0.33),
    Pattern("G !a", 0.29),
    Pattern("F(a & F b)", 0.135),
    Pattern("F(a & b)", 0.05, symmetric=True),
    Pattern("F(a | b)", 0.03, symmetric=True),
    Pattern("G(a -> (!c W b))", 0.03),
    Pattern("F(a & F(b & F c))", 0.04),
    Pattern("(!b U a) & F b", 0.025),
    Pattern("!b U a", 0.02),
    Pattern("!b W a", 0.015),
    Pattern("G(a -> F b)", 0.015),
    Pattern("G(a -> G !b)", 0.005),
    Pattern("a U b", 0.005),
    Pattern("F(a & !b)", 0.005),
    Pattern("F(a & F !a)", 0.005),
)

_NAMED = {pattern.text: pattern for pattern in BUILT_IN}
AVOID, _EITHER = _NAMED["G !a"], _NAMED["F(a | b)"]
_CHAINS = {1: _NAMED["F a"], 2: _NAMED["F(a & F b)"], 3: _NAMED["F(a & F(b & F c))"]}


def as_patterns(order: PartialOrder) -> list[Filled] | None:
    """Built-in patterns that together ask for the same steps, if there are any."""
    patterns = []
    for part in order.parts():
        atoms = tuple(name for step in part.steps for name in step)
        if len(part.steps) == 1 and len(atoms) == 2:
            patterns.append(Filled(_EITHER, atoms))
        elif len(part.steps) == len(atoms) == len(part.atoms) and len(atoms) in _CHAINS and not part.unordered:
            patterns.append(Filled(_CHAINS[len(atoms)], atoms))
        else:
            return None
    return patterns


class ClausePrior:
    """The chance of drawing a clause: a pattern by its weight, then different atoms by theirs; or else steps.

    Layouts are made for their task, so what it speaks of is in nearly all of them, while clutter comes
    and goes. An atom's weight is the chance that it can occur in each of several episodes.
    """

    def __init__(self, patterns: Sequence[Pattern], presence: Mapping[str, float]) -> None:
        self._total = STEPS_WEIGHT + sum(pattern.weight for pattern in patterns)
        self._weights = {name: share**_LAYOUTS_SAMPLED for name, share in presence.items()}
        self._steps = StepPrior(self._weights)
        self.log_chance = functools.cache(self._log_chance)

    def _log_chance(self, pattern: Pattern, atoms: tuple[str, ...]) -> float:
        chance = 0.0
        for order in itertools.permutations(atoms) if pattern.symmetric else [atoms]:
            left = dict(self._weights)
            chance += math.prod(1 / sum(left.values()) * left.pop(name) for name in order)
        ruled = (name for slot, name in zip(pattern.slots, atoms) if pattern.is_passive or f"!{slot}" in pattern.text)
        glances = sum(map(is_glance, ruled))
        return math.log(pattern.weight / self._total * chance * _GLANCE**glances)

    def log_chance_of_steps(self, order: PartialOrder) -> float:
        return math.log(STEPS_WEIGHT / self._total) + self._steps.log_chance(order)


def is_glance(literal: str) -> bool:
    return atom_of(literal).startswith("facing_")


def action_patterns(atoms: Sequence[str]) -> list[Pattern]:
    """An action is mostly asked for at some place, which demonstrations cannot tell from after having been there."""
    return [Pattern(f"F(a & {name})", _ACTION_WEIGHT) for name in atoms if name.startswith("did_")]


def with_user_patterns(texts: Sequence[str]) -> list[Pattern]:
    if wrong := [text for text in texts if not isinstance(text, str)]:
        raise McespecError(f"in a pattern: a formula is text, not {brief(wrong[0])}")
    added = [Pattern(text, _USER_WEIGHT) for text in texts]
    for pattern in added:
        try:
            _ = pattern.spec
        except McespecError as error:
            raise type(error)(f"in a pattern: {error}") from None
    return [*BUILT_IN, *added]
