"""What the modelled wrappers do to an action, as circuit signals. An action is one-hot: a signal for each choice."""

from collections.abc import Mapping, Sequence
from typing import Any

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.builder import Builder, OneHot
from gym_mcespec.circuits.gates import FALSE, any_of
from gym_mcespec.worlds.action_tables import check_table
from gym_mcespec.worlds.wrapper_specs import DEFAULT_KEEP_PROBABILITY, WrapperSpec


def count_outer_actions(n_inner: int, wrapper_specs: Sequence[WrapperSpec]) -> int:
    """Return how many actions the agent has when these wrappers surround an env with `n_inner` actions."""
    n_actions = n_inner
    for spec in wrapper_specs:
        if spec["name"] == "ActionTable":
            check_table(spec["kwargs"]["table"], n_actions)
            n_actions = len(spec["kwargs"]["table"])
        elif spec["name"] == "MoveActionWrapper":
            n_actions += 1  # four moves replace left, right and forward
    return n_actions


def randomise_action(builder: Builder, action: OneHot, kwargs: Mapping[str, Any]) -> OneHot:
    """Return the action that a `StochasticActionWrapper` with these arguments passes on."""
    keep_probability = kwargs.get("prob", DEFAULT_KEEP_PROBABILITY)
    random_action = kwargs.get("random_action")
    if random_action is None:
        replacements = list(range(len(action)))
    elif random_action < len(action):
        replacements = [random_action]
    else:
        raise McespecError(f"StochasticActionWrapper's random_action {random_action} is not one of the env's actions")
    replace_probability = (1 - keep_probability) / len(replacements)
    is_kept, *draws = builder.sample([keep_probability] + [replace_probability] * len(replacements))
    is_drawn = dict(zip(replacements, draws))
    return [(is_kept & is_chosen) | is_drawn.get(index, FALSE) for index, is_chosen in enumerate(action)]


def translate_action(action: OneHot, table: Sequence[int], n_inner: int) -> OneHot:
    """Return the action that an `ActionTable` passes on to an env with `n_inner` actions."""
    translated = []
    for inner in range(n_inner):
        translated.append(any_of(is_chosen for is_chosen, entry in zip(action, table) if entry == inner))
    return translated


def inner_action(builder: Builder, n_inner: int, wrapper_specs: Sequence[WrapperSpec], world_name: str) -> OneHot:
    """Pass the builder's action down through the wrappers, to an env with `n_inner` actions that is not MiniGrid's.

    The wrappers that need MiniGrid's physics are refused, with `world_name` in the message.
    """
    action = builder.action
    for depth in reversed(range(len(wrapper_specs))):
        name = wrapper_specs[depth]["name"]
        kwargs = wrapper_specs[depth]["kwargs"]
        if name in ("MoveActionWrapper", "NoDeath"):
            raise McespecError(f"{name} is not modelled around {world_name}")
        if name == "StochasticActionWrapper":
            action = randomise_action(builder, action, kwargs)
        elif name == "ActionTable":
            action = translate_action(action, kwargs["table"], count_outer_actions(n_inner, wrapper_specs[:depth]))
    return action
