"""`Missions`, the optional part of a kind of world that reads the text which tells the agent its task.

A mission is read as a sentence form whose noun phrases, the roles, denote things in the layout. Atoms such as
`has_target` then speak of those things.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from gym_mcespec.base.names import escape_form
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.gates import Bit, Word
from gym_mcespec.worlds.layouts import Cell, Layout, State


class Role(NamedTuple):
    """A noun phrase of a mission, with what it denotes.

    Attributes:
        phrase: The text of the phrase.
        things: The numbers of the things that it denotes. Each kind of world numbers its own things.
        plain: The phrase as ordinary atoms describe it, such as "red_ball". None if the phrase says more than that.
    """

    phrase: str
    things: tuple[int, ...]
    plain: str | None


class Sentence(NamedTuple):
    """A mission, split into its form and its roles.

    Attributes:
        form: The text, with {target}, {target2} and so on in place of the noun phrases.
        roles: The noun phrases, in the order of the text.
    """

    form: str
    roles: tuple[Role, ...] = ()


class Relations:
    """The atoms of one episode that speak of roles and of how things lie. This base class has none.

    There are thousands of them, so a circuit has only those that are requested. An event is such an atom that speaks
    of the last step, and not of a state.
    """

    def __init__(self, sentence: Sentence) -> None:
        self.sentence = sentence

    def signals(self, builder: Builder, names: Sequence[str]) -> dict[str, Bit]:
        """Declare the circuit's fields in the builder, and return these atoms as signals over them."""
        return {}

    def true_in(self, state: State, names: Sequence[str]) -> list[str]:
        """Return those of these atoms that hold in a state."""
        return []

    def event_signals(self, before: Word, after: Word, names: Sequence[str]) -> dict[str, Bit]:
        """Return these events as signals over the circuit's fields before and after a step."""
        return {}

    def happened(self, before: State, after: State, name: str) -> bool:
        """Return whether an event happened in the step between two states."""
        return False

    def role_atoms(self) -> dict[str, list[str]]:
        """Return the atoms that speak of the roles, grouped by their verb."""
        return {}

    def achieved(self, first: State, last: State) -> Collection[str]:
        """Return the atoms that an episode brought about, and that no simpler atom shows."""
        return ()

    def cells(self, role: int, state: State) -> list[Cell]:
        """Return the cells of a role's things in a state."""
        return []


class Missions:
    """Reads an env's missions. This base class passes the text on, and finds no roles in it."""

    def __init__(self, env: Any) -> None:
        self.env = env

    def text(self) -> str | None:
        """Return the mission that the env shows the agent now, if it shows one."""
        mission = getattr(self.env, "mission", None)
        return mission if isinstance(mission, str) else None

    def relation_names(self) -> frozenset[str]:
        """Return the names of all the atoms that `relations` can give."""
        return frozenset()

    def relations(self, mission: str, layout: Layout, start: State, env_id: str | None) -> Relations:
        """Read a mission, using nothing but its text and the episode's start."""
        return Relations(Sentence(escape_form(mission)))

    def varies(self) -> bool:
        """Return whether the env declares that the things which its missions name change with the seed."""
        return False

    def expects_roles(self, env_id: str | None) -> bool:
        """Return whether specs for this env are likely to need roles."""
        return self.varies()

    def varying_atoms(self, layouts: Sequence[Layout], share: float) -> set[str]:
        """Return the atoms of things that are drawn at random: those that are not alike in this share of layouts."""
        return set()
