"""Commands about an env."""

import json
import sys
from typing import Annotated

from typer import Option

import gym_mcespec
from gym_mcespec.base import limits
from gym_mcespec.cli.options import (
    Env,
    Epsilon,
    Features,
    Imports,
    Json,
    Kwargs,
    Labels,
    Output,
    Wrappers,
    setup,
    use_labels,
)


def export(
    env: Env,
    output: Output,
    seed: Annotated[int, Option(help="The layout's seed.")] = 0,
    epsilon: Epsilon = limits.EPSILON,
    atoms: Annotated[str | None, Option(metavar="A,B", help="Further outputs, such as did_done.")] = None,
    kwargs: Kwargs = None,
    wrappers: Wrappers = None,
    modules: Imports = None,
) -> None:
    """Write a layout as an ASCII AIGER circuit."""
    names = [] if atoms is None else [name.strip() for name in atoms.split(",")]
    gym_mcespec.export(env, output, seed=seed, epsilon=epsilon, atoms=names, **setup(kwargs, wrappers, modules))
    print(f"wrote {output}", file=sys.stderr)


def atoms(
    env: Env,
    as_json: Json = False,
    labels: Labels = None,
    features: Features = None,
    kwargs: Kwargs = None,
    modules: Imports = None,
) -> None:
    """List what formulas can say about an env."""
    from gym_mcespec.logic.english import phrase

    use_labels(labels, features)
    names = gym_mcespec.list_atoms(env, kwargs=setup(kwargs, None, modules)["kwargs"])
    width = max(map(len, names), default=0)
    print(
        json.dumps({"atoms": names}) if as_json else "\n".join(f"{name:{width}}  you {phrase(name)}" for name in names)
    )
