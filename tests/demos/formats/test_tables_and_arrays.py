"""Transition tables, arrays, grids and positions give the episodes that the real env played."""

import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from minigrid.wrappers import FullyObsWrapper

import gym_mcespec as mce
from gym_mcespec.demos.logs import trajectories_of
from tests.conftest import DOORKEY, read_lines
from tests.support.versions import TAXI


def watch(env, record):
    """Play a recorded episode again, and keep all that people might log of it."""
    base = env.unwrapped
    is_grid = isinstance(env, FullyObsWrapper)

    def pose():
        return [*map(int, base.agent_pos), base.agent_dir] if is_grid else None

    observation, _ = env.reset(seed=record["seed"])
    episode = {"rows": [], "actions": record["actions"], "seen": [observation], "poses": [pose()]}
    if is_grid:
        episode |= {"printed": base.pprint_grid(), "encoded": base.grid.encode()}
    for action in record["actions"]:
        next_observation, reward, terminated, truncated, _ = env.step(action)
        episode["rows"].append([observation, action, reward, next_observation, terminated or truncated])
        episode["seen"].append(next_observation)
        episode["poses"].append(pose())
        observation = next_observation
    return episode


def rollouts(env_id, count=3, **options):
    """Return the planner's episodes as the real env shows them, and their traces."""
    mce.record(env_id, "recorded.jsonl", episodes=count, overwrite=True, **options)
    env = gym.make(env_id)
    if env_id.startswith("MiniGrid"):
        env = FullyObsWrapper(env)
    episodes = [watch(env, record) for record in read_lines("recorded.jsonl")]
    return episodes, mce.read_logs("recorded.jsonl").traces()


def write_table(name, header, rows):
    Path(name).write_text("\n".join(",".join(map(str, row)) for row in [header.split(), *rows]) + "\n")
    return name


@pytest.mark.parametrize("env_id", [TAXI, "FrozenLake-v1"])
@pytest.mark.parametrize(
    "header", ["state action reward next_state done", "s a r s' d", "Obs Act Rew Next-Obs Terminal"]
)
def test_transition_tables(env_id, header):
    episodes, traces = rollouts(env_id)
    rows = [row for episode in episodes for row in episode["rows"]]
    assert mce.read_logs(write_table("t.csv", header, rows), env=env_id).traces() == traces
    assert (
        mce.read_logs(write_table("t.csv", header.rpartition(" ")[0], [r[:4] for r in rows]), env=env_id).traces()
        == traces
    )
    Path("t.json").write_text(json.dumps([dict(zip(header.split(), row)) for row in rows], default=int))
    assert mce.read_logs("t.json", env=env_id).traces() == traces


def test_a_file_per_episode_without_next_states():
    episodes, traces = rollouts(TAXI)
    Path("runs").mkdir()
    for number, episode in enumerate(episodes):
        write_table(f"runs/{number}.csv", "state action", [row[:2] for row in episode["rows"]])
    assert mce.read_logs("runs", env=TAXI).traces() == traces


def test_a_lost_row_is_noticed():
    (episode,), _ = rollouts(TAXI, 1)
    rows = episode["rows"]
    header = "state action reward next_state done"
    del rows[2]
    with pytest.warns(mce.McespecWarning, match="row 3 does not follow on"):
        assert len(mce.read_logs(write_table("t.csv", header, rows), env=TAXI)) == 2
    with pytest.raises(mce.McespecError, match=r"t.csv, line 2.*step 3"):
        mce.read_logs(write_table("t.csv", f"episode {header}", [[0, *row] for row in rows]), env=TAXI)


def test_arrays():
    episodes, traces = rollouts(TAXI)
    states, actions, _, following, dones = map(np.array, zip(*(row for e in episodes for row in e["rows"])))
    np.savez(
        "a.npz", observations=states, actions=actions[:, None], next_observations=following, terminals=dones, env=TAXI
    )
    np.savez_compressed("b.npz", acts=actions, dones=dones, seeds=[0, 1, 2], infos=np.array([{}]))
    np.savez(
        "c.npz", obs=np.concatenate([e["seen"] for e in episodes]), actions=actions, episode_starts=np.roll(dones, 1)
    )
    for name in ("a.npz", "b.npz", "c.npz"):
        assert mce.read_logs(name, env=TAXI).traces() == traces
    np.savez("short.npz", actions=actions, rewards=[0.0] * 2)
    with pytest.raises(mce.McespecError, match=r"short.npz: reward has 2 entries"):
        mce.read_logs("short.npz", env=TAXI)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
@pytest.mark.parametrize("content", [[{"actions": [1, 2]}, Trap()], {"actions": np.zeros(9000)}, np.arange(3), Trap()])
def test_pickles_are_named_and_never_loaded(protocol, content):
    Path("log").write_bytes(pickle.dumps(content, protocol))
    np.savez("log.npz", actions=np.array([Trap()]))
    for name in ("log", "log.npz"):
        with pytest.raises(mce.McespecError, match="From arrays in Python"):
            mce.read_logs(name, env=TAXI)
    assert not Path("sprung").exists()


def test_a_lone_number_for_the_grid_is_its_size_as_in_json():
    episode = {"actions": [2, 2, 1, 2, 2], "grid": 5}
    env = "MiniGrid-Empty-5x5-v0"
    np.savez("log.npz", **episode)
    assert mce.check("F goal", mce.read_logs("log.npz", env=env)) == [True]


def test_arrays_have_a_limit(monkeypatch):
    monkeypatch.setattr("gym_mcespec.base.limits.ARRAY_BYTES", 5000)
    np.savez_compressed("big.npz", actions=np.zeros(5000, int))
    with pytest.raises(mce.TooLargeError):
        mce.read_logs("big.npz", env=TAXI)


FORMS = {
    "full view": lambda e: {"grid": e["seen"][0]["image"].tolist(), "actions": e["actions"]},
    "observations": lambda e: {"observations": [seen["image"] for seen in e["seen"]], "actions": e["actions"]},
    "printed": lambda e: {"grid": e["printed"], "actions": e["actions"]},
    "encoded": lambda e: {"grid": e["encoded"], "positions": e["poses"][:1], "actions": e["actions"]},
    "cells": lambda e: {"grid": e["encoded"], "positions": [p[:2] for p in e["poses"]], "actions": e["actions"]},
    "cells after": lambda e: {"grid": e["printed"], "positions": e["poses"][1:], "actions": e["actions"]},
}


@pytest.mark.parametrize(("form", "env"), [*((form, "MiniGrid-DoorKey-6x6-v0") for form in FORMS), ("printed", None)])
def test_starting_grids(form, env):
    episodes, traces = rollouts("MiniGrid-DoorKey-6x6-v0", noise=0.2)
    assert mce.read_logs([FORMS[form](episode) for episode in episodes], env=env).traces() == traces


@pytest.mark.parametrize("turns", [True, False])
def test_positions_without_actions(turns):
    episodes, _ = rollouts("MiniGrid-DoorKey-6x6-v0")
    for seed, episode in enumerate(episodes):
        cells = [pose[:2] for pose in episode["poses"]]
        positions = episode["poses"] if turns else [c for c, before in zip(cells, [None, *cells]) if c != before]
        with pytest.warns(mce.McespecWarning, match="worked out from positions"):
            (demo,) = trajectories_of(mce.read_logs({"grid": episode["printed"], "positions": positions}))
        assert len(demo.actions) == len(episode["actions"])
        assert mce.check("F goal", {"env": "MiniGrid-DoorKey-6x6-v0", "seed": seed, "actions": demo.actions}) == [True]


def test_positions_on_a_fixed_map_with_a_random_start():
    episodes, traces = rollouts("MiniGrid-Empty-Random-6x6-v0")
    rows = [[n, *pose, action] for n, e in enumerate(episodes) for pose, action in zip(e["poses"], [*e["actions"], ""])]
    table = write_table("t.csv", "episode x y dir action", rows)
    assert mce.read_logs(table, env="MiniGrid-Empty-Random-6x6-v0").traces() == traces


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ({"grid": "WGWG\nWG", "actions": []}, "row 2"),
        ({"grid": ["WGQQ>>"], "actions": []}, "cell 2"),
        ({"grid": np.zeros((3, 3, 3)), "actions": []}, "unseen"),
        ({"grid": ["WG  GG"], "actions": [2]}, "does not show the agent"),
        ({"grid": ["WG  GG"], "actions": [0], "positions": [[1, 0]]}, "directions"),
        ({"grid": [">>WG  "], "positions": [[0, 0], [2, 0]]}, "step 1: no step leads"),
        ({"grid": [">>GG  "], "actions": [2, 2]}, "after the episode ended"),
        ({"env": DOORKEY, "positions": [[1, 1]]}, "grid"),
    ],
)
def test_grids_and_positions_that_do_not_tell(record, message):
    with pytest.raises(mce.McespecError, match=message):
        mce.read_logs(record)


def test_interleaved_and_shuffled_rows_are_put_in_order():
    episodes, traces = rollouts(TAXI)
    rows = [[step, number, *row[:2]] for number, e in enumerate(episodes) for step, row in enumerate(e["rows"])]
    rows.sort(key=lambda row: (row[0] % 2, row[0], row[1]))
    header = ["step", "episode", "state", "action"]
    Path("t.jsonl").write_text("\n".join(json.dumps(dict(zip(header, row)), default=int) for row in rows))
    np.savez("t.npz", **dict(zip(header, np.array(rows).T)))
    assert mce.read_logs("t.jsonl", env=TAXI).traces() == mce.read_logs("t.npz", env=TAXI).traces() == traces
    np.savez("t.npz", **dict(zip(header, np.array(rows[:-1][:4] + rows[5:]).T)))
    with pytest.raises(mce.McespecError, match="missing or doubled"):
        mce.read_logs("t.npz", env=TAXI)


def test_json_rows_keep_their_arguments_and_a_label_on_any_row():
    rows = [{"action": action, "kwargs": {"size": 8}} for action in (2, 2, 1, 2, 2)]
    Path("t.json").write_text(json.dumps([*rows[:-1], rows[-1] | {"does_task": 0}]))
    demos = mce.read_logs("t.json", env="MiniGrid-Empty-5x5-v0")
    assert mce.check("F goal", demos) == [False]
    assert trajectories_of(demos)[0].does_task is False


def test_stored_states_count_where_the_seed_is_the_whole_runs():
    episodes, traces = rollouts("FrozenLake-v1")
    rows = [[number, 42, *row] for number, episode in enumerate(episodes) for row in episode["rows"]]
    table = write_table("t.csv", "episode seed state action reward next_state done", rows)
    with pytest.warns(mce.McespecWarning, match="stored states"):
        assert mce.read_logs(table, env="FrozenLake-v1").traces() == traces


def test_whole_views_are_checked_beyond_the_pose():
    (episode,), _ = rollouts(DOORKEY, 1)
    dropping = [4 if action == 5 else action for action in episode["actions"]][: episode["actions"].index(5) + 1]
    with pytest.raises(mce.McespecError, match=f"step {len(dropping)} does not replay: the doors"):
        mce.read_logs({"env": DOORKEY, "actions": dropping, "observations": episode["seen"][: len(dropping) + 1]})


def test_a_table_from_savetxt_and_flags_as_text():
    episodes, traces = rollouts(TAXI)
    rows = [row for episode in episodes for row in episode["rows"]]
    header = "state,action,reward,next_state,done"
    np.savetxt("t.csv", rows, delimiter=",", header=header)
    assert mce.read_logs("t.csv", env=TAXI).traces() == traces
    Path("t.json").write_text(json.dumps([{"action": 0, "done": "false"}]))
    with pytest.raises(mce.McespecError, match='row 1: "done" must be true or false'):
        mce.read_logs("t.json", env=TAXI)
