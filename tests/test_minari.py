import json
from pathlib import Path

import gymnasium as gym
import h5py
import minari
import numpy as np
import pytest
from minigrid import wrappers

import gym_mcespec as mce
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
        assert len(verdicts) == 3 and verdicts[0]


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
