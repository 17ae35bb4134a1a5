"""A named view knows only its wrappers' names and some arguments, as agent files of version 2 and the zoo do."""

from collections.abc import Sequence
from dataclasses import dataclass

import gymnasium as gym

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.observation_wrappers import (
    apply_observation_wrappers,
    describe_observation_wrappers,
    observation_wrappers_of,
)
from gym_mcespec.worlds.wrapper_specs import WrapperSpec


@dataclass(frozen=True)
class NamedView:
    """A stack of Gymnasium's and MiniGrid's observation wrappers, by name.

    Attributes:
        wrapper_specs: The wrappers' names and arguments, innermost first.
    """

    wrapper_specs: list[WrapperSpec]

    def apply(self, env: gym.Env) -> gym.Env:
        """Return the env under this view. It may have the first wrappers already, with the same arguments."""
        given = observation_wrappers_of(env)
        check_given_names(self.wrapper_specs, given)
        for expected, actual in zip(self.wrapper_specs, given):
            for key, value in expected["kwargs"].items():
                if key in actual["kwargs"] and actual["kwargs"][key] != value:
                    raise McespecError(
                        f"it was trained under {actual['name']} with {key}={value}, not {actual['kwargs'][key]}"
                    )
        return apply_observation_wrappers(env, self.wrapper_specs[len(given) :])


def check_given_names(view: Sequence[WrapperSpec], given: Sequence[WrapperSpec]) -> None:
    """Refuse the observation wrappers that an env has, unless they are the first wrappers of the view."""
    view_names = [wrapper["name"] for wrapper in view]
    given_names = [wrapper["name"] for wrapper in given]
    if view_names[: len(given)] != given_names:
        raise McespecError(
            f"it was trained on {describe_observation_wrappers(view)}, "
            f"and would be shown {describe_observation_wrappers(given)}. Leave the wrappers out: they are known"
        )
