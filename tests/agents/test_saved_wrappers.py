"""An agent is shown just what it learned on, whatever its wrappers are, or it is refused."""

import json
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation, NormalizeObservation, RescaleObservation, TransformObservation
from minigrid.wrappers import (
    DirectionObsWrapper,
    FlatObsWrapper,
    FullyObsWrapper,
    ImgObsWrapper,
    RGBImgPartialObsWrapper,
    SymbolicObsWrapper,
)
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecEnvWrapper, VecFrameStack, VecTransposeImage

import gym_mcespec as mce
from gym_mcespec.agents.views.saved_view import SavedWrapper
from gym_mcespec.wrappers import SpecReward
from tests.conftest import FIXTURES, read_lines

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::gym_mcespec.McespecWarning")]
EMPTY, CAR = "MiniGrid-Empty-5x5-v0", "MountainCar-v0"


@pytest.fixture
def shown(monkeypatch):
    """Plays a few steps, and returns what the model was shown with the actions that it took."""
    seen = []
    for cls in (PPO, DQN):

        def predict(self, observation, usual=cls.predict, **options):
            seen.append(np.array(observation))
            return usual(self, observation, **options)

        monkeypatch.setattr(cls, "predict", predict)

    def play(env, policy="agent.zip", **options):
        seen.clear()
        mce.record(env, "log.jsonl", policy=policy, episodes=1, max_steps=5, overwrite=True, **options)
        return np.array(seen), read_lines("log.jsonl")[0]["actions"]

    return play


def assert_shows(env, played):
    seen, actions = played
    assert np.allclose(seen, [env.reset(seed=0)[0], *(env.step(action)[0] for action in actions[:-1])])


def train(env, spec="F goal", **options):
    model = mce.train(spec, env, "agent.zip", steps=64, algorithm="dqn", shaping="none", **options)
    return model.get_env().envs[0]


def image(env_id=EMPTY):
    return ImgObsWrapper(gym.make(env_id))


class Scaled(gym.ObservationWrapper):
    def __init__(self, env, factor):
        super().__init__(env)
        self._hidden = {"factor": factor}
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, env.observation_space.shape)

    def observation(self, observation):
        return np.float32(observation * self._hidden["factor"])


class Mirrored(gym.Wrapper):
    """Neither its class nor its space says that it changes observations."""

    preserves_dynamics = True

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        return observation[::-1].copy(), info

    def step(self, action):
        observation, *rest = self.env.step(action)
        return observation[::-1].copy(), *rest


class StepCost(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward - 0.01, *rest


def with_pose(env):
    space = gym.spaces.Box(0, 9, (3,))
    return TransformObservation(env, lambda _: np.float32([*env.unwrapped.agent_pos, env.unwrapped.agent_dir]), space)


VIEWS = {
    "angle": lambda: DirectionObsWrapper(gym.make(EMPTY), type="angle"),
    "custom": lambda: Scaled(image(), 0.25),
    "undeclared": lambda: Mirrored(image()),
    "frames": lambda: FrameStackObservation(image(), 3, padding_type="zero"),
    "lambda that reads the env": lambda: with_pose(gym.make(EMPTY)),
}


@pytest.mark.parametrize("name", VIEWS)
def test_the_file_keeps_any_view(name, shown):
    trained_in, make = train(VIEWS[name]()), VIEWS[name]
    for env in (EMPTY, make()):
        assert_shows(SpecReward(make(), "F goal"), played := shown(env))
    assert_shows(trained_in, played)


def test_other_arguments_are_refused(shown):
    train(Scaled(image(), 0.25))
    with pytest.raises(mce.McespecError, match="Scaled would show it other values"):
        shown(Scaled(image(), 0.26))
    assert_shows(SpecReward(Scaled(image("MiniGrid-Empty-8x8-v0"), 0.25), "F goal"), shown("MiniGrid-Empty-8x8-v0"))
    with pytest.raises(mce.McespecError, match="other values"):
        shown(Scaled(image("MiniGrid-Empty-8x8-v0"), 0.5))


def test_a_wrapper_whose_code_has_changed_is_refused(shown, monkeypatch):
    train(Scaled(image(), 0.25))
    monkeypatch.setattr(Scaled, "observation", lambda self, observation: np.float32(observation))
    with pytest.raises(mce.McespecError, match="code of a wrapper has changed"):
        shown(EMPTY)


def test_a_whole_view_does_not_fit_another_grid(shown):
    train(EMPTY, wrappers=["FullyObsWrapper"])
    for env in ("MiniGrid-Empty-6x6-v0", FullyObsWrapper(gym.make("MiniGrid-Empty-6x6-v0"))):
        with pytest.raises(mce.McespecError, match="shape"):
            shown(env)


def test_statistics_are_kept_and_the_users_wrapper_is_left_alone(shown):
    names = ["ImgObsWrapper", "NormalizeObservation"]
    trained_in = train(EMPTY, wrappers=names)
    users_env = NormalizeObservation(image())
    trained_in.env.update_running_mean = False
    for env, options in ((EMPTY, {}), (EMPTY, {"wrappers": names}), (users_env, {})):
        assert_shows(trained_in, shown(env, **options))
    assert users_env.update_running_mean
    assert users_env.obs_rms.count < 1 < trained_in.env.obs_rms.count


def test_a_view_with_chance_of_its_own(shown):
    def noisy(size):
        env = Scaled(image(), 1)
        return TransformObservation(env, lambda image: image + size * np.random.default_rng().random(), None)

    train(noisy(1e-2))
    assert shown(EMPTY)[0].max() < 11
    assert shown(noisy(1e6))[0].max() < 11


def test_another_features_function_is_refused(shown):
    def use(features):
        mce.register_labels(CAR, lambda env, observation: {"left": observation[0] < -0.55}, features)

    use(lambda env, observation: observation)
    train(CAR, "F left")
    assert len(shown(CAR)[0]) == 5
    use(lambda env, observation: observation[::-1])
    with pytest.raises(mce.McespecError, match="--features"):
        shown(CAR)


def test_a_missing_wrapper_that_is_no_view_is_named(shown):
    mce.register_labels(CAR, lambda env, observation: {"left": observation[0] < -0.55})
    train(env := gym.wrappers.TransformAction(gym.make(CAR), lambda action: 2 - action, None), "F left")
    shown(env)
    with pytest.warns(mce.McespecWarning, match="trained under TransformAction"):
        shown(CAR)


def test_a_scripts_own_wrapper_goes_with_the_file(shown):
    Path("script.py").write_text(f"""
import gymnasium as gym, gym_mcespec as mce
calls = []
class Turned(gym.ObservationWrapper):
    def observation(self, observation):
        calls.append(1)
        return observation | {{"direction": (observation["direction"] + 1) % 4}}
mce.train("F goal", Turned(gym.make("{EMPTY}")), "agent.zip", steps=8, algorithm="dqn", shaping="none")
calls.clear()
mce.evaluate("agent.zip", "{EMPTY}", episodes=1)
assert calls, "loading must not rewrite the script's class"
""")
    subprocess.run([sys.executable, "script.py"], check=True, timeout=300)
    turned = TransformObservation(gym.make(EMPTY), lambda obs: obs | {"direction": (obs["direction"] + 1) % 4}, None)
    assert np.array_equal(shown(EMPTY)[0][0][-7:], SpecReward(turned, "F goal").reset(seed=0)[0][-7:])


def test_version_3_agents_open():
    assert (
        mce.evaluate(FIXTURES / "agent-v3.zip", "FrozenLake-v1", kwargs={"is_slippery": False}).env_success_rate > 0.9
    )


def as_version_2(view):
    return rewritten(version=2, view=view)


def test_code_that_another_python_pickled_is_not_loaded(shown):
    trained_in = train(EMPTY, wrappers=["ImgObsWrapper", "FlattenObservation"])
    assert_shows(trained_in, shown(EMPTY, rewritten(python="cpython 2.7")))
    train(with_pose(gym.make(EMPTY)))
    with pytest.raises(mce.McespecError, match="TransformObservation"):
        shown(EMPTY, rewritten(python="cpython 2.7"))
    assert_shows(SpecReward(with_pose(gym.make(EMPTY)), "F goal"), shown(with_pose(gym.make(EMPTY)), "old.zip"))


def rewritten(**changes):
    with zipfile.ZipFile("agent.zip") as new, zipfile.ZipFile("old.zip", "w") as old:
        for name in (name for name in new.namelist() if name != "mcespec.json"):
            old.writestr(name, new.read(name))
        old.writestr("mcespec.json", json.dumps(json.loads(new.read("mcespec.json")) | changes))
    return "old.zip"


def test_version_2_lacks_arguments_and_statistics_and_says_so(shown):
    angle = {"name": "DirectionObsWrapper", "kwargs": {"type": "angle"}}
    trained_in, old = train(EMPTY, wrappers=[angle]), as_version_2([angle | {"kwargs": {}}])
    with pytest.raises(mce.McespecError, match="other bounds"):
        shown(EMPTY, old)
    assert_shows(trained_in, shown(EMPTY, old, wrappers=[angle]))
    train(EMPTY, wrappers=(names := ["ImgObsWrapper", "NormalizeObservation"]))
    old = as_version_2([{"name": name, "kwargs": {}} for name in names])
    for wrappers in ([], names):
        with pytest.raises(mce.McespecError, match="NormalizeObservation gathers statistics"):
            shown(EMPTY, old, wrappers=wrappers)


def test_an_older_agent_that_was_shown_memorys_answer_is_warned_of():
    train(memory := "MiniGrid-MemoryS7-v0", "F facing_target")
    with pytest.warns(mce.McespecWarning, match="could not know"):
        mce.evaluate(as_version_2([]), memory, episodes=5, max_steps=245)


def test_a_file_from_elsewhere_needs_its_bounds_and_its_statistics(shown):
    mce.register_labels(CAR, lambda env, observation: [])
    PPO("MlpPolicy", rescaled := RescaleObservation(gym.make(CAR), np.float32(-1), np.float32(1))).save("agent.zip")
    with pytest.raises(mce.McespecError, match="other bounds"):
        shown(CAR)
    assert_shows(rescaled, shown(rescaled))
    PPO("MlpPolicy", used := NormalizeObservation(gym.make(CAR)), seed=0, n_epochs=1).learn(4096).save("agent.zip")
    assert len(shown(used)[0]) == 5
    with pytest.raises(mce.McespecError, match="gathers statistics"):
        shown(CAR, wrappers=["NormalizeObservation"])
    with pytest.warns(mce.McespecWarning, match="few statistics"):
        shown(NormalizeObservation(gym.make(CAR)))


def test_a_live_model_brings_its_view_and_not_its_rewards(shown):
    def viewed(env):
        return NormalizeObservation(Scaled(Mirrored(ImgObsWrapper(env)), 2))

    model = PPO("MlpPolicy", env := viewed(StepCost(gym.make(EMPTY))), n_steps=32, batch_size=32).learn(32)
    count, played = env.obs_rms.count, shown(EMPTY, model)
    assert env.obs_rms.count == count
    env.update_running_mean = False
    assert_shows(env, played)
    assert_shows(env, shown(EMPTY, model.predict))


def test_a_live_model_under_spec_reward_with_wrappers_on_both_sides(shown):
    def make():
        return Scaled(SpecReward(FlatObsWrapper(gym.make(EMPTY), 60), "F goal"), 0.5)

    model = PPO("MlpPolicy", make())
    for env in (EMPTY, make()):
        assert_shows(make(), shown(env, model))
    assert mce.evaluate(model, make(), episodes=1).episodes == 1


class Doubled(VecEnvWrapper):
    def __init__(self, envs, what):
        super().__init__(envs)
        self.factors = (2, 1) if what == "observations" else (1, 2)

    def reset(self):
        return self.venv.reset() * self.factors[0]

    def step_wait(self):
        observations, rewards, *rest = self.venv.step_wait()
        return observations * self.factors[0], rewards * self.factors[1], *rest


def test_a_live_models_vector_wrappers(shown):
    def envs():
        return make_vec_env(EMPTY, 2, wrapper_class=lambda env: Scaled(ImgObsWrapper(env), 1))

    with pytest.raises(mce.McespecError, match="Doubled, which changes observations"):
        shown(EMPTY, PPO("MlpPolicy", Doubled(envs(), "observations")))
    stacked = VecFrameStack(Doubled(envs(), "rewards"), 2, channels_order="first")
    with warnings.catch_warnings(action="ignore"):
        seen, _ = shown(EMPTY, PPO("MlpPolicy", stacked))
    assert np.array_equal(seen[0], stacked.reset()[0])
    stacked = VecFrameStack(VecTransposeImage(make_vec_env(EMPTY, wrapper_class=ImgObsWrapper)), 2)
    assert np.array_equal(shown(EMPTY, PPO("MlpPolicy", stacked))[0][0].transpose(2, 0, 1), stacked.reset()[0])


@pytest.mark.parametrize("wrapper_class", [SymbolicObsWrapper, RGBImgPartialObsWrapper])
def test_a_wrapper_that_an_older_minigrid_saved_gets_its_new_attributes(wrapper_class):
    old = wrapper_class(gym.make(EMPTY))
    for name in ("_grid_template", "agent_view_size"):  # these came with MiniGrid 3.4
        vars(old).pop(name, None)
    rebuilt = SavedWrapper.capture(old).rebuild(gym.make(EMPTY), None)
    expected, _ = wrapper_class(gym.make(EMPTY)).reset(seed=0)
    assert np.array_equal(rebuilt.reset(seed=0)[0]["image"], expected["image"])
