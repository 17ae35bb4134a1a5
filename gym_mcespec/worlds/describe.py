"""`export` and `list_atoms`, which show users an env's circuit and its atoms."""

from collections.abc import Mapping, Sequence
from typing import Any

from gym_mcespec.base import limits
from gym_mcespec.base.errors import whole_number
from gym_mcespec.base.files import PathLike, write_text
from gym_mcespec.circuits.aiger_export import as_aag
from gym_mcespec.worlds.discovery import discover_atoms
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
        McespecError: The env cannot be made, or has neither a model nor labels.

    Example:
        >>> list_atoms("FrozenLake-v1")
        ['goal', 'hole']
    """
    world = World(make_env(env, kwargs))
    if not world.has_model:
        return sorted(discover_atoms(world))
    names: set[str] = set()
    for seed in range(_SAMPLED_LAYOUTS):
        reset(world.env, seed)
        world.start()
        names.update(episode_with_roles(world, ()).circuit().atoms)
    return sorted(names)
