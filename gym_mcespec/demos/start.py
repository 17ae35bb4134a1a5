"""How an env was reset at the start of an episode."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from gym_mcespec.worlds.making import env_errors, reset


@dataclass(frozen=True)
class Start:
    """What a log says of the reset that began an episode.

    Attributes:
        seed: The seed of the reset.
        rng_state: The state of the env's random generator before a reset without a seed.
        options: The options of the reset. They are kept only for an env without a model.
    """

    seed: int | None = None
    rng_state: dict[str, Any] | None = None
    options: Mapping[str, Any] | None = None

    @property
    def is_seeded(self) -> bool:
        """Whether the log tells which random numbers the env drew."""
        return self.seed is not None or self.rng_state is not None

    def reset(self, env: gym.Env, default_seed: int = 0) -> Any:
        """Repeat the reset, with `default_seed` if it is not seeded, and return the first observation."""
        seed = self.seed
        if seed is None and self.rng_state is not None:
            with env_errors("restore the stored random state"):
                env.unwrapped.np_random.bit_generator.state = self.rng_state
        elif seed is None:
            seed = default_seed
        observation, _ = reset(env, seed, self.options)
        return observation
