"""What rival rollouts may spend: env steps, time, processes and envs."""

import collections
import threading

import gymnasium as gym
import numpy as np
import pytest

import gym_mcespec as mce
from tests.support.labelled.tasks import TASKS, make, play

COUNTS = collections.Counter()


class Walk(gym.Env):
    metadata = {"render_modes": ["human"], "render_fps": 30}  # noqa: RUF012
    observation_space = gym.spaces.Box(0, 9, (1,))
    action_space = gym.spaces.Discrete(2)

    def __init__(self, render_mode=None):
        self.render_mode = render_mode
        COUNTS["made"] += 1

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = int(self.np_random.integers(3))
        return np.float32([self.x]), {}

    def step(self, action):
        self.x = min(9, max(0, self.x + 2 * int(action) - 1))
        COUNTS.update(steps=1, frames=self.render_mode == "human")
        return np.float32([self.x]), 0.0, self.x == 9, False, {}

    def close(self):
        COUNTS["closed"] += 1


@pytest.fixture
def walks(monkeypatch):
    spec = gym.envs.registration.EnvSpec("Walk-v0", Walk, max_episode_steps=40, kwargs={"render_mode": "human"})
    monkeypatch.setitem(gym.registry, "Walk-v0", spec)
    mce.register_labels(Walk, lambda env, obs: {"goal": obs[0] == 9})
    mce.record("Walk-v0", "log.jsonl", policy=lambda obs: 1, noise=0.3)
    COUNTS.clear()
    return mce.read_logs("log.jsonl")


def test_envs_are_closed_and_open_no_window(walks):
    mce.check("F goal", "log.jsonl")
    mce.infer(walks).to_dict()
    assert COUNTS["made"] == COUNTS["closed"] > 2
    assert COUNTS["steps"] > 1000
    assert COUNTS["frames"] == 0


@pytest.mark.parametrize("budget", [0, 130, 700])
def test_the_budget_of_env_steps_holds_and_the_result_says_so(walks, budget):
    COUNTS.clear()
    result = mce.infer(walks, env_steps=budget)
    assert COUNTS["steps"] == result.model["env_steps"] <= budget
    assert COUNTS["steps"] > budget / 2 or not budget
    assert "budget of" in str(result).replace("\n  ", " ").replace("\n", " ")


@pytest.mark.parametrize("specs", [None, "F goal"])
def test_the_time_budget_holds_when_a_step_never_returns(walks, specs):
    released = threading.Event()
    calls = []

    def stuck(env, obs):
        calls.append(obs)
        if len(calls) > 500:
            released.wait()
        return {"goal": obs[0] == 9}

    mce.register_labels(Walk, stuck)
    try:
        result = mce.infer(walks, specs, time_budget=2)
    finally:
        released.set()
    assert not result.complete
    assert "time budget" in result.findings.headline[0]


def test_a_time_budget_that_suffices_changes_nothing(walks):
    assert mce.infer(walks, time_budget=600).to_dict() == mce.infer(walks).to_dict()
    assert mce.infer(walks, seed=1).to_dict() != mce.infer(walks).to_dict()


def test_ctrl_c_while_stepping_keeps_the_rivals_so_far(walks):
    def stop(text):
        if text.startswith("rival rollouts: 70,"):
            raise KeyboardInterrupt

    result = mce.infer(walks, "F goal", progress=stop)
    assert not result.complete
    assert sum(result.model["rivals"].values()) == 70


def test_an_error_in_the_labels_comes_back_from_the_thread(walks):
    mce.register_labels(Walk, lambda env, obs: 1 / 0)
    with pytest.raises(mce.McespecError, match="ZeroDivisionError"):
        mce.infer(walks, time_budget=600)


@pytest.mark.slow
def test_processes_and_a_cluster_give_the_same_result():
    distributed = pytest.importorskip("distributed")
    task = TASKS["Puck, avoid"]
    log = play(make(task), task.player, "log.jsonl")
    mce.register_labels(task.env, lambda env, observation: task.labels(env, observation))
    expected = mce.infer(log, env_steps=4000).to_dict()
    assert mce.infer(log, env_steps=4000, workers=2).to_dict() == expected
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1")
    with cluster:
        assert mce.infer(log, env_steps=4000, scheduler=cluster.scheduler_address).to_dict() == expected
