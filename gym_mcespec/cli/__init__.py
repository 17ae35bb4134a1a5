"""The `mcespec` command. It handles arguments only; each command is a call of a public function."""

import signal

from gym_mcespec.base.interrupts import as_command

__all__ = ["main"]


def main(args: list[str] | None = None) -> None:
    """Without `args`, this is the whole process."""
    if args is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # outside the command there is nothing to keep, so no traceback
    with as_command():
        from gym_mcespec.cli.app import run  # late, so that a signal during the imports is handled too

        run(args)
