"""From what users name as a policy and an env, to a demonstrator in its world."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.agents.demonstrators import Bot, Demonstrator, Planning, Random
from gym_mcespec.agents.functions import Function
from gym_mcespec.agents.generators import own_generators, seed_generators
from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, did_you_mean, import_extra, warn
from gym_mcespec.base.files import PathLike
from gym_mcespec.logic.spec import Spec, check_atoms
from gym_mcespec.worlds.making import EnvLike, make_env
from gym_mcespec.worlds.modifiers import Modifier
from gym_mcespec.worlds.observations import view_in
from gym_mcespec.worlds.world import World

POLICIES = ("planner", "random", "bot", "keyboard")
UNLIMITED_ENV_STEPS = 1000  # an episode, where the env has no time limit
PolicyLike = PathLike | Callable[[Any], Any] | Any  # the last for a model, or any object with `predict`


class Setup(NamedTuple):
    """The arguments that `record`, `evaluate` and `teach` share."""

    env: EnvLike
    kwargs: Mapping[str, Any] | None
    wrappers: Sequence[Modifier | str]
    seed: int
    render: bool = False
    normalize: Any = None
    frame_stack: int | None = None
    max_states: int = limits.WORLD_STATES

    def world(self, map_seed: int | None = None) -> World:
        seed, mode = self.seed if map_seed is None else map_seed, "rgb_array" if self.render else None
        return World(make_env(self.env, self.kwargs, self.wrappers, mode, seed))


def is_trained(policy: PolicyLike) -> bool:
    if isinstance(policy, str | os.PathLike):
        return policy not in POLICIES
    return hasattr(policy, "get_vec_normalize_env") and not isinstance(policy, type)


def _agent_source(policy: PolicyLike) -> Any:
    if not isinstance(policy, str | os.PathLike):
        return policy
    name = os.fspath(policy)
    if os.path.isfile(name) or (os.path.isdir(name) and not os.path.isfile(f"{name}.zip")):
        return name
    if os.path.isfile(f"{name}.zip"):
        return f"{name}.zip"
    raise McespecError(
        f"the policy {brief(name)} is no agent file, nor one of {', '.join(POLICIES)}.{did_you_mean(name, POLICIES)}"
    )


def _untrained(
    policy: PolicyLike, setup: Setup, spec: Spec | None, rng: np.random.Generator, greedy: bool
) -> Demonstrator:
    if setup.normalize or setup.frame_stack:
        raise McespecError("normalize and frame_stack go with a trained agent")
    if not isinstance(policy, str):
        return Function(setup.world(), rng, policy, greedy)
    world = setup._replace(render=setup.render or policy == "keyboard").world()
    if policy in ("planner", "bot", "keyboard") and not world.kind.has_model:
        raise McespecError(
            f"{world.env_id or 'the env'} has labels and no model, so the {policy} cannot play it. "
            "Give --policy an agent's file, module:function or random"
        )
    if policy == "planner":
        return Planning(world, rng, spec, setup.max_states)
    if policy in ("random", "bot"):
        return Random(world, rng) if policy == "random" else Bot(world, rng)
    from gym_mcespec.agents.keyboard import Keyboard

    return Keyboard(world, rng)


def _trained(source: Any, setup: Setup, spec: Spec | None, rng: np.random.Generator, greedy: bool) -> Demonstrator:
    from gym_mcespec.agents.trained import Agent, Trained

    trained = Trained(source, setup.normalize, setup.frame_stack)
    about = trained.about
    if about and about.view is None and (view := view_in(setup.wrappers)):
        warn(f"{trained.name} is of a version whose training left out --wrapper {view[0]['name']}, so that is left out")
        setup = setup._replace(wrappers=[own for own in setup.wrappers if not view_in([own])])
    world, is_new = setup.world(about.map_seed if about else None), isinstance(setup.env, str | os.PathLike)
    player = Agent(world, rng, trained, spec, greedy, is_new)
    player.spec = about.spec if about else None
    seed_generators(rng)
    return player


@contextlib.contextmanager
def playing(
    policy: PolicyLike, setup: Setup, spec: Spec | None, rng: np.random.Generator, deterministic: bool = False
) -> Iterator[Demonstrator]:
    """An env that was made here is closed afterwards."""
    if getattr(policy, "__name__", None) == "predict" and is_trained(owner := getattr(policy, "__self__", None)):
        policy = owner  # which knows what it was trained under
    with contextlib.ExitStack() as stack:
        if is_trained(policy):
            source = _agent_source(policy)
            import_extra("stable_baselines3", "train")
            stack.enter_context(own_generators())
            player = _trained(source, setup, spec, rng, deterministic)
        else:
            player = _untrained(policy, setup, spec, rng, deterministic)
        if isinstance(setup.env, str | os.PathLike):
            stack.callback(player.world.env.close)
        stack.callback(player.close)
        if spec is not None:
            check_atoms(spec, player.world.vocabulary(spec.atoms))
        yield player
