"""Commands that play in an env."""

import contextlib
import json
import os
import re
import sys
from collections.abc import Callable, Iterator
from typing import Annotated, Any

from typer import Argument, Option

import gym_mcespec
from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, counted, printable
from gym_mcespec.cli.options import (
    Env,
    Features,
    FrameStack,
    Imports,
    Json,
    Kwargs,
    Labels,
    LogLabels,
    MaxStates,
    Normalize,
    Output,
    Seed,
    SpecArgument,
    Verbose,
    Wrappers,
    import_function,
    label_columns,
    setup,
    use_labels,
)
from gym_mcespec.cli.progress import progress

Episodes = Annotated[int, Option(help="How many episodes.")]
FirstSeed = Annotated[int, Option(help="The first episode's seed; the next ones count up.")]
Player = Annotated[
    str,
    Option(
        metavar="planner|random|bot|keyboard|AGENT",
        help="Who plays. An agent is a file, a zoo folder or MODULE:FUNCTION.",
    ),
]
PlannersTask = Annotated[
    str | None, Option("--spec", metavar="SPEC", help="The planner's task. By default it wins the env.")
]
Noise = Annotated[float, Option(help="The chance that an action is random.")]
MaxSteps = Annotated[int | None, Option(help="Stop each episode after this many steps.")]
_ANSWERS = {"y": True, "yes": True, "n": False, "no": False, "": None}


@contextlib.contextmanager
def _playing(env: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Shows progress. Users' envs and wrappers may raise anything, at any step."""
    from gym_mcespec.worlds.making import env_errors

    with env_errors(f"go on in {env}"), progress(total) as show:
        yield show


def _statistics(normalize: str | None) -> str | bool | None:
    return False if normalize == "none" else normalize


def _policy(text: str) -> Any:
    return import_function("--policy", text) if re.fullmatch(r".{2,}:\w+", text) and not os.path.exists(text) else text


def record(
    env: Env,
    output: Output,
    episodes: Episodes = 20,
    seed: FirstSeed = 0,
    policy: Player = "planner",
    spec: PlannersTask = None,
    noise: Noise = 0.0,
    max_steps: MaxSteps = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the log. By default it is added to.")] = False,
    normalize: Normalize = None,
    frame_stack: FrameStack = None,
    max_states: MaxStates = limits.WORLD_STATES,
    labels: Labels = None,
    features: Features = None,
    kwargs: Kwargs = None,
    wrappers: Wrappers = None,
    modules: Imports = None,
) -> None:
    """Record episodes in a log."""
    use_labels(labels, features)
    with _playing(env) as show:
        count = gym_mcespec.record(
            env, output, episodes=episodes, seed=seed, policy=_policy(policy), spec=spec, noise=noise,
            max_steps=max_steps, overwrite=overwrite, max_states=max_states, progress=show,
            normalize=_statistics(normalize), frame_stack=frame_stack, **setup(kwargs, wrappers, modules),
        )  # fmt: skip
    print(f"recorded {counted(count, 'episode')} in {output}", file=sys.stderr)


def _ask_in_terminal(episode: dict[str, Any], text: str) -> bool | None:
    print(printable(text), file=sys.stderr)
    while True:
        print("Does this episode do the task? [y/n, or Enter if you cannot say] ", end="", file=sys.stderr, flush=True)
        if (said := sys.stdin.readline().strip().lower()) in _ANSWERS:
            return _ANSWERS[said]


def teach(
    env: Env,
    output: Output,
    policy: Player = "keyboard",
    episodes: Annotated[int, Option(help="The most episodes to add.")] = 10,
    questions: Annotated[int, Option(help="The most times to ask whether an episode does the task.")] = 3,
    seed: Annotated[int, Option(help="Layouts are chosen from this seed on.")] = 0,
    spec: PlannersTask = None,
    noise: Noise = 0.0,
    max_steps: MaxSteps = None,
    normalize: Normalize = None,
    frame_stack: FrameStack = None,
    kwargs: Kwargs = None,
    wrappers: Wrappers = None,
    modules: Imports = None,
    verbose: Verbose = False,
) -> None:
    """Record the episodes that tell most about the task, until it is settled."""
    answers_itself = policy == "keyboard" or (policy == "planner" and spec is not None)
    taught = gym_mcespec.teach(
        env, output, policy=_policy(policy), episodes=episodes, questions=questions, seed=seed, spec=spec, noise=noise,
        answer=_ask_in_terminal if sys.stdin.isatty() and not answers_itself else None, max_steps=max_steps,
        normalize=_statistics(normalize), frame_stack=frame_stack, progress=lambda text: print(text, file=sys.stderr),
        **setup(kwargs, wrappers, modules),
    )  # fmt: skip
    added = f"{counted(taught.episodes, 'episode')} and {counted(taught.questions, 'answer')} were added to {output}"
    print(
        f"The task is settled. {added}."
        if taught.settled
        else f"The task is not settled. {added}. Run this again to go on."
    )
    if taught.result:
        print(taught.result.text(verbose))


def _state_of_training(share: float | None) -> str:
    if share is None:
        return "warm start"
    # The share is also 0 while the first episodes are still being played.
    return f"{share:.0%} of recent episodes satisfied the spec" if share else "no recent episode satisfied the spec"


def train(
    spec: SpecArgument,
    env: Env,
    output: Output,
    steps: Annotated[int, Option(help="Env steps, those of the warm start included.")] = 100_000,
    seed: Seed = 0,
    algorithm: Annotated[
        str, Option("--algorithm", "--algo", metavar="ppo|a2c|dqn|recurrent-ppo", help="The learner.")
    ] = "ppo",
    shaping: Annotated[str, Option(metavar="model|monitor|none", help="The potential for shaping.")] = "model",
    judge: Annotated[str, Option(metavar="early|end", help="When the spec is judged.")] = "early",
    warm_start: Annotated[bool, Option(help="Begin by imitating a shortest-path planner, or the logs.")] = True,
    checkpoint_every: Annotated[int, Option(help="Write the agent after every so many steps.")] = 20_000,
    device: Annotated[str, Option(metavar="cpu|cuda|auto", help="Where torch trains.")] = "cpu",
    logs: Annotated[
        list[str] | None,
        Option("--logs", metavar="LOG", help="For an env without a model: episodes to clone and learn from."),
    ] = None,
    labels: LogLabels = None,
    features: Features = None,
    kwargs: Kwargs = None,
    wrappers: Wrappers = None,
    modules: Imports = None,
) -> None:
    """Train an agent on a spec, without the env's reward. Ctrl-C keeps the agent so far."""
    if (columns := label_columns(labels, features)) and not logs:
        raise McespecError(f"--labels {labels}: columns are those of --logs. For the env, give MODULE:FUNCTION")
    options = setup(kwargs, wrappers, modules)
    demos = gym_mcespec.read_logs(logs, env=env, kwargs=options["kwargs"], label_columns=columns) if logs else None
    latest: float | None = None
    with _playing(env, steps) as show:

        def report(done: int, share: float | None) -> None:
            nonlocal latest
            latest = share
            show(f"{done:,} of {steps:,} steps; {_state_of_training(share)}", done)

        gym_mcespec.train(
            spec, env, output, steps=steps, seed=seed, algorithm=algorithm.lower(), shaping=shaping, judge=judge,
            warm_start=warm_start, checkpoint_every=checkpoint_every, progress=report, device=device, logs=demos,
            **options,
        )  # fmt: skip
    print(f"wrote {output}", file=sys.stderr)
    print(f"At the end, {_state_of_training(latest or 0)}. `mcespec eval` measures the agent.", file=sys.stderr)


def evaluate(
    agent: Annotated[str, Argument(metavar="AGENT.zip", help="An agent that you trust: the file can run code.")],
    env: Env,
    episodes: Episodes = 100,
    seed: FirstSeed = 10_000,
    deterministic: Annotated[bool, Option("--deterministic", help="Always take the likeliest action.")] = False,
    gif: Annotated[str | None, Option(metavar="FILE", help="Write the first episodes as a GIF.")] = None,
    spec: Annotated[
        str | None, Option("--spec", metavar="SPEC", help="What to judge by. [default: the agent's]")
    ] = None,
    normalize: Normalize = None,
    frame_stack: FrameStack = None,
    max_steps: Annotated[
        int | None, Option(help="Fail an episode after this many steps. [default: the env's limit, or 1000]")
    ] = None,
    as_json: Json = False,
    labels: Labels = None,
    features: Features = None,
    kwargs: Kwargs = None,
    wrappers: Wrappers = None,
    modules: Imports = None,
) -> None:
    """Measure how often an agent satisfies its spec, and wins."""
    use_labels(labels, features)
    options = setup(kwargs, wrappers, modules)
    options.update(normalize=_statistics(normalize), frame_stack=frame_stack)
    with _playing(env) as show:
        result = gym_mcespec.evaluate(
            _policy(agent), env, episodes=episodes, seed=seed, deterministic=deterministic, gif=gif, spec=spec,
            max_steps=max_steps, progress=show, **options,
        )  # fmt: skip
    print(json.dumps(vars(result)) if as_json else result)
