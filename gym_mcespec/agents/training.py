"""Training an agent on a spec."""

import contextlib
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.agents.agent_file import ALGORITHMS, algorithm_class, save_agent
from gym_mcespec.agents.generators import own_generators
from gym_mcespec.agents.kept_view import (
    KeptView,
    counterparts,
    features_of,
    judge_in,
    other_wrappers,
    share_statistics,
    view_wrappers,
)
from gym_mcespec.agents.saving import Saver
from gym_mcespec.agents.settings import chosen_settings
from gym_mcespec.agents.wrapper_pickles import rebind_functions
from gym_mcespec.base.errors import (
    McespecError,
    McespecWarning,
    TooLargeError,
    brief,
    import_extra,
    one_of,
    warn,
    whole_number,
)
from gym_mcespec.base.files import PathLike, check_writable
from gym_mcespec.base.interrupts import guarded
from gym_mcespec.demos.logs import Demos, Logs, as_demos, episodes_of, vocabulary_of
from gym_mcespec.logic.spec import Spec, SpecLike, as_spec
from gym_mcespec.worlds.action_tables import count_actions
from gym_mcespec.worlds.discovery import discover_atoms
from gym_mcespec.worlds.labelling import warn_of_unknown
from gym_mcespec.worlds.making import EnvLike, copy_env, draws_map, env_errors, make_env, reset
from gym_mcespec.worlds.minigrid.internals import silenced
from gym_mcespec.worlds.modifiers import Modifier, action_wrappers, stack_of
from gym_mcespec.worlds.rehearsal import rehearsal
from gym_mcespec.worlds.trial import try_circuit
from gym_mcespec.worlds.world import World
from gym_mcespec.wrappers import SpecReward

# Training seeds start here, far from the small ones that people record and evaluate with.
_FIRST_SEED = 1_000_000
_WARM_SHARE, _WARM_STEPS = 0.25, 20_000
_TRIAL_STEPS = 300


def _takes_actions_away(world: World) -> bool:
    """Whether a random walk meets a state in which some action is not available. It uses up the episode."""
    if not world.kind.has_model:
        return world.env.has_wrapper_attr("action_masks") and not isinstance(world.env.action_space, gym.spaces.Box)
    if world.kind.trusted and world.offered_actions() is None:
        return False
    rng = np.random.default_rng(0)
    for _ in range(_TRIAL_STEPS):
        if len(actions := world.available_actions()) < count_actions(world.env):
            return True
        if any(world.env.step(int(rng.choice(actions)))[2:4]):
            reset(world.env, None)
            world.start()
    return False


def _check_labelled(world: World, task: Spec, demos: Demos | None, warm_start: bool) -> None:
    if np.any(getattr(world.env.action_space, "start", 0)):
        raise McespecError(f"Stable-Baselines3 needs actions that are numbered from 0, not {world.env.action_space}")
    for demo in episodes_of(demos) if demos else ():
        if not demo.rollout:
            raise McespecError(f"{demo.where}: it is of a modelled env, and the env to train in has none")
    if warm_start and demos is None:
        warn("the env has no model to plan in, so training starts cold. Give --logs to clone")
    known = vocabulary_of(demos) if demos else frozenset()
    if not known.issuperset(task.atoms):
        warn_of_unknown(
            task.atoms, known | discover_atoms(world), "the logs or in random play" if demos else "random play"
        )


def _check_device(device: str) -> None:
    with env_errors(f"use the device {brief(device)}"):  # Stable-Baselines3 would fall back to the CPU unasked
        import_extra("torch", "train").empty(1, device=None if device == "auto" else device)


@contextlib.contextmanager
def _any_shaping() -> Iterator[None]:
    """Here "model" is the default, and asks for the best shaping that is worth its cost. The file notes which."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is used for shaping", McespecWarning)
        yield


def _copy_of(env: gym.Env) -> gym.Env:
    original = World(env).env
    if judge_in(env):
        raise McespecError("the env is under SpecReward already, which train adds itself. Pass the env without it")
    rebind_functions(twin := copy_env(original), original)
    return twin


def _check_view(env: gym.Env, view: Sequence[gym.Wrapper]) -> None:
    for wrapper in KeptView.of(env, view).wrappers:
        if wrapper.state is None:
            warn(f"{wrapper.name} cannot be pickled, so the agent will need an env that has it, just as it is now")


@guarded()
def train(
    spec: SpecLike,
    env: EnvLike,
    path: PathLike,
    *,
    steps: int = 100_000,
    seed: int = 0,
    algorithm: str = "ppo",
    shaping: str = "model",
    judge: str = "early",
    warm_start: bool = True,
    checkpoint_every: int = 20_000,
    kwargs: Mapping[str, Any] | None = None,
    wrappers: Sequence[Modifier | str] = (),
    progress: Callable[[int, float | None], None] | None = None,
    device: str = "cpu",
    logs: Logs | None = None,
) -> Any:
    """Train on the spec's reward alone, and save the agent.

    Args:
        spec: A `Spec`, a formula, or a spec file.
        env: An env id, an .aag file, or a live env, which is copied.
        path: The agent file. One that exists is replaced only when training finishes. Until then the agent is
            kept beside it, as in agent.partial.zip.
        steps: Env steps, those of the warm start included.
        seed: The same seed gives the same agent.
        algorithm: "ppo", "a2c", "dqn", or "recurrent-ppo" for an agent with a memory. Where the world takes actions
            away, PPO masks them. DQN also learns from what each step would have been in the monitor's other states.
        shaping: "model", "monitor" or "none", as for `SpecReward`.
        judge: "early" or "end", as for `SpecReward`.
        warm_start: Begin by imitating a planner that takes shortest ways to the spec, or the logs.
            DQN does not.
        checkpoint_every: The agent is saved after every so many steps.
        kwargs: The env's arguments.
        wrappers: Modelled wrappers to put around it, as in a log, and observation wrappers, which the file keeps.
        progress: Called with the steps so far and the recent share of episodes that satisfy the spec.
        device: Where torch trains, such as "cuda". For these small networks the CPU is usually quickest.
        logs: For an env without a model: the warm start clones these episodes, and shaping by "model" learns one
            from them. Without any, training starts cold and is shaped by the monitor.

    Returns:
        The Stable-Baselines3 model.

    Raises:
        McespecError: An argument is wrong, the env has neither a model nor labels, the file cannot be written, or
            the `train` extra is missing.
        KeyboardInterrupt: On Ctrl-C. The agent so far is saved first, as at any error, and a warning says where.
    """
    whole_number("steps", steps, 1)
    whole_number("seed", seed, 0)
    whole_number("checkpoint_every", checkpoint_every, 1)
    if seed > 1_000_000:
        raise McespecError(f"seed can be at most 1,000,000, not {seed}")
    task, first_seed = as_spec(spec), _FIRST_SEED + 1000 * seed
    one_of("the algorithm", algorithm, ALGORITHMS)
    check_writable(path)
    algorithm_class(algorithm)
    _check_device(device)
    from gym_mcespec.agents import learners

    def bare() -> gym.Env:
        made = make_env(env, kwargs, wrappers, seed=seed)
        return made if isinstance(env, str | os.PathLike) else _copy_of(made)

    def fresh() -> SpecReward:
        return SpecReward(
            bare(),
            task,
            judge=judge,
            shaping=shaping,
            gamma=learners.GAMMA,
            logs=demos,
            counterfactuals=algorithm == "dqn",
        )

    world, demos = World(bare()), None if logs is None else as_demos(logs)
    if not world.kind.has_model:
        _check_labelled(world, task, demos, warm_start and algorithm != "dqn")
        shaping = "monitor" if shaping == "model" and demos is None else shaping
    first = fresh()
    with rehearsal():
        reset(world.env, first_seed)
        world.start()
        try_circuit(world)
        if algorithm == "ppo" and _takes_actions_away(world):
            algorithm = "maskable-ppo"
    with _any_shaping():
        reset(first, first_seed)
    shaping = first._potential.shaping if first._potential else shaping
    about: dict[str, Any] = {
        "spec": task.to_dict(),
        "judge": judge,
        "shaping": shaping,
        "algorithm": algorithm,
        "env": world.env_id,
        "settings": chosen_settings(world),
    }
    about |= {"actions": action_wrappers(world.modifiers), "other_wrappers": other_wrappers(world.env)}
    _check_view(first.env, view := view_wrappers(first.env))
    if isinstance(env, str) and world.env_id and draws_map(world.env_id, kwargs or {}):
        about["map_seed"] = seed
    done, saved, stdout = 0, 0, sys.stdout

    def report(count: int, share: float | None) -> None:
        if progress:
            with contextlib.redirect_stdout(stdout):  # it is only the env that is silenced
                progress(count, share)

    def save(target: PathLike) -> None:
        # Each env gathers its own statistics, if its view has any. Until they start, only the warm start's has.
        taught: Any = model.get_env().envs[0] if model.num_timesteps else first
        about["shaping"] = taught._potential.shaping if taught._potential else shaping
        # Some wrappers are known to be of the view only by trying them, which may no longer work after an error.
        known = counterparts(view, first.env, taught.env) + view_wrappers(taught.env)
        in_order = [own for own in stack_of(taught.env) if own in known][::-1]
        save_agent(model, target, about, KeptView.of(taught.env, in_order, features_of(taught)))

    def on_step(count: int, share: float) -> bool:
        nonlocal saved
        report(min(done + count, steps), share)
        if done + count - saved >= checkpoint_every:
            saved = done + count
            saver.checkpoint()
        return True

    chatter = contextlib.nullcontext() if world.kind.models_endings else silenced()
    with own_generators(), chatter, _any_shaping():
        with env_errors(f"train {algorithm} in this env"):
            model = learners.make_model(algorithm, fresh, first_seed, device=device, counterfactuals=algorithm == "dqn")
        with (saver := Saver(model, path, save)).training():
            if warm_start and algorithm != "dqn" and demos:
                from gym_mcespec.agents.cloning import clone

                report(0, None)
                saver.is_usable = False
                clone(model, first, demos)
                saver.is_usable = True
            elif warm_start and algorithm != "dqn" and world.kind.has_model:
                from gym_mcespec.agents.warm_start import warm_start as imitate

                budget = min(_WARM_STEPS, int(_WARM_SHARE * steps))
                try:
                    done = imitate(model, first, task, budget, first_seed + 999, lambda count: report(count, None))
                except TooLargeError:
                    warn(f"{world.env_id} is too large to plan in, so training starts cold")
            share_statistics(first.env, [own.env for own in model.get_env().envs])
            model.learn(max(1, steps - done), callback=learners.Watch(on_step))
    return model
