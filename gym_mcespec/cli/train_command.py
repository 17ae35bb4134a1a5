"""The `train` command."""

import sys
from typing import Annotated, Any

from typer import Option

import gym_mcespec
from gym_mcespec.base.errors import McespecError
from gym_mcespec.cli import options, parsing
from gym_mcespec.cli.progress import running_env


def train(
    spec: options.SpecArgument,
    env: options.Env,
    output: options.Output,
    steps: Annotated[int, Option(help="Env steps, those of the warm start included.")] = 100_000,
    seed: options.Seed = 0,
    algorithm: Annotated[
        str, Option("--algorithm", "--algo", metavar="NAME", help="ppo, a2c, dqn, recurrent-ppo, sac, td3 or tqc.")
    ] = "ppo",
    algorithm_kwargs: Annotated[
        list[str] | None,
        Option(
            "--algorithm-kwarg", metavar="KEY=VALUE", help="An argument of the algorithm, as in learning_rate=3e-4."
        ),
    ] = None,
    n_envs: Annotated[int | None, Option(metavar="N", help="The number of envs to train in. [default: 8]")] = None,
    callbacks: Annotated[
        list[str] | None,
        Option(
            "--callback", metavar="MODULE:FUNCTION", help="A class or function that makes a Stable-Baselines3 callback."
        ),
    ] = None,
    tensorboard_log: Annotated[str | None, Option(metavar="FOLDER", help="Write TensorBoard's logs there.")] = None,
    reward: Annotated[
        str, Option(metavar="per-step|verdict", help="Whether steps are paid while the spec holds, or only the last.")
    ] = "per-step",
    shaping: Annotated[str, Option(metavar="model|margin|monitor|none", help="The potential for shaping.")] = "model",
    judge: Annotated[str, Option(metavar="early|end", help="When the spec is judged.")] = "early",
    warm_start: Annotated[bool, Option(help="Begin by imitating a shortest-path planner, or the logs.")] = True,
    checkpoint_every: Annotated[int, Option(help="Write the agent after every so many steps.")] = 20_000,
    device: Annotated[str, Option(metavar="cpu|cuda|auto", help="Where torch trains.")] = "cpu",
    logs: Annotated[
        list[str] | None,
        Option("--logs", metavar="LOG", help="For an env without a model: episodes to clone and learn from."),
    ] = None,
    autoreset: options.Autoreset = None,
    num_envs: options.NumEnvs = None,
    labels: options.LogLabels = None,
    features: options.Features = None,
    kwargs: options.Kwargs = None,
    wrappers: options.Wrappers = None,
    modules: options.Imports = None,
) -> None:
    """Train an agent on a spec, without the env's reward. Ctrl-C keeps the agent so far."""
    label_columns = parsing.prepare_log_labels(labels, features)
    if label_columns and not logs:
        raise McespecError(f"--labels {labels}: columns are those of --logs. For the env, give MODULE:FUNCTION")
    if not logs and (autoreset is not None or num_envs is not None):
        raise McespecError(
            "--autoreset and --num-envs say how to read --logs, and there are none. --n-envs is for training"
        )
    env_arguments = parsing.prepare_env(kwargs, wrappers, modules)
    demos = None
    if logs:
        demos = gym_mcespec.read_logs(
            logs,
            env=env,
            kwargs=env_arguments["kwargs"],
            label_columns=label_columns,
            autoreset=autoreset,
            num_envs=num_envs,
        )

    last_success_rate = 0.0
    with running_env(env, steps) as show_progress:

        def report(steps_done: int, success_rate: float | None) -> None:
            nonlocal last_success_rate
            last_success_rate = success_rate or 0.0
            show_progress(f"{steps_done:,} of {steps:,} steps; {_describe_training(success_rate)}", steps_done)

        gym_mcespec.train(
            spec,
            env,
            output,
            steps=steps,
            seed=seed,
            algorithm=algorithm.lower(),
            shaping=shaping,
            judge=judge,
            warm_start=warm_start,
            checkpoint_every=checkpoint_every,
            progress=report,
            device=device,
            logs=demos,
            reward=reward,
            algorithm_kwargs=parsing.parse_kwargs(algorithm_kwargs, "--algorithm-kwarg"),
            n_envs=n_envs,
            callbacks=[_make_callback(text) for text in callbacks or []],
            tensorboard_log=tensorboard_log,
            **env_arguments,
        )
    print(f"wrote {output}", file=sys.stderr)
    print(f"At the end, {_describe_training(last_success_rate)}. `mcespec eval` measures the agent.", file=sys.stderr)


def _make_callback(text: str) -> Any:
    make = parsing.import_function("--callback", text)
    try:
        return make()
    except Exception as error:  # the user's code can raise anything
        raise McespecError(
            f"--callback {text}: it fails when called with no arguments: {type(error).__name__}: {error}"
        ) from error


def _describe_training(success_rate: float | None) -> str:
    if success_rate is None:
        return "warm start"
    if success_rate == 0:  # This is also so while the first episodes are still being played.
        return "no recent episode satisfied the spec"
    return f"{success_rate:.0%} of recent episodes satisfied the spec"
