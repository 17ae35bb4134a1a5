"""The commands that play a policy in an env: `record`, `teach` and `eval`."""

import json
import os
import re
import sys
from typing import Annotated, Any

from typer import Argument, Option

import gym_mcespec
from gym_mcespec.base import limits
from gym_mcespec.base.errors import counted, printable
from gym_mcespec.cli import options, parsing
from gym_mcespec.cli.progress import running_env

Episodes = Annotated[int, Option(help="How many episodes.")]
FirstSeed = Annotated[int, Option(help="The first episode's seed; the next ones count up.")]
Policy = Annotated[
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


def record(
    env: options.Env,
    output: options.Output,
    episodes: Episodes = 20,
    seed: FirstSeed = 0,
    policy: Policy = "planner",
    spec: PlannersTask = None,
    noise: Noise = 0.0,
    max_steps: MaxSteps = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the log. By default it is added to.")] = False,
    normalize: options.Normalize = None,
    frame_stack: options.FrameStack = None,
    max_states: options.MaxStates = limits.WORLD_STATES,
    labels: options.Labels = None,
    features: options.Features = None,
    names: options.Names = None,
    kwargs: options.Kwargs = None,
    wrappers: options.Wrappers = None,
    modules: options.Imports = None,
) -> None:
    """Record episodes in a log."""
    parsing.register_label_functions(labels, features)
    parsing.register_names(names)
    with running_env(env) as show_progress:
        count = gym_mcespec.record(
            env,
            output,
            episodes=episodes,
            seed=seed,
            policy=parse_policy(policy),
            spec=spec,
            noise=noise,
            max_steps=max_steps,
            overwrite=overwrite,
            max_states=max_states,
            progress=show_progress,
            normalize=parse_normalize(normalize),
            frame_stack=frame_stack,
            **parsing.prepare_env(kwargs, wrappers, modules),
        )
    print(f"recorded {counted(count, 'episode')} in {output}", file=sys.stderr)


def teach(
    env: options.Env,
    output: options.Output,
    policy: Policy = "keyboard",
    episodes: Annotated[int, Option(help="The most episodes to add.")] = 10,
    questions: Annotated[int, Option(help="The most times to ask whether an episode does the task.")] = 3,
    seed: Annotated[int, Option(help="Layouts are chosen from this seed on.")] = 0,
    spec: PlannersTask = None,
    noise: Noise = 0.0,
    max_steps: MaxSteps = None,
    normalize: options.Normalize = None,
    frame_stack: options.FrameStack = None,
    kwargs: options.Kwargs = None,
    wrappers: options.Wrappers = None,
    modules: options.Imports = None,
    verbose: options.Verbose = False,
) -> None:
    """Record the episodes that tell most about the task, until it is settled."""
    policy_answers = policy == "keyboard" or (policy == "planner" and spec is not None)
    asks_in_terminal = sys.stdin.isatty() and not policy_answers
    taught = gym_mcespec.teach(
        env,
        output,
        policy=parse_policy(policy),
        episodes=episodes,
        questions=questions,
        seed=seed,
        spec=spec,
        noise=noise,
        answer=_ask_in_terminal if asks_in_terminal else None,
        max_steps=max_steps,
        normalize=parse_normalize(normalize),
        frame_stack=frame_stack,
        progress=lambda text: print(text, file=sys.stderr),
        **parsing.prepare_env(kwargs, wrappers, modules),
    )
    added = f"{counted(taught.episodes, 'episode')} and {counted(taught.questions, 'answer')} were added to {output}"
    if taught.settled:
        print(f"The task is settled. {added}.")
    else:
        print(f"The task is not settled. {added}. Run this again to go on.")
    if taught.result:
        print(taught.result.text(verbose))


def evaluate(
    agent: Annotated[str, Argument(metavar="AGENT.zip", help="An agent that you trust: the file can run code.")],
    env: options.Env,
    episodes: Episodes = 100,
    seed: FirstSeed = 10_000,
    deterministic: Annotated[bool, Option("--deterministic", help="Always take the likeliest action.")] = False,
    gif: Annotated[str | None, Option(metavar="FILE", help="Write the first episodes as a GIF.")] = None,
    spec: Annotated[
        str | None, Option("--spec", metavar="SPEC", help="What to judge by. [default: the agent's]")
    ] = None,
    normalize: options.Normalize = None,
    frame_stack: options.FrameStack = None,
    max_steps: Annotated[
        int | None, Option(help="Fail an episode after this many steps. [default: the env's limit, or 1000]")
    ] = None,
    win: Annotated[
        str | None,
        Option(
            metavar="ATOM|MODULE:FUNCTION",
            help="What wins the real game, in an episode's last state. [default: the env's success flag or rules]",
        ),
    ] = None,
    as_json: options.Json = False,
    labels: options.Labels = None,
    features: options.Features = None,
    kwargs: options.Kwargs = None,
    wrappers: options.Wrappers = None,
    modules: options.Imports = None,
) -> None:
    """Measure how often an agent satisfies its spec, and wins."""
    parsing.register_label_functions(labels, features)
    env_arguments = parsing.prepare_env(kwargs, wrappers, modules)
    with running_env(env) as show_progress:
        evaluation = gym_mcespec.evaluate(
            parse_policy(agent),
            env,
            episodes=episodes,
            seed=seed,
            deterministic=deterministic,
            gif=gif,
            spec=spec,
            max_steps=max_steps,
            progress=show_progress,
            normalize=parse_normalize(normalize),
            frame_stack=frame_stack,
            win=parsing.import_function("--win", win) if win and ":" in win else win,
            **env_arguments,
        )
    print(json.dumps(vars(evaluation)) if as_json else evaluation)


def parse_normalize(text: str | None) -> str | bool | None:
    """Read `--normalize`, where "none" says that the observations were not normalised."""
    return False if text == "none" else text


def parse_policy(text: str) -> Any:
    """Import a policy that is given as MODULE:FUNCTION. The library takes any other as it is."""
    names_function = re.fullmatch(r".{2,}:\w+", text)  # One letter before a colon is a Windows drive.
    if names_function and not os.path.exists(text):
        return parsing.import_function("--policy", text)
    return text


def _ask_in_terminal(episode: dict[str, Any], description: str) -> bool | None:
    """Ask the user whether an episode does the task. None means that they cannot say."""
    print(printable(description), file=sys.stderr)
    while True:
        print("Does this episode do the task? [y/n, or Enter if you cannot say] ", end="", file=sys.stderr, flush=True)
        answer = sys.stdin.readline().strip().lower()
        if answer in _ANSWERS:
            return _ANSWERS[answer]
