"""The actions in a log: their names, and the slips by which an env carries out another than the chosen one."""

import contextlib
from collections.abc import Sequence
from typing import Any

from minigrid.wrappers import StochasticActionWrapper

from gym_mcespec.base.errors import McespecError, brief, did_you_mean
from gym_mcespec.worlds.minigrid import internals
from gym_mcespec.worlds.world import World, action_names
from gym_mcespec.worlds.wrapper_specs import WrapperSpec
from gym_mcespec.worlds.wrapper_stack import stack_of

_MINIGRID_FORWARD = 2


def number_actions(actions: Sequence[int | str], names: Sequence[str], what: str) -> list[int]:
    """Turn actions that are given by name or by number into numbers. Errors call an action `what`."""
    numbers = []
    for step, action in enumerate(actions, 1):
        if isinstance(action, str):
            name = action.strip().lower().removeprefix("actions.")
            if name not in names:
                hint = did_you_mean(name, names) or f" The actions are {', '.join(names)}."
                raise McespecError(f"step {step}: unknown {what} {brief(action)}.{hint}")
            numbers.append(names.index(name))
        elif 0 <= action < len(names):
            numbers.append(action)
        else:
            raise McespecError(
                f"step {step}: the {what} {brief(action)} is out of range: the env has 0 to {len(names) - 1}"
            )
    return numbers


class Slips:
    """Predicts and controls the slips of a wrapped env, in which it replaces the chosen action at random.

    An action can be replaced by `StochasticActionWrapper`, by the env itself, or by both. The *executed* action is
    the one that leaves the innermost of these, numbered as it is there.

    Attributes:
        possible: Whether the env can slip at all.
        names: The name of each executed action.
    """

    def __init__(self, world: World) -> None:
        self._bare_env = world.dynamics.env
        self._env_slips = world.slips
        self._env_slip_actions = world.slips.actions()
        self._wrapper: Any = _stochastic_wrapper(world)
        self.possible = self._wrapper is not None or bool(self._env_slip_actions)

        # Wrapper specs are listed from the innermost out.
        specs = world.wrapper_specs
        spec_names = [spec["name"] for spec in specs]
        split = spec_names.index("StochasticActionWrapper") if "StochasticActionWrapper" in spec_names else 0
        # An action passes the outer wrappers on its way to StochasticActionWrapper, and the inner from there on.
        self._outer_specs = specs[split:] if self.possible else []
        self._inner_specs = specs[:split] if self._env_slip_actions else []

        if self._env_slip_actions:
            self.names = action_names(world, [])
        elif self._wrapper is not None:
            self.names = action_names(world, specs[:split])
        else:
            self.names = action_names(world, specs)

    def is_outdated(self) -> bool:
        """Return whether the env has begun or ceased to slip since this was made."""
        return self._env_slips.actions() != self._env_slip_actions

    def intended(self, action: int) -> int:
        """Return the action that is executed if there is no slip."""
        action = _pass_through(action, self._outer_specs)
        return _pass_through(action, self._inner_specs)

    def next_executed(self, action: int) -> int:
        """Predict what the coming step will execute. The env's generator is put back, so the step is unaffected."""
        generator = self._bare_env.np_random.bit_generator
        saved_state = generator.state
        action = _pass_through(action, self._outer_specs)
        if self._wrapper is not None:
            action = int(self._wrapper.action(action))
        action = _pass_through(action, self._inner_specs)
        executed = self._env_slips.draw(action)
        generator.state = saved_state
        return executed

    def allows(self, action: int, executed: int) -> bool:
        """Return whether choosing one action can execute the other."""
        if executed == self.intended(action) or executed in self._env_slip_actions:
            return True
        wrapper = self._wrapper
        return wrapper is not None and wrapper.prob < 1 and wrapper.random_action in (None, executed)

    def forced(self, executed: Sequence[int] | None) -> contextlib.AbstractContextManager[None]:
        """Return a context whose steps carry out `executed`, while they draw random numbers as usual."""
        if executed is None or not self.possible:
            return contextlib.nullcontext()
        if self._env_slip_actions:  # the innermost slip has the last word
            return self._env_slips.forced(executed)
        return internals.forced_actions(self._wrapper, executed)


def _stochastic_wrapper(world: World) -> StochasticActionWrapper | None:
    if not world.has_model:
        return None
    for wrapper in stack_of(world.env):
        if isinstance(wrapper, StochasticActionWrapper):
            return wrapper
    return None


def _pass_through(action: int, wrapper_specs: Sequence[WrapperSpec]) -> int:
    """Return what an action becomes on its way in through these wrappers."""
    for spec in reversed(wrapper_specs):
        if spec["name"] == "ActionTable":
            action = spec["kwargs"]["table"][action]
        elif spec["name"] == "MoveActionWrapper":
            # Its four moves all turn and go forward, and the later actions are shifted by one.
            action = max(action - 1, _MINIGRID_FORWARD)
    return action
