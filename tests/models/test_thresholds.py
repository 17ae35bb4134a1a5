"""Search proposes threshold atoms. Its answers are judged by the envs' own verdicts, which the logs do not show."""

import math
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec.inference.thresholds.atoms import PricedSignal, place_threshold, roundest_between
from gym_mcespec.logic.signal_parser import thresholds_among
from tests.conftest import read_lines
from tests.support.labelled import envs
from tests.support.labelled.games import GAMES, NOISY, Referee, faltering, make
from tests.support.labelled.tasks import TASKS, ZONES, aimless, play, steering

TELLING = "Tests/TellingPuck-v0"
HOMING = "Tests/Homing-v0"
LANDING = "Tests/Landing-v0"


class TellingPuck(envs.PuckEnv):
    """The observation hides the place. The info tells how far the blue zone is, under the given key."""

    def __init__(self, key):
        super().__init__()
        self.key = key

    def step(self, action):
        *outcome, _ = super().step(action)
        return *outcome, {self.key: math.dist(self.place, ZONES["blue"])}

    def _observation(self):
        return np.zeros(4, np.float32)


class Landing(gym.Env):
    """A craft falls with one engine. The episode ends on the ground, at whatever speed."""

    observation_space = gym.spaces.Box(-np.inf, np.inf, (2,), np.float64)
    action_space = gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.height, self.speed = self.np_random.uniform((3, -2), (6, 0))
        return np.array([self.height, self.speed]), {}

    def step(self, action):
        self.speed += 0.2 * action - 0.15
        self.height += 0.1 * self.speed
        return np.array([max(self.height, 0), self.speed]), 0.0, bool(self.height <= 0), False, {}


class Homing(envs.PointEnv):
    """The observation is the offset from a target, which is drawn anew."""

    def reset(self, *, seed=None, options=None):
        self.target = np.random.default_rng([seed or 0, 1]).uniform(-1, 1, 2)
        return super().reset(seed=seed)

    def _observation(self):
        return np.float32(self.place - self.target)


def _descending(rng):
    return lambda obs: int(obs[1] < -0.1 - 0.4 * obs[0])


gym.register(TELLING, TellingPuck, max_episode_steps=50)
gym.register(HOMING, Homing, max_episode_steps=60)
gym.register(LANDING, Landing, max_episode_steps=300)


def log_of(name, **options):
    return play(make(GAMES[name].env), GAMES[name].player, "log.jsonl", **options)


def agreement(spec, name):
    """The share of unseen episodes, of a player who often fails, on which the spec gives the env's verdict."""
    env = Referee(make(GAMES[name].env), GAMES[name].is_won)
    log = play(env, faltering(GAMES[name], env.action_space), "unseen.jsonl", seed=500, episodes=40)
    assert 0.15 < np.mean(env.verdicts()) < 0.85
    return np.mean(np.equal(mce.check(spec, log), env.verdicts()))


def only_threshold(result):
    (threshold,) = thresholds_among(result.best.spec.atoms).values()
    return threshold


def test_a_goal_that_ends_the_episode_is_the_envs_own_rule():
    result = mce.infer(log_of("MountainCar"))
    assert str(result).startswith("Task: F(obs[0] > 0.5)")
    low, high = result.model["ranges"]["obs[0] > 0.5"]
    assert low <= gym.make("MountainCar-v0").unwrapped.goal_position <= high


def test_an_ending_that_is_avoided_is_explained_by_a_rule():
    result = mce.infer(log_of("CartPole", episodes=10))
    assert result.best.spec == mce.Spec("G !terminated")
    rule = thresholds_among(result.model["ending_rule"])
    (angle,) = [threshold for threshold in rule.values() if str(threshold.signal) == "abs(obs[2])"]
    assert angle.number == pytest.approx(gym.make("CartPole-v1").unwrapped.theta_threshold_radians, abs=0.002)
    result.write_report("report.html")
    assert "where the env ends an episode" in Path("report.html").read_text()


def test_a_player_who_outlasts_blind_play_and_then_lands_is_not_said_to_avoid_the_ending():
    spec = mce.infer(play(make(LANDING), _descending, "log.jsonl")).best.spec
    (name,) = set(spec.atoms) - {"terminated"}
    assert spec == mce.Spec(f"F(terminated & {name})")
    (speed,) = thresholds_among([name]).values()
    assert str(speed).startswith("abs(obs[1]) < ")
    assert speed.number < 0.5


def test_a_goal_is_a_bound_on_the_whole_offset_and_not_on_one_of_its_numbers():
    def player(rng):
        return lambda offset: np.clip(-5 * offset + rng.normal(0, 0.05, 2), -1, 1)

    result = mce.infer(play(make(HOMING), player, "log.jsonl"))
    assert str(only_threshold(result).signal) == "norm(obs[0:2])"
    assert not any(name.startswith("abs") for name in result.model["proposed_atoms"])


@pytest.mark.parametrize("seed", [7100, 7400], ids=["rivals end upright by luck", "a small sine fits as well"])
def test_upright_is_a_large_cosine_with_some_tolerance(seed):
    result = mce.infer(log_of("Pendulum", seed=seed))
    assert str(only_threshold(result).signal) == "obs[0]"
    assert agreement(result.best.spec, "Pendulum") >= 0.9


def test_the_commands_find_and_plot_a_stay(cli):
    log_of("Pendulum")
    run = cli("infer", "log.jsonl", "-o", "spec.json", "--report", "report.html")
    number = float(re.match(r"Task: F G\(obs\[0\] > (0\.\d\d?)\)", run.out)[1])
    low, high = map(float, re.search(r"any number from (\S+) to (\S+)", run.out).groups())
    assert low < number < high
    assert agreement("spec.json", "Pendulum") >= 0.9

    # Heights count down. Each episode ends above the threshold's line, and most rivals end below it.
    (plot,) = re.findall(r'aria-label="The signal of.*?</svg>', Path("report.html").read_text(), re.DOTALL)
    line = float(re.search(r'd="M0 (\S+)H\d+" stroke="#22733c"', plot)[1])
    episodes, rivals = (re.findall(rf',([\d.]+)" style="stroke: {color}', plot) for color in ("#0072b2", "#8b95a1"))
    assert [float(height) < line for height in episodes] == [True] * 20
    assert np.mean([float(height) > line for height in rivals]) > 0.5


@pytest.mark.parametrize(
    ("visited", "avoided", "task"),
    [
        (["blue"], [], "F blue"),
        (["green", "grey"], [], "F(green & F grey)"),
        (["blue"], ["pit"], "F blue & G !pit"),
        (["red", "blue"], ["pit"], "F(red & F blue) & G !pit"),
    ],
)
def test_zones_are_found_in_their_order(visited, avoided, task):
    log = play(make(envs.PUCK), steering(visited, avoided), "log.jsonl")
    spec = mce.infer(log).best.spec
    named = str(spec)
    for name, threshold in thresholds_among(spec.atoms).items():
        (zone,) = [zone for zone, centre in ZONES.items() if math.dist(centre, threshold.signal.target) < 0.4]
        named = named.replace(name, zone)
    assert mce.Spec(named) == mce.Spec(task)


@pytest.mark.parametrize(
    ("inner", "manner"), [("Pendulum-v1", "smooth"), ("CartPole-v1", "one-sided"), (envs.PUCK, "sticky")]
)
def test_aimless_play_has_no_task_among_forty_numbers_of_noise(inner, manner):
    env = make(NOISY, inner=inner)
    assert not mce.infer(play(env, aimless(env.action_space, manner), "log.jsonl")).task_evident


@pytest.mark.parametrize(("key", "is_read"), [("gap", True), ("reward_dist", False), ("episode_return", False)])
def test_info_is_read_unless_it_tells_the_reward(key, is_read):
    env = make(TELLING, key=key)
    puck = env.unwrapped

    def player(rng):
        act = steering(["blue"], stops=False)(rng)
        return lambda _: act(np.concatenate([puck.place, puck.speed]))

    result = mce.infer(play(env, player, "log.jsonl"))
    assert result.task_evident == is_read
    assert any(key in name for name in result.model["proposed_atoms"]) == is_read


def test_good_labels_get_thresholds_only_on_request():
    mce.register_labels("MountainCar-v0", lambda env, obs: {"flag": obs[0] >= 0.5})
    log = log_of("MountainCar", episodes=10)
    assert "proposed_atoms" not in mce.infer(log).model
    result = mce.infer(log, thresholds=True)
    assert "proposed_atoms" in result.model
    assert result.best.spec == mce.Spec("F flag")


def test_a_weak_player_does_not_make_good_labels_poor():
    task = TASKS["MountainCar, weak"]
    mce.register_labels(task.env, task.labels)
    result = mce.infer(play(make(task.env), task.player, "log.jsonl", seed=7000))
    assert result.model["held_out_accuracy"] < 0.5
    assert "proposed_atoms" not in result.model


def test_labels_that_miss_the_task_get_thresholds_unless_that_is_refused():
    mce.register_labels("Pendulum-v1", lambda env, obs: {"left": obs[1] > 0.7, "fast": abs(obs[2]) > 7.9})
    log = log_of("Pendulum")
    assert str(only_threshold(mce.infer(log)).signal) == "obs[0]"
    assert not thresholds_among(mce.infer(log, thresholds=False).best.spec.atoms)


def test_without_the_env_a_threshold_is_only_a_guess():
    episodes = [episode | {"env": None} for episode in read_lines(log_of("MountainCar", episodes=10))]
    result = mce.infer(episodes)
    assert result.best.spec == mce.Spec("F(obs[0] > 0.5)")
    assert "Best guess" in str(result)


def test_thresholds_need_a_search_in_an_env_without_a_model():
    with pytest.raises(mce.McespecError, match="does not go with given specs"):
        mce.infer(log_of("MountainCar", episodes=1), "F terminated", thresholds=True)
    mce.record("MiniGrid-Empty-5x5-v0", "grid.jsonl", episodes=1)
    with pytest.raises(mce.McespecError, match="has a model"):
        mce.infer("grid.jsonl", thresholds=True)


@pytest.mark.parametrize(
    ("low", "high", "number"), [(-0.3, 0.2, 0), (0.96, 0.999, 0.98), (0.003, 0.07, 0.05), (120, 480, 300), (-7, -4, -5)]
)
def test_the_roundest_number_is_chosen(low, high, number):
    assert roundest_between(low, high)[0] == number


def test_the_prior_charges_for_the_signal_and_for_each_digit():
    (threshold,) = thresholds_among(["obs[0] > 0"]).values()

    def cost(signal_cost, low, high):
        return place_threshold(PricedSignal(threshold.signal, signal_cost), 1, low, high, 1.0, 0.0).cost

    assert cost(3, 0.25, 0.35) == pytest.approx(cost(1, 0.25, 0.35) + 2)
    assert cost(1, 0.315, 0.325) == pytest.approx(cost(1, 0.25, 0.35) + math.log(10))
