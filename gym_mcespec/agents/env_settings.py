"""An env's settings are the arguments of the env and its wrappers that its observations do not show.

An agent file notes them, so that playing the agent with other settings gives a warning.
"""

import hashlib
import inspect
import json
from collections.abc import Container
from typing import Any

import gymnasium as gym

from gym_mcespec.worlds.plain_data import as_plain_data
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_specs import time_limit
from gym_mcespec.worlds.wrapper_stack import stack_of

_MAX_TEXT_LENGTH = 40
_IGNORED_ENV_ARGUMENTS = ("render_mode", "path")  # a circuit's file may move
# The time limit is noted as max_episode_steps, and reseeding only chooses layouts.
_IGNORED_WRAPPERS = ("TimeLimit", "ReseedWrapper")


def settings_of(world: World, other_wrappers: Container[str]) -> dict[str, str]:
    """Return the settings as JSON text by name. A wrapper's argument has a name such as "NoDeath.death_cost".

    `other_wrappers` names the wrappers that are neither in the agent's view nor modelled.
    """
    env_spec = world.env.unwrapped.spec
    env_arguments = env_spec.kwargs if env_spec else {}
    settings = {name: value for name, value in env_arguments.items() if name not in _IGNORED_ENV_ARGUMENTS}
    settings["max_episode_steps"] = time_limit(world.wrapper_specs)

    for wrapper_spec in world.wrapper_specs:
        if wrapper_spec["name"] not in _IGNORED_WRAPPERS:
            settings.update(_qualify(wrapper_spec["name"], wrapper_spec["kwargs"]))
    for wrapper in stack_of(world.env):
        if type(wrapper).__name__ in other_wrappers:
            settings.update(_qualify(type(wrapper).__name__, _constructor_arguments(wrapper)))
    return _to_json_texts(settings)


def non_default_settings(world: World, other_wrappers: Container[str]) -> dict[str, str]:
    """Return those settings that the env's id does not bring by itself."""
    registered = gym.registry.get(world.env_id or "")
    defaults = {}
    if registered:
        defaults = _to_json_texts(registered.kwargs | {"max_episode_steps": registered.max_episode_steps})
    return {name: text for name, text in settings_of(world, other_wrappers).items() if text != defaults.get(name)}


def _qualify(wrapper_name: str, arguments: dict[str, Any]) -> dict[str, Any]:
    return {f"{wrapper_name}.{name}": value for name, value in arguments.items() if value is not None}


def _constructor_arguments(wrapper: gym.Wrapper) -> dict[str, Any]:
    """Find the arguments that a wrapper keeps as attributes of the same name, with or without an underscore."""
    attributes = {name.lstrip("_"): value for name, value in vars(wrapper).items()}
    parameters = inspect.signature(type(wrapper).__init__).parameters
    return {name: attributes[name] for name in parameters if name in attributes}


def _to_json_texts(values: dict[str, Any]) -> dict[str, str]:
    """Encode the values that are plain data. A long text, such as a map, is cut and ends in its hash."""
    texts = {}
    for name, value in values.items():
        try:
            text = json.dumps(as_plain_data(value), sort_keys=True)
        except (TypeError, ValueError):
            continue
        if len(text) > _MAX_TEXT_LENGTH:
            digest = hashlib.sha256(text.encode()).hexdigest()[:8]
            text = f"{text[:_MAX_TEXT_LENGTH]}...#{digest}"
        texts[name] = text
    return texts
