"""Exploring the layout of a seed, so that it can be rated before anyone plays in it."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.names import roles_in
from gym_mcespec.circuits.explore import Explorer, Graph
from gym_mcespec.teaching.config import LayoutConfig
from gym_mcespec.worlds.making import reset
from gym_mcespec.worlds.requested_atoms import LiveEpisode
from gym_mcespec.worlds.world import World


class CandidateLayout(NamedTuple):
    """The layout of a seed, as far as it was explored.

    Attributes:
        seed: The seed that resets the env to it.
        episode: Reads the live env's state in the terms of the layout's circuit.
        explorer: Holds the circuit and the explored states.
        graph: The transitions between those states.
        letters: The letter of each state, shape (n_states,).
        alphabet: The atoms that hold in each letter.
        form: The form of the layout's mission.
    """

    seed: int
    episode: LiveEpisode
    explorer: Explorer
    graph: Graph
    letters: np.ndarray
    alphabet: list[frozenset[str]]
    form: str


def explore_layout(world: World, seed: int, atoms: Sequence[str], config: LayoutConfig) -> CandidateLayout:
    """Reset the env to a seed, and explore the states near its start. The env is left at the start.

    Args:
        world: The world.
        seed: The seed.
        atoms: Atoms that the circuit has only on request. Without any, those of the mission's roles are taken.
        config: Says how far to explore.
    """
    reset(world.env, seed)
    world.start()
    relations = world.relations()
    if not atoms:
        atoms = list(itertools.chain(*relations.role_atoms().values()))
    n_roles = len(relations.sentence.roles)
    usable_atoms = [atom for atom in atoms if all(role < n_roles for role in roles_in(atom))]

    episode = LiveEpisode(world, usable_atoms)
    explorer = Explorer(episode.circuit(), config.max_states)
    explorer.deepen(enough=config.enough_states)
    graph = explorer.graph()
    letters, alphabet = explorer.letters()
    return CandidateLayout(seed, episode, explorer, graph, letters, alphabet, relations.sentence.form)
