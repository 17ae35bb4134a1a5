"""The Typer application. It lists the commands, and turns errors and warnings into single messages."""

import atexit
import gc
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any, NoReturn

import typer

import gym_mcespec
from gym_mcespec.base.errors import McespecError, McespecWarning, printable
from gym_mcespec.cli import (
    agent_commands,
    audit_command,
    env_commands,
    infer_command,
    log_commands,
    spec_commands,
    train_command,
)

_ERROR_EXIT_CODE = 2
# Imports make objects by the hundred thousand, and collecting them at Python's usual rate slows a short run.
_GC_THRESHOLD = 200_000

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Loading rich would slow --help down.
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

# In the order in which --help lists them.
_COMMANDS: dict[str, Callable[..., None]] = {
    "record": agent_commands.record,
    "teach": agent_commands.teach,
    "infer": infer_command.infer,
    "audit": audit_command.audit,
    "check": log_commands.check,
    "train": train_command.train,
    "eval": agent_commands.evaluate,
    "convert": spec_commands.convert,
    "export": env_commands.export,
    "atoms": env_commands.atoms,
    "to-minari": log_commands.to_minari,
}
for name, command in _COMMANDS.items():
    app.command(name)(command)


def _print_version(is_requested: bool) -> None:
    if is_requested:
        print(f"gym-mcespec {gym_mcespec.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """What task was this agent doing? Record rollouts, infer the task, and train on it."""


def run(args: list[str] | None) -> None:
    """Run a command line. Without `args`, the command is the whole process, and reads `sys.argv`."""
    if args is None:
        gc.set_threshold(_GC_THRESHOLD)
        atexit.register(gc.freeze)  # This skips the last collection, at exit.
    shown_warnings = set()

    def show_warning_once(message: Any, *args: Any, **kwargs: Any) -> None:
        if str(message) not in shown_warnings:
            shown_warnings.add(str(message))
            _print_message("warning", str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", McespecWarning)
        warnings.showwarning = show_warning_once
        try:
            app(args, prog_name="mcespec")
        except (McespecError, OSError) as error:  # An OSError may be a full disk behind standard output.
            _fail(error, str(error))
        except MemoryError as error:
            _fail(error, "out of memory. Use fewer or shorter episodes, or a lower --max-states")


def _print_message(kind: str, message: str) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)


def _fail(error: Exception, message: str) -> NoReturn:
    """Print an error and exit. Its notes follow the message, since they say what became of the work so far."""
    notes = getattr(error, "__notes__", ())
    _print_message("error", "\n".join([message, *notes]))
    sys.exit(_ERROR_EXIT_CODE)
