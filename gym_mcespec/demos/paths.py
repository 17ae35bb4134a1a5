"""An episode's states from what its log holds, where the real env cannot replay it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.coins import first_impossible
from gym_mcespec.demos.episode import Episode, as_integer
from gym_mcespec.demos.reconstruction import Reconstruction
from gym_mcespec.demos.stored import mismatch
from gym_mcespec.worlds.kind import Layout, State
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.world import World


class Path(NamedTuple):
    layout: Layout
    circuit: Circuit
    states: list[State]
    actions: list[int]
    ended: bool
    executed: list[int] | None
    mission: str | None
    seed: int | None = None  # only if it gives this start
    truncated: bool = False  # by the real env


class Start(NamedTuple):
    layout: Layout
    state: State
    mission: str | None
    is_free: bool  # the agent may have started anywhere in it


def circuit_for(world: World, layout: Layout) -> Circuit:
    with env_errors("read the layout"):
        return world.circuit_of(layout)


def _must_have_ended(circuit: Circuit, states: list[State], actions: list[int]) -> bool:
    return first_impossible(circuit, [circuit.pack(state) for state in states[-2:]], actions[-1:]) is not None


def jumps_first(world: World, episode: Episode) -> bool:
    """Whether no action at all makes the first stored step: the start was changed after the recorder had noted it."""
    if not episode.actions or not episode.states:
        return False
    circuit = circuit_for(world, episode.layout or {})
    start = circuit.pack(episode.states[0])
    steps = [[start, circuit.pack(episode.states[1], done)] for done in (False, True)]
    likeliest = [action for action in episode.actions[:1] if action in range(circuit.n_actions)]
    actions = [*map(int, likeliest), *range(circuit.n_actions)]
    return all(first_impossible(circuit, step, [action]) is not None for action in actions for step in steps)


def stored_path(world: World, episode: Episode, actions: list[int], executed: list[int] | None) -> Path:
    layout, states = episode.layout or {}, episode.states or []
    if layout.get("kind") != world.kind.name:
        raise McespecError(f"the stored layout is not of {world.env_id}'s kind, {world.kind.name!r}")
    circuit = circuit_for(world, layout)
    if world.kind.trusted and jumps_first(world, episode):
        warn("some episodes do not go on from their stored start, which was changed after reset. They begin at step 2")
        states, actions, executed = states[1:], actions[1:], executed and executed[1:]
    ended = _must_have_ended(circuit, states, actions) if episode.terminated is None else bool(episode.terminated)
    return Path(layout, circuit, states, actions, ended, executed, episode.mission)


def has_numbered_states(episode: Episode) -> bool:
    seen = episode.observations
    seen = seen.tolist() if hasattr(seen, "tolist") else seen
    return isinstance(seen, list | tuple) and bool(seen) and not isinstance(seen[0], list | tuple | Mapping)


def observed_path(world: World, episode: Episode, actions: list[int]) -> Path:
    """A table env's observations are its states."""
    numbers, circuit = [as_integer(seen) for seen in episode.observations], circuit_for(world, world.layout)
    if None in numbers:
        step = numbers.index(None)
        raise McespecError(f"step {step}: the state {brief(episode.observations[step])} is not a whole number")
    if len(numbers) - len(actions) not in (0, 1):
        raise McespecError('without a seed, "observations" must hold the state at the start and after each step')
    states: list[State] = [(number,) for number in numbers if number is not None]
    if len(states) == len(actions):
        moves = [(circuit.pack(states[-1]), actions[-1], coins) for coins, _, _ in circuit.rolls()]
        following = [s for s in circuit.successors(moves) if s is not None]
        if episode.terminations:  # the flag may tell where chance led
            following = [s for s in following if circuit.is_done(s) == bool(episode.terminations[-1])] or following
        reached = {tuple(circuit.unpack(s).values()) for s in following}
        if len(reached) != 1:
            raise McespecError(f'step {len(actions)}: the log does not say where it led. Add that, or "next_state"')
        states += reached
    ended = _must_have_ended(circuit, states, actions)
    if episode.terminations and episode.terminations[-1] and not ended:
        ending = [circuit.pack(states[-2]), circuit.pack(states[-1], done=True)]
        if not (ended := first_impossible(circuit, ending, actions[-1:]) is None):
            raise mismatch(len(actions), "the episode goes on here, and the log says otherwise")
    return Path(world.layout, circuit, states, actions, ended, None, episode.mission)


def with_grid(world: World, episode: Episode) -> Episode:
    """Observations of the whole grid give the start and the positions."""
    seen: Any = episode.observations
    seen = seen.get("image") if isinstance(seen, Mapping) else seen
    if episode.grid is not None or not isinstance(seen, list | tuple | np.ndarray):
        return episode
    images = [own.get("image") if isinstance(own, Mapping) else own for own in (seen if np.iterable(seen) else ())]
    poses = world.kind.poses_in(images)
    if not poses:
        return episode
    text = seen[0].get("mission") if isinstance(seen[0], Mapping) else None
    mission = episode.mission or (text if isinstance(text, str) else None)
    return replace(episode, grid=images[0], positions=poses, mission=mission, frames=images)


def reconstructed_path(world: World, episode: Episode, actions: list[int], start: Start) -> Path:
    circuit, positions = circuit_for(world, start.layout), episode.positions or []
    if world.kind.floorplan(start.layout) is None:
        raise McespecError(f'{world.env_id} has no grid, so "positions" mean nothing there')
    follow = Reconstruction(world.kind, circuit)
    starts = follow.starts(start.state, positions[0] if positions else None, start.is_free)
    if not episode.has_actions:
        packed, actions = follow.by_positions(starts, positions)
    elif len(positions) not in (0, 1, len(actions), len(actions) + 1):
        raise McespecError(f'"positions" has {len(positions)} entries where the actions call for {len(actions) + 1}')
    else:
        try:
            packed = follow.by_actions(starts, actions, positions)
        except McespecError as error:
            if len(positions) != len(actions) or len(starts) > 1:
                raise
            try:  # with one for each step, they may be where each led
                packed = follow.by_actions(starts, actions, [None, *positions])
            except McespecError:
                raise error from None
    for step, (state, frame) in enumerate(zip(packed, episode.frames)):
        if not world.kind.is_shown_by(start.layout, circuit.unpack(state), frame):
            raise mismatch(step, "the doors or objects differ from the stored observation's")
    states = [tuple(circuit.unpack(state).values()) for state in packed]
    return Path(start.layout, circuit, states, actions, circuit.is_done(packed[-1]), None, start.mission, episode.seed)
