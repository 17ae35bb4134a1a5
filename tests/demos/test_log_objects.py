"""Whatever is passed as a log in Python is read, or refused by name."""

import collections
import dataclasses
import gzip
import io
import json
from pathlib import Path

import gymnasium as gym
import h5py
import numpy as np
import pyarrow
import pytest

import gym_mcespec as mce
from gym_mcespec.demos.labelled import routing
from gym_mcespec.demos.logs import trajectories_of
from tests.conftest import DOORKEY, FIXTURES, WIN, write_log

pytestmark = pytest.mark.filterwarnings("error::gym_mcespec.McespecWarning")
LOSS = WIN | {"seed": 4, "actions": [0, 0]}
STEPS = [
    {"episode": number, "seed": episode["seed"], "action": action, "done": step == len(episode["actions"])}
    for number, episode in enumerate([WIN, LOSS])
    for step, action in enumerate(episode["actions"], 1)
]
COLUMNS = {key: np.array([step[key] for step in STEPS]) for key in STEPS[0]}
TEXT = f"{json.dumps(WIN)}\n{json.dumps(LOSS)}\n"
Step = collections.namedtuple("Step", list(COLUMNS))
Trajectory = dataclasses.make_dataclass("Trajectory", ["seed", "acts", "terminal"])


def hdf5():
    file = h5py.File("log.h5", "w")
    file.update({"actions": COLUMNS["action"], "terminals": COLUMNS["done"], "seeds": [1, 4]})
    return file


def npz():
    np.savez("log.npz", **COLUMNS)
    return np.load("log.npz")


def tensors():
    import torch

    return [
        episode | {"actions": list(torch.tensor(episode["actions"])), "seed": torch.tensor(episode["seed"])}
        for episode in (WIN, LOSS)
    ]


def columns_as_json():
    return write_log("log.json", {key: array.tolist() for key, array in COLUMNS.items()})


OBJECTS = {
    "generator": lambda: (episode for episode in (WIN, LOSS)),
    "steps": lambda: iter(STEPS),
    "lists of steps": lambda: [STEPS[:7], STEPS[7:]],
    "named tuples": lambda: [Step(**step) for step in STEPS],
    "dataclasses": lambda: [
        Trajectory(episode["seed"], np.array(episode["actions"]), episode is WIN) for episode in (WIN, LOSS)
    ],
    "arrays": lambda: COLUMNS,
    "arrays in plural": lambda: {"actions": COLUMNS["action"], "dones": COLUMNS["done"], "seeds": COLUMNS["seed"]},
    "structured array": lambda: np.rec.fromarrays(list(COLUMNS.values()), names=list(COLUMNS)),
    "array of episodes": lambda: np.array([WIN, LOSS]),
    "arrow table": lambda: pyarrow.table(COLUMNS),
    "table of episodes": lambda: pyarrow.Table.from_pylist([WIN, LOSS]),
    "cells by row number": lambda: {key: dict(enumerate(array.tolist())) for key, array in COLUMNS.items()},
    "text file": lambda: io.StringIO(TEXT),
    "gzipped bytes": lambda: io.BytesIO(gzip.compress(TEXT.encode())),
    "mixed": lambda: [mce.read_logs(WIN), Path(write_log("loss.jsonl", LOSS))],
    "several Demos": lambda: map(mce.read_logs, [WIN, LOSS]),
    "hdf5": hdf5,
    "npz": npz,
    "tensors": tensors,
    "columns as JSON": columns_as_json,
}


@pytest.mark.parametrize("name", OBJECTS)
def test_objects_that_hold_episodes(name):
    demos = mce.read_logs(OBJECTS[name](), env=DOORKEY)
    assert [demo.actions for demo in trajectories_of(demos)] == [WIN["actions"], LOSS["actions"]]
    assert mce.check("F goal", demos) == [True, False]


def test_an_empty_cell_as_data_frames_give_it():
    columns = {"obs": [0.0, 1.0], "action": np.array([0.5, np.nan]), "label_goal": [0, 1]}
    rows = [dict(zip(columns, row)) for row in zip(*columns.values())]
    assert mce.read_logs(columns).traces() == mce.read_logs(rows).traces() == [[set(), {"goal"}]]


def test_an_open_file_is_named_and_left_open():
    with open(write_log("log.jsonl", WIN)) as file:
        assert mce.read_logs(file).places == ["log.jsonl, line 1"]
        assert not file.closed
    with pytest.raises(mce.McespecError, match=r"log\.jsonl: cannot read it.*closed"):
        mce.read_logs(file)


@pytest.mark.parametrize(
    "thing", [None, 7, b"log", np.zeros((3, 2)), np.array(1), [(0, 1, 0.0, 1)], gym.Env(), dict, len, [[[[[]]]]]]
)
def test_other_objects_are_refused_by_their_type(thing):
    with pytest.raises(mce.McespecError, match=r"a log is a path.*not the \w+"):
        mce.read_logs(thing)


@pytest.mark.parametrize("options", [{"env": gym.Env()}, {"kwargs": [1]}, {"label_columns": None}, {"wrappers": 3}])
def test_options_of_the_wrong_type(options):
    with pytest.raises(mce.McespecError, match=next(iter(options))):
        mce.read_logs(WIN, **options)


def test_the_imitation_librarys_arrays():
    walks, env = [[1, 1, 2, 2, 1, 2], [2], [2, 1]], gym.make("FrozenLake-v1", is_slippery=False)
    states = [[env.reset()[0], *(env.step(action)[0] for action in walk)] for walk in walks]
    arrays = {"obs": np.concatenate(states), "acts": np.concatenate(walks), "infos": np.array([{}] * 9)}
    np.savez("log.npz", **arrays, indices=[6, 7], terminal=[True, False, True])
    demos = trajectories_of(mce.read_logs("log.npz", env="FrozenLake-v1", kwargs={"is_slippery": False}))
    assert [[demo.replay.state_at(step)[0] for step in range(demo.n_steps + 1)] for demo in demos] == states
    mce.register_labels(None, lambda env, obs: {"goal": obs == 15})
    assert mce.check("F goal", "log.npz") == [True, False, False]
    np.savez("log.npz", **arrays, indices=[7, 6], terminal=[True, False, True])
    with pytest.raises(mce.McespecError, match='"indices" must be the rising steps'):
        mce.read_logs("log.npz")


def test_a_recorded_log_does_not_have_its_env_made_to_learn_its_kind(monkeypatch):
    made = []
    monkeypatch.setattr(routing, "make_env", made.append)
    assert len(mce.read_logs(FIXTURES / "log-v2.jsonl"))
    assert not made
