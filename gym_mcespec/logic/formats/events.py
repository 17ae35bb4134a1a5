"""A reward machine's events, which are usually single letters, and the atoms that they stand for."""

import re
import string
from collections.abc import Collection, Mapping, Sequence

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.base.names import is_plain_name
from gym_mcespec.logic.signal_parser import canonical_atom

Events = Mapping[str, str]  # The atom of each event.
EVENT = r"[A-Za-z0-9_]+"
_PAIR = re.compile(r'(?:"[^"]*"|[^\s,])+')
CONSTANTS = ("True", "False")  # Guards may have these in place of an event.


def check_events(events: object) -> dict[str, str]:
    """Check that a user's value maps valid names of events to atoms, and return those as formulas print them."""
    if not isinstance(events, Mapping):
        raise McespecError(f'events must give each event an atom, as in {{"f": "coffee"}}, not {brief(events)}')
    for event in events:
        if not isinstance(event, str) or not re.fullmatch(EVENT, event) or event in CONSTANTS:
            raise McespecError(f"{brief(event)} cannot name an event: use a letter")
    return {event: canonical_atom(name) for event, name in events.items()}


def add_events(events: dict[str, str], text: str) -> None:
    """Add to `events` those in a text such as "f=coffee, g=office". Commas or spaces separate the pairs.

    A threshold atom stands in double quotes.
    """
    without_padding = "=".join(side.strip() for side in text.split("="))
    for pair in _PAIR.findall(without_padding):
        if "=" not in pair:
            raise McespecError(f"expected events as in f=coffee, g=office, and found {brief(pair)}")
        event, name = pair.split("=", maxsplit=1)
        name = check_events({event: name.strip('"')})[event]
        if event in events and events[event] != name:
            raise McespecError(f"the event {brief(event)} is given two atoms")
        events[event] = name


def write_events(events: Sequence[str], atoms: Sequence[str]) -> str:
    """Return the text that `add_events` reads."""
    spellings = [name if is_plain_name(name) else f'"{name}"' for name in atoms]
    return ", ".join(f"{event}={spelling}" for event, spelling in zip(events, spellings))


def choose_events(atoms: Sequence[str], given: Events) -> list[str]:
    """Return each atom's event. That is the given one if there is one, and otherwise a free letter."""
    event_of: dict[str, str] = {}
    for event, name in given.items():
        if name in event_of:
            raise McespecError(f"the atom {name!r} is given two events, {event_of[name]!r} and {event!r}")
        if name in atoms:
            event_of[name] = event

    without_event = [name for name in atoms if name not in event_of]
    other_atoms = [name for name in given.values() if name not in atoms]
    if other_atoms:
        for name in without_event:
            warn(f"the atom {name} gets a free letter, since the events are for others, such as {other_atoms[0]}")

    # Atoms that are one letter choose first, so that each can be its own event. Thresholds, which take any, are last.
    for name in sorted(without_event, key=lambda name: (len(name) > 1, not is_plain_name(name))):
        event_of[name] = _free_letter(name, taken={*given, *event_of.values()})
    return [event_of[name] for name in atoms]


def _free_letter(name: str, taken: Collection[str]) -> str:
    """Choose a letter for an atom, from its name if possible. The last word tells the most, so has_key gets k."""
    preferred = name if len(name) == 1 else "".join(reversed(name.lower().split("_")))
    if not is_plain_name(name):
        preferred = ""
    for letter in preferred + string.ascii_letters:
        if letter.isalpha() and letter not in taken:
            return letter
    raise McespecError(f"no letter is left for the atom {name!r}. Give it an event")
