"""What training adds for a task of several stages."""

import gymnasium as gym
import numpy as np
import pytest
import torch

import gym_mcespec as mce
from gym_mcespec.agents.learners import GAMMA, make_model
from gym_mcespec.agents.warm_start import _in_other_stages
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
    assert len(active) == 3 and all(active.values())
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
    assert (make_model("ppo", lambda: corridor(**options), 0).gamma < GAMMA) == is_short


def test_an_episode_that_gets_no_nearer_is_truncated_and_counterfactuals_share_the_scale():
    envs = make_model("dqn", lambda: corridor(counterfactuals=True), 0, n_envs=1).get_env()
    start, bare = envs.reset(), corridor(counterfactuals=True)
    bare.reset(seed=0)
    _, reward, _, _, info = bare.step(0)
    _, (scaled,), _, (own,) = envs.step(np.array([0]))
    expected = [scaled / reward * other[1] for other in info["counterfactuals"]]
    assert len(expected) == 2 and [other[1] for other in own["counterfactuals"]] == pytest.approx(expected, rel=1e-4)
    steps, done = 1, False
    while not done:
        observation, _, (done,), (info,) = envs.step(np.array([2]))
        steps += 1
    assert steps < 100 and info["TimeLimit.truncated"] and np.array_equal(observation, start)
    assert not np.array_equal(info["terminal_observation"], start[0])


def test_the_warm_start_labels_a_cell_for_the_other_stages():
    env, walker = corridor(), corridor()
    env.reset(seed=0)
    walker.reset(seed=0)
    seen = [walker.step(action)[0] for action in (1, 1, 0, 0, 0, 0, 1, 1)]
    stage = slice(-1 - mce.Spec(CHAIN).n_states, -1)
    labels = {shown[stage].argmax(): label for shown, label in _in_other_stages(env, np.random.default_rng(0))}
    assert labels == {seen[3][stage].argmax(): 0, seen[7][stage].argmax(): 1}  # left to dry off, and right to recharge


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"steps": 8000}, {"steps": 8000, "algorithm": "dqn"}])
def test_a_long_task_is_learned_on_maps_that_change(options):
    env_id, kwargs = "MCESpec/Office-v0", {"task": "coffee_and_mail"}
    mce.train(gym.make(env_id, **kwargs).unwrapped.task_formula, env_id, "agent.zip", kwargs=kwargs, **options)
    assert mce.evaluate("agent.zip", env_id, kwargs=kwargs, episodes=30).env_success_rate >= 0.4
