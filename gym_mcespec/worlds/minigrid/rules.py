"""The hook through which a MiniGrid env's own `step` is modelled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from gym_mcespec.base.errors import McespecError, brief, did_you_mean, one_of
from gym_mcespec.circuits.builder import Builder, OneHot
from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, any_of
from gym_mcespec.circuits.words import constant
from gym_mcespec.worlds.atoms import AtomView
from gym_mcespec.worlds.minigrid.looks import vocabulary
from gym_mcespec.worlds.minigrid.physics import ACTIONS, act, move_if, scatter
from gym_mcespec.worlds.minigrid.scene import Scene, Spot


class Moment(AtomView):
    """The world before or after a step: `at`, `among`, `inside` and `[atom]` as for atoms, and more."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene.agent, {}, vocabulary())
        self._scene = scene

    def __getitem__(self, name: str) -> Bit:
        self._atoms = self._atoms or self._scene.atoms()
        return super().__getitem__(name)

    def holding(self, thing: Mapping[str, int] | None = None) -> Bit:
        """The agent holds this object, one of the facts; by default, any."""
        return self._scene.holding if thing is None else self._scene.things[thing["object"]].held

    def is_open(self, door: Mapping[str, int]) -> Bit:
        """This door, one of the facts, is open."""
        return self._scene.doors[door["door"]].open

    def facing(self, x: int, y: int) -> Bit:
        """This cell is in front of the agent."""
        return self._scene.front.at((x, y))


class Step:
    """One step of MiniGrid's shared physics, for a rule to add to."""

    def __init__(self, builder: Builder, scene: Scene, action: OneHot, obstacles: list[int]) -> None:
        self._builder, self._action = builder, action
        self.before = Moment(scene)
        scene = scatter(builder, scene, obstacles)
        self.after = Moment(act(scene, action))
        self._wins = self.did("forward") & scene.has_type(scene.front, ["goal"])
        self._ends = self.did("forward") & scene.has_type(scene.front, ["goal", "lava"])

    def did(self, *actions: str) -> Bit:
        """The action carried out is one of these: left, right, forward, pickup, drop, toggle, done."""
        for name in actions:
            one_of("an action", name, ACTIONS)
        return any_of(self._action[ACTIONS.index(name)] for name in actions)

    def end(self, when: Bit, win: Bit | bool = False) -> None:
        """End the episode. `win` tells planners which endings to seek; inference never sees it."""
        self._ends |= when
        self._wins |= when & (win if isinstance(win, Bit) else TRUE if win else FALSE)

    def forbid(self, when: Bit) -> None:
        """Take an action out of the agent's choices, as in `step.did("drop") & step.before.at(1, 1)`."""
        self._builder.allowed &= ~when

    def teleport(self, when: Bit, x: int, y: int) -> None:
        """Put the agent in another cell."""
        scene = self.after._scene
        there = Spot(constant(x, len(scene.agent.x)), constant(y, len(scene.agent.y)))
        self.after = Moment(replace(scene, agent=move_if(when, there, scene.agent)))


@dataclass(frozen=True)
class Rule:
    name: str  # logs hold this, so a built-in rule is never renamed
    apply: Callable[..., None]
    facts: tuple[str, ...] = ()
    pickup_toggles: bool = False
    built_in: bool = True

    def run(self, builder: Builder, scene: Scene, action: OneHot, facts: Mapping[str, Any]) -> tuple[Scene, Bit, Bit]:
        """The next scene, whether the episode ends, and whether it is won."""
        action = action + [FALSE] * (len(ACTIONS) - len(action))
        if self.pickup_toggles:
            action = [*action[:3], FALSE, action[4], action[5] | action[3], action[6]]
        moving = facts.get("obstacles", []) if self.built_in else []
        step = Step(builder, scene, action, [thing["object"] for thing in moving])
        self.apply(step, *(facts[name] for name in self.facts))
        return step.after._scene, step._ends, step._wins


RULES: dict[type, Rule] = {}


def register_rule(env_class: type, rule: Callable[..., None], facts: tuple[str, ...] | list[str] = ()) -> None:
    """Model a `MiniGridEnv` subclass that has its own `step`.

    The circuit is then tried against the env and against every replayed step, so a wrong rule is an error.

    Args:
        env_class: The class that defines `step`. The rule stands for all it adds to `MiniGridEnv.step`.
        rule: Called with a `Step` and the facts. It may call `step.end`, `step.forbid` and `step.teleport`.
        facts: Attributes of the env that differ between layouts: plain data, doors or objects.

    Raises:
        McespecError: The arguments are not a class, a function and a list of names.

    Example:
        >>> from minigrid.envs import EmptyEnv
        >>> class Trap(EmptyEnv):
        ...     trap = (2, 1)
        ...     def step(self, action):
        ...         obs, reward, ended, truncated, info = super().step(action)
        ...         return obs, reward, ended or tuple(self.agent_pos) == self.trap, truncated, info
        >>> register_rule(Trap, lambda step, trap: step.end(step.after.at(*trap)), facts=["trap"])
    """
    if not isinstance(env_class, type) or not callable(rule) or isinstance(facts, str):
        raise McespecError(f"register_rule takes a class, a function and a list of names, not {brief(env_class)}")
    RULES[env_class] = Rule(f"user:{env_class.__name__}", rule, tuple(facts), built_in=False)


def rule_named(name: Any) -> Rule:
    rules = {rule.name: rule for rule in RULES.values()}
    if name not in rules:
        hint = did_you_mean(name, rules) or " Bring the module that registers it with --import."
        raise McespecError(f"the rule {brief(name)} is not registered.{hint}")
    return rules[name]
