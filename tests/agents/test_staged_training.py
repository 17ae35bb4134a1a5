"""What training adds for a task of several stages."""

import gymnasium as gym
import numpy as np
import pytest
import torch

import gym_mcespec as mce
from gym_mcespec.agents.config import TrainingConfig
from gym_mcespec.agents.learners import make_model
from gym_mcespec.agents.warm_start import steps_in_other_stages
from gym_mcespec.wrappers import SpecReward

TILES, CHAIN = "MCESpec/Tiles-v0", "F(water & F(dry & F recharge))"
CORRIDOR = {"layout": ["D.@.W.R"]}


def corridor(spec=CHAIN, slip=0.0, **options):
    return SpecReward(gym.make(TILES, slip=slip, **CORRIDOR), spec, **{"shaping": "model"} | options)


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_each_stage_starts_with_units_of_its_own(algorithm):
    policy, env = make_model(algorithm, corridor, 0).policy, corridor()
    layer = policy.q_net.q_net[0] if algorithm == "dqn" else policy.mlp_extractor.policy_net[0]
    env.reset(seed=0)
    active = {}
    for action in (1, 1, 0, 0, 0, 0, 1, 1):
        observation, _, _, _, info = env.step(action)
        units = (layer(torch.as_tensor(observation)) > 0).nonzero()[:, 0].tolist()
        active.setdefault(info["monitor_state"], set()).update(units)
    assert len(active) == 3
    assert all(active.values())
    assert sum(map(len, active.values())) == len(set().union(*active.values()))


@pytest.mark.parametrize(
    ("options", "is_short"),
    [
        ({}, True),
        ({"slip": 0.1}, False),
        ({"shaping": "monitor"}, False),
        ({"shaping": "none"}, False),
        ({"judge": "end"}, False),
        ({"spec": "F recharge & G !dry"}, False),
    ],
)
def test_the_horizon_is_short_only_for_several_stages_with_exact_distances(options, is_short):
    assert (make_model("ppo", lambda: corridor(**options), 0).gamma < TrainingConfig().gamma) == is_short


def test_an_episode_that_gets_no_nearer_is_truncated_and_counterfactuals_share_the_scale():
    envs = make_model("dqn", lambda: corridor(counterfactuals=True), 0, config=TrainingConfig(n_envs=1)).get_env()
    start, bare = envs.reset(), corridor(counterfactuals=True)
    bare.reset(seed=0)
    _, reward, _, _, info = bare.step(0)
    _, (scaled,), _, (scaled_info,) = envs.step(np.array([0]))
    expected = [scaled / reward * other[1] for other in info["counterfactuals"]]
    assert len(expected) == 2
    assert [other[1] for other in scaled_info["counterfactuals"]] == pytest.approx(expected, rel=1e-4)
    steps, done = 1, False
    while not done:
        observation, _, (done,), (info,) = envs.step(np.array([2]))
        steps += 1
    assert steps < 100
    assert info["TimeLimit.truncated"]
    assert np.array_equal(observation, start)
    assert not np.array_equal(info["terminal_observation"], start[0])


def test_the_warm_start_gives_a_cell_expert_actions_for_the_other_stages():
    env, walker = corridor(), corridor()
    env.reset(seed=0)
    walker.reset(seed=0)
    seen = [walker.step(action)[0] for action in (1, 1, 0, 0, 0, 0, 1, 1)]
    stage = slice(-1 - mce.Spec(CHAIN).n_states, -1)
    steps = steps_in_other_stages(env, np.random.default_rng(0))
    actions = {step.observation[stage].argmax(): step.action for step in steps}
    assert actions == {seen[3][stage].argmax(): 0, seen[7][stage].argmax(): 1}  # left to dry off, and right to recharge


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"steps": 8000}, {"steps": 8000, "algorithm": "dqn"}])
def test_a_short_run_makes_headway_on_a_long_task_with_maps_that_change(options):
    """This is a twelfth of the default steps. scripts/long_training.py measures the steps to 90%."""
    env_id, kwargs = "MCESpec/Office-v0", {"task": "coffee_and_mail"}
    mce.train(gym.make(env_id, **kwargs).unwrapped.task_formula, env_id, "agent.zip", kwargs=kwargs, **options)
    assert mce.evaluate("agent.zip", env_id, kwargs=kwargs, episodes=30).env_success_rate >= 0.4
