"""Reading the noun phrases of a mission. Only the text and the starting grid are used, and verbs mean nothing here."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.base.names import escape_form, role_name
from gym_mcespec.worlds.minigrid.object_types import COLORS, HANDLED, PORTABLE
from gym_mcespec.worlds.minigrid.things import AHEAD, StartingGrid, Thing
from gym_mcespec.worlds.missions import Role, Sentence

# A function that returns the things which a matched phrase denotes.
Select = Callable[[re.Match[str], StartingGrid], Iterable[Thing]]

# How many right turns from the agent's starting direction each of BabyAI's locations lies.
_RIGHT_TURNS = {"in front of you": 0, "on your right": 1, "behind you": 2, "on your left": 3}
_ANY_COLOR = "|".join(COLORS)
_ANY_NOUN = "|".join([*HANDLED, "object"])
_ANY_LOCATION = "|".join(_RIGHT_TURNS)
# Fetch draws one of five wordings at random. Twenty episodes often lack one, so they count as one form.
_FETCH_WORDINGS = re.compile(r"^(go |you must )?(get|fetch)(?= a \w+ \w+$)")


class Phrase(NamedTuple):
    """A pattern of text, and the function that says which things a match denotes."""

    pattern: re.Pattern[str]
    select: Select


def _select_described(match: re.Match[str], start: StartingGrid) -> list[Thing]:
    """Select the things of a description such as "a key" or "the red ball on your left"."""
    color, noun, location = match.groups()
    kinds = HANDLED if noun.lower() == "object" else (noun.lower(),)
    things = [thing for thing in start.things if thing.kind in kinds]
    if color is not None:
        things = [thing for thing in things if thing.color == color.lower()]
    if location is not None:
        direction = (start.direction + _RIGHT_TURNS[location.lower()]) % len(AHEAD)
        things = [thing for thing in things if _lies_towards(thing, direction, start)]
    return things


def _lies_towards(thing: Thing, direction: int, start: StartingGrid) -> bool:
    """Return whether a thing is in the agent's room, and further than the agent in a direction."""
    if thing.cell is None or thing.cell not in start.room:
        return False
    x, y = thing.cell
    agent_x, agent_y = start.cell
    dx, dy = AHEAD[direction]
    return (x - agent_x) * dx + (y - agent_y) * dy > 0


def _select_matching(match: re.Match[str], start: StartingGrid) -> list[Thing]:
    """Select Memory's "matching object". The two choices share a column, and the cue has a column to itself."""
    columns = {thing: thing.cell[0] for thing in start.things if thing.kind in PORTABLE and thing.cell}
    column_sizes = Counter(columns.values())
    cues = {(thing.kind, thing.color) for thing, x in columns.items() if column_sizes[x] == 1}
    choices = [thing for thing, x in columns.items() if column_sizes[x] > 1]
    return [thing for thing in choices if (thing.kind, thing.color) in cues]


def _select_room(match: re.Match[str], start: StartingGrid) -> list[Thing]:
    """Select the doors of a colour, which stand for the room of that colour."""
    return [thing for thing in start.things if thing.kind == "door" and thing.color == match[1].lower()]


def _select_goal(match: re.Match[str], start: StartingGrid) -> list[Thing]:
    return [thing for thing in start.things if thing.kind == "goal" and thing.color == match[1].lower()]


def _built_in(pattern: str, select: Select) -> Phrase:
    return Phrase(re.compile(pattern, re.IGNORECASE | re.ASCII), select)


_BUILT_IN = [
    _built_in(rf"\b(?:the|an?) (?:({_ANY_COLOR}) )?({_ANY_NOUN})(?: ({_ANY_LOCATION}))?\b", _select_described),
    _built_in(r"\bthe matching object\b", _select_matching),
    _built_in(rf"\bthe ({_ANY_COLOR}) room\b", _select_room),
]
_COLORED_GOAL = _built_in(rf"\b(?:the|an?) ({_ANY_COLOR}) goal(?: square)?\b", _select_goal)
# The keys are a phrase's pattern and its env's id, which is None for all envs.
_REGISTERED: dict[tuple[str, str | None], Phrase] = {}


def register_role(phrase: str, select: Select, env: str | None = None) -> None:
    r"""Add a noun phrase for your own MiniGrid missions. Where it occurs, it binds a role as the built-in ones do.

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
    """Return the phrases that users have added for an env."""
    return [phrase for (_, env), phrase in _REGISTERED.items() if env in (None, env_id)]


def read_sentence(text: str, start: StartingGrid, env_id: str | None) -> Sentence:
    """Split a mission into its form and its roles. Where phrases overlap, users' own win."""
    text = _FETCH_WORDINGS.sub("fetch", " ".join(text.split()))
    phrases = registered_for(env_id) + _BUILT_IN
    # Where all goals have one colour, the atom `goal` says it all.
    goal_colors = {thing.color for thing in start.things if thing.kind == "goal"}
    if len(goal_colors) > 1:
        phrases.append(_COLORED_GOAL)

    form = ""
    roles = []
    position = 0
    for number, (phrase, match) in enumerate(_find_phrases(text, phrases)):
        form += escape_form(text[position : match.start()]) + "{" + role_name(number) + "}"
        roles.append(_bind_role(phrase, match, start))
        position = match.end()
    return Sentence(form + escape_form(text[position:]), tuple(roles))


def _find_phrases(text: str, phrases: Iterable[Phrase]) -> list[tuple[Phrase, re.Match[str]]]:
    """Find matches that do not overlap, preferring earlier phrases. Return them in the order of the text."""
    found = []
    taken: set[int] = set()
    for phrase in phrases:
        for match in phrase.pattern.finditer(text):
            span = range(match.start(), match.end())
            if span and taken.isdisjoint(span):
                taken.update(span)
                found.append((phrase, match))
    return sorted(found, key=lambda entry: entry[1].start())


def _bind_role(phrase: Phrase, match: re.Match[str], start: StartingGrid) -> Role:
    text = match[0]
    try:
        things = list(phrase.select(match, start))
    except Exception as error:
        raise McespecError(f"the function for the phrase {brief(text)} failed: {error!r}") from error
    for thing in things:
        if not isinstance(thing, Thing) or thing not in start.things:
            raise McespecError(f"the phrase {brief(text)} selected {brief(thing)}, which is not in start.things")
    numbers = tuple(sorted({thing.number for thing in things}))
    return Role(text, numbers, _plain_description(phrase, match))


def _plain_description(phrase: Phrase, match: re.Match[str]) -> str | None:
    """Return a phrase as ordinary atoms describe it, such as "red_ball", or None if they cannot."""
    if phrase.select is not _select_described:
        return None
    color, noun, location = match.groups()
    if location or noun.lower() == "object":
        return None
    description = f"{color}_{noun}" if color else noun
    return description.lower()
