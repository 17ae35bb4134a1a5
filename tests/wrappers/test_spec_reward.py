"""`SpecReward` gives its verdicts at the right time, and its shaping keeps the best policy."""

import copy
import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from minigrid import wrappers

import gym_mcespec as mce
from gym_mcespec.wrappers import SpecReward
from gym_mcespec.wrappers.shaping_config import ShapingConfig
from tests.conftest import DOORKEY, WIN

DFA = mce.Spec.dfa("a", ["c"], [("a", "has_key", "b"), ("b", "goal", "c")])
LEFT, RIGHT = 0, 1


def corridor(spec, layout="L@W.R", steps=6, **options):
    return SpecReward(gym.make("MCESpec/Tiles-v0", layout=layout, max_steps=steps), spec, **options)


def outcomes(env, actions, seed=1):
    env.reset(seed=seed)
    return [env.step(action)[1:4] for action in actions]


@pytest.mark.parametrize(
    "make",
    [
        lambda: SpecReward(gym.make(DOORKEY), "F goal", shaping="model"),
        lambda: SpecReward(wrappers.ImgObsWrapper(wrappers.FullyObsWrapper(gym.make(DOORKEY))), DFA),
        lambda: SpecReward(wrappers.FlatObsWrapper(gym.make(DOORKEY)), DFA, shaping="monitor"),
        lambda: SpecReward(gym.make("BabyAI-GoToObj-v0"), "F facing_key"),
        lambda: SpecReward(gym.make("FrozenLake-v1"), "F goal"),
        lambda: corridor("G !lava"),
    ],
)
def test_both_env_checkers(make):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    check_env(make(), skip_render_check=True, skip_close_check=True)
    check_for_sb3(make())


@pytest.mark.parametrize("spec", ["F(has_key & F goal)", DFA])
def test_it_is_rebuilt_from_its_spec_and_pays_once(spec):
    env = gym.make(gym.envs.registration.EnvSpec.from_json(SpecReward(gym.make(DOORKEY), spec).spec.to_json()))
    assert outcomes(env, WIN["actions"]) == [(0.0, False, False)] * 6 + [(1.0, True, False)]


@pytest.mark.slow
def test_subprocesses_under_spawn():
    from stable_baselines3.common.vec_env import SubprocVecEnv

    spec = SpecReward(gym.make(DOORKEY), DFA).spec
    envs = SubprocVecEnv([functools.partial(gym.make, spec)] * 2, start_method="spawn")
    envs.seed(1)
    envs.reset()
    *_, (_, rewards, _, infos) = [envs.step(np.array([action, 6])) for action in WIN["actions"]]
    envs.close()
    assert rewards.tolist() == [1, 0]
    assert infos[0]["is_success"]
    assert not infos[0]["TimeLimit.truncated"]


def test_the_observation_and_info_hold_the_monitor_state():
    env = corridor("F(water & F recharge)")
    before, first = env.reset()
    env.step(RIGHT)
    after, _, _, _, info = env.step(LEFT)
    assert (first["monitor_state"], info["monitor_state"], info["atoms"]) == (0, 1, ())
    assert before[-4:-1].tolist() == [1, 0, 0]
    assert after[-4:-1].tolist() == [0, 1, 0]


def test_when_verdicts_come():
    going, won, lost = (0.0, False, False), (1.0, True, False), (0.0, True, False)
    assert outcomes(corridor("F recharge & G !lava"), [LEFT]) == [lost]
    assert outcomes(corridor("F recharge", steps=2), [RIGHT, RIGHT]) == [going, lost]
    assert outcomes(corridor("G !lava", steps=3), [RIGHT] * 3) == [going, going, won]
    assert outcomes(corridor("G(water -> F recharge)", steps=4), [RIGHT] * 4) == [going] * 3 + [won]
    assert outcomes(corridor("F water & G !lava", steps=3, judge="end"), [RIGHT, LEFT, LEFT]) == [going, going, lost]


def test_the_envs_own_reward_is_never_seen():
    assert outcomes(SpecReward(gym.make(DOORKEY), "F lava"), WIN["actions"])[-1] == (0.0, True, False)


@pytest.mark.parametrize("shaping", ["none", "monitor", "model"])
def test_lava_never_pays_and_no_loop_earns(shaping):
    env = SpecReward(gym.make("MiniGrid-LavaGapS5-v0"), "F goal", shaping=shaping)
    ((reward, ended, _),) = outcomes(env, [2], seed=5)
    assert ended
    assert reward <= 0
    env = corridor("F(water & F recharge)", steps=50, shaping=shaping)
    assert sum(reward for reward, _, _ in outcomes(env, [RIGHT] + [RIGHT, LEFT] * 10)[1:]) <= 0


@pytest.mark.parametrize("shaping", ["monitor", "model"])
@pytest.mark.parametrize("spec", ["F(water & F recharge) & G !lava", "G !lava"])
def test_shaping_keeps_the_best_policy(shaping, spec):
    def best_actions(kind):
        """Exact value iteration, backwards over the time steps, on the wrapper's own rewards."""
        env, policy, values, rewards = (corridor(spec, ["W@.", ".LR"], 6, shaping=kind, gamma=0.9), {}, {}, set())

        def value(path):
            env.reset(seed=0)
            key = ([b""] + [env.step(a)[0].tobytes() for a in path])[-1]
            if key not in values:
                qs = []
                for action in range(4):
                    reward, ended, _ = outcomes(env, [*path, action])[-1]
                    rewards.add(reward)
                    qs.append(reward + (0 if ended else 0.9 * value([*path, action])))
                values[key], policy[key] = max(qs), [a for a, q in enumerate(qs) if q > max(qs) - 1e-9]
            return values[key]

        value([])
        return policy, rewards

    (plain, plain_rewards), (shaped, shaped_rewards) = best_actions("none"), best_actions(shaping)
    assert plain == shaped
    assert len(plain) > 20
    assert plain_rewards == {0, 1} != shaped_rewards


def test_model_shaping_rewards_each_step_of_a_shortest_path():
    rewards = [
        reward for reward, _, _ in outcomes(SpecReward(gym.make(DOORKEY), "F goal", shaping="model"), WIN["actions"])
    ]
    assert min(rewards) > 0


def test_a_world_too_large_even_to_sample_falls_back_to_the_monitor(monkeypatch):
    monkeypatch.setattr("gym_mcespec.wrappers.potentials.ShapingConfig", lambda: ShapingConfig(max_sampled_states=100))
    env = SpecReward(gym.make("MiniGrid-Dynamic-Obstacles-16x16-v0"), "F goal", shaping="model")
    with pytest.warns(mce.McespecWarning, match="progress through the monitor"):
        env.reset(seed=0)
    assert copy.deepcopy(env).step(0)[1] == 0


def test_bad_arguments_fail_at_once():
    for spec, options, cause in [
        ("F gaol", {}, "goal"),
        ("F goal", {"shaping": "lots"}, "lots"),
        ("F goal", {"gamma": 2}, "not 2"),
    ]:
        with pytest.raises(mce.McespecError, match=cause):
            SpecReward(gym.make(DOORKEY), spec, **options)


@pytest.mark.parametrize("shaping", ["none", "monitor", "model"])
def test_a_counterfactual_is_what_an_episode_in_that_state_of_the_monitor_gets(shaping):
    def last_step(actions):
        env = gym.make("FrozenLake-v1", desc=["GFSFH"], is_slippery=False, max_episode_steps=50)
        env = SpecReward(env, "F(east & F goal)", shaping=shaping, counterfactuals=True)
        steps = [env.reset(seed=0), *map(env.step, actions)]
        return steps[-2][0], *steps[-1]

    mce.register_labels("FrozenLake-v1", lambda env, s: {0: ["goal"], 3: ["east"]}.get(s, []))
    left, down, right = 0, 1, 2
    for further in ([left], [left, left]):  # both ways are back at the start after two steps, and one has been east
        *_, info = last_step([down, down, *further])
        before, after, reward, terminated, *_ = last_step([right, left, *further])
        ((other_before, other_reward, other_after, other_terminated),) = info["counterfactuals"]
        assert (other_before == before).all()
        assert (other_after == after).all()
        assert (other_reward, other_terminated) == (reward, terminated)
        assert terminated == (len(further) == 2)


def test_its_monitor_and_potential_are_public():
    env = corridor("F(water & F recharge)", shaping="monitor", gamma=1.0)
    env.reset(seed=0)
    before = env.potential.current
    _, reward, _, _, info = env.step(RIGHT)
    assert env.monitor.task == mce.Spec("F(water & F recharge)")
    assert env.monitor.state == info["monitor_state"] == 1
    assert env.potential.shaping == "monitor"
    assert env.potential.current - before == reward > 0
