"""Building one circuit from a MiniGrid layout, its family's rule and its wrappers."""

from collections.abc import Sequence
from dataclasses import replace

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.circuits.builder import Builder, OneHot
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import FALSE, Bit, any_of
from gym_mcespec.circuits.words import select
from gym_mcespec.worlds.action_signals import count_outer_actions, randomise_action, translate_action
from gym_mcespec.worlds.atoms import with_user_atoms
from gym_mcespec.worlds.layouts import Layout
from gym_mcespec.worlds.minigrid.object_types import vocabulary
from gym_mcespec.worlds.minigrid.physics import ACTIONS, MIN_ACTIONS
from gym_mcespec.worlds.minigrid.rules import rule_named
from gym_mcespec.worlds.minigrid.scene import GridLayout, Scene
from gym_mcespec.worlds.wrapper_specs import WrapperSpec

_FORWARD = ACTIONS.index("forward")


def build_grid_circuit(
    layout: Layout, wrapper_specs: Sequence[WrapperSpec], env_id: str | None, epsilon: float
) -> Circuit:
    """Build the circuit of a layout under these wrappers."""
    rule = rule_named(layout["rule"])
    n_actions = layout["actions"]
    if n_actions not in range(MIN_ACTIONS, len(ACTIONS) + 1):
        raise McespecError(f"a MiniGrid env has 3 to 7 actions, not {brief(n_actions)}")
    builder = Builder(count_outer_actions(n_actions, wrapper_specs), epsilon)

    def step(specs: Sequence[WrapperSpec], scene: Scene, action: OneHot) -> tuple[Scene, Bit, Bit]:
        """Pass an action down a stack, as the wrappers' own `step` methods do. Return the scene, ends and wins."""
        if not specs:
            return rule.run(builder, scene, action, layout["facts"])
        *inner_specs, outermost = specs
        name = outermost["name"]
        kwargs = outermost["kwargs"]
        if name == "StochasticActionWrapper":
            return step(inner_specs, scene, randomise_action(builder, action, kwargs))
        if name == "ActionTable":
            n_inner = count_outer_actions(n_actions, inner_specs)
            return step(inner_specs, scene, translate_action(action, kwargs["table"], n_inner))
        if name == "MoveActionWrapper":
            return step(inner_specs, *_turn_to_move(scene, action))
        next_scene, ends, wins = step(inner_specs, scene, action)
        if name == "NoDeath":
            ends &= _not_spared(scene, action, next_scene, kwargs["no_death_types"])
        return next_scene, ends, wins & ends

    scene = Scene.declare(builder, GridLayout(layout))
    next_scene, ends, wins = step(wrapper_specs, scene, builder.action)
    atoms = with_user_atoms(scene.atoms(), scene.agent, vocabulary(), env_id)
    return builder.finish(next_scene.bits(), ends, wins, atoms)


def _turn_to_move(scene: Scene, action: OneHot) -> tuple[Scene, OneHot]:
    """Do what `MoveActionWrapper` does: for one of its four moves, face that way and pass on `forward`."""
    east, south, west, north, *other_actions = action
    moves = any_of([east, south, west, north])
    move_direction = [south | north, west | north]  # the low bit and the high bit
    direction = select(moves, move_direction, scene.direction)
    return replace(scene, direction=direction), [FALSE, FALSE, moves, *other_actions]


def _not_spared(scene: Scene, action: OneHot, next_scene: Scene, no_death_types: Sequence[str]) -> Bit:
    """Return whether `NoDeath` lets an ending stand: the agent neither walks into nor stands on one of its types."""
    # An action table beneath the wrapper may leave it fewer actions.
    is_forward = action[_FORWARD] if len(action) > _FORWARD else FALSE
    walks_into = is_forward & scene.has_type(scene.front, no_death_types)
    stands_on = next_scene.has_type(next_scene.agent, no_death_types)
    return ~walks_into & ~stands_on
