"""`AigerDynamics` gives a circuit that steps as the env does, or refuses the env."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from minigrid import wrappers

from gym_mcespec import McespecError
from gym_mcespec.wrappers import AigerDynamics
from tests.conftest import DOORKEY
from tests.support.conformance import goal_directed_actions, real_atoms


def bits(action):
    return {f"action[{i}]": bool(action >> i & 1) for i in range(3)}


@pytest.mark.parametrize("seed", range(3))
def test_py_aiger_steps_beside_the_env(seed):
    env = AigerDynamics(gym.make(DOORKEY))
    env.reset(seed=seed)
    circuit, latches = env.circuit, None
    for action in goal_directed_actions(env.unwrapped, np.random.default_rng(seed)):
        _, _, terminated, truncated, _ = env.step(action)
        outputs, latches = circuit(bits(action), latches)
        assert outputs.pop("valid")
        assert outputs.pop("done") == terminated
        assert {name for name, value in outputs.items() if value} == real_atoms(env.unwrapped) == env.true_atoms
        if terminated or truncated:
            break
    assert terminated
    assert not circuit(bits(7))[0]["valid"]


def test_it_is_rebuilt_from_its_spec_and_can_be_copied():
    env = gym.make(AigerDynamics(gym.make(DOORKEY), epsilon=1e-6).spec)
    with pytest.raises(McespecError, match="before the first reset"):
        _ = env.circuit
    env.reset(seed=0)
    assert "has_yellow_key" in env.circuit.outputs
    assert copy.deepcopy(env).atoms == env.atoms


def test_observation_and_reward_wrappers_pass():
    env = wrappers.ImgObsWrapper(wrappers.PositionBonus(wrappers.FullyObsWrapper(gym.make(DOORKEY))))
    env = gym.wrappers.FrameStackObservation(gym.wrappers.NormalizeReward(gym.wrappers.ClipReward(env, 0, 1)), 2)
    env = AigerDynamics(gym.wrappers.RecordEpisodeStatistics(env))
    env.reset(seed=1)
    assert env.circuit(bits(3))[0]["has_key"]


def test_other_wrappers_are_refused_by_name():
    class Sneaky(wrappers.StochasticActionWrapper):
        def action(self, action):
            return super().action(action) % 3

    for wrapper in (lambda env: gym.wrappers.StickyAction(env, 0.1), gym.wrappers.Autoreset, Sneaky):
        env = wrapper(gym.make(DOORKEY))
        with pytest.raises(McespecError, match=type(env).__name__):
            AigerDynamics(wrappers.ImgObsWrapper(env))
