"""Rules, which model what a MiniGrid env's own `step` adds to the shared physics."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from gym_mcespec.base.errors import McespecError, brief, did_you_mean, one_of
from gym_mcespec.circuits.builder import Builder, OneHot
from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, any_of
from gym_mcespec.worlds.atoms import AtomView
from gym_mcespec.worlds.minigrid.object_types import vocabulary
from gym_mcespec.worlds.minigrid.physics import ACTIONS, act, move_obstacles, select_cell
from gym_mcespec.worlds.minigrid.scene import Scene


class Moment(AtomView):
    """The grid before or after a step. It offers what an atom's definition sees, and a little more.

    Attributes:
        scene: The underlying signals. Users' rules should not need them.
    """

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene.agent, {}, vocabulary())
        self.scene = scene

    def __getitem__(self, name: str) -> Bit:
        """Return whether a built-in atom holds."""
        if not self._atoms:  # few rules ask, so the signals are only built then
            self._atoms = self.scene.atoms()
        return super().__getitem__(name)

    def holding(self, thing: Mapping[str, int] | None = None) -> Bit:
        """Return whether the agent holds this object, which is one of the facts. By default any object counts."""
        if thing is None:
            return self.scene.holding
        return self.scene.objects[thing["object"]].held

    def is_open(self, door: Mapping[str, int]) -> Bit:
        """Return whether this door, which is one of the facts, is open."""
        return self.scene.doors[door["door"]].open

    def facing(self, x: int, y: int) -> Bit:
        """Return whether this cell is in front of the agent."""
        return self.scene.front.at((x, y))


class Step:
    """One step of MiniGrid's shared physics, for a rule to add to.

    Attributes:
        before: The grid before the step.
        after: The grid after the step.
    """

    def __init__(self, builder: Builder, scene: Scene, action: OneHot, obstacles: list[int]) -> None:
        self._builder = builder
        self._action = action
        self.before = Moment(scene)
        scene = move_obstacles(builder, scene, obstacles)
        self.after = Moment(act(scene, action))
        self._wins = self.did("forward") & scene.has_type(scene.front, ["goal"])
        self._ends = self.did("forward") & scene.has_type(scene.front, ["goal", "lava"])

    def did(self, *actions: str) -> Bit:
        """Return whether the action carried out is one of these: left, right, forward, pickup, drop, toggle, done."""
        for name in actions:
            one_of("an action", name, ACTIONS)
        return any_of(self._action[ACTIONS.index(name)] for name in actions)

    def end(self, when: Bit, win: Bit | bool = False) -> None:
        """End the episode where `when` holds. `win` tells planners which endings to seek; inference never sees it."""
        if not isinstance(win, Bit):
            win = TRUE if win else FALSE
        self._ends |= when
        self._wins |= when & win

    def forbid(self, when: Bit) -> None:
        """Take an action out of the agent's choices, as in `step.did("drop") & step.before.at(1, 1)`."""
        self._builder.allowed &= ~when

    def teleport(self, when: Bit, x: int, y: int) -> None:
        """Put the agent in another cell where `when` holds."""
        scene = self.after.scene
        agent = select_cell(when, scene.constant_cell((x, y)), scene.agent)
        self.after = Moment(replace(scene, agent=agent))

    def result(self) -> tuple[Scene, Bit, Bit]:
        """Return the next scene, whether the episode ends, and whether it is won."""
        return self.after.scene, self._ends, self._wins


@dataclass(frozen=True)
class Rule:
    """What one family of envs adds to `MiniGridEnv.step`.

    Attributes:
        name: The name that layouts store, so a built-in rule is never renamed.
        apply: A function that is called with a `Step` and the values of the facts.
        facts: The names of the env's attributes that the rule needs.
        pickup_toggles: Whether the env carries out `toggle` in place of `pickup`.
        built_in: False for a rule that a user has registered.
        revises: The name of the rule that the same env had in an earlier MiniGrid, with the same endings.
    """

    name: str
    apply: Callable[..., None]
    facts: tuple[str, ...] = ()
    pickup_toggles: bool = False
    built_in: bool = True
    revises: str = ""

    def run(self, builder: Builder, scene: Scene, action: OneHot, facts: Mapping[str, Any]) -> tuple[Scene, Bit, Bit]:
        """Take one step, and return the next scene, whether the episode ends, and whether it is won."""
        action = action + [FALSE] * (len(ACTIONS) - len(action))
        if self.pickup_toggles:
            left, right, forward, pickup, drop, toggle, done = action
            action = [left, right, forward, FALSE, drop, toggle | pickup, done]
        obstacles = []
        if self.built_in:
            obstacles = [obstacle["object"] for obstacle in facts.get("obstacles", [])]
        step = Step(builder, scene, action, obstacles)
        self.apply(step, *(facts[name] for name in self.facts))
        return step.result()


# The rule of each class that defines a `step`. The module `families` adds MiniGrid's own.
RULES: dict[type, Rule] = {}
# Built-in rules that a log may name although no class of the installed MiniGrid has them.
RULES_OF_OTHER_RELEASES: list[Rule] = []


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
    """Look up the rule that a layout names."""
    rules = {rule.name: rule for rule in (*RULES_OF_OTHER_RELEASES, *RULES.values())}
    if name not in rules:
        hint = did_you_mean(name, rules) or " Bring the module that registers it with --import."
        raise McespecError(f"the rule {brief(name)} is not registered.{hint}")
    return rules[name]
