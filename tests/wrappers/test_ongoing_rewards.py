"""The per-step reward of tasks that go on, and shaping by the margins of thresholds."""

import gymnasium as gym
import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec.wrappers import SpecReward

GAMMA = 0.9


class Line(gym.Env):
    """Each action is the next position, so a test can write down a whole episode."""

    observation_space = gym.spaces.Box(-np.inf, np.inf, (1,), np.float64)
    action_space = gym.spaces.Box(-1e6, 1e6, (1,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(1), {}

    def step(self, action):
        return np.array(action), -7.0, False, False, {"height": action[0]} if action[0] > 0 else {}


def play(spec, positions, step_limit=None, **options):
    """Return the rewards, and the potentials at the start and after each step."""
    env = SpecReward(gym.wrappers.TimeLimit(Line(), step_limit or len(positions)), spec, gamma=GAMMA, **options)
    env.reset(seed=0)
    rewards = []
    potentials = [env.potential.current]
    for position in positions:
        _, reward, is_over, _, _ = env.step(np.array([position], float))
        rewards.append(reward)
        potentials.append(env.potential.current)
        if is_over:
            break
    return rewards, potentials


def discounted(rewards):
    return sum(GAMMA**step * reward for step, reward in enumerate(rewards))


@pytest.mark.parametrize(
    ("spec", "positions", "paid"),
    [
        ("G(obs[0] < 1)", [0, 0, 0, 0], [0.1, 0.1, 0.1, 1]),
        ("G(obs[0] < 1)", [0, 0, 2, 0], [0.1, 0.1, 0]),
        ("F G(obs[0] > 1)", [0, 2, 0, 2, 2], [0, 0.1, 0, 0.1, 1]),
        ("F G(obs[0] > 1)", [2, 2, 0], [0.1, 0.1, 0]),
        ("G F[0:2](obs[0] > 1)", [0, 2, 0, 0, 0, 2], [0.1, 0.1, 0.1, 0.1, 0]),
        ("F(obs[0] > 1)", [0, 0, 2, 2], [0, 0, 1]),
    ],
)
def test_each_step_is_paid_while_the_spec_holds_and_the_default_pays_only_the_last(spec, positions, paid):
    assert play(spec, positions, reward="per-step")[0] == pytest.approx(paid)
    assert play(spec, positions)[0] == [0] * (len(paid) - 1) + paid[-1:]


@pytest.mark.parametrize("length", [1, 5, 40])
def test_holding_throughout_is_worth_one_at_any_time_limit(length):
    assert discounted(play("G(obs[0] < 1)", [0] * length, reward="per-step")[0]) == pytest.approx(1)


def test_the_per_step_reward_is_kept_in_the_envs_spec():
    env = gym.make(SpecReward(gym.make("CartPole-v1"), "G !terminated", gamma=GAMMA, reward="per-step").spec)
    env.reset(seed=0)
    assert env.step(0)[1] == pytest.approx(0.1)


@pytest.mark.parametrize(
    "spec", ["F G(obs[0] > 1)", "F(obs[0] > 1 & F(obs[0] < -1)) & G(obs[0] < 3)", "G F[0:3](info.height > 0.5)"]
)
def test_shaping_by_margin_changes_each_return_by_the_same_amount(spec):
    rng = np.random.default_rng(0)
    for _ in range(10):
        positions = [0.1, *rng.normal(0, 1.5, 12)]
        shaped, potentials = play(spec, positions, shaping="margin", reward="per-step")
        plain, _ = play(spec, positions, reward="per-step")
        assert discounted(shaped) == pytest.approx(discounted(plain) - potentials[0])
        assert all(0 <= potential <= 1 for potential in potentials)


@pytest.mark.parametrize(
    ("spec", "better_and_better"),
    [
        ("F(obs[0] > 1)", [-1000, -10, -1, 0.5, 0.99]),
        ("F G(abs(obs[0]) < 0.001)", [50, -5, 0.1, 0.0009, 0]),
        ("G(obs[0] < 1)", [0.99, 0.5, -3]),
        ("F(obs[0] > 1) & G !terminated", [-2, -1, 0.5]),
        ("F(info.height > 5)", [-1, 1, 4]),
        ("F inside(obs[0], [2], [3])", [9, 0, 3.5, 1.9]),
        ("G F[0:9](obs[0] > 1)", [-5, 0.9, 2]),
    ],
)
def test_the_potential_rises_with_the_margin(spec, better_and_better):
    _, potentials = play(spec, better_and_better, step_limit=99, shaping="margin")
    assert len(potentials) == len(better_and_better) + 1
    assert (np.diff(potentials[1:]) > 0).all()


def test_the_margin_that_counts_is_that_of_the_next_step_of_the_task():
    _, potentials = play("F(obs[0] > 1 & F(obs[0] < -1))", [0.5, 0.9, 2, 0.9, 0.5], step_limit=99, shaping="margin")
    assert (np.diff(potentials) > 0).all()


def test_a_spec_without_margins_is_refused():
    with pytest.raises(mce.McespecError, match="compares a number"):
        SpecReward(gym.make("CartPole-v1"), "G !terminated", shaping="margin")
