"""The tabular engines on a local Dask cluster, where workers and clients may die."""

import os
import signal
import subprocess
import time
from types import SimpleNamespace

import pytest
from distributed import LocalCluster

import gym_mcespec as mce
from gym_mcespec.inference.tabular import cluster as cluster_pool
from gym_mcespec.results.result import ranking_of
from tests.conftest import COMMAND
from tests.support.signalling import is_left_clean, models_kept

pytestmark = pytest.mark.slow


def kept_models():
    return sorted((key, id(models)) for key, models in cluster_pool._KEPT.items())


@pytest.fixture
def cluster():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as local,
        local.get_client() as client,
    ):
        yield client


def test_a_cluster_gives_the_same_result_also_when_a_worker_is_killed(cluster):
    mce.record("MCESpec/RandomTiles-v0", "log.jsonl", spec="F recharge", episodes=10, kwargs={"slip": 0.1})
    expected = mce.infer("log.jsonl", workers=1).to_dict()
    address = cluster.scheduler.address
    seen = []
    explored = []

    def watch(line):
        if line.startswith("layouts explored"):
            explored.append(line)
        else:
            seen.append(cluster.run(kept_models))

    assert mce.infer("log.jsonl", scheduler=address, progress=watch).to_dict() == expected
    assert all(models == seen[0] for models in seen)
    assert all(seen[0].values())
    assert explored == [f"layouts explored: {done} of 10" for done in (3, 6, 8, 10)]
    assert not any(cluster.run(kept_models).values())

    victim = next(iter(cluster.run(os.getpid).values()))
    calls = []

    def kill(line):
        calls.append(line)
        if len(calls) == 7:
            os.kill(victim, signal.SIGKILL)

    assert mce.infer("log.jsonl", scheduler=address, progress=kill).to_dict() == expected
    assert len(calls) > 7
    with pytest.raises(mce.TooLargeError):
        mce.infer("log.jsonl", scheduler=address, max_states=5)


def test_sampling_and_the_limit_on_states_are_as_in_one_process(cluster):
    address = cluster.scheduler.address
    mce.record("BabyAI-ActionObjDoor-v0", "log.jsonl", policy="bot", episodes=9)
    local = mce.infer("log.jsonl", engine="sampled").to_dict()
    assert mce.infer("log.jsonl", engine="sampled", scheduler=address).to_dict() == local
    assert local["approximate"]
    mce.record("MiniGrid-FourRooms-v0", "rooms.jsonl", episodes=8)
    for scheduler in (None, address):
        with pytest.raises(mce.TooLargeError):
            mce.infer("rooms.jsonl", "F goal", engine="tabular", max_states=2000, scheduler=scheduler)


def test_a_worker_that_is_still_exploring_when_the_run_ends_keeps_nothing(cluster):
    mce.record("MiniGrid-DoorKey-5x5-v0", "log.jsonl", episodes=1)
    problem = ranking_of(mce.infer("log.jsonl", "F goal")).problem

    def late(group, spent, clock):
        """Finish only after the client has gone."""
        while clock.seconds_left():
            time.sleep(0.01)
        return SimpleNamespace(weight=1)

    pool = cluster_pool.ClusterPool(problem, late, cluster.scheduler.address)
    task = pool._submit(0, [0], repr, ())
    while not any(cluster.run(models_kept).values()):
        time.sleep(0.01)
    pool.close()
    del task
    assert is_left_clean(cluster)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_nothing_stays_on_the_workers_of_a_command_that_is_ended(cluster, number):
    mce.record("MiniGrid-DoorKey-6x6-v0", "log.jsonl", episodes=4)
    with subprocess.Popen([*COMMAND, "infer", "log.jsonl", "--scheduler", cluster.scheduler.address]) as child:
        while child.poll() is None and not any(cluster.run(kept_models).values()):
            time.sleep(0.01)
        child.send_signal(number)
    assert child.returncode in (128 + number, -number)
    assert is_left_clean(cluster)
