"""This module turns what a user names as a policy and an env into a demonstrator in its world."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.agents.demonstrators import BotDemonstrator, Demonstrator, PlannerDemonstrator, RandomDemonstrator
from gym_mcespec.agents.functions import FunctionDemonstrator
from gym_mcespec.agents.global_state import isolated_generators, seed_generators
from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, did_you_mean, import_extra, warn
from gym_mcespec.base.files import PathLike
from gym_mcespec.logic.spec import Spec
from gym_mcespec.logic.vocabulary import check_atoms
from gym_mcespec.worlds.making import EnvLike, make_env
from gym_mcespec.worlds.observation_wrappers import observation_wrappers_in
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_specs import WrapperSpec

POLICY_NAMES = ("planner", "random", "bot", "keyboard")
DEFAULT_STEP_LIMIT = 1000  # for an episode in an env that has no time limit

# A name or a path, a function, or else a model or any object with `predict`.
PolicyLike = PathLike | Callable[[Any], Any] | Any


class Setup(NamedTuple):
    """The arguments that `record`, `evaluate` and `teach` share. `record` documents them."""

    env: EnvLike
    kwargs: Mapping[str, Any] | None
    wrappers: Sequence[WrapperSpec | str]
    seed: int
    render: bool = False
    normalize: Any = None
    frame_stack: int | None = None
    max_states: int = limits.WORLD_STATES
    plays_on: bool = False  # whether an agent from `train` goes on after the verdict of its own spec

    @property
    def makes_new_env(self) -> bool:
        """Whether the env is named by an id or a file, as opposed to being the user's live env."""
        return isinstance(self.env, str | os.PathLike)

    def make_world(self, map_seed: int | None = None) -> World:
        """Make the env and its world. An env that draws a map when it is made uses `map_seed`, or else `seed`."""
        seed = self.seed if map_seed is None else map_seed
        render_mode = "rgb_array" if self.render else None
        return World(make_env(self.env, self.kwargs, self.wrappers, render_mode, seed))


@contextlib.contextmanager
def open_demonstrator(
    policy: PolicyLike, setup: Setup, spec: Spec | None, rng: np.random.Generator, deterministic: bool = False
) -> Iterator[Demonstrator]:
    """Yield the demonstrator for a policy. Afterwards close it, and its env too if that was made here."""
    if getattr(policy, "__name__", None) == "predict" and _is_agent(getattr(policy, "__self__", None)):
        policy = policy.__self__  # type: ignore[union-attr]  # the model knows what it was trained under
    with contextlib.ExitStack() as stack:
        if _is_agent(policy):
            source = _find_agent_path(policy) if isinstance(policy, str | os.PathLike) else policy
            import_extra("stable_baselines3", "train")
            stack.enter_context(isolated_generators())
            demonstrator = _load_agent(source, setup, spec, rng, deterministic)
        elif setup.normalize or setup.frame_stack:
            raise McespecError("normalize and frame_stack go with a trained agent")
        elif isinstance(policy, str):
            demonstrator = _make_built_in(policy, setup, spec, rng)
        else:
            demonstrator = FunctionDemonstrator(setup.make_world(), rng, policy, deterministic)
        if setup.makes_new_env:
            stack.callback(demonstrator.world.env.close)
        stack.callback(demonstrator.close)
        if spec is not None:
            check_atoms(spec, demonstrator.world.vocabulary(spec.atoms))
        yield demonstrator


def _is_agent(policy: PolicyLike) -> bool:
    """Return whether a policy is a Stable-Baselines3 model, or a path that should lead to one."""
    if isinstance(policy, str | os.PathLike):
        return policy not in POLICY_NAMES
    return hasattr(policy, "get_vec_normalize_env") and not isinstance(policy, type)


def _find_agent_path(path: PathLike) -> str:
    """Find an agent's file or folder. As in Stable-Baselines3, the suffix .zip may be left out."""
    name = os.fspath(path)
    if os.path.isfile(name):
        return name
    if os.path.isfile(f"{name}.zip"):
        return f"{name}.zip"
    if os.path.isdir(name):
        return name
    hint = did_you_mean(name, POLICY_NAMES)
    raise McespecError(f"the policy {brief(name)} is no agent file, nor one of {', '.join(POLICY_NAMES)}.{hint}")


def _make_built_in(name: str, setup: Setup, spec: Spec | None, rng: np.random.Generator) -> Demonstrator:
    if name == "keyboard":
        setup = setup._replace(render=True)
    world = setup.make_world()
    if name == "random":
        return RandomDemonstrator(world, rng)
    if not world.has_model:
        raise McespecError(
            f"{world.env_id or 'the env'} has no model, so the {name} cannot play it. "
            "Give --policy an agent's file, module:function or random"
        )
    if name == "planner":
        return PlannerDemonstrator(world, rng, spec, setup.max_states)
    if name == "bot":
        return BotDemonstrator(world, rng)
    from gym_mcespec.agents.keyboard import KeyboardDemonstrator  # imports pygame

    return KeyboardDemonstrator(world, rng)


def _load_agent(
    source: Any, setup: Setup, spec: Spec | None, rng: np.random.Generator, deterministic: bool
) -> Demonstrator:
    from gym_mcespec.agents.trained import AgentDemonstrator, load_trained_model  # imports torch

    trained = load_trained_model(source, setup.normalize, setup.frame_stack)
    if trained.view.predates_wrappers:
        setup = _without_observation_wrappers(setup, trained.name)
    if setup.plays_on and trained.view.spec_reward:
        trained.view.spec_reward = replace(trained.view.spec_reward, judge="end")
    if trained.needs_frames:
        setup = setup._replace(render=True)
    world = setup.make_world(trained.metadata.map_seed if trained.metadata else None)
    demonstrator = AgentDemonstrator(world, rng, trained, spec, deterministic, setup.makes_new_env)
    seed_generators(rng)
    return demonstrator


def _without_observation_wrappers(setup: Setup, agent_name: str) -> Setup:
    """Leave out the observation wrappers, as the training of an agent of version 1 did."""
    left_out = observation_wrappers_in(setup.wrappers)
    if not left_out:
        return setup
    warn(f"{agent_name} is of a version whose training left out --wrapper {left_out[0]['name']}, so that is left out")
    others = [wrapper for wrapper in setup.wrappers if not observation_wrappers_in([wrapper])]
    return setup._replace(wrappers=others)
