"""`export` and `list_atoms`, which show users an env's circuit and its atoms."""

from collections.abc import Mapping, Sequence
from typing import Any

from gym_mcespec.base import limits
from gym_mcespec.base.errors import whole_number
from gym_mcespec.base.files import PathLike, write_text
from gym_mcespec.circuits.aiger_export import as_aag
from gym_mcespec.logic.readings import Selection
from gym_mcespec.worlds.discovery import discover_atoms
from gym_mcespec.worlds.labelled.kind import LabelledKind
from gym_mcespec.worlds.making import EnvLike, make_env, reset
from gym_mcespec.worlds.requested_atoms import episode_with_roles
from gym_mcespec.worlds.trial import try_circuit
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_specs import WrapperSpec

# `list_atoms` looks at the layouts of this many seeds.
_SAMPLED_LAYOUTS = 20


def export(
    env: EnvLike,
    path: PathLike,
    *,
    seed: int = 0,
    kwargs: Mapping[str, Any] | None = None,
    wrappers: Sequence[WrapperSpec | str] = (),
    epsilon: float = limits.EPSILON,
    atoms: Sequence[str] = (),
) -> None:
    """Write the circuit of one layout as an ASCII AIGER file.

    Args:
        env: An env id, an .aag file, or a live env.
        path: The file, which is replaced if it exists.
        seed: The seed that draws the layout.
        kwargs: The env's arguments.
        wrappers: Modelled wrappers to put around it, as in a log.
        epsilon: How far the circuit may be from a probability that is no simple fraction.
        atoms: Further outputs, from the atoms that exist on request.

    Raises:
        McespecError: An argument is wrong, the env is not modelled, or the file cannot be written.
    """
    whole_number("seed", seed, 0)
    world = World(make_env(env, kwargs, wrappers, seed=seed), epsilon)
    world.require_model("a circuit")
    reset(world.env, seed)
    world.start()
    try_circuit(world)
    circuit = episode_with_roles(world, atoms).circuit()
    write_text(path, as_aag(circuit, world.absent_atoms(circuit, atoms)))


def list_atoms(env: EnvLike, *, kwargs: Mapping[str, Any] | None = None) -> list[str]:
    """List the atoms that formulas about an env can use.

    Args:
        env: An env id, an .aag file, or a live env.
        kwargs: The env's arguments.

    Returns:
        The atoms that can be true in the layouts of its first twenty seeds, sorted. Of those that exist on
        request, only the roles' are listed. Without a model, those that the labels mention in random play or
        for random observations.

    Raises:
        McespecError: The env cannot be made or read.

    Example:
        >>> list_atoms("FrozenLake-v1")
        ['goal', 'hole']
    """
    atoms, _ = describe_env(env, kwargs)
    return atoms


def describe_env(env: EnvLike, kwargs: Mapping[str, Any] | None) -> tuple[list[str], list[str]]:
    """Return an env's atoms as `list_atoms` does, and the signals that threshold atoms can read if it has no model."""
    world = World(make_env(env, kwargs))
    if world.labelled is not None:
        atoms = sorted(discover_atoms(world))
        return atoms, _list_signals(world.labelled)
    names: set[str] = set()
    for seed in range(_SAMPLED_LAYOUTS):
        reset(world.env, seed)
        world.start()
        names.update(episode_with_roles(world, ()).circuit().atoms)
    return sorted(names), []


def _list_signals(kind: LabelledKind) -> list[str]:
    """List the observation, its parts, and the keys of `info` that play has shown."""
    layout = kind.layout
    selections = [Selection(span=(0, layout.size))]
    for name, columns in layout.parts.items():
        selections.append(Selection(name, (0, len(columns)) if len(columns) > 1 else None))
    return [*map(str, selections), *(f"info.{key}" for key in sorted(kind.info_keys)), "terminated"]
