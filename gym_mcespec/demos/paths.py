"""Finding an episode's states from what its log holds, where the real env cannot replay it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.coins import first_impossible
from gym_mcespec.demos.log_checker import mismatch
from gym_mcespec.demos.reconstruction import Reconstruction
from gym_mcespec.demos.record import CheckedRecord
from gym_mcespec.demos.values import as_integer
from gym_mcespec.worlds.layouts import Layout, State
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.world import World


class StatePath(NamedTuple):
    """An episode's states and actions, which have yet to be checked against the circuit.

    Attributes:
        layout: The episode's layout.
        circuit: The circuit of that layout.
        states: The state at the start and after each action.
        actions: The chosen actions.
        terminated: Whether the last step terminated the episode.
        mission: The text of the mission.
        executed: The actions that were carried out, if the env can slip and these are known.
        seed: The log's seed, if it is known to give this start.
        truncated: Whether the real env truncated the episode.
    """

    layout: Layout
    circuit: Circuit
    states: list[State]
    actions: list[int]
    terminated: bool
    mission: str | None
    executed: list[int] | None = None
    seed: int | None = None
    truncated: bool = False


class InitialState(NamedTuple):
    """The layout, state and mission from which a path is reconstructed.

    Attributes:
        has_free_pose: Whether the agent may have started anywhere in the layout, whatever `state` says.
    """

    layout: Layout
    state: State
    mission: str | None
    has_free_pose: bool


def circuit_for(world: World, layout: Layout) -> Circuit:
    """Return the circuit of a layout that may come from a log, and so be malformed."""
    with env_errors("read the layout"):
        return world.circuit_of(layout)


def is_possible(circuit: Circuit, state: int, action: int, next_state: int) -> bool:
    """Return whether an action can lead from one packed state to another."""
    return first_impossible(circuit, [state, next_state], [action]) is None


def _must_have_terminated(circuit: Circuit, states: list[State], actions: list[int]) -> bool:
    """Return whether the circuit forbids the last step unless it terminates the episode."""
    last_states = [circuit.pack(state) for state in states[-2:]]
    return first_impossible(circuit, last_states, actions[-1:]) is not None


# Paths from the states that our own recorder stores.


def jumps_at_first_step(world: World, record: CheckedRecord) -> bool:
    """Return whether no action makes the first stored step. The start was then changed after the recorder noted it."""
    if not record.actions or not record.states:
        return False
    circuit = circuit_for(world, record.layout or {})
    start = circuit.pack(record.states[0])
    next_states = [circuit.pack(record.states[1], done) for done in (False, True)]
    actions = list(range(circuit.n_actions))
    if record.actions[0] in actions:
        actions.insert(0, int(record.actions[0]))  # the logged action nearly always settles it
    for action in actions:
        if any(is_possible(circuit, start, action, next_state) for next_state in next_states):
            return False
    return True


def stored_path(world: World, record: CheckedRecord, actions: list[int], executed: list[int] | None) -> StatePath:
    """Take the path from a record's stored layout and states."""
    layout = record.layout or {}
    states = record.states or []
    if layout.get("kind") != world.dynamics.name:
        raise McespecError(f"the stored layout is not of {world.env_id}'s kind, {world.dynamics.name!r}")
    circuit = circuit_for(world, layout)
    if world.dynamics.trusted and jumps_at_first_step(world, record):
        warn("some episodes do not go on from their stored start, which was changed after reset. They begin at step 2")
        states = states[1:]
        actions = actions[1:]
        if executed:
            executed = executed[1:]
    terminated = record.outcomes.terminated
    if terminated is None:
        terminated = _must_have_terminated(circuit, states, actions)
    return StatePath(layout, circuit, states, actions, bool(terminated), record.mission, executed)


# Paths from the observations of an env with a transition table, which are its states.


def has_state_numbers(world: World, record: CheckedRecord) -> bool:
    """Return whether the env observes its state as one number, and the record has such observations."""
    if not world.observations.is_state:
        return False
    observations = record.observations
    if hasattr(observations, "tolist"):
        observations = observations.tolist()
    if not isinstance(observations, list | tuple) or not observations:
        return False
    return not isinstance(observations[0], list | tuple | Mapping)


def observed_path(world: World, record: CheckedRecord, actions: list[int]) -> StatePath:
    """Take the path from a record that `has_state_numbers`. The last state may be missing, if it can be deduced."""
    circuit = circuit_for(world, world.layout)
    states: list[State] = []
    for step, observation in enumerate(record.observations):
        number = as_integer(observation)
        if number is None:
            raise McespecError(f"step {step}: the state {brief(observation)} is not a whole number")
        states.append((number,))
    if len(states) - len(actions) not in (0, 1):
        raise McespecError('without a seed, "observations" must hold the state at the start and after each step')

    terminations = record.outcomes.terminations
    said_terminated = bool(terminations[-1]) if terminations else None
    if len(states) == len(actions):
        reached = _successors(circuit, states[-1], actions[-1], said_terminated)
        if len(reached) != 1:
            raise McespecError(f'step {len(actions)}: the log does not say where it led. Add that, or "next_state"')
        states.extend(reached)

    terminated = _must_have_terminated(circuit, states, actions)
    if said_terminated and not terminated:
        if not is_possible(circuit, circuit.pack(states[-2]), actions[-1], circuit.pack(states[-1], done=True)):
            raise mismatch(len(actions), "the episode goes on here, and the log says otherwise")
        terminated = True
    return StatePath(world.layout, circuit, states, actions, terminated, record.mission)


def _successors(circuit: Circuit, state: State, action: int, terminated: bool | None) -> set[State]:
    """Return the states that an action can lead to. Knowing whether it `terminated` may narrow them down."""
    moves = [(circuit.pack(state), action, outcome.coins) for outcome in circuit.outcomes()]
    successors = [successor for successor in circuit.successors(moves) if successor is not None]
    if terminated is not None:
        agreeing = [successor for successor in successors if circuit.is_done(successor) == terminated]
        successors = agreeing or successors
    return {tuple(circuit.unpack(successor).values()) for successor in successors}


# Paths from a grid and the agent's positions on it.


def with_observed_grid(world: World, record: CheckedRecord) -> CheckedRecord:
    """Fill in a record's grid and positions from its observations, if those show the whole grid."""
    observations: Any = record.observations
    if isinstance(observations, Mapping):
        observations = observations.get("image")
    if record.grid is not None or not isinstance(observations, list | tuple | np.ndarray):
        return record
    if not np.iterable(observations):
        return record
    images = [entry.get("image") if isinstance(entry, Mapping) else entry for entry in observations]
    poses = world.log_support.poses_in(images)
    if not poses:
        return record

    mission = record.mission or None
    first = observations[0]
    if mission is None and isinstance(first, Mapping) and isinstance(first.get("mission"), str):
        mission = first["mission"]
    return replace(record, grid=images[0], positions=poses, mission=mission, frames=images)


def reconstructed_path(world: World, record: CheckedRecord, actions: list[int], initial: InitialState) -> StatePath:
    """Follow the circuit from an initial state, by the record's actions, its positions or both."""
    circuit = circuit_for(world, initial.layout)
    positions = record.positions or []
    if world.pictures.floorplan(initial.layout) is None:
        raise McespecError(f'{world.env_id} has no grid, so "positions" mean nothing there')
    reconstruction = Reconstruction(world.pictures, circuit)
    first_position = positions[0] if positions else None
    starts = reconstruction.starts(initial.state, first_position, initial.has_free_pose)
    if record.has_actions:
        packed = _follow_actions(reconstruction, starts, actions, positions)
    else:
        packed, actions = reconstruction.follow_positions(starts, positions)

    for step, (state, frame) in enumerate(zip(packed, record.frames)):
        if not world.log_support.is_shown_by(initial.layout, circuit.unpack(state), frame):
            raise mismatch(step, "the doors or objects differ from the stored observation's")
    states = [tuple(circuit.unpack(state).values()) for state in packed]
    terminated = circuit.is_done(packed[-1])
    return StatePath(initial.layout, circuit, states, actions, terminated, initial.mission, seed=record.start.seed)


def _follow_actions(
    reconstruction: Reconstruction, starts: list[int], actions: list[int], positions: list[list[int]]
) -> list[int]:
    """Return the packed states. One position for each step may be where that step began, or where it led."""
    if len(positions) not in (0, 1, len(actions), len(actions) + 1):
        raise McespecError(f'"positions" has {len(positions)} entries where the actions call for {len(actions) + 1}')
    try:
        return reconstruction.follow_actions(starts, actions, positions)
    except McespecError as error:
        if len(positions) != len(actions) or len(starts) > 1:
            raise
        try:
            return reconstruction.follow_actions(starts, actions, [None, *positions])
        except McespecError:
            raise error from None
