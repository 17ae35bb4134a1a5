"""Inference and the commands end cleanly on a signal at any moment, and keep the work so far."""

import itertools
import json
import queue
import random
import signal
import threading
import time
from pathlib import Path

import pytest

import gym_mcespec as mce
from gym_mcespec import Spec
from gym_mcespec.base.deadline import Deadline, OutOfTime
from gym_mcespec.base.files import write_text
from gym_mcespec.inference.tabular import pools
from gym_mcespec.results.result import ranking_of
from tests.conftest import DOORKEY, python, read_lines
from tests.support import signalling

TILES = "MCESpec/RandomTiles-v0"


@pytest.fixture(autouse=True)
def heeding_ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def signal_at(monkeypatch):
    """Send a real signal at the main thread's nth look at the clock. The list that it returns grows with the looks."""
    check = Deadline.check

    def arrange(nth, number=signal.SIGINT):
        looks = []

        def look(deadline):
            if threading.current_thread() is threading.main_thread():
                looks.append(None)
                if len(looks) == nth:
                    signal.raise_signal(number)
            check(deadline)

        monkeypatch.setattr(Deadline, "check", look)
        return looks

    return arrange


def tiles():
    mce.record(TILES, "log.jsonl", spec="F recharge", episodes=6, kwargs={"size": 5})
    return mce.read_logs("log.jsonl")


@pytest.mark.parametrize("options", [{}, {"teacher": "paper"}, {"search": "dfa"}])
def test_once_the_task_is_found_no_moment_loses_it(signal_at, options):
    demos = tiles()
    looks = signal_at(0)
    whole = mce.infer(demos, workers=1, **options)
    count = len(looks)
    for nth in (count * 3 // 4, count - 20, count - 3, count):
        signal_at(nth)
        result = mce.infer(demos, workers=1, **options)
        assert not result.complete
        assert result.best.satisfied == 6
        assert "recharge" in result.best.spec.atoms
        assert result.best.relative_log_likelihood == pytest.approx(whole.best.relative_log_likelihood, abs=1)


def test_ctrl_c_while_a_sample_is_refined_leaves_scores_without_errors():
    mce.record(DOORKEY, "log.jsonl", episodes=2)
    samples = itertools.count(1)

    def interrupt(line):
        if line.startswith("layouts explored: 1 ") and next(samples) == 2:
            signal.raise_signal(signal.SIGINT)

    result = mce.infer("log.jsonl", ["F goal", "F has_key"], engine="sampled", progress=interrupt, workers=1)
    assert result.best.spec == Spec("F goal")
    assert result.best.standard_error is None
    assert not result.complete
    assert not result.settled


def test_threads_stop_with_the_work():
    mce.record(DOORKEY, "log.jsonl", episodes=6)
    problem = ranking_of(mce.infer("log.jsonl", "F goal")).problem
    both_started = threading.Barrier(2)
    stopped = queue.Queue()

    def endless(group, spent, clock):
        both_started.wait(60)
        if group is problem.groups[0]:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        with pytest.raises(OutOfTime):
            while True:
                clock.check()
                time.sleep(0.01)
        stopped.put(group)

    with pytest.raises(KeyboardInterrupt):
        pools.ThreadPool(problem, endless, 2)
    assert stopped.get(timeout=60) is not stopped.get(timeout=60)


def test_a_callback_that_hangs_is_interrupted_all_the_same():
    def hang(line):
        signal.raise_signal(signal.SIGINT)
        time.sleep(600)

    with pytest.raises(KeyboardInterrupt):
        mce.infer(tiles(), progress=hang)


def test_an_error_deep_in_a_search_names_the_best_so_far():
    lines = itertools.count()

    def fail(line):
        if line.startswith("specs scored") and next(lines) == 2:
            raise OSError

    with pytest.raises(OSError) as caught:
        mce.infer(tiles(), progress=fail)
    assert "F recharge" in caught.value.__notes__[0]


def test_ctrl_c_ends_the_missions_too(signal_at):
    mce.record("MiniGrid-Fetch-5x5-N2-v0", "log.jsonl", episodes=8)
    looks = signal_at(0)
    whole = mce.infer_by_mission("log.jsonl", "F has_key", workers=1)
    signal_at(len(looks) // 2)
    with pytest.warns(mce.McespecWarning, match="have no result"):
        assert 0 < len(mce.infer_by_mission("log.jsonl", "F has_key", workers=1)) < len(whole)


def test_ctrl_c_during_its_inference_ends_teaching(signal_at):
    options = {"policy": "planner", "spec": "F dry & G !water", "questions": 0}
    looks = signal_at(0)
    seen = []
    whole = mce.teach(TILES, "whole.jsonl", progress=lambda text: seen.append(len(looks)), episodes=3, **options)
    signal_at((seen[0] + seen[1]) // 2)
    taught = mce.teach(TILES, "log.jsonl", **options)
    assert whole.episodes == 3
    assert not taught.settled
    assert taught.episodes == taught.result.episodes == len(read_lines("log.jsonl")) == 2


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupted_search_is_saved_beside_an_earlier_spec_and_marked(cli, signal_at, number, code):
    demos = tiles()
    looks = signal_at(0)
    mce.infer(demos, workers=1)
    Spec("F dry").save("spec.json")
    signal_at(len(looks) * 3 // 4, number)
    assert cli("infer", "log.jsonl", "-o", "spec.json", "--workers", 1).code == code
    assert Spec.load("spec.json") == Spec("F dry")
    with pytest.warns(mce.McespecWarning, match="interrupted"):
        assert Spec.load("spec.incomplete.json") == Spec("F recharge")


def test_a_signal_during_the_findings_keeps_the_whole_search(cli, signal_at):
    demos = tiles()
    looks = signal_at(0)
    mce.infer(demos, workers=1)
    signal_at(len(looks) + 1)
    assert cli("infer", "log.jsonl", "-o", "spec.json", "--workers", 1).code == 130
    assert json.loads(Path("spec.json").read_text()) == {"version": 1, "formula": "F recharge"}


def test_a_file_that_is_being_replaced_is_never_half_written(monkeypatch):
    write_text("spec.json", "earlier")
    monkeypatch.setattr("os.fsync", lambda file: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        write_text("spec.json", "later")
    assert [path.read_text() for path in Path().iterdir()] == ["earlier"]


def test_a_spec_that_is_being_saved_is_finished(cli, monkeypatch):
    tiles()
    writes = itertools.count()

    def interrupt_first_write(file):
        if next(writes) == 0:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("os.fsync", interrupt_first_write)
    assert cli("infer", "log.jsonl", "--spec", "F recharge", "-o", "spec.json").code == 130
    assert Spec.load("spec.json") == Spec("F recharge")


_PELTING = """
import os, random, signal, threading, time
import gym_mcespec as mce
signal.signal(signal.SIGINT, signal.default_int_handler)
{setup}
work()
rng = random.Random(0)
for _ in range(40):
    try:
        threading.Timer(rng.uniform(0.001, 0.02), os.kill, (os.getpid(), signal.SIGINT)).start()
        while True:
            work()
    except KeyboardInterrupt:
        pass
"""
_KERNELS = """
from gym_mcespec.logic.spec import automaton_of
from gym_mcespec.search.products import product
monitor = automaton_of(mce.Spec("F(a & F b)"))
work = lambda: product(monitor, monitor)
"""
_SOLVER = """
from gym_mcespec.circuits.coins import CoinSolver
from gym_mcespec.demos.logs import trajectories_of
(trajectory,) = trajectories_of(mce.read_logs("log.jsonl"))
states = trajectory.replay.states
solver = CoinSolver(trajectory.replay.circuit)
def work():
    solver._answers.clear()
    assert solver.find(states[0], trajectory.actions[0], states[1]) is not None
"""


@pytest.mark.slow
@pytest.mark.parametrize("setup", [_KERNELS, _SOLVER], ids=["numba", "pysat"])
def test_signals_inside_native_code_do_not_crash_python(setup):
    mce.record("MiniGrid-Dynamic-Obstacles-5x5-v0", "log.jsonl", episodes=1)
    child = python(_PELTING.format(setup=setup))
    assert child.returncode == 0, child.stderr
    assert "Error" not in child.stderr, child.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["infer in threads", "teach", "convert"])
def test_a_command_ends_cleanly_at_random_moments(name, tmp_path):
    """scripts/interrupts.py does this for every command, many times."""
    prepared = tmp_path / "prepared"
    signalling.prepare(prepared, [name])
    rng = random.Random(name)
    for number, latest in ((signal.SIGINT, 0.1), (signal.SIGTERM, 3.0)):
        assert signalling.run(name, prepared, number, rng.uniform(0.03, latest)).faults == []
