"""The `mcespec` command. It handles arguments only; each command is a call of a public function."""

from gym_mcespec.cli.app import main

__all__ = ["main"]
