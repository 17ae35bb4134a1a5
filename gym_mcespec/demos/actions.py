"""Actions by name, and what chance made of them."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from gymnasium.envs.toy_text import CliffWalkingEnv, FrozenLakeEnv, TaxiEnv
from minigrid.wrappers import MoveActionWrapper, StochasticActionWrapper

from gym_mcespec.base.errors import McespecError, brief, did_you_mean
from gym_mcespec.dynamics.grid_physics import ACTIONS
from gym_mcespec.dynamics.modifiers import stack_of
from gym_mcespec.dynamics.world import World

_TABLE_NAMES = {
    FrozenLakeEnv: ("left", "down", "right", "up"),
    CliffWalkingEnv: ("up", "right", "down", "left"),
    TaxiEnv: ("south", "north", "east", "west", "pickup", "dropoff"),
}


def action_names(env: Any) -> tuple[str, ...]:
    """A name for each action that `env` takes; numbers where there are no names."""
    base, count = env.unwrapped, int(env.action_space.n)
    if any(isinstance(wrapper, MoveActionWrapper) for wrapper in stack_of(env)):
        return ("right", "down", "left", "up", *ACTIONS[3:])[:count]
    if getattr(base, "world_kind", None) == "tiles":
        return ("left", "right", "up", "down")
    if hasattr(base, "agent_dir"):
        return ACTIONS[:count]
    return _TABLE_NAMES.get(type(base), tuple(map(str, range(count))))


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


class Slips:
    """The place where chance replaces an action: a tile world's slip, or StochasticActionWrapper."""

    def __init__(self, world: World) -> None:
        self._base: Any = world.env.unwrapped
        self._tiles = world.reader.kind == "tiles"
        self._wrapper: Any = None
        self._compass: Any = None
        for wrapper in stack_of(world.env):
            if isinstance(wrapper, StochasticActionWrapper):
                self._wrapper = wrapper
            elif isinstance(wrapper, MoveActionWrapper) and self._wrapper is None:
                self._compass = wrapper
        self._slippery = self._tiles and getattr(self._base, "slip", 0) > 0
        self.possible = self._wrapper is not None or self._slippery
        self.names = action_names(world.env if self._wrapper is None else self._wrapper)

    def intended(self, action: int) -> int:
        """The action as it arrives at that place."""
        return int(self._compass._actions[action]) if self._compass and self._wrapper else action

    def foresee(self, action: int) -> int:
        """What the coming step will carry out. The generator is put back, so the env is unaffected."""
        generator = self._base.np_random.bit_generator
        saved = generator.state
        if self._wrapper is not None:
            action = int(self._wrapper.action(self.intended(action)))
        if self._tiles:
            action = self._base.draw_move(action)
        generator.state = saved
        return action

    def allows(self, action: int, executed: int) -> bool:
        wrapper = self._wrapper
        by_wrapper = wrapper is not None and wrapper.prob < 1 and wrapper.random_action in (None, executed)
        return executed == self.intended(action) or by_wrapper or (self._slippery and executed == 0)

    @contextlib.contextmanager
    def forced(self, executed: Sequence[int] | None) -> Iterator[None]:
        """Make the steps in this block carry out `executed`, drawing random numbers as usual."""
        if executed is None or not self.possible:
            yield
            return
        owner, method = (self._base, "draw_move") if self._tiles else (self._wrapper, "action")
        usual, outcomes = getattr(owner, method), iter(executed)
        setattr(owner, method, lambda action: (usual(action), next(outcomes))[1])
        try:
            yield
        finally:
            delattr(owner, method)
