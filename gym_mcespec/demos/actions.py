"""Actions by name, and what chance made of them."""

import contextlib
from collections.abc import Sequence
from typing import Any

from minigrid.wrappers import StochasticActionWrapper

from gym_mcespec.base.errors import McespecError, brief, did_you_mean
from gym_mcespec.worlds.minigrid import internals
from gym_mcespec.worlds.modifiers import Modifier, stack_of
from gym_mcespec.worlds.world import World, action_names

_FORWARD = 2


def number_actions(items: Sequence[int | str], names: Sequence[str], what: str) -> list[int]:
    numbers = []
    for step, item in enumerate(items, 1):
        if isinstance(item, str):
            name = item.strip().lower().removeprefix("actions.")
            if name not in names:
                hint = did_you_mean(name, names) or f" The actions are {', '.join(names)}."
                raise McespecError(f"step {step}: unknown {what} {brief(item)}.{hint}")
            item = names.index(name)
        elif not 0 <= item < len(names):
            raise McespecError(
                f"step {step}: the {what} {brief(item)} is out of range: the env has 0 to {len(names) - 1}"
            )
        numbers.append(item)
    return numbers


def _passed_on(action: int, modifiers: Sequence[Modifier]) -> int:
    for modifier in reversed(modifiers):
        if modifier["name"] == "ActionTable":
            action = modifier["kwargs"]["table"][action]
        elif modifier["name"] == "MoveActionWrapper":
            action = max(action - 1, _FORWARD)  # its four moves all turn and go forward
    return action


class Slips:
    """The place where chance replaces an action: the env's own slip, or StochasticActionWrapper."""

    def __init__(self, world: World) -> None:
        self._kind, self._own_slips = world.kind, world.kind.slip_actions()
        wrappers = list(stack_of(world.env)) if world.kind.has_model else []
        self._wrapper: Any = next((w for w in wrappers if isinstance(w, StochasticActionWrapper)), None)
        self.possible = self._wrapper is not None or bool(self._own_slips)
        modifiers = world.modifiers
        place = next((i for i, m in enumerate(modifiers) if m["name"] == "StochasticActionWrapper"), 0)
        # What an action passes on its way to StochasticActionWrapper, and from there to the env's own slip.
        self._outer = modifiers[place:] if self.possible else []
        self._inner = modifiers[:place] if self._own_slips else []
        self.names = action_names(world, [] if self._own_slips else modifiers[:place] if self._wrapper else modifiers)

    def is_outdated(self) -> bool:
        """Whether the env has begun or ceased to slip."""
        return self._kind.slip_actions() != self._own_slips

    def intended(self, action: int) -> int:
        """The action as it arrives at that place."""
        return _passed_on(_passed_on(action, self._outer), self._inner)

    def next_executed(self, action: int) -> int:
        """What the coming step will carry out. The generator is put back, so the env is unaffected."""
        generator = self._kind.env.np_random.bit_generator
        saved, action = generator.state, _passed_on(action, self._outer)
        if self._wrapper is not None:
            action = int(self._wrapper.action(action))
        action = self._kind.draw_slip(_passed_on(action, self._inner))
        generator.state = saved
        return action

    def allows(self, action: int, executed: int) -> bool:
        wrapper = self._wrapper
        by_wrapper = wrapper is not None and wrapper.prob < 1 and wrapper.random_action in (None, executed)
        return executed == self.intended(action) or by_wrapper or executed in self._own_slips

    def forced(self, executed: Sequence[int] | None) -> contextlib.AbstractContextManager[None]:
        """Make the steps in this block carry out `executed`, drawing random numbers as usual."""
        if executed is None or not self.possible:
            return contextlib.nullcontext()
        if self._own_slips:  # the innermost place has the last word
            return self._kind.forced_slips(executed)
        return internals.forced_actions(self._wrapper, executed)
