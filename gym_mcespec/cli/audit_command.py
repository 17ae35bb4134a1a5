"""The `audit` command: its options, what it prints, and its exit code."""

import json
import sys
from typing import Annotated

import typer
from typer import Argument, Option

import gym_mcespec
from gym_mcespec.base.errors import McespecError
from gym_mcespec.cli import options, parsing
from gym_mcespec.cli.agent_commands import parse_normalize, parse_policy
from gym_mcespec.cli.progress import progress
from gym_mcespec.cli.result_files import ResultFiles

# 2 is the code of an error, as in every command.
_EXIT_CODES = {"follows": 0, "differs": 1, "undetermined": 3}


def audit(
    spec: options.SpecArgument,
    logs: Annotated[
        list[str] | None,
        Argument(metavar="[LOG]...", help="Files, folders or Minari ids. Each gets a row.", show_default=False),
    ] = None,
    agents: Annotated[
        list[str] | None,
        Option("--agent", metavar="AGENT", help="A file, a zoo folder or MODULE:FUNCTION to play. Each gets a row."),
    ] = None,
    env: Annotated[
        str | None, Option("--env", metavar="ID", help="Where the agent plays, and the env of episodes that name none.")
    ] = None,
    report: Annotated[str | None, Option(metavar="FILE", help="Write an HTML report.")] = None,
    as_json: options.Json = False,
    verbose: Annotated[bool, Option("--verbose", "-v", help="Also print the clauses and every alternative.")] = False,
    episodes: Annotated[
        int | None, Option(help="The agent's episodes before any layouts are chosen for it.", show_default="20")
    ] = None,
    seed: options.Seed = 0,
    max_steps: Annotated[int | None, Option(help="Stop each of the agent's episodes after this many steps.")] = None,
    normalize: options.Normalize = None,
    frame_stack: options.FrameStack = None,
    skip_bad: options.SkipBad = False,
    autoreset: options.Autoreset = None,
    num_envs: options.NumEnvs = None,
    labels: options.LogLabels = None,
    features: options.Features = None,
    names: options.Names = None,
    kwargs: options.Kwargs = None,
    wrappers: options.Wrappers = None,
    modules: options.Imports = None,
) -> None:
    """Say whether an agent does the task that was meant. Exits with 0 (follows), 1 (differs) or 3 (undetermined)."""
    from gym_mcespec.auditing.audit import NamedLog
    from gym_mcespec.worlds.making import env_errors

    if agents and not env:
        raise McespecError("--agent needs --env, which says where it plays")
    ResultFiles(None, report).check([*(logs or ()), *(agents or ())])
    env_arguments = parsing.prepare_env(kwargs, wrappers, modules)
    parsing.register_names(names)
    label_columns = parsing.prepare_log_labels(labels, features)

    # An uncaught exception would exit with 1, and so pass for a verdict.
    with env_errors("finish the audit"), progress() as show_progress:
        each_log = [
            gym_mcespec.read_logs(
                log,
                skip_bad=skip_bad,
                label_columns=label_columns,
                autoreset=autoreset,
                num_envs=num_envs,
                **({} if agents else {"env": env, **env_arguments}),
            )
            for log in logs or ()
        ]
        found = gym_mcespec.audit(
            spec,
            [NamedLog(name, log) for name, log in zip(logs or (), each_log)],
            agent=[parse_policy(agent) for agent in agents] if agents else None,
            episodes=episodes,
            seed=seed,
            max_steps=max_steps,
            normalize=parse_normalize(normalize),
            frame_stack=frame_stack,
            progress=show_progress,
            **({"env": env, **env_arguments} if agents else {}),
        )

    try:
        print(json.dumps(found.to_dict(), indent=1) if as_json else found.text(verbose), flush=True)
    finally:  # A pipe that closes early, as to `head`, must not cost the report.
        if report:
            found.write_report(report)
            print(f"wrote {report}", file=sys.stderr)
    raise typer.Exit(_EXIT_CODES[found.verdict])
