"""The commands that describe an env: `export` and `atoms`."""

import json
import sys
from typing import Annotated

from typer import Option

import gym_mcespec
from gym_mcespec.base import limits
from gym_mcespec.cli import options, parsing


def export(
    env: options.Env,
    output: options.Output,
    seed: Annotated[int, Option(help="The layout's seed.")] = 0,
    epsilon: options.Epsilon = limits.EPSILON,
    atoms: Annotated[str | None, Option(metavar="A,B", help="Further outputs, such as did_done.")] = None,
    kwargs: options.Kwargs = None,
    wrappers: options.Wrappers = None,
    modules: options.Imports = None,
) -> None:
    """Write a layout as an ASCII AIGER circuit."""
    env_arguments = parsing.prepare_env(kwargs, wrappers, modules)
    names = [] if atoms is None else parsing.parse_names(atoms)
    gym_mcespec.export(env, output, seed=seed, epsilon=epsilon, atoms=names, **env_arguments)
    print(f"wrote {output}", file=sys.stderr)


def atoms(
    env: options.Env,
    as_json: options.Json = False,
    labels: options.Labels = None,
    features: options.Features = None,
    names: options.Names = None,
    kwargs: options.Kwargs = None,
    modules: options.Imports = None,
) -> None:
    """List what formulas can say about an env."""
    from gym_mcespec.logic.phrases import phrase
    from gym_mcespec.worlds.describe import describe_env

    parsing.register_label_functions(labels, features)
    env_arguments = parsing.prepare_env(kwargs, None, modules)
    parsing.register_names(names)
    atom_names, signals = describe_env(env, env_arguments["kwargs"])
    if as_json:
        content = {"atoms": atom_names}
        if signals:
            content["signals"] = signals
        print(json.dumps(content))
        return
    width = max(map(len, atom_names), default=0)
    for name in atom_names:
        print(f"{name:{width}}  you {phrase(name)}")
    if signals:
        print(f"Signals for threshold atoms: {', '.join(signals)}")
