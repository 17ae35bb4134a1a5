"""The English words for what an agent does to make an atom true, to keep it true, or to make it false."""

import re

from gym_mcespec.base.names import role_name
from gym_mcespec.base.places import place_named

_WHOLE_NAMES = {
    "goal": "reach the goal",
    "lava": "step on lava",
    "hole": "fall into a hole",
    "water": "step in water",
    "dry": "dry off",
    "recharge": "recharge",
    "has_passenger": "carry the passenger",
    "delivered": "deliver the passenger",
}
_VERBS = {
    "has": "hold {}",
    "facing": "face {}",
    "open": "have {} open",
    "opened": "open {}",
    "on": "stand on {}",
    "beside": "stand beside {}",
}
_RELATIONS = {"put_next_to": "put {} next to {}", "next_to": "have {} lie next to {}", "near": "have {} lie near {}"}
_VERB_ATOM = re.compile(r"(has|facing|open|opened(?=_target)|on|beside)_(\w+)")
_RELATION_ATOM = re.compile(r"(\w+?)_(put_next_to|next_to|near)_(\w+)")
_ACTION_ATOM = re.compile(r"did_(\w+)")
_ORDINALS = ("", "second ", "third ", "fourth ", "fifth ", "sixth ", "seventh ", "eighth ")
_ROLE_NOUNS = {role_name(number): f"the {ordinal}target" for number, ordinal in enumerate(_ORDINALS)}


def phrase(name: str) -> str:
    """Say what the agent does to make an atom true, as in "hold a red key"."""
    match = _VERB_ATOM.fullmatch(name)
    if match:
        verb, thing = match.groups()
        article = "" if verb == "on" else "a "
        return _VERBS[verb].format(_noun(thing, article))
    match = _RELATION_ATOM.fullmatch(name)
    if match:
        first, relation, second = match.groups()
        return _RELATIONS[relation].format(_noun(first), _noun(second))
    match = _ACTION_ATOM.fullmatch(name)
    if match:
        return f"take the action {match[1]}"
    place = place_named(name)
    if place:
        return f"stand in {place.english}"
    return _WHOLE_NAMES.get(name, f"reach {name}")


def keeping_phrase(name: str) -> str:
    """Say what the agent does to keep an atom true."""
    words = phrase(name)
    if words.startswith("reach "):
        return f"keep {name} true"
    return words


def leaving_phrase(name: str) -> str:
    """Say what the agent does to make an atom false."""
    words = phrase(name)
    if words.startswith("reach "):
        return f"make {name} false"
    return f"cease to {words}"


def _noun(description: str, article: str = "a ") -> str:
    if description in _ROLE_NOUNS:
        return _ROLE_NOUNS[description]
    return article + description.replace("_", " ")
