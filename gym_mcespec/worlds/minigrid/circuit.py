"""A MiniGrid layout, its family's rule and its wrappers, as one circuit."""

from collections.abc import Sequence
from dataclasses import replace

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.circuits.builder import Builder, OneHot
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import FALSE, Bit, any_of
from gym_mcespec.circuits.words import select
from gym_mcespec.worlds.atoms import with_user_atoms
from gym_mcespec.worlds.kind import Layout
from gym_mcespec.worlds.minigrid.looks import vocabulary
from gym_mcespec.worlds.minigrid.physics import ACTIONS
from gym_mcespec.worlds.minigrid.rules import rule_named
from gym_mcespec.worlds.minigrid.scene import Ground, Scene
from gym_mcespec.worlds.modifiers import Modifier, look_up, outer_actions, randomise


def build_grid(layout: Layout, modifiers: Sequence[Modifier], env_id: str | None, epsilon: float) -> Circuit:
    rule, n_actions = rule_named(layout["rule"]), layout["actions"]
    if n_actions not in range(3, len(ACTIONS) + 1):
        raise McespecError(f"a MiniGrid env has 3 to 7 actions, not {brief(n_actions)}")
    builder = Builder(outer_actions(n_actions, modifiers), epsilon)

    def through(wrappers: Sequence[Modifier], scene: Scene, action: OneHot) -> tuple[Scene, Bit, Bit]:
        """Pass an action down the stack, as the wrappers' own `step` methods do."""
        if not wrappers:
            return rule.run(builder, scene, action, layout["facts"])
        inner, name, kwargs = wrappers[:-1], wrappers[-1]["name"], wrappers[-1]["kwargs"]
        if name == "StochasticActionWrapper":
            return through(inner, scene, randomise(builder, action, kwargs))
        if name == "ActionTable":
            return through(inner, scene, look_up(action, kwargs["table"], outer_actions(n_actions, inner)))
        if name == "MoveActionWrapper":
            moves = any_of(action[:4])
            heading = select(moves, [action[1] | action[3], action[2] | action[3]], scene.heading)
            return through(inner, replace(scene, heading=heading), [FALSE, FALSE, moves, *action[4:]])
        after, ends, wins = through(inner, scene, action)
        if name == "NoDeath":
            kinds = kwargs["no_death_types"]
            ends &= ~(any_of(action[2:3]) & scene.has_type(scene.front, kinds)) & ~after.has_type(after.agent, kinds)
        return after, ends, wins & ends

    scene = Scene.declare(builder, Ground(layout))
    after, ends, wins = through(modifiers, scene, builder.action)
    return builder.finish(after.bits(), ends, wins, with_user_atoms(scene.atoms(), scene.agent, vocabulary(), env_id))
