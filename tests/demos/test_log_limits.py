"""A log that is past a limit is refused for that, whatever its format, and before it is all in memory."""

import gzip
import io
import itertools
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec.base import limits

ROOM = "MiniGrid-Empty-5x5-v0"
FORMS = ["csv", "gz", "jsonl", "json", "npz", "arrays", "steps"]


def table(form, episodes, steps, labelled):
    columns = {"obs": 0, "label_on": 1} if labelled else {"seed": 0}
    rows = [{"episode": episode, "action": 0} | columns for episode in range(episodes) for _ in range(steps)]
    arrays = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    if form in ("arrays", "steps"):
        return arrays if form == "arrays" else rows
    text = "".join(",".join(map(str, cells)) + "\n" for cells in [rows[0], *(row.values() for row in rows)])
    text = {"jsonl": "".join(json.dumps(row) + "\n" for row in rows), "json": json.dumps(rows)}.get(form, text)
    if form == "npz":
        np.savez("log.npz", **arrays)
    else:
        Path(f"log.{form}").write_bytes(gzip.compress(text.encode()) if form == "gz" else text.encode())
    return f"log.{form}"


@pytest.mark.filterwarnings("ignore::gym_mcespec.McespecWarning")
@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_rows_and_steps_up_to_the_limit_and_past_it(form, labelled, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 20)
    monkeypatch.setattr(limits, "EPISODE_STEPS", 5)
    env = None if labelled else ROOM
    assert len(mce.read_logs(table(form, 4, 5, labelled), env=env)) == 4
    with pytest.raises(mce.TooLargeError, match="limit of 20 rows"):
        mce.read_logs(table(form, 7, 3, labelled), env=env)
    with pytest.raises(mce.TooLargeError, match="limit of 5 steps"):
        mce.read_logs(table(form, 1, 7, labelled), env=env)


class Endless(io.RawIOBase):
    def __init__(self, head, row):
        self.ahead, self.row = head, row

    def read(self, size):
        data, self.ahead = self.ahead + self.row * (size // len(self.row)), b""
        return data


@pytest.mark.parametrize(
    ("head", "row", "limit"),
    [
        (b"episode,seed,action\n", b"1,0,0\n", "rows"),
        (b"", b'{"action":0}\n', "rows"),
        (b"episode,seed,action\n", b"1,0,0,", "characters a line"),
    ],
)
def test_a_stream_without_end_is_refused_in_little_memory(head, row, limit, monkeypatch):
    monkeypatch.setattr(limits, "LINE_CHARS", 1_000_000)
    mce.read_logs({"env": ROOM, "actions": [0]})  # so that imports are not counted
    tracemalloc.start()
    try:
        with pytest.raises(mce.TooLargeError, match=limit):
            mce.read_logs(Endless(head, row), env=ROOM)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_steps_without_end(monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 1000)
    with pytest.raises(mce.TooLargeError, match="1,000 rows"):
        mce.read_logs(itertools.repeat({"action": 0}), env=ROOM)


@pytest.mark.parametrize("data_format", ["hdf5", "arrow"])
def test_a_minari_episode(data_format, monkeypatch):
    mce.export_minari({"env": ROOM, "actions": [0] * 6}, "long-v0", data_format=data_format)
    monkeypatch.setattr(limits, "EPISODE_STEPS", 5)
    with pytest.raises(mce.TooLargeError, match=r"episode 0: .*limit of 5 steps"):
        mce.read_logs("long-v0")
