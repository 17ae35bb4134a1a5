"""An environment that runs a user's AIGER circuit."""

from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.base.errors import McespecError, whole_number
from gym_mcespec.circuits.aiger_files import read_aag
from gym_mcespec.circuits.coins import valid_actions

_DRAWS = 256
_ROUNDS = 4096
_KEPT_MASKS = 64


class CircuitEnv(gym.Env):
    """Steps an AIGER file with inputs `action[i]` and `coin[i]`. It never pays.

    The observation is the latches, then the atoms. `info["action_mask"]` marks the valid actions.

    Args:
        path: The circuit's file.
        max_steps: The step at which an episode is truncated.
        render_mode: Only None, since a circuit has no picture.

    Raises:
        McespecError: The file is no such circuit, or an argument is wrong.
        TooLargeError: The circuit is past a limit.
    """

    world_kind = "circuit"

    def __init__(self, path: str, max_steps: int = 100, render_mode: str | None = None) -> None:
        whole_number("max_steps", max_steps, 1)
        if render_mode is not None:
            raise McespecError("a circuit has no picture")
        self.circuit, self.digest = read_aag(path)
        self.max_steps = max_steps
        self.action_space = gym.spaces.Discrete(self.circuit.n_actions)
        self.observation_space = gym.spaces.MultiBinary(self.circuit.n_latches)
        self.state, self.step_count = self.circuit.initial, 0
        self._masks: dict[int, np.ndarray] = {}

    def action_mask(self) -> np.ndarray:
        """Find the actions that are valid in the current state.

        Returns:
            1 for each valid action, and 0 for the others.
        """
        if self.state not in self._masks:
            if len(self._masks) >= _KEPT_MASKS:
                self._masks.clear()
            valid = valid_actions(self.circuit, self.state)
            self._masks[self.state] = np.isin(range(self.circuit.n_actions), valid).astype(np.int8)
        return self._masks[self.state].copy()

    def _view(self) -> tuple[np.ndarray, dict[str, Any]]:
        bits = np.array([self.state >> i & 1 for i in range(self.circuit.n_latches)], np.int8)
        return bits, {"action_mask": self.action_mask()}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Go back to the circuit's initial state.

        Args:
            seed: Seeds the coins.
            options: Ignored.

        Returns:
            The observation, and an info with `action_mask`.
        """
        super().reset(seed=seed)
        self.state, self.step_count = self.circuit.initial, 0
        return self._view()

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Take an action, with coins drawn uniformly from the valid codes.

        Args:
            action: One that `action_mask` marks.

        Returns:
            The observation, a reward of 0, the circuit's `done`, whether `max_steps` is reached, and an info with
            `action_mask`.

        Raises:
            McespecError: The action is not valid here, or hardly any coin code is.
        """
        if not self.action_space.contains(action) or not self.action_mask()[action]:
            raise McespecError(f"the circuit does not allow action {action} here")
        self.state = self._draw(int(action))
        self.step_count += 1
        observation, info = self._view()
        return observation, 0.0, self.circuit.is_done(self.state), self.step_count >= self.max_steps, info

    def _draw(self, action: int) -> int:
        count = self.circuit.n_coins
        size = count // 8 + 1
        for _ in range(_ROUNDS):
            noise = self.np_random.bytes(size * (_DRAWS if count else 1))
            draws = [int.from_bytes(noise[i : i + size], "little") for i in range(0, len(noise), size)]
            for state in self.circuit.successors([(self.state, action, d % (1 << count)) for d in draws]):
                if state is not None:
                    return state
        raise McespecError("fewer than one in a million of the circuit's coin codes are valid")
