"""Audits over threshold atoms, of a point whose players' aims are known."""

import gymnasium as gym
import numpy as np
import pytest

import gym_mcespec as mce

POINT = "Test/AuditedPoint-v0"
AT_GOAL = "distance(obs[0:2], [2, 2]) < 0.3"


class PointEnv(gym.Env):
    """A point in the plane. Its info has an infinite cost after ten steps, and a crash flag only in a far corner."""

    observation_space = gym.spaces.Box(-4, 4, (2,))
    action_space = gym.spaces.Box(-1, 1, (2,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.position = self.np_random.uniform([-1, -2], [1, 0])
        self.steps = 0
        return self.position.astype(np.float32), {}

    def step(self, action):
        self.position = np.clip(self.position + 0.25 * np.clip(action, -1, 1), -4, 4)
        self.steps += 1
        info = {"cost": np.inf if self.steps > 10 else 0.0, "r": -np.linalg.norm(self.position - 2)}
        if (self.position < -3.5).all():
            info["crash"] = True
        return self.position.astype(np.float32), 0.0, False, False, info


gym.register(POINT, PointEnv, max_episode_steps=40)


def heading_for(goal):
    rng = np.random.default_rng(0)

    def act(observation):
        return np.clip(3 * (goal - observation) + rng.normal(0, 0.1, 2), -1, 1).astype(np.float32)

    return act


def log_of(goal, episodes=20):
    mce.record(POINT, "log.jsonl", policy=heading_for(goal), episodes=episodes)
    return "log.jsonl"


def test_the_true_task_is_followed():
    assert mce.audit(f"F G({AT_GOAL})", log_of(2.0)).verdict == "follows"


def test_passing_through_a_zone_is_not_seeking_it():
    audit = mce.audit("F(distance(obs[0:2], [2.5, 2]) < 1.2)", log_of(3.5))
    assert audit.satisfied == 20
    assert audit.verdict != "follows"
    assert all(mce.check(audit.alternative, "log.jsonl"))


def test_a_hazard_that_is_missed_by_chance_is_not_avoided():
    audit = mce.audit(f"F G({AT_GOAL}) & G !(distance(obs[0:2], [1, 1]) < 0.6)", log_of(2.0, episodes=60))
    assert 10 < audit.satisfied < 50
    assert audit.verdict != "follows"
    assert len(audit.alternative.atoms) == 1  # no other hazard is invented


@pytest.mark.parametrize("rule", ["G(obs[0] > -5)", "G !(obs[0] <= -5)"])
def test_a_rule_that_cannot_be_broken_is_untested_however_it_is_written(rule):
    audit = mce.audit(f"F G({AT_GOAL}) & {rule}", log_of(2.0))
    assert audit.verdict == "undetermined"
    assert audit.clauses[1].support == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_an_agent_is_played_past_its_own_verdict_if_the_spec_is_about_the_end():
    mce.train(f"F({AT_GOAL})", POINT, "agent.zip", algorithm="td3", logs=log_of(2.0), steps=100)
    assert mce.audit(f"F({AT_GOAL})", agent="agent.zip", env=POINT).satisfied >= 18
    audit = mce.audit(f"F G({AT_GOAL})", agent="agent.zip", env=POINT)
    assert audit.verdict != "follows"
    assert audit.satisfied < audit.episodes / 2  # it has never learned to stop


def test_a_flag_that_a_live_env_has_not_shown_gets_a_warning():
    with pytest.warns(mce.McespecWarning, match="had no info.crash"):
        audit = mce.audit(f"F G({AT_GOAL}) & G !info.crash", agent=heading_for(2.0), env=POINT)
    assert audit.verdict == "undetermined"


def test_logs_of_another_env_do_not_go_with_the_agent():
    mce.record("MountainCar-v0", "car.jsonl", policy="random", episodes=2)
    with pytest.raises(mce.McespecError, match=r"car\.jsonl: the log is of MountainCar-v0"):
        mce.audit("F(obs[0] > 0.4)", "car.jsonl", agent=heading_for(2.0), env=POINT)


def test_an_infinite_cost_is_above_any_threshold():
    log = log_of(2.0, episodes=2)
    assert list(mce.check("G !(info.cost > 1)", log)) == [False, False]
    env = mce.wrappers.SpecReward(gym.make(POINT), "F G(info.cost < 1)", shaping="margin")
    env.reset(seed=0)
    steps = [env.step(np.zeros(2, np.float32)) for _ in range(40)]
    assert np.isfinite([reward for _, reward, *_ in steps]).all()
    assert not steps[-1][-1]["is_success"]


def test_the_return_in_the_info_is_not_taken_for_the_task():
    result = mce.infer(log_of(2.0))
    assert result.task_evident
    assert "info" not in str(result.best.spec)


def test_a_player_is_split_from_random_play():
    mce.record(POINT, "random.jsonl", policy="random", seed=100)
    results = mce.infer_by_task([log_of(2.0), "random.jsonl"])
    groups = {result.task_evident: result.episode_numbers for result in results}
    assert groups == {True: tuple(range(1, 21)), False: tuple(range(21, 41))}
