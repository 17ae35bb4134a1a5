"""Options that several commands share."""

import importlib
import json
import os
import sys
from types import ModuleType
from typing import Annotated, Any

from typer import Argument, Option

import gym_mcespec
from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.files import parse_json

Env = Annotated[str, Argument(metavar="ENV", help="An env id, or an AIGER circuit.", show_default=False)]
SpecArgument = Annotated[str, Argument(metavar="SPEC", help="A formula, or a spec file.", show_default=False)]
Logs = Annotated[
    list[str], Argument(metavar="LOG...", help="Files, folders, Minari ids, or - for stdin.", show_default=False)
]
Output = Annotated[str, Option("--output", "-o", metavar="FILE", help="The file to write.", show_default=False)]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Also print the ranking, the fitted teacher and every note.")]
Kwargs = Annotated[
    list[str] | None, Option("--kwarg", metavar="KEY=VALUE", help="An argument of the env, as in slip=0.1.")
]
Wrappers = Annotated[
    list[str] | None,
    Option("--wrapper", metavar="NAME[=JSON]", help="""A wrapper, as in 'StochasticActionWrapper={"prob": 0.9}'."""),
]
Imports = Annotated[
    list[str] | None,
    Option("--import", metavar="MODULE", help="Run a module or .py file that registers envs, rules or atoms."),
]
Labels = Annotated[
    str | None,
    Option(metavar="MODULE:FUNCTION", help="The names that hold, from the env and an observation. Any env then works."),
]
LogLabels = Annotated[
    str | None,
    Option(
        "--labels",
        metavar="MODULE:FUNCTION|COLUMNS",
        help="The names that hold, from the env and an observation; or a table's columns, as in goal,lava.",
    ),
]
Features = Annotated[
    str | None, Option(metavar="MODULE:FUNCTION", help="A few numbers to stand for an observation, such as an image.")
]
Normalize = Annotated[
    str | None, Option(metavar="FILE|none", help="The agent's saved VecNormalize, which can run code as agents can.")
]
FrameStack = Annotated[int | None, Option(help="The frames in the agent's VecFrameStack. [default: by its shape]")]
LogEnv = Annotated[str | None, Option("--env", metavar="ID", help="The env of episodes that name none.")]
SkipBad = Annotated[bool, Option("--skip-bad", help="Leave out episodes that cannot be read, and count them.")]
Epsilon = Annotated[float, Option(help="How far the model may be from a probability that is no simple fraction.")]
MaxStates = Annotated[int, Option(help="Refuse a problem with more states than this.")]


def import_module(module: str) -> ModuleType:
    """Import a module or a .py file that the user named, also from the current folder."""
    sys.path.append(os.getcwd())
    name = module
    if module.endswith(".py"):
        if not os.path.isfile(module):
            raise McespecError(f"cannot import {module}: no such file")
        folder, name = os.path.split(os.path.abspath(module).removesuffix(".py"))
        sys.path.insert(0, folder)
    try:
        return importlib.import_module(name)
    except Exception as error:
        raise McespecError(f"cannot import {module}: {type(error).__name__}: {error}") from error


def import_function(option: str, text: str) -> Any:
    module, _, name = text.rpartition(":")
    if not module:
        raise McespecError(f"{option} {text}: expected MODULE:FUNCTION, as in my_file:my_function")
    if not callable(function := getattr(import_module(module), name, None)):
        raise McespecError(f"{option} {text}: {module} has no function {name!r}")
    return function


def use_labels(labels: str | None, features: str | None) -> None:
    """For whichever env the command meets, in place of any that a module registered."""
    if labels or features:
        named = (("--labels", labels), ("--features", features))
        gym_mcespec.register_labels(None, *(import_function(option, text) if text else None for option, text in named))


def label_columns(labels: str | None, features: str | None) -> list[str]:
    """Likewise, unless `labels` names columns."""
    columns = [name.strip() for name in labels.split(",")] if labels and ":" not in labels else []
    use_labels(None if columns else labels, features)
    return columns


def setup(kwargs: list[str] | None, wrappers: list[str] | None, modules: list[str] | None) -> dict[str, Any]:
    """The `kwargs` and `wrappers` of a public function."""
    for module in modules or []:
        import_module(module)
    arguments, stack = {}, []
    for text in kwargs or []:
        key, equals, value = text.partition("=")
        if not equals:
            raise McespecError(f"--kwarg {text}: expected KEY=VALUE")
        try:
            arguments[key] = json.loads({"True": "true", "False": "false", "None": "null"}.get(value, value))
        except ValueError:
            arguments[key] = value
    for text in wrappers or []:
        name, equals, value = text.partition("=")
        stack.append({"name": name, "kwargs": parse_json(value, f"--wrapper {name}") if equals else {}})
    return {"kwargs": arguments, "wrappers": stack}
