"""The `mcespec` command. It handles arguments and messages, and leaves the work to the library."""

import signal

from gym_mcespec.cli.signals import exit_on_signal

__all__ = ["main"]


def main(args: list[str] | None = None) -> None:
    """Run the command and exit. Without `args`, the command is the whole process, and reads `sys.argv`."""
    if args is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        # Once the command is over there is no work to keep, so Ctrl-C should print no traceback.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    with exit_on_signal():
        from gym_mcespec.cli.app import run  # Imported late, so that a signal during the import is handled too.

        run(args)
