"""Reading a mission's noun phrases. Only the text and the layout are used, and no verb means anything here."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.base.names import escape_form, role_name
from gym_mcespec.worlds.minigrid.looks import COLORS, PORTABLE
from gym_mcespec.worlds.minigrid.things import AHEAD, Start, Thing
from gym_mcespec.worlds.sentences import Role, Sentence

Select = Callable[[re.Match[str], Start], Iterable[Thing]]
_NOUNS = (*PORTABLE, "door")
_TURNS = {"in front of you": 0, "on your right": 1, "behind you": 2, "on your left": 3}
_COLOR = "|".join(COLORS)
# Fetch draws one of five wordings at random. Twenty episodes often lack one, so they count as one form.
_FETCH = re.compile(r"^(go |you must )?(get|fetch)(?= a \w+ \w+$)")


class Phrase(NamedTuple):
    pattern: re.Pattern[str]
    select: Select


def _described(match: re.Match[str], start: Start) -> list[Thing]:
    color, noun, place = (text and text.lower() for text in match.groups())
    kinds = _NOUNS if noun == "object" else (noun,)
    things = [thing for thing in start.things if thing.kind in kinds and color in (None, thing.color)]
    if place is None:
        return things
    (x, y), (dx, dy) = start.cell, AHEAD[(start.direction + _TURNS[place]) % 4]
    return [t for t in things if t.cell and t.cell in start.room and (t.cell[0] - x) * dx + (t.cell[1] - y) * dy > 0]


def _matching(match: re.Match[str], start: Start) -> list[Thing]:
    """The choices face each other across the hallway, and the object to be matched has a column to itself."""
    objects = [(thing, thing.cell[0]) for thing in start.things if thing.kind in PORTABLE and thing.cell]
    columns = [x for _, x in objects]
    shown = {(thing.kind, thing.color) for thing, x in objects if columns.count(x) == 1}
    return [thing for thing, x in objects if columns.count(x) > 1 and (thing.kind, thing.color) in shown]


def _room(match: re.Match[str], start: Start) -> list[Thing]:
    """A room goes by its door."""
    return [thing for thing in start.things if (thing.kind, thing.color) == ("door", match[1].lower())]


def _goal(match: re.Match[str], start: Start) -> list[Thing]:
    return [thing for thing in start.things if (thing.kind, thing.color) == ("goal", match[1].lower())]


_BUILT_IN = [
    Phrase(re.compile(pattern, re.IGNORECASE | re.ASCII), select)
    for pattern, select in (
        (rf"\b(?:the|an?) (?:({_COLOR}) )?({'|'.join(_NOUNS)}|object)(?: ({'|'.join(_TURNS)}))?\b", _described),
        (r"\bthe matching object\b", _matching),
        (rf"\bthe ({_COLOR}) room\b", _room),
    )
]
_GOAL = Phrase(re.compile(rf"\b(?:the|an?) ({_COLOR}) goal(?: square)?\b", re.IGNORECASE | re.ASCII), _goal)
_REGISTERED: dict[tuple[str, str | None], Phrase] = {}


def register_role(phrase: str, select: Select, env: str | None = None) -> None:
    r"""Teach a noun phrase of your own MiniGrid missions. Where it occurs, it binds a role as the built-in ones do.

    Args:
        phrase: A regular expression.
        select: Called with the match and the episode's start, and returns some of `start.things`. Each has a `kind`,
            a `color` and a `cell`. The start also has the agent's `cell`, its `direction` and its `room`.
        env: The id of the env whose missions have the phrase. By default all may.

    Raises:
        McespecError: The phrase is no regular expression or matches empty text, or `select` is no function.

    Example:
        >>> def of_color(match, start):
        ...     return [thing for thing in start.things if thing.color == match[1]]
        >>> register_role(r"something (\w+)", of_color, "MiniGrid-Fetch-5x5-N2-v0")
    """
    try:
        pattern = re.compile(phrase)
        if pattern.fullmatch(""):
            raise McespecError(f"the phrase {brief(phrase)} matches empty text")
    except (re.error, TypeError) as error:
        raise McespecError(f"the phrase {brief(phrase)} is no regular expression: {error}") from None
    if not callable(select):
        raise McespecError(f"the phrase {brief(phrase)} needs a function that selects things, not {brief(select)}")
    _REGISTERED[phrase, env] = Phrase(pattern, select)


def registered_for(env_id: str | None) -> list[Phrase]:
    return [phrase for (_, env), phrase in _REGISTERED.items() if env in (None, env_id)]


def _role(phrase: Phrase, match: re.Match[str], start: Start) -> Role:
    try:
        things = list(phrase.select(match, start))
    except Exception as error:
        raise McespecError(f"the function for the phrase {brief(match[0])} failed: {error!r}") from error
    if strangers := [thing for thing in things if not isinstance(thing, Thing) or thing not in start.things]:
        raise McespecError(f"the phrase {brief(match[0])} selected {brief(strangers[0])}, which is not in start.things")
    is_plain = phrase.select is _described and not match[3] and match[2].lower() != "object"
    plain = "_".join(filter(None, match.groups())).lower() if is_plain else None
    return Role(match[0], tuple(sorted({thing.number for thing in things})), plain)


def read_sentence(text: str, start: Start, env_id: str | None) -> Sentence:
    """Where phrases overlap, users' own come first."""
    text = _FETCH.sub("fetch", " ".join(text.split()))
    found: list[tuple[Phrase, re.Match[str]]] = []
    taken = bytearray(len(text))
    # Among goals of one colour, the atom `goal` says it all.
    has_choice = len({thing.color for thing in start.things if thing.kind == "goal"}) > 1
    for phrase in [*registered_for(env_id), *_BUILT_IN, *[_GOAL] * has_choice]:
        for match in phrase.pattern.finditer(text):
            if match[0] and not any(taken[match.start() : match.end()]):
                taken[match.start() : match.end()] = b"\1" * len(match[0])
                found.append((phrase, match))
    found.sort(key=lambda entry: entry[1].start())
    pieces, at = [], 0
    for number, (_, match) in enumerate(found):
        pieces += [escape_form(text[at : match.start()]), f"{{{role_name(number)}}}"]
        at = match.end()
    return Sentence("".join([*pieces, escape_form(text[at:])]), tuple(_role(*entry, start) for entry in found))
