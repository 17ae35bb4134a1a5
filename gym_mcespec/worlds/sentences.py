"""A mission as a sentence form whose noun phrases denote things, and the atoms that speak of those things."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.gates import Bit, Word

State = tuple[int, ...]  # the values of the circuit's fields
Cell = tuple[int, int]


class Role(NamedTuple):
    phrase: str
    things: tuple[int, ...]  # as the kind of world numbers them
    plain: str | None  # the description in plain atoms, such as "red_ball", if the phrase says no more than that


class Sentence(NamedTuple):
    form: str  # the text, with {target}, {target2} and so on for its roles
    roles: tuple[Role, ...] = ()


class Relations:
    """The atoms of one episode that exist only on request, since there are thousands. By default there are none."""

    def __init__(self, sentence: Sentence) -> None:
        self.sentence = sentence

    def signals(self, builder: Builder, names: Sequence[str]) -> dict[str, Bit]:
        """Declare the circuit's fields, and return the atoms in terms of them."""
        return {}

    def true_in(self, state: State, names: Sequence[str]) -> list[str]:
        """Which of these atoms hold in a state."""
        return []

    def event_signals(self, before: Word, after: Word, names: Sequence[str]) -> dict[str, Bit]:
        """Whether each of these events happens in a step, from the circuit's fields before and after it."""
        return {}

    def happened(self, before: State, after: State, name: str) -> bool:
        """Whether an event happened in a step."""
        return False

    def of_roles(self) -> dict[str, list[str]]:
        """The atoms that speak of the roles, by their verb."""
        return {}

    def achieved(self, first: State, last: State) -> Collection[str]:
        """The atoms that an episode brought about, and that no plainer atom shows."""
        return ()

    def cells(self, role: int, state: State) -> list[Cell]:
        """Where a role's things are."""
        return []
