"""The `AigerDynamics` wrapper gives the layout of the current episode as a circuit."""

from collections.abc import Sequence
from typing import Any, SupportsFloat

import gymnasium as gym

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.aiger_export import as_pyaiger
from gym_mcespec.circuits.builder import check_epsilon
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.worlds.requested_atoms import LiveEpisode, episode_with_roles
from gym_mcespec.worlds.trial import try_circuit
from gym_mcespec.worlds.world import World


class AigerDynamics(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Gives the layout of the current episode as a py-aiger circuit in the random-bit model.

    The circuit has inputs `action[i]` and `coin[i]`, and outputs `valid`, `done` and the atoms, which
    describe the state after the step. Its latches start at the episode's first state. If your code alters the start,
    the grid or the mission, the circuit follows, and starts from there.

    Args:
        env: An env whose rules and wrappers are modelled. Any other is refused by name.
        epsilon: How far the circuit may be from a probability that is no simple fraction.
        atoms: Further outputs, from the atoms that exist on request.

    Raises:
        McespecError: The env or one of its wrappers is not modelled, or `epsilon` is out of range.

    Example:
        >>> env = AigerDynamics(gym.make("MiniGrid-DoorKey-5x5-v0"))
        >>> _ = env.reset(seed=1)
        >>> pickup = {"action[0]": True, "action[1]": True, "action[2]": False}
        >>> outputs, latches = env.circuit(pickup)
        >>> outputs["valid"], outputs["has_key"], outputs["done"]
        (True, True, False)
    """

    preserves_dynamics = True

    def __init__(self, env: gym.Env, epsilon: float = limits.EPSILON, atoms: Sequence[str] = ()) -> None:
        check_epsilon(epsilon)
        self._world = World(env, epsilon)
        self._world.require_model("a circuit")
        gym.utils.RecordConstructorArgs.__init__(self, epsilon=epsilon, atoms=atoms)
        gym.Wrapper.__init__(self, env)
        self._requested_atoms = atoms
        self._episode: LiveEpisode | None = None
        self._has_tried_circuit = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the env and read its new layout.

        Args:
            seed: The seed, passed on to the env.
            options: Passed on to the env.

        Returns:
            The env's observation and info.

        Raises:
            McespecError: The layout is not modelled, one of `atoms` is unknown, or a user's env departs from its
                circuit.
        """
        result = self.env.reset(seed=seed, options=options)
        self._world.start()
        if not self._has_tried_circuit:
            try_circuit(self._world)
            self._has_tried_circuit = True
        self._start_episode()
        return result

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step the env.

        Args:
            action: One of the env's actions.

        Returns:
            What the env returns.

        Raises:
            McespecError: The action is none of the env's.
        """
        if self._episode is None:
            return self.env.step(action)
        episode = self._current_episode()
        action_number = self._world.action_number(action)
        result = self.env.step(action)
        episode.last_action = action_number
        self._world.note_step()
        return result

    @property
    def circuit(self) -> Any:
        """The `aiger.AIG`. It is built on each access, so that the wrapper can be copied and pickled.

        Raises:
            McespecError: The env has not been reset yet.
        """
        circuit = self._flat_circuit()
        return as_pyaiger(circuit, self._world.absent_atoms(circuit, self._requested_atoms))

    @property
    def atoms(self) -> tuple[str, ...]:
        """The atoms of this layout. Other well-formed atoms are false here.

        Raises:
            McespecError: The env has not been reset yet.
        """
        return tuple(sorted(self._flat_circuit().atoms))

    @property
    def true_atoms(self) -> frozenset[str]:
        """The atoms that hold in the env's current state.

        Raises:
            McespecError: The env has not been reset yet.
        """
        return self._current_episode().atoms()

    def _start_episode(self) -> None:
        self._episode = episode_with_roles(self._world, self._requested_atoms)
        self._start_state = self._episode.state()

    def _current_episode(self) -> LiveEpisode:
        """Return the episode. A new one begins if the user's code has changed the start, the layout or the mission."""
        if self._episode is None:
            raise McespecError("there is no layout before the first reset")
        if self._world.detect_change() not in (None, "state"):
            self._start_episode()
        return self._episode

    def _flat_circuit(self) -> Circuit:
        """Return the circuit in this package's own form, as flat arrays, starting at the episode's first state."""
        circuit = self._current_episode().circuit()
        return circuit.starting_at(circuit.pack(self._start_state))
