"""The English words for what an agent does to make an atom true, to keep it true, or to make it false."""

import re

from gym_mcespec.base.names import role_name
from gym_mcespec.base.places import place_named
from gym_mcespec.logic.signal_parser import parse_threshold
from gym_mcespec.logic.signals import (
    Abs,
    Distance,
    InfoFlag,
    Inside,
    Norm,
    Terminated,
    Threshold,
    format_number,
    format_point,
)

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
_COMPARISONS = {"<": "below", "<=": "at or below", ">": "above", ">=": "at or above", "==": "at"}
_VERB_ATOM = re.compile(r"(has|facing|open|opened(?=_target)|on|beside)_(\w+)")
_RELATION_ATOM = re.compile(r"(\w+?)_(put_next_to|next_to|near)_(\w+)")
_ACTION_ATOM = re.compile(r"did_(\w+)")
_ORDINALS = ("", "second ", "third ", "fourth ", "fifth ", "sixth ", "seventh ", "eighth ")
_ROLE_NOUNS = {role_name(number): f"the {ordinal}target" for number, ordinal in enumerate(_ORDINALS)}


def phrase(name: str) -> str:
    """Say what the agent does to make an atom true, as in "hold a red key"."""
    threshold = parse_threshold(name) if name else None
    if threshold is not None:
        return _threshold_phrase(threshold)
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
    if name and parse_threshold(name):
        return "keep " + words.removeprefix("have ")
    return words


def leaving_phrase(name: str) -> str:
    """Say what the agent does to make an atom false."""
    words = phrase(name)
    if words.startswith("reach "):
        return f"make {name} false"
    return f"cease to {words}"


def _threshold_phrase(threshold: Threshold) -> str:
    match threshold.signal:
        case Terminated():
            return "reach a terminal state"
        case InfoFlag():
            return f"have {threshold} set"
        case Inside(vector, low, high):
            return f"have {vector} in the box from {format_point(low)} to {format_point(high)}"
        case Abs(signal):
            quantity = f"the absolute value of {signal}"
        case Norm(vector):
            quantity = f"the norm of {vector}"
        case Distance(vector) as distance:
            quantity = f"the distance from {vector} to {distance.target_text}"
        case signal:
            quantity = str(signal)
    return f"have {quantity} {_COMPARISONS[threshold.comparison]} {format_number(threshold.number)}"


def _noun(description: str, article: str = "a ") -> str:
    if description in _ROLE_NOUNS:
        return _ROLE_NOUNS[description]
    return article + description.replace("_", " ")
