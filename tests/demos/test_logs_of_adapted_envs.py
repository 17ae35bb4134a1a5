"""Recording and reading labelled envs that a new `gym.make` would not give back: adapted, configured or unusual."""

import functools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from minigrid.envs import EmptyEnv

import gym_mcespec as mce
from gym_mcespec.demos.labelled.likeness import obstacle_to_stepping
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.worlds.making import make_env
from gym_mcespec.wrappers import RecordDemos, SpecReward
from tests.conftest import read_lines

LIFT = "Lift-v0"
FLOORS = spaces.Box(0, 99, (1,), np.float32)


class Lift(gym.Env):
    """Goes up a floor at each step, and stops at the top."""

    action_space = spaces.Discrete(2)

    def __init__(self, settings=None, width=1, size=1, num_rows=1):
        self.observation_space = FLOORS
        self.top = settings.pop("top") if settings else 4
        self.cafe = 2

    def observe(self):
        return np.float32([self.floor])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.floor = options["start"].pop("floor") if options else 0
        return self.observe(), {}

    def step(self, action):
        self.floor += 1
        return self.observe(), 0.0, self.floor == self.top, False, {}


class WithCost(Lift):
    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, reward, 1.0, *rest


class WithObjectives(Lift):
    def step(self, action):
        observation, _, *rest = super().step(action)
        return observation, np.array([1.0, -3.0]), *rest


class WithoutCost(gym.Wrapper):
    def step(self, action):
        observation, reward, _, *rest = self.env.step(action)
        return observation, reward, *rest


def by_observation(env, observation, cafe=2):
    return {"cafe": observation[-1] == cafe}


def by_env(env, observation):
    return {"cafe": env.floor == env.cafe}


def by_both(env, observation):
    return {"cafe": observation[-1] == env.cafe}


class Labeller:
    def __call__(self, env, observation):
        return by_env(env, observation)


@pytest.fixture(autouse=True)
def forget_ids():
    yield
    gym.registry.pop(LIFT, None)


def made(entry_point=Lift, labels=by_observation, **options):
    gym.register(LIFT, entry_point, **({"disable_env_checker": True} | options))
    mce.register_labels(LIFT, labels)
    return gym.make(LIFT)


def record(env, **options):
    mce.record(env, "log.jsonl", policy="random", episodes=1, **options)


def read():
    (trajectory,) = trajectories_of(mce.read_logs("log.jsonl"))
    return trajectory


def steps_at_cafe():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mce.McespecWarning)
        return [step for step, atoms in enumerate(read().observed.labels) if "cafe" in atoms]


LABELLERS = [by_observation, by_env, by_both, functools.partial(by_env), Labeller()]


@pytest.mark.parametrize("labels", LABELLERS)
def test_a_log_recorded_through_an_adapter_is_read(labels):
    record(WithoutCost(made(WithCost, labels)))
    assert steps_at_cafe() == [2]


def test_a_new_function_labels_the_stored_observations_of_an_env_that_cannot_be_stepped():
    record(WithoutCost(made(WithCost)))
    mce.register_labels(LIFT, lambda env, observation: {"cafe": observation[0] == 3})
    assert steps_at_cafe() == [3]
    mce.register_labels(LIFT, by_env)
    with pytest.raises(mce.McespecError, match=r"reads env\.floor.*five values"):
        read()


@pytest.mark.parametrize("labels", [by_env, by_both])
@pytest.mark.parametrize("top", [4, 6])
def test_stored_labels_count_where_the_env_was_configured_after_it_was_made(labels, top):
    env = made(labels=labels)
    env.unwrapped.cafe = 3
    env.unwrapped.top = top
    record(env)
    with pytest.warns(mce.McespecWarning, match="keep their stored labels"):
        assert mce.check("X X cafe", "log.jsonl") == [False]
    assert steps_at_cafe() == [3]


def test_rivals_are_not_played_in_an_env_that_labels_otherwise():
    env = made(labels=by_env)
    env.unwrapped.cafe = 3
    record(env)
    with pytest.warns(mce.McespecWarning):
        trajectory = read()
    with trajectory.observed.origin as origin:
        assert "other labels" in obstacle_to_stepping(origin, [trajectory], 100_000, lambda steps: None)


def test_an_earlier_ending_of_the_recorded_env_is_kept():
    env = made()
    env.unwrapped.top = 3
    record(env)
    assert read().terminated


def test_a_function_of_the_observation_is_applied_anew_though_its_digest_is_the_same():
    def labels_for(cafe):
        return lambda env, observation: {"cafe": observation[0] == cafe}

    record(made(labels=labels_for(1)))
    mce.register_labels(LIFT, labels_for(3))
    assert steps_at_cafe() == [3]


def test_observations_may_have_been_given_another_size():
    env = made()
    env.unwrapped.observation_space = spaces.Box(0, 99, (2,), np.float32)
    env.unwrapped.observe = lambda: np.float32([7, env.unwrapped.floor])
    record(env)
    assert steps_at_cafe() == [2]


def test_the_recorder_warns_if_observations_change_their_size_between_episodes():
    env = RecordDemos(made(), "log.jsonl")
    env.reset(seed=0)
    env.step(0)
    env.unwrapped.observe = lambda: np.zeros(2, np.float32)
    env.reset(seed=0)
    env.step(0)
    with pytest.warns(mce.McespecWarning, match="reading will refuse.*observations have 2 numbers"):
        env.close()


@pytest.mark.parametrize("option", [object(), {1, "a"}, b"\xff"])
def test_options_that_a_log_cannot_hold_cost_it_only_the_seed(option):
    with RecordDemos(made(), "log.jsonl") as env:
        env.reset(seed=0, options={"start": {"floor": 1}, "other": option})
        env.step(0)
    assert read_lines("log.jsonl")[0]["seed"] is None
    assert steps_at_cafe() == [1]


def test_an_env_that_cannot_be_reset_until_it_is_configured():
    class Unready(Lift):
        def observe(self):
            return np.float32([self.floor + self.offset])

    env = made(Unready, by_env)
    env.unwrapped.offset = 0
    record(env)
    assert steps_at_cafe() == [2]


class AppendsTop(gym.Wrapper):
    """Changes observations without being an `ObservationWrapper`, and reads the env inside it directly."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = spaces.Box(0, 99, (2,), np.float32)

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        return np.append(observation, self.env.top), info

    def step(self, action):
        observation, *rest = self.env.step(action)
        return np.append(observation, self.env.top), *rest


class DoublesInPlace(gym.ObservationWrapper):
    def observation(self, observation):
        observation *= 2
        return observation


@pytest.mark.parametrize(
    "make",
    [
        lambda: AppendsTop(made().unwrapped),
        lambda: DoublesInPlace(made()),
        lambda: made(lambda: DoublesInPlace(Lift())),
    ],
)
def test_labels_and_logs_get_the_observation_from_beneath_a_wrapper(make):
    record(make())
    (line,) = read_lines("log.jsonl")
    assert line["observations"] == [[0], [1], [2], [3], [4]]
    assert line["labels"] == [[], [], ["cafe"], [], []]
    with warnings.catch_warnings():
        warnings.simplefilter("error", mce.McespecWarning)
        assert mce.check("X X cafe", "log.jsonl") == [True]


def test_a_time_feature_is_kept_out_of_a_dictionary_of_observations():
    wrappers = pytest.importorskip("sb3_contrib.common.wrappers")

    class GoalLift(Lift):
        def __init__(self):
            super().__init__()
            self.observation_space = spaces.Dict(observation=FLOORS)

        def observe(self):
            return {"observation": super().observe()}

    class Timed(wrappers.TimeFeatureWrapper):
        pass

    record(Timed(made(GoalLift, lambda env, observation: by_observation(env, observation["observation"]))))
    (line,) = read_lines("log.jsonl")
    assert line["observations"][2] == {"observation": [2]}
    assert steps_at_cafe() == [2]


def test_a_wrapper_of_unknown_class_that_comes_with_the_id_is_part_of_the_env():
    record(made(lambda: AppendsTop(Lift()), lambda env, observation: {"cafe": observation[0] == observation[1]}))
    assert steps_at_cafe() == [4]


def test_a_wrapper_that_sets_another_start_is_part_of_the_env():
    class StartsAtCafe(gym.Wrapper):
        def reset(self, **options):
            _, info = self.env.reset(**options)
            self.unwrapped.floor = 2
            return self.unwrapped.observe(), info

    record(StartsAtCafe(made()))
    assert steps_at_cafe() == [0]


def test_an_env_can_be_recorded_twice_with_labels_from_an_outer_wrapper():
    class Reports(gym.Wrapper):
        def step(self, action):
            return *self.env.step(action)[:4], {"propositions": ["moved"]}

    env = Reports(DoublesInPlace(Lift()))
    for name in ("first.jsonl", "second.jsonl"):
        mce.record(env, name, policy="random", episodes=1)
        assert mce.check("G moved", name) == [True]


def test_options_and_arguments_are_logged_as_given_though_the_env_pops_them():
    made()
    record(LIFT, kwargs={"settings": {"top": 3}})
    assert read_lines("log.jsonl")[0]["kwargs"] == {"settings": {"top": 3}}
    with RecordDemos(gym.make(LIFT), "options.jsonl") as env:
        env.reset(seed=0, options={"start": {"floor": 1}})
        env.step(0)
    assert read_lines("options.jsonl")[0]["options"] == {"start": {"floor": 1}}


def test_a_seed_is_not_logged_with_popped_options_in_an_env_with_a_model():
    class Pops(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            options.clear()
            return self.env.reset(seed=seed)

    with RecordDemos(Pops(gym.make("MiniGrid-Empty-5x5-v0")), "log.jsonl") as env:
        env.reset(seed=0, options={"hard": True})
        env.step(0)
    assert read_lines("log.jsonl")[0]["seed"] is None


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("options", [{}, {"max_episode_steps": 9}, {"disable_env_checker": False}])
def test_a_step_with_a_cost_is_refused_by_name(options):
    for env in (RecordDemos(made(WithCost, **options), "log.jsonl"), SpecReward(gym.make(LIFT), "F cafe")):
        env.reset(seed=0)
        with pytest.raises(mce.McespecError, match=r"WithCost's step must return five values.*cost"):
            env.step(0)


def test_rewards_may_be_arrays():
    env = SpecReward(RecordDemos(made(WithObjectives), "log.jsonl"), "F cafe")
    env.reset(seed=0)
    assert [env.step(0)[1] for _ in range(2)] == [0, 1]
    env.close()
    assert steps_at_cafe() == [2]


@pytest.mark.parametrize(
    ("shape", "dtype"), [((3, 3, 2), np.int8), ((19, 19), np.uint8), ((8, 8, 3), np.uint8), ((2, 2, 2, 2), np.float32)]
)
def test_a_small_array_of_any_shape_is_no_image(shape, dtype):
    class Board(Lift):
        def __init__(self):
            super().__init__()
            self.observation_space = spaces.Box(0, 9, shape, dtype)

        def observe(self):
            return np.full(shape, self.floor, dtype)

    record(made(Board, lambda env, board: {"cafe": board.shape == shape and board.max() == 2}))
    assert steps_at_cafe() == [2]
    assert read().observed.features.shape == (5, np.prod(shape))
    SpecReward(gym.make(LIFT), "F cafe").reset(seed=0)


@pytest.mark.parametrize("entry_point", [Lift, lambda **kwargs: Lift(**kwargs)])
@pytest.mark.parametrize("kwargs", [{"width": 600}, {"size": 1e4}, {"num_rows": 100}])
def test_only_grids_have_a_limit_on_their_size(entry_point, kwargs):
    made(entry_point)
    record(LIFT, kwargs=kwargs)
    assert read().observed.origin.world is not None


@pytest.mark.parametrize("entry_point", [EmptyEnv, lambda **kwargs: EmptyEnv(**kwargs)])
def test_a_huge_grid_is_refused_however_it_is_registered(entry_point):
    gym.register(LIFT, entry_point)
    with pytest.raises(mce.TooLargeError):
        make_env(LIFT, {"size": 300})
