"""What a spec that depends on the mission holds: an entry for each sentence form and each joining word."""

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

Entry = TypeVar("Entry")
_LISTED = 6


@dataclass(frozen=True)
class Table(Generic[Entry]):
    forms: Mapping[str, Entry]
    joins: Mapping[str, str]

    @functools.cached_property
    def distinct(self) -> list[Entry]:
        return list(dict.fromkeys(self.forms.values()))

    def atoms_of_joins(self, names: Iterable[str]) -> set[str]:
        """Those that the joining words bring in, given the entries' own."""
        is_acted = any(meaning.endswith("acts afresh") for meaning in self.joins.values())
        return {added for name in names if is_acted for added in atoms_for_acts(name)}

    def tree_for(self, form: str) -> Tree:
        """A form's own entry comes before those of its parts."""
        if form in self.forms:
            return Part(form, 0)
        if count_roles(form) > limits.MISSION_ROLES:
            raise TooLargeError(f"the mission {brief(form)} is past the limit of {limits.MISSION_ROLES} noun phrases")
        for node in walk(tree := split(form)):
            if isinstance(node, Joined) and node.word not in self.joins:
                raise self._never_seen(form, f"the joining word {node.word!r}")
            if isinstance(node, Part) and node.form not in self.forms:
                raise self._never_seen(form, "that form" if node is tree else f"the part {brief(node.form)}")
        return tree

    def _never_seen(self, form: str, what: str) -> McespecError:
        known = listing([brief(name) for name in (*self.forms, *self.joins)], _LISTED)
        return McespecError(
            f"the spec has no formula for the mission {brief(form)}: it has never seen {what}. "
            f"It knows {known}. Infer it from a log that has such missions"
        )


def check_entries(forms: Any, joins: Any) -> None:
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
    if (last := max((number for name in atoms for number in roles_in(name)), default=-1)) >= count_roles(form):
        raise McespecError(f"its spec speaks of {role_name(last)}, which the form lacks")
