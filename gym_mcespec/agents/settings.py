"""The arguments of an env and its wrappers that no view shows, so that playing with other ones gets a word."""

import contextlib
import hashlib
import inspect
import json
from typing import Any

import gymnasium as gym

from gym_mcespec.agents.kept_view import other_wrappers
from gym_mcespec.worlds.modifiers import plain, stack_of, time_limit
from gym_mcespec.worlds.world import World

_LONGEST = 40
_NO_SETTINGS = ("render_mode", "path")  # a circuit's file may move
_NO_WRAPPERS = ("TimeLimit", "ReseedWrapper")  # the first has its own name here, and the second only chooses layouts


def _texts(values: dict[str, Any]) -> dict[str, str]:
    """Of those that are plain data. A long one, such as a map, is cut and ends in its hash."""
    texts = {}
    for name, value in values.items():
        with contextlib.suppress(TypeError, ValueError):
            text = json.dumps(plain(value), sort_keys=True)
            digest = hashlib.sha256(text.encode()).hexdigest()[:8]
            texts[name] = text if len(text) <= _LONGEST else f"{text[:_LONGEST]}...#{digest}"
    return texts


def _arguments(wrapper: gym.Wrapper) -> dict[str, Any]:
    """Those that it keeps under their own names."""
    kept = {name.lstrip("_"): value for name, value in vars(wrapper).items()}
    return {name: kept[name] for name in inspect.signature(type(wrapper).__init__).parameters if name in kept}


def settings_in(world: World) -> dict[str, str]:
    spec, others = world.env.unwrapped.spec, other_wrappers(world.env)
    values = {key: value for key, value in (spec.kwargs if spec else {}).items() if key not in _NO_SETTINGS}
    values["max_episode_steps"] = time_limit(world.modifiers)
    wrappers = [(own["name"], own["kwargs"]) for own in world.modifiers if own["name"] not in _NO_WRAPPERS]
    wrappers += [(type(own).__name__, _arguments(own)) for own in stack_of(world.env) if type(own).__name__ in others]
    for name, arguments in wrappers:
        values |= {f"{name}.{key}": value for key, value in arguments.items() if value is not None}
    return _texts(values)


def chosen_settings(world: World) -> dict[str, str]:
    """Those that the env's id does not bring by itself."""
    spec = gym.registry.get(world.env_id or "")
    usual = _texts(spec.kwargs | {"max_episode_steps": spec.max_episode_steps}) if spec else {}
    return {name: text for name, text in settings_in(world).items() if text != usual.get(name)}
