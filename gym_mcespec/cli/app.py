"""The command's entry point: it turns errors and warnings into single messages."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any, NoReturn

import typer

import gym_mcespec
from gym_mcespec.base.errors import McespecError, McespecWarning, printable
from gym_mcespec.cli import agent_commands, env_commands, log_commands, spec_commands

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # loading rich would double the time that --help takes
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "record": agent_commands.record,
    "teach": agent_commands.teach,
    "infer": log_commands.infer,
    "check": log_commands.check,
    "train": agent_commands.train,
    "eval": agent_commands.evaluate,
    "convert": spec_commands.convert,
    "export": env_commands.export,
    "atoms": env_commands.atoms,
    "to-minari": log_commands.to_minari,
}
for name, command in _COMMANDS.items():
    app.command(name)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gym-mcespec {gym_mcespec.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """What task was this agent doing? Record rollouts, infer the task, and train on it."""


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def _fail(error: Exception, message: str) -> NoReturn:
    """The error's notes say what became of the work so far."""
    _say("error", "\n".join([message, *getattr(error, "__notes__", ())]))
    sys.exit(2)


def run(args: list[str] | None) -> None:
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    if args is None:
        # Imports make objects by the hundred thousand, and collecting them slows a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    said = set()

    def show(message: Any, *details: Any, **more: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            _say("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", McespecWarning)
        warnings.showwarning = show
        try:
            app(args, prog_name="mcespec")
        except McespecError as error:
            _fail(error, str(error))
        except MemoryError as error:
            _fail(error, "out of memory. Use fewer or shorter episodes, or a lower --max-states")
        except OSError as error:  # such as a full disk behind standard output
            _fail(error, str(error))
