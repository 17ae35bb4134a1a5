"""Learning from a potential that is the exact distance to satisfaction, in a world without chance.

A shortest way then has the highest potential at every step, so it is the best policy under any discount up to the
shaping's. A short horizon is far easier to learn: at 0.99 a wrong step changes the return by a fiftieth.
"""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv

from gym_mcespec.wrappers import SpecReward

GUIDED_GAMMA = 0.6
_SCALE = 50  # one step of a long way is worth about 0.01, which is less than a network's own noise
_PATIENCE = 40


def can_guide(env: SpecReward) -> bool:
    """After a reset. Distances say nothing of how to keep a spec holding until a verdict at the end."""
    return bool(env._pays_early and env._potential and env._potential.is_exact)


class GuidedEnvs(DummyVecEnv):
    """`SpecReward`s with scaled rewards. An episode that stops getting nearer is cut, to see more layouts."""

    envs: list[Any]

    def reset(self) -> Any:
        observations = super().reset()
        self._nearest, self._idle = [env._level for env in self.envs], [0] * self.num_envs
        return observations

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = super().step_wait()
        assert isinstance(observations, np.ndarray)
        for i, (env, info) in enumerate(zip(self.envs, infos)):
            if others := info.get("counterfactuals"):
                others[:] = [(before, _SCALE * pay, after, over) for before, pay, after, over in others]
            self._idle[i] += 1
            if dones[i] or env._level > self._nearest[i]:
                self._nearest[i], self._idle[i] = env._level, 0
            elif self._idle[i] >= _PATIENCE:
                info |= {"terminal_observation": observations[i].copy(), "TimeLimit.truncated": True}
                (observations[i], self.reset_infos[i]), dones[i] = env.reset(), True
                self._nearest[i], self._idle[i] = env._level, 0
        return observations, _SCALE * rewards, dones, infos
