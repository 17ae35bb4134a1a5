"""The table of a spec that depends on the mission. It has an entry for each sentence form and each joining word."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief, listing, one_of
from gym_mcespec.base.names import role_name, roles_in
from gym_mcespec.logic.forms import (
    JOINING_WORDS,
    MEANINGS,
    Joined,
    Part,
    Tree,
    atoms_for_acts,
    count_roles,
    split,
    walk,
)

Entry = TypeVar("Entry")  # This is always `Spec`, which this module cannot import.
_MAX_LISTED = 6  # An error names at most this many of the known forms and words.


@dataclass(frozen=True)
class Table(Generic[Entry]):
    """What a spec asks under each form of mission.

    Attributes:
        forms: The spec of each form.
        joins: The name of the meaning of each joining word.
    """

    forms: Mapping[str, Entry]
    joins: Mapping[str, str]

    @functools.cached_property
    def distinct(self) -> list[Entry]:
        """The forms' specs, without repeats."""
        return list(dict.fromkeys(self.forms.values()))

    def atoms_of_joins(self, names: Iterable[str]) -> set[str]:
        """Return the atoms that the joining words bring in, given the atoms of the forms' specs."""
        if not any(meaning.endswith("acts afresh") for meaning in self.joins.values()):
            return set()
        return {added for name in names for added in atoms_for_acts(name)}

    def tree_for(self, form: str) -> Tree:
        """Split a form into pieces that the table knows. A form that has an entry of its own stays whole."""
        if form in self.forms:
            return Part(form, 0)
        if count_roles(form) > limits.MISSION_ROLES:
            raise TooLargeError(f"the mission {brief(form)} is past the limit of {limits.MISSION_ROLES} noun phrases")
        tree = split(form)
        for node in walk(tree):
            if isinstance(node, Joined) and node.word not in self.joins:
                raise self._unknown_form_error(form, f"the joining word {node.word!r}")
            if isinstance(node, Part) and node.form not in self.forms:
                unknown = "that form" if node is tree else f"the part {brief(node.form)}"
                raise self._unknown_form_error(form, unknown)
        return tree

    def _unknown_form_error(self, form: str, unknown: str) -> McespecError:
        known = listing([brief(name) for name in (*self.forms, *self.joins)], _MAX_LISTED)
        return McespecError(
            f"the spec has no formula for the mission {brief(form)}: it has never seen {unknown}. "
            f"It knows {known}. Infer it from a log that has such missions"
        )


def check_entries(forms: Any, joins: Any) -> None:
    """Check the shape of a table that a user gave. The forms' specs are checked when they are read."""
    if not isinstance(forms, Mapping) or not forms or not all(isinstance(form, str) for form in forms):
        raise McespecError(f'"forms" must give a spec for each of some sentence forms, not {brief(forms)}')
    if len(forms) > limits.SPEC_FORMS:
        raise TooLargeError(f"the spec has {len(forms):,} forms, past the limit of {limits.SPEC_FORMS:,}")
    if not isinstance(joins, Mapping):
        raise McespecError(f'"joins" must give a meaning for each joining word, not {brief(joins)}')
    for word, meaning in joins.items():
        one_of("a joining word", word, JOINING_WORDS)
        one_of(f"the meaning of {word!r}", meaning, tuple(MEANINGS))


def check_roles(form: str, atoms: tuple[str, ...]) -> None:
    """Refuse atoms that speak of a role which the form does not have."""
    roles = [role for name in atoms for role in roles_in(name)]
    if roles and max(roles) >= count_roles(form):
        raise McespecError(f"its spec speaks of {role_name(max(roles))}, which the form lacks")
