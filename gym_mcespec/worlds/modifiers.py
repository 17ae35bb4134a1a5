# SHIM: worlds.modifiers -> see the imports
# ruff: noqa: F401, I001
from gym_mcespec.worlds.wrapper_specs import (
    WrapperSpec as Modifier,
    check_wrapper_specs as check_modifiers,
    wrapper_specs_of as modifiers_of,
    MODELLED,
    arguments_of,
    time_limit,
    action_wrappers,
)
from gym_mcespec.worlds.wrapper_stack import (
    stack_of,
    preserves_dynamics as passes,
    CHANGE_NOTHING,
    CHANGE_OBSERVATIONS,
    CHANGE_REWARDS,
    HARMLESS,
)
from gym_mcespec.worlds.plain_data import as_plain_data as plain
from gym_mcespec.worlds.action_signals import inner_action as plain_action
