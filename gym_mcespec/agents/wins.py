"""A user can tell `evaluate` what wins the env's own game, with an atom or a function."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, did_you_mean
from gym_mcespec.worlds.requested_atoms import LiveEpisode
from gym_mcespec.worlds.world import World

# An atom's name, or a function of the bare env and the last step's info.
WinLike = str | Callable[[Any, dict[str, Any]], Any]


class WinCondition:
    """Judges the last state of each episode by a user's atom or function.

    Attributes:
        atoms: The atom, if the condition is one.
    """

    def __init__(self, win: WinLike, world: World) -> None:
        self._win = win
        self._world = world
        self.atoms: list[str] = []
        if callable(win):
            return
        if not isinstance(win, str) or not re.fullmatch(r"\w+", win):
            raise McespecError(f"win is the name of one atom, or a function of the env and the info, not {brief(win)}")
        self.atoms = [win]
        self._check_atom(world.vocabulary(self.atoms))

    def start(self) -> None:
        """Begin an episode. The world must have been started."""
        self._episode = LiveEpisode(self._world, self.atoms)
        labelled = self._world.labelled
        if self.atoms and labelled is not None:
            self._episode.atoms()  # which shows the names that the labels have
            if labelled.lists_all:
                self._check_atom(self._world.vocabulary())

    def note_step(self, action: Any) -> None:
        """Take note of a step, since some atoms speak of the last action."""
        if self._world.has_model:
            self._episode.last_action = self._world.action_number(action)

    def is_met(self, info: Mapping[str, Any]) -> bool:
        """Return whether the episode that has just ended with this info is won."""
        if isinstance(self._win, str):
            return self._win in self._episode.atoms()
        try:
            result = self._win(self._world.env.unwrapped, dict(info))
        except Exception as error:  # the user's code can raise anything
            raise McespecError(
                f"the win function fails on the env and the last step's info: {type(error).__name__}: {error}"
            ) from error
        if not isinstance(result, bool | np.bool_):
            raise McespecError(f"the win function must return True or False, not {brief(result)}")
        return bool(result)

    def _check_atom(self, known: frozenset[str]) -> None:
        [atom] = self.atoms
        if atom not in known:
            hint = did_you_mean(atom, known) or " `mcespec atoms ENV` lists the atoms."
            raise McespecError(f"win names the unknown atom {brief(atom)}.{hint}")
