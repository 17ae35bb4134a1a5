"""An environment that runs a user's AIGER circuit."""

from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.base.errors import McespecError, whole_number
from gym_mcespec.circuits.aiger_import import read_aag
from gym_mcespec.circuits.coins import valid_actions

# Coins are drawn by rejection, a batch at a time. A step gives up after about a million draws.
_BATCH_SIZE = 256
_MAX_BATCHES = 4096
_MAX_CACHED_MASKS = 64


class CircuitEnv(gym.Env):
    """Steps an AIGER file whose inputs are `action[i]` and `coin[i]`. The reward is always 0.

    The observation holds the latches, and then the atoms. `info["action_mask"]` marks the valid actions.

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
        self.state = self.circuit.initial
        self.step_count = 0
        self._masks: dict[int, np.ndarray] = {}

    def action_mask(self) -> np.ndarray:
        """Find the actions that are valid in the current state.

        Returns:
            1 for each valid action, and 0 for the others.
        """
        if self.state not in self._masks:
            if len(self._masks) >= _MAX_CACHED_MASKS:
                self._masks.clear()
            valid = valid_actions(self.circuit, self.state)
            self._masks[self.state] = np.isin(range(self.circuit.n_actions), valid).astype(np.int8)
        return self._masks[self.state].copy()

    def _observe(self) -> tuple[np.ndarray, dict[str, Any]]:
        """Return the observation and the info."""
        bits = [(self.state >> latch) & 1 for latch in range(self.circuit.n_latches)]
        return np.array(bits, np.int8), {"action_mask": self.action_mask()}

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
        self.state = self.circuit.initial
        self.step_count = 0
        return self._observe()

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
        self.state = self._draw_next_state(int(action))
        self.step_count += 1
        observation, info = self._observe()
        terminated = self.circuit.is_done(self.state)
        truncated = self.step_count >= self.max_steps
        return observation, 0.0, terminated, truncated, info

    def _draw_next_state(self, action: int) -> int:
        """Draw coins until the circuit accepts them, and return the state that they lead to."""
        n_coins = self.circuit.n_coins
        n_bytes = n_coins // 8 + 1
        batch_size = _BATCH_SIZE if n_coins else 1
        for _ in range(_MAX_BATCHES):
            noise = self.np_random.bytes(n_bytes * batch_size)
            draws = [
                int.from_bytes(noise[start : start + n_bytes], "little") for start in range(0, len(noise), n_bytes)
            ]
            steps = [(self.state, action, draw % (1 << n_coins)) for draw in draws]
            for next_state in self.circuit.successors(steps):
                if next_state is not None:
                    return next_state
        raise McespecError("fewer than one in a million of the circuit's coin codes are valid")
