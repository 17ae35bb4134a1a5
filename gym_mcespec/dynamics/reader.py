"""What each kind of world provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from gym_mcespec.dynamics.circuit import Circuit
from gym_mcespec.dynamics.modifiers import Modifier

Layout = dict[str, Any]  # plain data: what stays fixed during an episode
State = tuple[int, ...]  # the values of the circuit's fields


class Reader(ABC):
    """Reads layouts, states and atoms from a live, unwrapped env, and builds its circuits."""

    kind: str
    # False where the env draws random numbers that a log's `executed` does not pin down.
    follows_actions = True
    # False where users' code decides what a step does, so that the circuit needs a trial.
    trusted = True
    # False where the env ends episodes for reasons that the model must not know.
    models_endings = True

    def __init__(self, env: Any) -> None:
        self.env = env

    @abstractmethod
    def start(self) -> Layout:
        """Read the layout. Call this after each reset, before `state` and `atoms`."""

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def atoms(self) -> frozenset[str]:
        """The built-in atoms that are true now."""

    @abstractmethod
    def vocabulary(self) -> frozenset[str]:
        """The built-in atoms that are well formed for this env."""

    @abstractmethod
    def build(self, layout: Layout, modifiers: Sequence[Modifier], env_id: str | None, epsilon: float) -> Circuit: ...

    def position(self) -> tuple[int, int] | None:
        return None

    def is_win(self, reward: float) -> bool:
        """Whether an ending with this reward is a win."""
        return reward > 0

    def layout_changed(self) -> bool:
        """Whether a step altered what the model takes to be fixed."""
        return False
