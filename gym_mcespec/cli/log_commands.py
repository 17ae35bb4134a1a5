"""The commands that read logs without inferring anything: `check` and `to-minari`."""

import json
import sys
from typing import Annotated, Any

from typer import Option

import gym_mcespec
from gym_mcespec.base.errors import printable
from gym_mcespec.cli import options, parsing

# What follows an episode's name, by its `does_task`.
_ANNOTATION_TEXTS = {None: "", True: " (labelled as doing the task)", False: " (labelled as not doing the task)"}


def check(
    spec: options.SpecArgument,
    logs: options.Logs,
    as_json: options.Json = False,
    env: options.LogEnv = None,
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
    """Say which episodes satisfy a spec."""
    from gym_mcespec.demos.logs import trajectories_of

    env_arguments = parsing.prepare_env(kwargs, wrappers, modules)
    parsing.register_names(names)
    label_columns = parsing.prepare_log_labels(labels, features)
    demos = gym_mcespec.read_logs(
        logs,
        env=env,
        skip_bad=skip_bad,
        label_columns=label_columns,
        autoreset=autoreset,
        num_envs=num_envs,
        **env_arguments,
    )
    verdicts = gym_mcespec.check(spec, demos)
    if as_json:
        content: dict[str, Any] = {"satisfied": verdicts}
        if skip_bad:
            content["skipped"] = len(demos.skipped)
        print(json.dumps(content))
        return
    for trajectory, is_satisfied in zip(trajectories_of(demos), verdicts):
        verdict = "satisfied" if is_satisfied else "violated"
        print(f"{verdict:9}  {printable(trajectory.source)}{_ANNOTATION_TEXTS[trajectory.does_task]}")
    print(f"{sum(verdicts)} of {len(verdicts)} episodes satisfy the spec")


def to_minari(
    logs: options.Logs,
    dataset_id: Annotated[str, Option("--id", metavar="NAME-v0", help="The new dataset's id.", show_default=False)],
    data_format: Annotated[str, Option("--format", metavar="hdf5|arrow", help="How it is stored.")] = "hdf5",
    env: options.LogEnv = None,
    skip_bad: options.SkipBad = False,
    autoreset: options.Autoreset = None,
    num_envs: options.NumEnvs = None,
    kwargs: options.Kwargs = None,
    wrappers: options.Wrappers = None,
    modules: options.Imports = None,
) -> None:
    """Store logs as a local Minari dataset."""
    env_arguments = parsing.prepare_env(kwargs, wrappers, modules)
    demos = gym_mcespec.read_logs(
        logs, env=env, skip_bad=skip_bad, autoreset=autoreset, num_envs=num_envs, **env_arguments
    )
    gym_mcespec.export_minari(demos, dataset_id, data_format=data_format)
    print(f"stored {len(demos)} episodes as {dataset_id}", file=sys.stderr)
