"""Minari datasets are read as their envs played them, and exports read back."""

import json
from pathlib import Path

import gymnasium as gym
import h5py
import minari
import numpy as np
import pytest
from minigrid import wrappers

import gym_mcespec as mce
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.wrappers import RecordDemos, SpecReward
from tests.conftest import DOORKEY, FIXTURES, WIN, read_lines

pytestmark = pytest.mark.filterwarnings("error::gym_mcespec.McespecWarning")


class FloatRewards(minari.StepDataCallback):
    """Minari's Arrow storage cannot merge MiniGrid's integer zeros with its float rewards."""

    def __call__(self, *args, rew=None, **kwargs):
        return super().__call__(*args, rew=None if rew is None else float(rew), **kwargs)


def collect(env, data_format="hdf5", actions=WIN["actions"], **options):
    collector = minari.DataCollector(env, FloatRewards, data_format=data_format, **options)
    for seed in (1, None, 2**63 + 5):
        collector.reset(seed=seed)
        for action in actions:
            if any(collector.step(action)[2:4]):
                break
    collector.create_dataset("test/walks-v0")
    return "test/walks-v0"


@pytest.mark.parametrize("data_format", ["hdf5", "arrow"])
@pytest.mark.parametrize(
    "view", [wrappers.ImgObsWrapper, lambda env: wrappers.ImgObsWrapper(wrappers.FullyObsWrapper(env))]
)
def test_datasets_by_id_and_by_folder(data_format, view):
    name = collect(view(gym.make(DOORKEY)), data_format)
    for source in (name, f"minari/{name}", f"minari/{name}/data"):
        verdicts = mce.check("F goal", source)
        assert len(verdicts) == 3
        assert verdicts[0]


def test_missions_as_text_and_null_kwargs():
    env = gym.make("MiniGrid-Empty-5x5-v0")
    space = gym.spaces.Dict(
        {**env.observation_space.spaces, "mission": gym.spaces.Text(99, charset=set("abcdefghijklmnopqrstuvwxyz "))}
    )
    name = collect(env, actions=[2, 2, 1, 2, 2], observation_space=space)
    path = Path("minari", name, "data", "metadata.json")
    metadata = json.loads(path.read_text())
    spec = json.loads(metadata["env_spec"]) | {"kwargs": None, "entry_point": "no_such_module:Env"}
    path.write_text(json.dumps(metadata | {"env_spec": json.dumps(spec)}))
    assert mce.check("F goal", name) == [True] * 3


def test_a_mismatch_names_the_episode_and_the_step():
    name = collect(wrappers.ImgObsWrapper(gym.make(DOORKEY)))
    with h5py.File(f"minari/{name}/data/main_data.hdf5", "r+") as file:
        file["episode_2/observations"][4] = 0
    with pytest.raises(mce.McespecError, match="episode 2, step 4 does not replay: the observation"):
        mce.read_logs(name)


def test_wrapper_arguments_that_were_not_stored_must_be_given():
    name = collect(wrappers.ImgObsWrapper(wrappers.StochasticActionWrapper(gym.make(DOORKEY), 0.5)))
    with pytest.raises(mce.McespecError, match="--wrapper"):
        mce.read_logs(name)
    assert len(mce.read_logs(name, wrappers=[{"name": "StochasticActionWrapper", "kwargs": {"prob": 0.5}}])) == 3


@pytest.mark.parametrize("data_format", ["hdf5", "arrow"])
@pytest.mark.parametrize("line", [0, 2, 3, 4, 5, 6, 7])
def test_export_reads_back(line, data_format):
    episode = read_lines(FIXTURES / "log-v1.jsonl")[line]
    mce.export_minari(episode, "ours/copy-v0", data_format=data_format)
    assert minari.load_dataset("ours/copy-v0")[0].actions.tolist() == episode["actions"]
    assert mce.read_logs("ours/copy-v0").traces() == mce.read_logs(episode).traces()


def test_export_has_the_observations_of_unseeded_episodes_and_never_overwrites(cli):
    env = RecordDemos(gym.make(DOORKEY), "log.jsonl")
    seen = [env.reset()[0]["image"], env.step(1)[0]["image"]]
    env.close()
    assert cli("to-minari", "log.jsonl", "--id", "copy-v0").code == 0
    assert cli("to-minari", "log.jsonl", "--id", "copy-v0").code == 2
    assert (minari.load_dataset("copy-v0")[0].observations["image"] == seen).all()


class Position(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(0, 9, (2,), int)

    def observation(self, observation):
        return np.array(self.unwrapped.agent_pos)


@pytest.mark.parametrize("wrap", [Position, lambda env: SpecReward(env, "F has_key")])
def test_datasets_under_ones_own_observation_wrapper_or_a_spec(wrap):
    env = minari.DataCollector(wrap(gym.make(DOORKEY)))
    env.reset(seed=1)
    env.step(3)
    env.create_dataset("own-v0")
    with pytest.warns(mce.McespecWarning, match="not checked"):
        assert mce.check("X has_key", "own-v0") == [True]
    metadata = Path("minari/own-v0/data/metadata.json")
    metadata.write_text(metadata.read_text().replace("Position", "Unknown").replace("SpecReward", "Unknown"))
    with pytest.raises(mce.McespecError, match=r"'Unknown'.*--import"):
        mce.read_logs("own-v0")


class Reversed(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(3)

    def action(self, action):
        return 2 - int(action)


def table(*actions):
    return [{"name": "ActionTable", "kwargs": {"table": list(actions)}}]


@pytest.mark.parametrize("data_format", ["hdf5", "arrow"])
def test_a_table_stands_for_ones_own_action_wrapper(data_format):
    name = collect(wrappers.ImgObsWrapper(Reversed(gym.make("MiniGrid-Empty-5x5-v0"))), data_format, [0, 0, 1, 0, 0])
    assert mce.check("F goal", mce.read_logs(name, wrappers=table(2, 1, 0))) == [True] * 3
    for given, cause in [([], "'Reversed'.*ActionTable"), (table(0, 1), "3 actions"), (table(0, 1, 2), "not replay")]:
        with pytest.raises(mce.McespecError, match=cause):
            mce.read_logs(name, wrappers=given)


def test_another_wrappers_arguments_do_not_stand_in_for_missing_ones():
    name = collect(wrappers.ImgObsWrapper(wrappers.StochasticActionWrapper(gym.make(DOORKEY), 0.5)))
    with pytest.raises(mce.McespecError, match="did not store its arguments"):
        mce.read_logs(name, wrappers=[{"name": "TimeLimit", "kwargs": {"max_episode_steps": 99}}])


class ResetsTwice(gym.Wrapper):
    def reset(self, **arguments):
        self.env.reset(**arguments)
        return self.env.reset()


@pytest.mark.parametrize("view", [wrappers.ImgObsWrapper, Position])
def test_a_wrapper_that_changes_the_start_is_named(view):
    name = collect(view(ResetsTwice(gym.make("MiniGrid-DoorKey-8x8-v0"))), actions=[0, 0, 0])
    with pytest.raises(mce.McespecError, match="ResetsTwice has a reset of its own"):
        mce.read_logs(name)


@pytest.mark.parametrize("data_format", ["hdf5", "arrow"])
def test_lossy_images_are_not_taken_for_the_envs(data_format):
    env = gym.make("MiniGrid-Empty-8x8-v0", size=32)
    name = collect(wrappers.ImgObsWrapper(wrappers.FullyObsWrapper(env)), data_format, [2] * 29 + [1] + [2] * 29)
    with pytest.warns(mce.McespecWarning, match="JPEG"):
        assert mce.check("F goal", name) == [True] * 3


class Dot(gym.Env):
    """Its image has one pixel of value 1, which JPEG loses."""

    observation_space = gym.spaces.Box(0, 255, (32, 32), np.uint8)
    action_space = gym.spaces.Discrete(2)

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.x = int((options or {}).get("x", 0))
        return self.step(0)[0], {}

    def step(self, action):
        self.x += int(action)
        image = np.zeros((32, 32), np.uint8)
        image[0, self.x] = 1
        return image, 0.0, False, False, {}


@pytest.mark.parametrize("data_format", ["hdf5", "arrow"])
def test_lossy_images_without_a_model_are_drawn_again_with_the_resets_options(data_format, monkeypatch):
    monkeypatch.setitem(gym.registry, "Dot-v0", gym.envs.registration.EnvSpec("Dot-v0", f"{__name__}:Dot"))
    mce.register_labels("Dot-v0", lambda env, obs: {"far": obs[0, 6] == 1}, lambda env, obs: [obs.argmax()])
    collector = minari.DataCollector(gym.make("Dot-v0"), data_format=data_format)
    for x in (0, 5):
        collector.reset(seed=0, options={"x": x})
        collector.step(1)
    collector.create_dataset("dot-v0")
    with pytest.warns(mce.McespecWarning, match="JPEG"):
        assert mce.check("F far", "dot-v0") == [False, True]


def test_a_loaded_dataset_keeps_its_filter():
    dataset = minari.load_dataset(collect(wrappers.ImgObsWrapper(gym.make(DOORKEY))))
    assert len(mce.read_logs(dataset)) == 3
    assert mce.read_logs([dataset.filter_episodes(lambda episode: episode.id == 2)]).places == [
        "test/walks-v0, episode 2"
    ]
    with pytest.raises(mce.McespecError, match='no "env"'):
        mce.read_logs(list(dataset))


class Corridor(gym.Env):
    P = {s: {0: [(1.0, min(s + 1, 2), float(s == 1), s >= 1)]} for s in range(3)}  # noqa: RUF012
    action_space = gym.spaces.Discrete(1)

    def __init__(self, key="cell"):
        self.key = key
        pair = gym.spaces.Tuple([gym.spaces.Discrete(3), gym.spaces.Box(0, 2, (1,))])
        self.observation_space = gym.spaces.Dict({key: gym.spaces.Discrete(3), "pair": pair})

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.s = 0
        return self.seen(), {}

    def seen(self):
        return {self.key: self.s, "pair": (self.s, np.array([self.s], np.float32))}

    def step(self, action):
        ((_, self.s, reward, ended),) = self.P[self.s][action]
        return self.seen(), reward, ended, False, {}


@pytest.mark.parametrize("data_format", ["hdf5", "arrow"])
def test_export_keeps_any_keys_of_an_observation(data_format, monkeypatch):
    monkeypatch.setitem(
        gym.registry, "Corridor-v0", gym.envs.registration.EnvSpec("Corridor-v0", f"{__name__}:Corridor")
    )
    mce.register_labels("Corridor-v0", lambda env, obs: {"end": obs == 2})
    episode = {"env": "Corridor-v0", "seed": 0, "actions": [0, 0]}
    mce.export_minari(episode, "keys-v0", data_format=data_format)
    seen = minari.load_dataset("keys-v0")[0].observations
    assert seen["cell"].tolist() == seen["pair"][0].tolist() == seen["pair"][1].ravel().tolist() == [0, 1, 2]
    assert len(mce.read_logs("keys-v0")) == 1
    with pytest.raises(mce.McespecError, match=r"as hdf5, which may not hold"):
        mce.export_minari(episode | {"kwargs": {"key": "a/b"}}, "slash-v0")


def stored_files():
    return {path: path.is_file() and path.read_bytes() for path in Path("minari").rglob("*")}


def test_a_start_that_no_seed_gives_is_refused_for_that():
    mce.export_minari(WIN, "old-v0")
    env = RecordDemos(ResetsTwice(gym.make("MiniGrid-DoorKey-8x8-v0")), "log.jsonl")
    env.reset(seed=0)
    env.step(0)
    env.close()
    before = stored_files()
    with pytest.warns(mce.McespecWarning, match="stored layouts"):
        demos = mce.read_logs("log.jsonl")
    with pytest.raises(mce.McespecError, match=r"line 1: the episode can be read, but not exported.*gives its start"):
        mce.export_minari(demos, "new/one-v0")
    assert stored_files() == before


@pytest.mark.parametrize("data_format", ["hdf5", "arrow"])
@pytest.mark.parametrize("stop", [KeyboardInterrupt, OSError])
def test_a_stopped_export_leaves_nothing_and_shows_nothing(data_format, stop, monkeypatch):
    mce.export_minari(WIN, "ours/old-v0")
    before = stored_files()
    listed = []

    def fail(self):
        listed.append(list(minari.list_local_datasets()))  # as after a kill
        raise stop

    monkeypatch.setattr(minari.dataset.minari_storage.MinariStorage, "get_size", fail)
    with pytest.raises((KeyboardInterrupt, mce.McespecError)):
        mce.export_minari(WIN, "ours/new-v0", data_format=data_format)
    assert listed == [["ours/old-v0"]]
    assert stored_files() == before


@pytest.mark.parametrize("dataset_id", ["", "no version", "../out-v0", "old-v0/inner-v0", "x1/data/y-v0", None])
def test_an_id_that_could_harm_other_datasets_is_refused(dataset_id):
    mce.export_minari(WIN, "old-v0")
    before = stored_files()
    with pytest.raises(mce.McespecError, match=r"no Minari id|another namespace"):
        mce.export_minari(WIN, dataset_id)
    assert stored_files() == before


class Reports(Dot):
    observation_space = gym.spaces.Dict(
        {"Z z": gym.spaces.Tuple([gym.spaces.Discrete(9)]), "a": gym.spaces.Discrete(9)}
    )

    def reset(self, seed=None, options=None):
        self.x = 0
        return self.step(0)[::4]

    def step(self, action):
        self.x += int(action)
        return {"Z z": (self.x,), "a": 7}, 0.0, False, False, {"propositions": "moved" if self.x else ""}


@pytest.mark.parametrize("data_format", ["hdf5", "arrow"])
def test_nested_observations_and_names_as_text(data_format):
    demos = mce.read_logs(collect(Reports(), data_format, [1], record_infos=True))
    assert demos.traces() == [[set(), {"moved"}]] * 3
    assert trajectories_of(demos)[0].observed.features.tolist() == [[0, 7], [1, 7]]
