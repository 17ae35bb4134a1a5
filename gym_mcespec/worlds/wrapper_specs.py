"""The wrappers that change an env's dynamics, as the plain data that logs hold and circuits are built from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium as gym
from minigrid import wrappers as minigrid_wrappers

from gym_mcespec.base.errors import McespecError, brief, did_you_mean, probability, whole_number
from gym_mcespec.worlds.action_tables import ActionTable, check_table, count_actions, table_of
from gym_mcespec.worlds.minigrid.internals import MoveActionWrapper
from gym_mcespec.worlds.plain_data import as_plain_data
from gym_mcespec.worlds.wrapper_stack import HARMLESS, preserves_dynamics, stack_of

# One wrapper, as {"name": ..., "kwargs": ...}. A list of these runs from the innermost wrapper to the outermost.
WrapperSpec = dict[str, Any]

# The default of StochasticActionWrapper's `prob`, with which the chosen action is kept.
DEFAULT_KEEP_PROBABILITY = 0.9


class ModelledWrapper(NamedTuple):
    """A wrapper whose effect on the dynamics a circuit can include.

    Attributes:
        wrapper_class: The wrapper's class.
        attributes: For each of its arguments, the attribute in which a live wrapper keeps it.
    """

    wrapper_class: type
    attributes: dict[str, str]


MODELLED = {
    "StochasticActionWrapper": ModelledWrapper(
        minigrid_wrappers.StochasticActionWrapper, {"prob": "prob", "random_action": "random_action"}
    ),
    "NoDeath": ModelledWrapper(
        minigrid_wrappers.NoDeath, {"no_death_types": "no_death_types", "death_cost": "death_cost"}
    ),
    "MoveActionWrapper": ModelledWrapper(MoveActionWrapper, {}),
    "ActionTable": ModelledWrapper(ActionTable, {"table": "table"}),
    "TimeLimit": ModelledWrapper(gym.wrappers.TimeLimit, {"max_episode_steps": "_max_episode_steps"}),
    "ReseedWrapper": ModelledWrapper(minigrid_wrappers.ReseedWrapper, {"seeds": "seeds", "seed_idx": "seed_idx"}),
}
_REPEATABLE = ("TimeLimit", "ActionTable")


def action_table_spec(table: Sequence[int]) -> WrapperSpec:
    """Return the spec of an `ActionTable` with this table."""
    return {"name": "ActionTable", "kwargs": {"table": list(table)}}


def arguments_of(wrapper_specs: Sequence[WrapperSpec], name: str) -> dict[str, Any] | None:
    """Return the arguments of the innermost wrapper of this name, or None if there is none."""
    for spec in wrapper_specs:
        if spec["name"] == name:
            return spec["kwargs"]
    return None


def time_limit(wrapper_specs: Sequence[WrapperSpec]) -> int | None:
    """Return the number of steps that the strictest `TimeLimit` allows, or None if there is none."""
    limits = [spec["kwargs"]["max_episode_steps"] for spec in wrapper_specs if spec["name"] == "TimeLimit"]
    return min(limits, default=None)


def action_wrappers(wrapper_specs: Sequence[WrapperSpec]) -> list[WrapperSpec]:
    """Return the wrappers that change what an action's number means."""
    return [spec for spec in wrapper_specs if spec["name"] in ("ActionTable", "MoveActionWrapper")]


def wrapper_settings(env: gym.Env) -> list[Any]:
    """Return the current arguments of a live env's modelled wrappers. A curriculum may change them between episodes."""
    settings = []
    for wrapper in stack_of(env):
        for name, (wrapper_class, attributes) in MODELLED.items():
            # ReseedWrapper moves its own index on at every reset.
            if isinstance(wrapper, wrapper_class) and name != "ReseedWrapper":
                for attribute in attributes.values():
                    settings.append(as_plain_data(getattr(wrapper, attribute)))
    return settings


def wrapper_specs_of(env: gym.Env) -> list[WrapperSpec]:
    """Describe the wrappers that change a live env's dynamics, and refuse any whose effect is unknown."""
    specs = []
    for wrapper in stack_of(env):
        spec = _modelled_spec(wrapper) or _custom_spec(wrapper)
        if spec is not None:
            specs.append(spec)
    specs.reverse()
    return check_wrapper_specs(specs)


def _modelled_spec(wrapper: gym.Wrapper) -> WrapperSpec | None:
    """Describe a modelled wrapper, or a subclass that acts as one. Return None for any other."""
    for name, (wrapper_class, attributes) in MODELLED.items():
        if isinstance(wrapper, wrapper_class) and _keeps_methods(type(wrapper), wrapper_class):
            kwargs = {key: as_plain_data(getattr(wrapper, attribute)) for key, attribute in attributes.items()}
            return {"name": name, "kwargs": kwargs}
    return None


def _keeps_methods(subclass: type, base: type) -> bool:
    return all(getattr(subclass, name, None) is getattr(base, name, None) for name in ("step", "action", "reset"))


def _custom_spec(wrapper: gym.Wrapper) -> WrapperSpec | None:
    """Describe any other wrapper as an action table. Return None if it leaves the actions alone."""
    table = table_of(wrapper)
    if table:
        return action_table_spec(table)
    if not preserves_dynamics(type(wrapper)):
        raise McespecError(
            f"the wrapper {type(wrapper).__name__} may change what actions do, and is not modelled. "
            f"Modelled: {', '.join(MODELLED)}, and any ActionWrapper that has no state and reads none. "
            "If it only changes observations or rewards, "
            "set `preserves_dynamics = True` on its class"
        )
    n_actions = count_actions(wrapper)
    if 0 < n_actions < count_actions(wrapper.env):
        return action_table_spec(range(n_actions))
    return None


def check_wrapper_specs(entries: Any) -> list[WrapperSpec]:
    """Validate a list of wrappers that came from outside, and return those that change the dynamics."""
    if not isinstance(entries, list | tuple):
        raise McespecError(f'"wrappers" must be a list, not {brief(entries)}')
    specs: list[WrapperSpec] = []
    for entry in entries:
        if isinstance(entry, str):
            entry = {"name": entry}
        name = entry.get("name") if isinstance(entry, dict) else None
        if not isinstance(name, str):
            raise McespecError(f'a wrapper is {{"name": ..., "kwargs": ...}}, not {brief(entry)}')
        if name in HARMLESS:
            continue
        if name not in MODELLED:
            hint = did_you_mean(name, [*MODELLED, *HARMLESS]) or f" Modelled: {', '.join(MODELLED)}."
            raise McespecError(f"the wrapper {brief(name)} is not modelled.{hint}")
        if name not in _REPEATABLE and any(spec["name"] == name for spec in specs):
            raise McespecError(f"{name} is applied twice, which is not modelled")
        kwargs = entry.get("kwargs")
        if kwargs is None:
            kwargs = {}
        _check_arguments(name, kwargs)
        specs.append({"name": name, "kwargs": as_plain_data(kwargs)})
    return specs


def _check_arguments(name: str, kwargs: Any) -> None:
    known = MODELLED[name].attributes
    if not isinstance(kwargs, dict) or not kwargs.keys() <= known.keys():
        expected = ", ".join(known) or "no arguments"
        raise McespecError(f"{name} takes {expected}, not {brief(kwargs)}")
    if name == "StochasticActionWrapper":
        probability(f"{name}'s prob", kwargs.get("prob", DEFAULT_KEEP_PROBABILITY))
        if kwargs.get("random_action") is not None:
            whole_number(f"{name}'s random_action", kwargs["random_action"], 0)
    elif name == "TimeLimit":
        whole_number(f"{name}'s max_episode_steps", kwargs.get("max_episode_steps"), 1)
    elif name == "ActionTable":
        check_table(kwargs.get("table"))
    elif name == "NoDeath":
        _check_no_death(kwargs.get("no_death_types"), kwargs.get("death_cost", 0))
    elif name == "ReseedWrapper":
        _check_reseed(kwargs.get("seeds", [0]), kwargs.get("seed_idx", 0))


def _check_no_death(types: Any, cost: Any) -> None:
    if not isinstance(types, list | tuple) or "goal" in types or not all(isinstance(name, str) for name in types):
        raise McespecError(f'NoDeath\'s no_death_types must be a list such as ["lava"], not {brief(types)}')
    if not isinstance(cost, int | float):
        raise McespecError(f"NoDeath's death_cost must be a number, not {brief(cost)}")


def _check_reseed(seeds: Any, index: Any) -> None:
    whole_number("ReseedWrapper's seed_idx", index, 0)
    if not isinstance(seeds, list | tuple) or index >= len(seeds):
        raise McespecError(f"ReseedWrapper's seeds must be a list longer than seed_idx, not {brief(seeds)}")
    for seed in seeds:
        whole_number("each of ReseedWrapper's seeds", seed, 0)
