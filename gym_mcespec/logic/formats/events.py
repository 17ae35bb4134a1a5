"""A reward machine's events, and the atoms that they stand for."""

import re
import string
from collections.abc import Mapping, Sequence

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.base.names import check_atom_name

Events = Mapping[str, str]  # each event's atom
EVENT = r"[A-Za-z0-9_]+"


def check_events(events: object) -> None:
    if not isinstance(events, Mapping):
        raise McespecError(f'events must give each event an atom, as in {{"f": "coffee"}}, not {brief(events)}')
    for event, name in events.items():
        if not isinstance(event, str) or not re.fullmatch(EVENT, event) or event in ("True", "False"):
            raise McespecError(f"{brief(event)} cannot name an event: use a letter")
        check_atom_name(name)


def add_events(events: dict[str, str], text: str) -> None:
    """From text such as "f=coffee, g=office"."""
    for pair in "=".join(side.strip() for side in text.split("=")).replace(",", " ").split():
        event, equals, name = pair.partition("=")
        if not equals:
            raise McespecError(f"expected events as in f=coffee, g=office, and found {brief(pair)}")
        check_events({event: name})
        if events.setdefault(event, name) != name:
            raise McespecError(f"the event {brief(event)} is given two atoms")


def choose_events(atoms: Sequence[str], given: Events) -> list[str]:
    """Each atom's event: the given one, the atom itself if it is a letter, or else a free letter of its name."""
    chosen: dict[str, str] = {}
    for event, name in given.items():
        if name in atoms and chosen.setdefault(name, event) != event:
            raise McespecError(f"the atom {name!r} is given two events, {chosen[name]!r} and {event!r}")
    if spare := [name for name in given.values() if name not in atoms]:
        for name in (name for name in atoms if name not in chosen):
            warn(f"the atom {name} gets a free letter, since the events are for others, such as {spare[0]}")
    for name in sorted(atoms, key=lambda name: len(name) > 1):
        if name not in chosen:
            taken = {*given, *chosen.values()}
            # The last word tells most: has_key is k.
            wanted = name if len(name) == 1 else "".join(reversed(name.lower().split("_")))
            free = [letter for letter in wanted + string.ascii_letters if letter.isalpha() and letter not in taken]
            if not free:
                raise McespecError(f"no letter is left for the atom {name!r}. Give it an event")
            chosen[name] = free[0]
    return [chosen[name] for name in atoms]
