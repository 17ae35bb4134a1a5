"""The layouts in which imitation, d3rlpy, D4RL, robomimic and LeRobot store episodes, and rows with list actions."""

import dataclasses
import gzip
import json
import sys
import types
import warnings
from pathlib import Path

import gymnasium as gym
import h5py
import minari
import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from minari.data_collector import EpisodeBuffer

import gym_mcespec as mce
from gym_mcespec import McespecError, McespecWarning
from gym_mcespec.demos.logs import trajectories_of
from tests.conftest import DOORKEY, WIN

pytestmark = pytest.mark.filterwarnings(
    "error::gym_mcespec.McespecWarning", "ignore:.*(lack their last observation|stays true|is repeated)"
)

LENGTHS = (6, 9, 7)


@dataclasses.dataclass
class Walk:
    """An episode whose first coordinate counts its steps. It is far from the fifth step on."""

    states: np.ndarray
    actions: np.ndarray

    @property
    def far(self):
        return self.states[:, 0] > 4

    @property
    def ends(self):
        return np.arange(1, len(self.states)) == len(self.actions)


def make_walks(lengths=LENGTHS, action_size=2):
    rng = np.random.default_rng(0)
    made = []
    for length in lengths:
        states = rng.uniform(0, 0.1, (length + 1, 3))
        states[:, 0] = np.arange(length + 1) - 0.25
        made.append(Walk(states, rng.uniform(-1, 1, (length, action_size))))
    return made


@pytest.fixture
def walks():
    mce.register_labels(None, lambda env, obs: {"far": (obs["at"] if isinstance(obs, dict) else obs)[0] > 4})
    return make_walks()


def assert_read(source, walks, lacks_last=False, **options):
    """Check the states, actions and labels of each episode, and return the trajectories."""
    trajectories = trajectories_of(mce.read_logs(source, **options))
    assert len(trajectories) == len(walks)
    end = -1 if lacks_last else None
    for trajectory, walk in zip(trajectories, walks):
        np.testing.assert_allclose(trajectory.observed.features, walk.states[:end])
        np.testing.assert_allclose(trajectory.observed.actions, walk.actions[:end])
        assert ["far" in label for label in trajectory.observed.labels] == walk.far[:end].tolist()
    return trajectories


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for title, array in arrays.items():
            file[title] = array
    return path


def write_lines(rows):
    Path("steps.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    return "steps.jsonl"


def flat_arrays(walks):
    return {
        "observations": np.concatenate([walk.states[:-1] for walk in walks]),
        "actions": np.concatenate([walk.actions for walk in walks]),
        "rewards": np.concatenate([walk.far[1:] for walk in walks]).astype(float),
        "terminals": np.concatenate([walk.ends for walk in walks]),
    }


def test_imitation_table_and_folder(walks):
    rows = [
        {"obs": walk.states.tolist(), "acts": walk.actions.tolist(), "infos": ["{}"] * len(walk.actions)}
        | {"terminal": number != 2, "rews": [0.5] * len(walk.actions)}
        for number, walk in enumerate(walks)
    ]
    table = pa.Table.from_pylist(rows)
    Path("saved").mkdir()
    with pa.ipc.new_stream("saved/data-00000-of-00001.arrow", table.schema) as writer:
        writer.write_table(table)
    Path("saved/state.json").write_text('{"_split": null}')
    Path("saved/dataset_info.json").write_text('{"features": {}}')
    with pa.ipc.new_file("demos.arrow", table.schema) as writer:
        writer.write_table(table)
    for source in (table, table.drop_columns(["rews"]), "saved", "demos.arrow"):
        # The longest episode is taken to have met the time limit.
        assert [trajectory.terminated for trajectory in assert_read(source, walks)] == [True, False, False]


def test_imitation_table_of_numbered_states():
    mce.register_labels(None, lambda env, obs: {"far": obs == 2})
    rows = [
        {"obs": [0, 1, 2], "acts": [1, 1], "terminal": False},
        {"obs": [0, 1, 0], "acts": [1, 0], "terminal": False},
    ]
    assert mce.check("F far", mce.read_logs(pa.Table.from_pylist(rows))) == [True, False]


@pytest.mark.parametrize("count", [1, 3])
def test_imitation_npz(walks, count):
    walks = walks[:count]
    np.savez_compressed(
        "demos.npz",
        obs=np.concatenate([walk.states for walk in walks]),
        acts=np.concatenate([walk.actions for walk in walks]),
        infos=np.array([{}] * sum(LENGTHS[:count])),
        terminal=np.arange(count) == 0,
        indices=np.cumsum(LENGTHS[: count - 1]),
    )
    assert_read("demos.npz", walks)
    with np.load("demos.npz") as arrays:
        assert_read(arrays, walks)


def test_d3rlpy(walks):
    episodes = [
        {"observations": walk.states[:-1], "actions": walk.actions, "rewards": np.ones((len(walk.actions), 1))}
        | {"terminated": number == 1}
        for number, walk in enumerate(walks)
    ]
    arrays = {f"{key}_{number}": value for number, episode in enumerate(episodes) for key, value in episode.items()}
    write_hdf5("v2.h5", arrays | {"columns": list(episodes[0]), "num_episodes": 3, "version": "2.1"})
    old = flat_arrays(walks)
    old["episode_terminals"] = old["terminals"]
    old["terminals"] = np.concatenate([walk.ends & (number == 1) for number, walk in enumerate(walks)])
    write_hdf5("v1.h5", old | {"discrete_action": False, "version": "1.0"})
    episode_class = dataclasses.make_dataclass("Episode", list(episodes[0]))
    buffer = types.SimpleNamespace(episodes=[episode_class(**episode) for episode in episodes])
    for source in ("v2.h5", "v1.h5", buffer, buffer.episodes):
        trajectories = assert_read(source, walks, lacks_last=True)
        assert [trajectory.observed.lost_ending for trajectory in trajectories] == [False, True, False]


@pytest.mark.parametrize("lengths", [LENGTHS, (8, 8, 8), (8, 8, 3)])
def test_d4rl_terminals_that_stay_true_at_the_goal(walks, lengths):
    walks = make_walks(lengths)
    arrays = flat_arrays(walks)
    arrays["timeouts"] = arrays["terminals"]
    arrays["terminals"] = arrays["rewards"] > 0
    if lengths != LENGTHS:
        arrays["terminals"][6:8] = False  # the first episode leaves the goal again
    write_hdf5("maze.hdf5", arrays | {"infos/goal": np.zeros((sum(lengths), 2)), "metadata/algorithm": "SAC"})
    with pytest.warns(McespecWarning, match="flag stays true"):
        assert_read("maze.hdf5", walks, lacks_last=True)


@pytest.mark.parametrize("column", ["success", "infos/success"])
def test_d4rl_infos_hold_after_their_step(column):
    arrays = flat_arrays(make_walks((5, 4)))
    write_hdf5("hand.hdf5", arrays | {"infos/success": arrays["rewards"] > 0})
    assert mce.check("F success", mce.read_logs("hand.hdf5", label_columns=[column])) == [True, False]


def test_hdf5_and_parquet_of_an_env_with_a_model():
    with h5py.File("demos.h5", "w") as file:
        file["episode_0/actions"] = WIN["actions"]
        file["episode_0"].attrs["seed"] = WIN["seed"]
    pa.parquet.write_table(pa.Table.from_pylist([WIN]), "demos.parquet")
    assert mce.check("F goal", mce.read_logs(["demos.h5", "demos.parquet"], env=DOORKEY)) == [True, True]


def test_terminals_that_stay_true_without_timeouts(walks):
    arrays = flat_arrays(walks)
    arrays["terminals"] = arrays["rewards"] > 0
    with pytest.raises(McespecError, match=r"row 6.*terminal flag too"):
        mce.read_logs(arrays)
    assert_read(arrays | {"next_observations": np.concatenate([walk.states[1:] for walk in walks])}, walks)


def test_episodes_of_one_step_are_not_joined(walks):
    walks = make_walks((3, 1, 1))
    arrays = flat_arrays(walks) | {"next_observations": np.concatenate([walk.states[1:] for walk in walks])}
    assert_read(arrays | {"timeouts": np.arange(5) == 4}, walks)


def test_robomimic(walks):
    walks = make_walks(range(5, 17))
    arrays = {"mask/train": np.array([b"demo_0"])}
    for number, walk in enumerate(walks):
        demo = {"actions": walk.actions, "dones": walk.far[1:].astype(int), "states": np.ones((len(walk.actions), 9))}
        for title, states in (("obs", walk.states[:-1]), ("next_obs", walk.states[1:])):
            demo |= {f"{title}/at": states[:, :2], f"{title}/speed": states[:, 2:]}
            demo[f"{title}/front_image"] = np.zeros((len(states), 40, 40, 3), np.uint8)
        arrays |= {f"data/demo_{number}/{title}": array for title, array in demo.items()}
    write_hdf5("demos.hdf5", arrays)
    Path("demos.hdf5.gz").write_bytes(gzip.compress(Path("demos.hdf5").read_bytes()))
    with h5py.File("demos.hdf5") as file:
        groups = [file[f"data/demo_{number}"] for number in range(len(walks))]
        for source in ("demos.hdf5", "demos.hdf5.gz", file, file["data"], groups):
            with pytest.warns(McespecWarning, match="images are left out: front_image"):
                assert_read(source, walks)


def test_observations_win_over_the_states_of_the_simulator(walks):
    demos = [
        {"actions": walk.actions, "states": np.ones((len(walk.actions), 9)), "dones": walk.far[1:]}
        | {"obs": {"at": walk.states[:-1]}, "next_obs": {"at": walk.states[1:]}}
        for walk in walks
    ]
    assert_read(demos, walks)


@pytest.mark.parametrize("column", ["success", "next.success"])
def test_lerobot(column, cli):
    rows = []
    for number, walk in enumerate(make_walks((5, 4, 7))):
        for step, action in enumerate(walk.actions):
            row = {"observation.state": walk.states[step].tolist(), "action": action.tolist()}
            row |= {"observation.image": {"bytes": b"png", "path": "frame.png"}, "timestamp": step / 10}
            row |= {"episode_index": number, "frame_index": step, "index": len(rows), "task_index": 0}
            row |= {"next.done": step >= len(walk.actions) - 2, "next.success": bool(walk.far[step + 1])}
            rows.append(row | {"next.reward": 0.5})
    Path("set/data/chunk-000").mkdir(parents=True)
    Path("set/meta").mkdir()
    Path("set/meta/info.json").write_text('{"fps": 10}')
    pa.parquet.write_table(pa.Table.from_pylist(rows), "set/data/chunk-000/file-000.parquet")
    with pytest.warns(McespecWarning, match="images are left out"):
        demos = mce.read_logs("set", label_columns=[column])
    assert [trajectory.n_steps for trajectory in trajectories_of(demos)] == [5, 4, 7]
    assert mce.check("F success", demos) == [True, False, True]  # the first succeeds in its very last step
    assert mce.check("X X X X success", demos) == [False] * 3
    run = cli("check", "F success", "set/data/chunk-000/file-000.parquet", "--labels", column, "--json")
    assert run.json() == {"satisfied": [True, False, True]}


@pytest.mark.parametrize("action_size", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "keys",
    [
        "episode obs action reward next_obs terminated",
        "obs action next_obs done",
        "obs action done",
        "step obs action",
        "observations actions rewards next_observations terminals",
    ],
)
def test_steps_with_list_actions(walks, action_size, keys):
    walks = make_walks(action_size=action_size)
    rows = []
    for number, walk in enumerate(walks):
        for step, action in enumerate(walk.actions.tolist()):
            state, reached = walk.states[step : step + 2].tolist()
            row = {"episode": number, "step": step, "obs": state, "observations": state}
            row |= {"action": action, "actions": action, "next_obs": reached, "next_observations": reached}
            row |= dict.fromkeys(["done", "terminated", "terminals"], bool(walk.ends[step]))
            row |= {"reward": 1.0, "rewards": 1.0}
            rows.append({key: row[key] for key in keys.split()})
    Path("steps.json").write_text(json.dumps(rows, indent=1))
    for source in (rows, write_lines(rows), "steps.json", pa.Table.from_pylist(rows)):
        assert_read(source, walks, lacks_last="next" not in keys)


@pytest.mark.parametrize("opening", ["```json", "// run 3"])
def test_text_before_json_is_named(opening):
    Path("log.jsonl").write_text(f"{opening}\n{json.dumps(WIN)}\n")
    with pytest.raises(McespecError, match="JSON begins on line 2"):
        mce.read_logs("log.jsonl")


def test_episodes_under_singular_names_stay_episodes():
    rows = [{"env": DOORKEY, "episode": number, "seed": WIN["seed"], "action": WIN["actions"]} for number in range(2)]
    assert mce.check("F goal", write_lines(rows)) == [True, True]


@pytest.mark.parametrize("has_next", [True, False])
def test_long_lines_of_columns_are_no_batches(walks, has_next):
    arrays = flat_arrays(walks)
    line = {"obs": arrays["observations"], "action": arrays["actions"], "done": arrays["terminals"]}
    line["done"][-1] = False
    if has_next:
        line["next_obs"] = np.concatenate([walk.states[1:] for walk in walks])
    path = write_lines([{title: array.tolist() for title, array in line.items()}] * 2)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert_read(path, walks * 2, lacks_last=not has_next)
    assert any("--num-envs 22" in str(warning.message) for warning in said) != has_next
    assert_read(path, walks * 2, lacks_last=not has_next, num_envs=1)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("key", ["far", "propositions"])
def test_minari_without_an_env_or_the_infos_of_the_reset(monkeypatch, tmp_path, key):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    walks = make_walks()
    buffers = []
    for walk in walks:
        infos = {"far": walk.far[1:]}
        steps = {"rewards": [0.0] * len(walk.ends), "terminations": walk.ends, "truncations": walk.ends & False}
        infos = infos if key == "far" else {key: infos}
        buffers.append(EpisodeBuffer(observations=walk.states, actions=walk.actions, infos=infos, **steps))
    spaces = {
        "observation_space": gym.spaces.Box(-9, 9, (3,), float),
        "action_space": gym.spaces.Box(-1, 1, (2,), float),
    }
    minari.create_dataset_from_buffers("walk-v0", buffers, **spaces)
    assert_read("walk-v0", walks, label_columns=["far"] if key == "far" else [])
    if key == "far":
        assert mce.check("F info.far", "walk-v0") == [walk.far[1:].any() for walk in walks]


@pytest.mark.filterwarnings("ignore::gym_mcespec.McespecWarning")
def test_arrays_of_continuous_actions_need_no_env_or_labels():
    walks = make_walks()
    episode = {"obs": walks[0].states.tolist(), "acts": walks[0].actions.tolist(), "terminal": True}
    steps = [{"obs": state, "action": action, "done": False} for state, action in zip(episode["obs"], episode["acts"])]
    formula = f"X(obs[1] == {float(walks[0].states[1, 1])!r})"
    for source in (flat_arrays(walks), [episode], steps):
        assert mce.check(formula, source)[0]
        assert not mce.check(f"X {formula}", source)[0]


def test_a_folder_passes_over_other_hdf5_and_parquet_files(walks):
    Path("runs").mkdir()
    write_hdf5("runs/demos.h5", flat_arrays(walks))
    write_hdf5("runs/weights.h5", {"dense/kernel": np.ones(3)})
    pa.parquet.write_table(pa.table({"loss": [0.5]}), "runs/losses.parquet")
    with pytest.warns(McespecWarning, match="passed over .*(weights|losses)"):
        assert_read("runs", walks, lacks_last=True)


def test_hdf5_does_not_lead_to_other_files(walks):
    write_hdf5("other.h5", flat_arrays(walks))
    write_hdf5("link.h5", {"data": h5py.ExternalLink("other.h5", "/")})
    with pytest.raises(McespecError, match="'data' is stored in another file"):
        mce.read_logs("link.h5")


@pytest.mark.parametrize(("name", "module"), [("demos.h5", "h5py"), ("demos.parquet", "pyarrow")])
def test_damaged_files_and_missing_libraries(walks, monkeypatch, name, module):
    write_hdf5("demos.h5", flat_arrays(walks))
    pa.parquet.write_table(pa.table({"action": [0, 1]}), "demos.parquet")
    Path(name).write_bytes(Path(name).read_bytes()[:-100])
    with pytest.raises(McespecError, match=f"cannot read {name}"):
        mce.read_logs(name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(McespecError, match=f"{name}: this needs the 'datasets' extra"):
        mce.read_logs(name)
