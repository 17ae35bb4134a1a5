"""`train` trains an agent on a spec. It checks its arguments here, before Stable-Baselines3 is imported."""

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from gym_mcespec.agents.algorithms import TRAINABLE_ALGORITHMS, algorithm_class
from gym_mcespec.agents.training_arguments import TrainingArguments
from gym_mcespec.base.errors import McespecError, brief, import_extra, one_of, whole_number
from gym_mcespec.base.files import PathLike, check_writable, reason
from gym_mcespec.demos.logs import Logs
from gym_mcespec.logic.spec import SpecLike, as_spec
from gym_mcespec.worlds.making import EnvLike, env_errors
from gym_mcespec.worlds.wrapper_specs import WrapperSpec

_MAX_SEED = 1_000_000  # so that the env seeds derived from it fit in 32 bits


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
    wrappers: Sequence[WrapperSpec | str] = (),
    progress: Callable[[int, float | None], None] | None = None,
    device: str = "cpu",
    logs: Logs | None = None,
    reward: str = "per-step",
    algorithm_kwargs: Mapping[str, Any] | None = None,
    n_envs: int | None = None,
    callbacks: Any = (),
    tensorboard_log: PathLike | None = None,
) -> Any:
    """Train an agent to satisfy a spec, and save it.

    By default the network first imitates a planner, or clones `logs` in an env without a model. It then learns from
    the spec's reward, with shaping. It never sees the env's own reward. For a task of several stages whose distances
    are known exactly, the discount is lowered and the rewards are scaled up. `TrainingConfig` lists these numbers.

    Args:
        spec: A `Spec`, a formula, or a spec file.
        env: An env id, an .aag file, or a live env, which is copied.
        path: The agent file. One that exists is replaced only when training finishes. Until then the agent is
            kept beside it, as in agent.partial.zip.
        steps: The number of env steps. Those that the planner plays in the warm start count. Cloning logs takes none.
        seed: The same seed gives the same agent.
        algorithm: "ppo", "a2c", "dqn", "recurrent-ppo" for an agent with a memory, or "sac", "td3" or "tqc" for
            continuous actions. Where the world takes actions away, PPO masks them. DQN also learns from what each
            step would have been in the monitor's other states.
        shaping: "model", "margin", "monitor" or "none", as for `SpecReward`.
        judge: "early" or "end", as for `SpecReward`.
        warm_start: Begin by imitating a planner that takes shortest paths to satisfying the spec, or by cloning the
            logs. DQN never does. SAC, TD3 and TQC then keep near the clone for as long as nothing does better.
        checkpoint_every: The agent is saved after every so many steps.
        kwargs: The env's arguments.
        wrappers: Modelled wrappers to put around it, as in a log, and observation wrappers, which the file keeps.
        progress: Called with the steps so far and the recent share of episodes that satisfy the spec.
        device: Where torch trains, such as "cuda". For these small networks the CPU is usually quickest.
        logs: For an env without a model: the warm start clones these episodes, shaping by "model" learns one
            from them, and an off-policy algorithm starts with them in its replay buffer. Without any, training starts
            cold and is shaped by the margins of thresholds, or else by the monitor.
        reward: "per-step" or "verdict", as for `SpecReward`. They differ only if an episode goes on while the spec
            holds.
        algorithm_kwargs: Arguments for the algorithm's class in Stable-Baselines3, such as `learning_rate` or
            `policy_kwargs`. They replace those that are chosen here, and the reward shares their `gamma`.
        n_envs: The number of envs that are stepped side by side, in this process. By default it is 8.
        callbacks: A callback of Stable-Baselines3, or a list of them. If one stops the training, the agent is saved.
        tensorboard_log: A folder for TensorBoard's logs. This needs the `tensorboard` extra.

    Returns:
        The Stable-Baselines3 model. The envs that it was trained in have been closed.

    Raises:
        McespecError: An argument is wrong, the file cannot be written, or an extra is missing.
        KeyboardInterrupt: On Ctrl-C. The agent so far is saved first, as at any error, and a warning says where.
    """
    whole_number("steps", steps, 1)
    whole_number("seed", seed, 0)
    whole_number("checkpoint_every", checkpoint_every, 1)
    if n_envs is not None:
        whole_number("n_envs", n_envs, 1)
    if not isinstance(algorithm_kwargs, Mapping | None):
        raise McespecError(f"algorithm_kwargs must be a dictionary, not {brief(algorithm_kwargs)}")
    if seed > _MAX_SEED:
        raise McespecError(f"seed can be at most {_MAX_SEED:,}, not {seed}")
    task = as_spec(spec)
    one_of("the algorithm", algorithm, TRAINABLE_ALGORITHMS)
    check_writable(path)
    algorithm_class(algorithm)  # which says how to install the `train` extra, if that is missing
    _check_device(device)
    if tensorboard_log is not None:
        _prepare_tensorboard(tensorboard_log)
    from gym_mcespec.agents.training_run import TrainingRun  # imports torch

    arguments = TrainingArguments(
        task=task,
        env=env,
        path=path,
        steps=steps,
        seed=seed,
        algorithm=algorithm,
        shaping=shaping,
        judge=judge,
        warm_start=warm_start,
        checkpoint_every=checkpoint_every,
        kwargs=kwargs,
        wrappers=wrappers,
        progress=progress,
        device=device,
        logs=logs,
        reward=reward,
        algorithm_kwargs=algorithm_kwargs or {},
        n_envs=n_envs,
        callbacks=() if callbacks is None else callbacks,
        tensorboard_log=tensorboard_log,
    )
    with contextlib.ExitStack() as cleanup:
        return TrainingRun(arguments, cleanup).run()


def _prepare_tensorboard(folder: PathLike) -> None:
    """Fail now if TensorBoard's logs cannot be written. Stable-Baselines3 would only notice after the warm start."""
    import_extra("tensorboard", "tensorboard")
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise McespecError(f"{folder}: cannot make a folder for TensorBoard's logs: {reason(error)}") from error


def _check_device(device: str) -> None:
    """Refuse a device that torch cannot use. Stable-Baselines3 would fall back to the CPU unasked."""
    with env_errors(f"use the device {brief(device)}"):
        torch = import_extra("torch", "train")
        torch.empty(1, device=None if device == "auto" else device)
