"""Training from logs, in envs without a model."""

import gymnasium as gym
import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec.wrappers import SpecReward
from tests.conftest import read_lines
from tests.support.labelled import envs
from tests.support.labelled.tasks import TASKS, make, play


def log_of(name):
    return play(make(TASKS[name]), TASKS[name].player, "log.jsonl")


def test_shaping_from_logs_pays_for_coming_nearer_and_keeps_the_return():
    logs = mce.read_logs(log_of("Grid"))
    env = SpecReward(gym.make(envs.GRID), "F on_target", shaping="model", gamma=0.9, logs=logs)
    first = read_lines("log.jsonl")[0]
    env.reset(seed=first["seed"])
    rewards = [env.step(action)[1] for action in first["actions"]]
    # The potential is the discounted pay of the logged way, so along it nothing is left to earn before the end.
    assert np.allclose(rewards, 0)
    assert len(rewards) > 1
    env.reset(seed=first["seed"])
    assert env.step((first["actions"][0] + 2) % 4)[1] < 0
    with pytest.raises(mce.McespecError, match="Give logs"):
        SpecReward(gym.make(envs.GRID), "F on_target", shaping="model")


def test_logs_that_never_do_the_task_leave_shaping_to_the_monitor():
    with pytest.warns(mce.McespecWarning, match="no known way"):
        SpecReward(gym.make(make(TASKS["Grid"]).spec.id), "G !on_target", shaping="model", logs=log_of("Grid"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["CartPole", "Puck, order"])
def test_cloning_the_logs_gives_an_agent_that_does_the_task(name):
    task = TASKS[name]
    mce.train(task.specs[0], task.env, "agent.zip", logs=log_of(name), steps=1000, shaping="monitor")
    judged = mce.evaluate("agent.zip", task.env, episodes=10)
    assert judged.satisfaction_rate >= 0.9
    assert judged.env_success_rate == (name == "CartPole") * judged.satisfaction_rate


def test_logs_of_another_env_get_a_warning():
    mce.record("MountainCar-v0", "log.jsonl", policy="random", episodes=1)
    with pytest.warns(mce.McespecWarning, match="line 1: the log is of MountainCar-v0"):
        mce.train("F(obs[0] > 0.45)", "MountainCarContinuous-v0", "a.zip", algorithm="sac", logs="log.jsonl", steps=8)
